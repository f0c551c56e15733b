"""The stations that a stream will reach, and the time scales to which they respond."""

import math
from collections.abc import Iterable

import numpy as np

from mapkit.checks import Array
from mapkit.networks.decomposition.marks import Fan
from mapkit.networks.decomposition.streams import Outlook
from mapkit.networks.traffic import Traffic

_SCALE_RATIO = 5.0
_LEAST_CARE = 0.05


class Audience:
    """The queues at some target stations and downstream of them.

    Attributes
    ----------
    scales
        Discount rates, from twice the fastest target's service rate down to the rate at which the
        slowest queue downstream forgets its past.
    """

    def __init__(self, traffic: Traffic, targets: Iterable[int]) -> None:
        self._traffic, targets = traffic, list(targets)
        fastest = 2 * traffic.speeds[targets].max()
        slowest = 1 / traffic.relaxation[traffic.visits[targets].any(axis=0)].max()
        count = 1 + max(2, math.ceil(math.log(fastest / slowest, _SCALE_RATIO) - 1e-6))
        self.scales = fastest / _SCALE_RATIO ** np.arange(count, dtype=float)

    def care(self, fans: Iterable[Fan], outlook: Outlook) -> Array:
        """Return how much each time scale of a stream matters, the most being 1.

        A queue with spare capacity δ, whose net input has variance v per unit of time, responds
        to the time t in proportion to √(vt) until t is about v/δ², and hardly at all after that.
        """
        traffic, scales = self._traffic, self.scales[:, None]
        repeats = traffic.visits.diagonal()
        reach = np.array([[*fan.values()] @ traffic.visits[[*fan]] for fan in fans]) / repeats
        rates, spare = traffic.rates / repeats, (traffic.speeds - traffic.rates) / repeats
        own = outlook.variance(reach.T)
        others = np.maximum(rates - outlook.rates @ reach**2, 0)
        total = own + others + rates * traffic.service_scvs
        response = np.sqrt(total / scales) / (1 + spare**2 / (scales * total)) ** 1.5
        care = (response / response.max(axis=0) * own / total).max(axis=1)
        return np.maximum(care / care.max(), _LEAST_CARE)
