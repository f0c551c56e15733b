"""The steps of the decomposition: merge, solve, depart and split at one station after another."""

from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mapkit.checks import Array
from mapkit.networks.audience import Audience
from mapkit.networks.loops import View
from mapkit.networks.outflow import Outflow
from mapkit.networks.reduction import merge, reduce
from mapkit.networks.station import Station, repeated
from mapkit.networks.streams import Stream
from mapkit.networks.traffic import Traffic
from mapkit.processes.map import MAP
from mapkit.queues.queue import Queue

# Streams share a chain if the product of their shares of some station's arrivals exceeds this,
# and at most so many targets share one.
_WEAKEST_TIE, _MOST_TARGETS = 0.01, 3
# A queue's phases are arrival states times service phases. These are the most, in budgets, for its
# results and for its departures, which also see a service process of at most _SERVICE_STATES.
_QUEUE_ROOM, _OUTFLOW_ROOM, _SERVICE_STATES = 16, 5, 12
# A stream that goes back is kept once a sweep changes the variance of its target's arrivals by less
# than this. Clustering is discrete and adds noise, so the limit rises with each sweep to the second.
_FIRST_TOLERANCE, _LAST_TOLERANCE = 0.01, 0.05


class Outcome(NamedTuple):
    """The solved stations of a stage, and the streams then on their way to later stages."""

    stations: list[Station]
    pending: list[Stream]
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

    def sources(self) -> list[Stream]:
        """Return the streams that enter the network."""
        streams = []
        for source, row in zip(self._traffic.sources, self._traffic.entry, strict=True):
            chances = _routes(row)
            for group in self._groups({j: source.rate * p for j, p in chances.items()}, chances):
                streams.append(self._reduce(Stream.split(source, group), self._budget))
        return streams

    def settle(self, stage: list[int], pending: list[Stream], max_iter: int) -> Outcome:
        """Sweep a stage until the streams that go back in it, Poisson at first, stop changing."""
        back = {
            (i, j): Stream.split(MAP.poisson(self._rates[i] * p), {j: 1.0})
            for i in stage
            for j, p in _routes(self._back[i]).items()
        }
        for sweep in range(1, max_iter + 1):
            tolerance = min(sweep * _FIRST_TOLERANCE, _LAST_TOLERANCE)
            streams, stations, converged = pending, [], True
            for i in stage:
                inputs = [s for s in [*streams, *back.values()] if i in s.targets]
                streams = [s for s in streams if i not in s.targets]
                station, outputs = self._visit(i, inputs)
                stations.append(station)
                for stream in outputs:
                    route = i, stream.targets[0]
                    if route not in back:
                        streams.append(stream)
                    elif self._change(back[route], stream) > tolerance:
                        back[route], converged = stream, False
            if converged:
                break
        return Outcome(stations, streams, sweep, converged)

    def _visit(self, i: int, inputs: list[Stream]) -> tuple[Station, list[Stream]]:
        stream, *others = sorted(inputs, key=lambda s: s.order)
        for other in others:
            audience = Audience(self._traffic, {*stream.targets, *other.targets})
            stream = merge(stream, other, audience, self._budget)
        stream = self._at_rate(stream, i)
        service = repeated(self._traffic.services[i], self._again[i])
        arrivals = self._fitting(stream.only([i]), i, service, _QUEUE_ROOM)
        queue = Queue(arrivals.to(i), service)
        station = Station(
            queue.arrivals, self._traffic.services[i], self._again[i], queue.mean_number
        )

        chances = _routes(self._ahead[i])
        flows = {j: rate for j, rate in zip(stream.targets, stream.rates, strict=True) if j != i}
        flows |= {j: flows.get(j, 0) + self._rates[i] * p for j, p in chances.items()}
        groups = self._groups(flows, chances)
        outputs = [stream.only(list(group)) for group in groups if not any(group.values())]
        groups = [group for group in groups if any(group.values())]
        groups += [{j: p} for j, p in _routes(self._back[i]).items()]
        if groups:
            if service.order > _SERVICE_STATES:
                service = self._reduce(Stream.split(service, {i: 1.0}), _SERVICE_STATES).to(i)
            stream = self._fitting(stream, i, service, _OUTFLOW_ROOM)
            if stream.order != arrivals.order or service is not queue.service:
                queue = Queue(stream.to(i), service)
            audience = Audience(self._traffic, [j for group in groups for j in group])
            outputs += Outflow(queue, stream, i).streams(groups, audience, self._budget)
        return station, outputs

    def _fitting(self, stream: Stream, i: int, service: MAP, room: int) -> Stream:
        """Return the stream, reduced if its queue would have over `room` budgets of phases."""
        most = max(room * self._budget // service.order, 8)
        return self._at_rate(self._reduce(stream, most), i) if stream.order > most else stream

    def _at_rate(self, stream: Stream, i: int) -> Stream:
        """Remove what error calibration has left in the rate to station i."""
        return stream.faster(self._rates[i] / stream.rates[stream.targets.index(i)])

    def _reduce(self, stream: Stream, budget: int) -> Stream:
        return reduce(stream, Audience(self._traffic, stream.targets), budget)

    def _groups(
        self, flows: Mapping[int, float], chances: Mapping[int, float]
    ) -> list[dict[int, float]]:
        """Return the chances by groups of targets whose customers meet again downstream."""
        shares = {t: self._shares[t] * flow / self._rates[t] for t, flow in flows.items()}
        pairs = combinations(sorted(flows), 2)
        ties = [(float((shares[a] * shares[b]).max()), a, b) for a, b in pairs]
        group: dict[int, tuple[int, ...]] = {t: (t,) for t in flows}
        for tie, a, b in sorted(ties, key=lambda tie: -round(tie[0], 6)):
            joint = tuple(sorted({*group[a], *group[b]}))
            exclusive = sum(chances.get(t, 0) for t in joint) < 1 + 1e-9
            if round(tie, 6) > _WEAKEST_TIE and len(joint) <= _MOST_TARGETS and exclusive:
                group |= dict.fromkeys(joint, joint)
        return [{t: chances.get(t, 0.0) for t in joint} for joint in sorted(set(group.values()))]

    def _change(self, old: Stream, new: Stream) -> float:
        """Return the relative change in the variance of the target's arrivals, where it matters."""
        audience = Audience(self._traffic, new.targets)
        before, after = old.outlook(audience.scales), new.outlook(audience.scales)
        variance = after.variance(after.mixes)[:, 0]
        change = abs(variance - before.variance(after.mixes)[:, 0])
        others = self._rates[new.targets[0]] - new.rates[0]
        return float((audience.care(new.targets, after) * change / (variance + others)).max())


def _routes(row: Array) -> dict[int, float]:
    return {j: float(row[j]) for j in np.flatnonzero(row).tolist()}
