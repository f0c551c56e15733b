"""The stations that a stream will reach, and the time scales to which they respond."""

import math
from collections.abc import Iterable

import numpy as np

from mapkit.checks import Array
from mapkit.networks.decomposition.marks import Routes
from mapkit.networks.decomposition.streams import Cumulants
from mapkit.networks.traffic import Traffic

# Between neighbouring time scales. A discounted variance changes by at most this ratio from one to
# the next. Empirical: a finer grid follows it more closely, and each scale costs a linear solve.
SCALE_RATIO = 5.0
# No scale counts for less, since the sensitivity is itself a heavy-traffic estimate. Empirical:
# a higher floor spends states on scales that no queue feels.
_LEAST_SENSITIVITY = 0.05


class Downstream:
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
        # At least three. The nudge keeps rounding, and so the time unit, from adding one.
        count = 1 + max(2, math.ceil(math.log(fastest / slowest, SCALE_RATIO) - 1e-6))
        self.scales = fastest / SCALE_RATIO ** np.arange(count, dtype=float)

    def sensitivity(self, routes: Iterable[Routes], cumulants: Cumulants) -> Array:
        """Return how much each time scale of a stream matters, the most being 1.

        A queue with spare capacity δ, whose net input has variance v per unit of time, responds
        to the time t in proportion to √(vt) until t is about v/δ², and hardly at all after that.
        The power 1.5 sets how fast that fades, and is empirical.
        """
        traffic, scales = self._traffic, self.scales[:, None]
        repeats = traffic.visits.diagonal()
        reach = (
            np.array([[*route.values()] @ traffic.visits[[*route]] for route in routes]) / repeats
        )
        rates, spare = traffic.rates / repeats, (traffic.speeds - traffic.rates) / repeats
        own = cumulants.variance(reach.T)
        others = np.maximum(rates - cumulants.rates @ reach**2, 0)
        total = own + others + rates * traffic.service_scvs
        response = np.sqrt(total / scales) / (1 + spare**2 / (scales * total)) ** 1.5
        sensitivity = (response / response.max(axis=0) * own / total).max(axis=1)
        return np.maximum(sensitivity / sensitivity.max(), _LEAST_SENSITIVITY)
