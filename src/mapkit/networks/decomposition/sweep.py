"""The steps of the decomposition: merge, solve, depart and split at one station after another."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mapkit.checks import Array
from mapkit.networks.decomposition.audience import Audience
from mapkit.networks.decomposition.marks import Claims, claims_of, marks_for
from mapkit.networks.decomposition.outflow import Outflow
from mapkit.networks.decomposition.reduction import merge, reduce
from mapkit.networks.decomposition.station import Station, repeated
from mapkit.networks.decomposition.streams import Stream
from mapkit.networks.loops import View
from mapkit.networks.traffic import Traffic
from mapkit.processes.map import MAP
from mapkit.queues.queue import Queue

# Of n streams, two share a chain if their shares of some station's arrivals multiply to over this
# divided by n. A chain has at most so many kinds of customer.
_WEAKEST_TIE, _MOST_KINDS = 0.009, 4
# A queue's phases are arrival states times service phases. These are the most, in budgets, for its
# results and for its departures. The arrivals always keep a few states, and the departures see a
# service process of limited order.
_QUEUE_ROOM, _OUTFLOW_ROOM = 16, 5
_LEAST_STATES, _SERVICE_STATES = 8, 12
# A stream that goes back is kept once a sweep changes the variance of its target's arrivals by less
# than a tolerance. Clustering is discrete and adds noise, so that rises with each sweep.
_FIRST_TOLERANCE, _LAST_TOLERANCE = 0.01, 0.05


class Bundle(NamedTuple):
    """Customers on their way to stations from which they will meet again.

    `joint` keeps their correlation until then. It spreads its states over all the stations, so each
    station is itself solved with `alone`: independent streams that add up to its own customers.
    """

    joint: Stream
    alone: Mapping[int, list[Stream]]

    @classmethod
    def of(cls, stream: Stream) -> "Bundle":
        """Return the bundle of a stream to one station."""
        return cls(stream, {t: [stream] for t in stream.claims})


class Outcome(NamedTuple):
    """The solved stations of a stage, and the bundles then on their way to later stages."""

    stations: list[Station]
    pending: list[Bundle]
    sweeps: int
    converged: bool


class Sweeper:
    """The decomposition of a network under one view of its loops."""

    def __init__(self, traffic: Traffic, view: View, budget: int) -> None:
        self._traffic, self._again, self._budget = traffic, view.again, budget
        self._rates = traffic.rates * (1 - view.again)
        rank = np.argsort(np.concatenate(traffic.stages))
        self._ahead = np.where(rank[:, None] < rank, view.onward, 0)
        self._back = view.onward - self._ahead
        reach = np.linalg.inv(np.eye(len(rank)) - self._ahead)
        self._shares = np.clip(self._rates[:, None] * reach / self._rates, 0, 1)

    def sources(self) -> list[Bundle]:
        """Return the bundles that enter the network."""
        bundles = []
        for source, row in zip(self._traffic.sources, self._traffic.entry, strict=True):
            whole = Stream.split(source, _routes(row))
            alone = {t: [self._reduce(whole.only([t]))] for t in whole.claims}
            for group in self._groups(whole.claims, whole.rates):
                joint = self._reduce(whole.only(group)) if len(group) > 1 else alone[group[0]][0]
                bundles.append(Bundle(joint, {t: alone[t] for t in group}))
        return bundles

    def settle(self, stage: list[int], pending: list[Bundle], max_iter: int) -> Outcome:
        """Sweep a stage until the streams that go back in it, Poisson at first, stop changing."""
        back = {
            (i, j): Stream.split(MAP.poisson(self._rates[i] * p), {j: 1.0})
            for i in stage
            for j, p in _routes(self._back[i]).items()
        }
        sweeps, converged = 0, False
        while not converged and sweeps < max_iter:
            bundles, stations, converged, sweeps = pending, [], True, sweeps + 1
            tolerance = min(sweeps * _FIRST_TOLERANCE, _LAST_TOLERANCE)
            for i in stage:
                inputs = [b for b in [*bundles, *map(Bundle.of, back.values())] if i in b.alone]
                station, departures = self._solve(i, inputs)
                stations.append(station)
                bundles = [b for b in bundles if i not in b.alone]
                bundles += self._pass_on(i, inputs, departures)
                for j in _routes(self._back[i]):
                    if self._change(back[i, j], departures[j], j) > tolerance:
                        back[i, j], converged = departures[j], False
        return Outcome(stations, bundles, sweeps, converged)

    def _solve(self, i: int, inputs: list[Bundle]) -> tuple[Station, dict[int, Stream]]:
        """Return the solved station, and its departures to each station that they go to."""
        stream = self._merge([s for bundle in inputs for s in bundle.alone[i]])
        service = repeated(self._traffic.services[i], self._again[i])
        arrivals = self._fitting(stream, i, service, _QUEUE_ROOM).to(i)
        number = Queue(arrivals, service).mean_number
        chances = _routes(self._ahead[i] + self._back[i])
        groups = [{j: np.array([0, p])} for j, p in chances.items()]
        departures = dict(zip(chances, self._depart(i, stream, groups), strict=True))
        return Station(arrivals, self._traffic.services[i], self._again[i], number), departures

    def _pass_on(
        self, i: int, inputs: list[Bundle], departures: Mapping[int, Stream]
    ) -> list[Bundle]:
        """Return the bundles of the departures from i, and of the customers who passed it by."""
        chances = _routes(self._ahead[i])
        alone: dict[int, list[Stream]] = {j: [departures[j]] for j in chances}
        for t, streams in (item for bundle in inputs for item in bundle.alone.items()):
            alone[t] = alone.get(t, []) + streams
        passing = {t for bundle in inputs for t in bundle.alone} - {i}
        if len(chances) < 2 and not passing:
            return [Bundle.of(departures[j]) for j in chances]
        stream = self._merge([bundle.joint for bundle in inputs])
        claims = {t: c for t, c in claims_of((*stream.fans, chances)).items() if t != i}
        groups = self._groups(claims, np.append(stream.rates, self._rates[i]))
        # Where passers-by and departures go to one station, they are no longer independent.
        rejoining = [(j,) for j in chances if j in passing]
        needed = [g for g in groups if len(g) > 1 and chances.keys() & g] + rejoining
        outflows = self._depart(i, stream, [{t: claims[t] for t in g} for g in needed])
        joint = dict(zip(needed, outflows, strict=True))
        alone |= {j: [joint[(j,)]] for (j,) in rejoining}
        bundles: list[Bundle] = []
        for group in groups:
            if len(group) == 1:
                bundles += map(Bundle.of, alone[group[0]])
            else:
                shared = joint[group] if group in joint else stream.only(group)
                bundles.append(Bundle(shared, {t: alone[t] for t in group}))
        return bundles

    def _depart(self, i: int, stream: Stream, groups: Sequence[Claims]) -> list[Stream]:
        if not groups:
            return []
        service = repeated(self._traffic.services[i], self._again[i])
        if service.order > _SERVICE_STATES:
            service = reduce(Stream.split(service, {i: 1.0}), self._traffic, _SERVICE_STATES).to(i)
        stream = self._fitting(stream, i, service, _OUTFLOW_ROOM)
        outflow = Outflow(Queue(stream.to(i), service), stream, i)
        return outflow.streams(groups, self._traffic, self._budget)

    def _merge(self, streams: list[Stream]) -> Stream:
        total, *others = sorted(streams, key=lambda stream: stream.order)
        for other in others:
            total = merge(total, other, self._traffic, self._budget)
        return total

    def _reduce(self, stream: Stream) -> Stream:
        return reduce(stream, self._traffic, self._budget)

    def _fitting(self, stream: Stream, i: int, service: MAP, room: int) -> Stream:
        """Return the stream at exactly the rate of i, and small enough for `room` budgets."""
        most = max(room * self._budget // service.order, _LEAST_STATES)
        if stream.order > most:
            stream = reduce(stream, self._traffic, most)
        return stream.faster(self._rates[i] / (stream.claims[i] @ stream.rates))

    def _groups(self, claims: Claims, rates: Array) -> list[tuple[int, ...]]:
        """Group the stations whose customers meet again downstream, the strongest ties first."""
        shares = {t: self._shares[t] * (c @ rates) / self._rates[t] for t, c in claims.items()}
        pairs = combinations(sorted(claims), 2)
        ties = [(round(float((shares[a] * shares[b]).max()), 6), a, b) for a, b in pairs]
        group: dict[int, tuple[int, ...]] = {t: (t,) for t in claims}
        for tie, a, b in sorted(ties, key=lambda tie: -tie[0]):
            if tie * len(claims) > _WEAKEST_TIE and group[a] != group[b]:
                joint = tuple(sorted(group[a] + group[b]))
                mix = marks_for({t: claims[t] for t in joint}).mix
                if len(mix) <= _MOST_KINDS and mix.sum(axis=0).max() < 1 + 1e-9:
                    group |= dict.fromkeys(joint, joint)
        return sorted(set(group.values()))

    def _change(self, old: Stream, new: Stream, j: int) -> float:
        """Return the relative change in the variance of the arrivals at j, where it matters."""
        audience = Audience(self._traffic, [j])
        before, after = old.outlook(audience.scales), new.outlook(audience.scales)
        variance = after.variance(after.mixes)[:, 0]
        change = abs(variance - before.variance(after.mixes)[:, 0])
        total = variance + self._rates[j] - new.rates[0]
        return float((audience.care(new.fans, after) * change / total).max())


def _routes(row: Array) -> dict[int, float]:
    return {j: float(row[j]) for j in np.flatnonzero(row).tolist()}
