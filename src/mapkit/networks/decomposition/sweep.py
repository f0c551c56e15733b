"""The steps of the decomposition: merge, solve, depart and split at one station after another."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mapkit.checks import Array
from mapkit.networks.decomposition.departures import DepartureProcess
from mapkit.networks.decomposition.downstream import Downstream
from mapkit.networks.decomposition.marks import Thinnings, marking_for, thinnings_of
from mapkit.networks.decomposition.reduction import merge, reduce
from mapkit.networks.decomposition.station import Station, repeated
from mapkit.networks.decomposition.streams import Stream
from mapkit.networks.loops import View
from mapkit.networks.traffic import Traffic
from mapkit.processes.map import MAP
from mapkit.queues.queue import Queue

# Of n streams, two share a chain if their shares of some station's arrivals multiply to over this
# divided by n, and a chain has at most so many kinds of customer. Both are empirical. A tie that is
# dropped makes a queue too short; one that is kept spreads the budget thinner, and the statistics
# to calibrate grow with the square of the kinds.
_WEAKEST_TIE, _MOST_KINDS = 0.009, 4
# A queue's phases are arrival states times service phases, and time grows with their cube. These
# are the most, in budgets, for its results and for its departures, which need a solve at every
# band and time scale and so get fewer. Empirical, like the next two: they trade time for accuracy.
_QUEUE_ROOM, _DEPARTURE_ROOM = 16, 5
# However long the service, the arrivals keep this many states; and the departures are worked out
# for a service of at most this many, which cannot have an scv below its reciprocal.
_LEAST_STATES, _SERVICE_STATES = 8, 12
# A stream that goes back is kept once a sweep changes the variance of its target's arrivals by less
# than a tolerance. Clustering is discrete and adds noise, so that rises with each sweep. Empirical:
# tighter ones chase that noise, and these are small beside the error of the two views of a loop.
_FIRST_TOLERANCE, _LAST_TOLERANCE = 0.01, 0.05


class Correlated(NamedTuple):
    """Customers on their way to stations from which they will meet again.

    `joint` keeps their correlation until then. It spreads its states over all the stations, so each
    station is itself solved with `marginals`: independent streams that add up to its own customers.
    """

    joint: Stream
    marginals: Mapping[int, list[Stream]]

    @classmethod
    def of(cls, stream: Stream) -> "Correlated":
        """Return a stream to one station, which is its own marginal."""
        return cls(stream, {t: [stream] for t in stream.thinnings})


class StageSolution(NamedTuple):
    """The solved stations of a stage, and the streams then on their way to later stages."""

    stations: list[Station]
    pending: list[Correlated]
    sweeps: int
    converged: bool


class Decomposition:
    """The decomposition of a network under one view of its loops."""

    def __init__(self, traffic: Traffic, view: View, budget: int) -> None:
        self._traffic, self._again, self._budget = traffic, view.again, budget
        self._rates = traffic.rates * (1 - view.again)
        rank = np.argsort(np.concatenate(traffic.stages))
        self._ahead = np.where(rank[:, None] < rank, view.onward, 0)
        self._back = view.onward - self._ahead
        reach = np.linalg.inv(np.eye(len(rank)) - self._ahead)
        self._shares = np.clip(self._rates[:, None] * reach / self._rates, 0, 1)

    def sources(self) -> list[Correlated]:
        """Return the streams that enter the network."""
        flows = []
        for source, row in zip(self._traffic.sources, self._traffic.entry, strict=True):
            whole = Stream.split(source, _routes(row))
            marginals = {t: [self._reduce(whole.only([t]))] for t in whole.thinnings}
            for group in self._groups(whole.thinnings, whole.rates):
                lone = len(group) == 1
                joint = marginals[group[0]][0] if lone else self._reduce(whole.only(group))
                flows.append(Correlated(joint, {t: marginals[t] for t in group}))
        return flows

    def iterate(self, stage: list[int], pending: list[Correlated], max_iter: int) -> StageSolution:
        """Sweep a stage until the streams that go back in it, Poisson at first, stop changing."""
        back = {
            (i, j): Stream.split(MAP.poisson(self._rates[i] * p), {j: 1.0})
            for i in stage
            for j, p in _routes(self._back[i]).items()
        }
        sweeps, converged = 0, False
        while not converged and sweeps < max_iter:
            flows, stations, converged, sweeps = pending, [], True, sweeps + 1
            tolerance = min(sweeps * _FIRST_TOLERANCE, _LAST_TOLERANCE)
            for i in stage:
                returning = [Correlated.of(stream) for stream in back.values()]
                inputs = [b for b in flows + returning if i in b.marginals]
                station, departures = self._solve(i, inputs)
                stations.append(station)
                flows = [b for b in flows if i not in b.marginals]
                flows += self._pass_on(i, inputs, departures)
                for j in _routes(self._back[i]):
                    if self._change(back[i, j], departures[j], j) > tolerance:
                        back[i, j], converged = departures[j], False
        return StageSolution(stations, flows, sweeps, converged)

    def _solve(self, i: int, inputs: list[Correlated]) -> tuple[Station, dict[int, Stream]]:
        """Return the solved station, and its departures to each station that they go to."""
        stream = self._merge([s for each in inputs for s in each.marginals[i]])
        service = repeated(self._traffic.services[i], self._again[i])
        arrivals = self._within(stream, i, service, _QUEUE_ROOM).to(i)
        number = Queue(arrivals, service).mean_number
        chances = _routes(self._ahead[i] + self._back[i])
        groups = [{j: np.array([0, p])} for j, p in chances.items()]
        departures = dict(zip(chances, self._depart(i, stream, groups), strict=True))
        return Station(arrivals, self._traffic.services[i], self._again[i], number), departures

    def _pass_on(
        self, i: int, inputs: list[Correlated], departures: Mapping[int, Stream]
    ) -> list[Correlated]:
        """Return the departures from i, and the customers who passed it by."""
        chances = _routes(self._ahead[i])
        marginals: dict[int, list[Stream]] = {j: [departures[j]] for j in chances}
        for t, streams in (item for each in inputs for item in each.marginals.items()):
            marginals[t] = marginals.get(t, []) + streams
        passing = {t for each in inputs for t in each.marginals} - {i}
        if len(chances) < 2 and not passing:
            return [Correlated.of(departures[j]) for j in chances]
        stream = self._merge([each.joint for each in inputs])
        thinnings = {t: c for t, c in thinnings_of((*stream.routes, chances)).items() if t != i}
        groups = self._groups(thinnings, np.append(stream.rates, self._rates[i]))
        # Where passers-by and departures go to one station, they are no longer independent.
        rejoining = [(j,) for j in chances if j in passing]
        needed = [g for g in groups if len(g) > 1 and chances.keys() & g] + rejoining
        leaving = self._depart(i, stream, [{t: thinnings[t] for t in g} for g in needed])
        joint = dict(zip(needed, leaving, strict=True))
        marginals |= {j: [joint[(j,)]] for (j,) in rejoining}
        flows: list[Correlated] = []
        for group in groups:
            if len(group) == 1:
                flows += map(Correlated.of, marginals[group[0]])
            else:
                shared = joint[group] if group in joint else stream.only(group)
                flows.append(Correlated(shared, {t: marginals[t] for t in group}))
        return flows

    def _depart(self, i: int, stream: Stream, groups: Sequence[Thinnings]) -> list[Stream]:
        if not groups:
            return []
        service = repeated(self._traffic.services[i], self._again[i])
        if service.order > _SERVICE_STATES:
            service = reduce(Stream.split(service, {i: 1.0}), self._traffic, _SERVICE_STATES).to(i)
        stream = self._within(stream, i, service, _DEPARTURE_ROOM)
        process = DepartureProcess(Queue(stream.to(i), service), stream, i)
        return process.streams(groups, self._traffic, self._budget)

    def _merge(self, streams: list[Stream]) -> Stream:
        total, *others = sorted(streams, key=lambda stream: stream.order)
        for other in others:
            total = merge(total, other, self._traffic, self._budget)
        return total

    def _reduce(self, stream: Stream) -> Stream:
        return reduce(stream, self._traffic, self._budget)

    def _within(self, stream: Stream, i: int, service: MAP, room: int) -> Stream:
        """Return the stream at exactly the rate of i, and small enough for `room` budgets."""
        most = max(room * self._budget // service.order, _LEAST_STATES)
        if stream.order > most:
            stream = reduce(stream, self._traffic, most)
        return stream.rescaled(self._rates[i] / (stream.thinnings[i] @ stream.rates))

    def _groups(self, thinnings: Thinnings, rates: Array) -> list[tuple[int, ...]]:
        """Group the stations whose customers meet again downstream, the strongest ties first."""
        shares = {t: self._shares[t] * (c @ rates) / self._rates[t] for t, c in thinnings.items()}
        pairs = combinations(sorted(thinnings), 2)
        # Rounded, so that equal ties are taken in the same order in every time unit.
        ties = [(round(float((shares[a] * shares[b]).max()), 6), a, b) for a, b in pairs]
        group: dict[int, tuple[int, ...]] = {t: (t,) for t in thinnings}
        for tie, a, b in sorted(ties, key=lambda tie: -tie[0]):
            if tie * len(thinnings) > _WEAKEST_TIE and group[a] != group[b]:
                joint = tuple(sorted(group[a] + group[b]))
                mix = marking_for({t: thinnings[t] for t in joint}).mix
                # A customer has one mark, so its chances may sum to one at most, rounding apart.
                if len(mix) <= _MOST_KINDS and mix.sum(axis=0).max() < 1 + 1e-9:
                    group |= dict.fromkeys(joint, joint)
        return sorted(set(group.values()))

    def _change(self, old: Stream, new: Stream, j: int) -> float:
        """Return the relative change in the variance of the arrivals at j, where it matters."""
        downstream = Downstream(self._traffic, [j])
        before, after = old.cumulants(downstream.scales), new.cumulants(downstream.scales)
        variance = after.variance(after.mixes)[:, 0]
        change = abs(variance - before.variance(after.mixes)[:, 0])
        total = variance + self._rates[j] - new.rates[0]
        return float((downstream.sensitivity(new.routes, after) * change / total).max())


def _routes(row: Array) -> dict[int, float]:
    return {j: float(row[j]) for j in np.flatnonzero(row).tolist()}
