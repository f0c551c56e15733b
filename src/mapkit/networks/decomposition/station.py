"""A solved station, and the distributions that are worked out from it on demand."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mapkit.distributions.mixture import mixture
from mapkit.distributions.number import NumberDistribution
from mapkit.distributions.ph import PH
from mapkit.markov.algebra import kron, matmul
from mapkit.processes.map import MAP
from mapkit.queues.queue import Queue

# The exact law of a visit with repeats is dense, and its functions take seconds at this order. Past
# it, the sojourn of a customer who has all its repeats in a row is scaled to the right mean.
_MOST_VISIT_PHASES = 1100


def repeated(service: MAP, again: float) -> MAP:
    """Return the service process in which each service is repeated with the chance `again`."""
    return service.thin(1 - again) if again else service


class Station(NamedTuple):
    """A queue whose customers rejoin the end of the line with the chance `again`."""

    arrivals: MAP
    service: MAP
    again: float
    mean_number: float

    def _queue(self) -> Queue:
        # Who is served does not change how many there are, so repeats may as well come in a row.
        return Queue(self.arrivals, repeated(self.service, self.again))

    def number(self) -> NumberDistribution:
        """Return the distribution of the number at the station."""
        return self._queue().number

    def sojourn(self) -> PH:
        """Return the distribution of the time of one visit."""
        queue = self._queue()
        service, chain = self.service._without_transients(), queue._chain
        if not self.again or self.arrivals.order * service.order**2 > _MOST_VISIT_PHASES:
            return queue.sojourn.rescale(mean=queue.mean_sojourn * (1 - self.again))
        # Those who join with n ahead of them, by service phase, have the rate π₀ Rⁿ joining. Run
        # backwards, R is a chain that takes one step with each service and stops after n + 1.
        assert chain.tail is not None
        ratio, empty = matmul(chain.up.rates, chain.tail.times), chain.levels[0]
        total = empty + chain.tail.total(chain.flow) @ chain.tail.times
        joining = kron(self.arrivals.D1.sum(axis=1)[:, None], np.eye(service.order))
        joining += self.again * ratio @ np.tile(service.D1, (self.arrivals.order, 1))
        start, total = (total[:, None] * joining).ravel(), np.maximum(total, 1e-300)
        rates = kron(np.eye(len(total)), service.D0)
        rates += kron(ratio.T * total / total[:, None], service.D1)
        exits = np.outer(empty / total, service.D1.sum(axis=1)).ravel()
        return PH._from_rates(start / start.sum(), rates, exits)


class Distributions(Mapping[str, Any]):
    """A distribution by station. Each is built when asked for, since it can be large."""

    def __init__(
        self,
        views: Mapping[str, Sequence[tuple[float, Station]]],
        build: Callable[[Station], Any],
    ) -> None:
        self._views, self._build = views, build

    def __getitem__(self, name: str) -> Any:
        weights, stations = zip(*self._views[name], strict=True)
        return mixture(weights, [self._build(station) for station in stations])

    def __contains__(self, name: object) -> bool:
        return name in self._views

    def __iter__(self) -> Iterator[str]:
        return iter(self._views)

    def __len__(self) -> int:
        return len(self._views)

    def __repr__(self) -> str:
        return f"<distributions of {list(self._views)}>"
