"""The state of a system between calls of the compiled loops, and the supply of draws to them.

A simulator starts empty. Each call of its `run` goes on for a time and returns what it measured.
Importing this module loads numba, so import it where it is used.
"""

import math

import numpy as np

from mapkit import checks
from mapkit.checks import Array
from mapkit.distributions.histogram import COARSE, FINE, NUMBERS
from mapkit.simulation import event_loop, recursions, streams
from mapkit.simulation.event_loop import JOB, SLOT, STATION, UNUSED, Integers
from mapkit.simulation.system import System
from mapkit.simulation.tally import COLUMNS, Tally, Weights

# Draws are made in pieces that dwarf the cost of a call and still fit the processor's cache.
_LINE_PIECE, _BARE_PIECE, _EVENT_PIECE = 2**16, 2**15, 2**13


class Line:
    """First-come-first-served queues in series, played one station at a time.

    It is several times faster than `Events`, but does not follow the number at a station.
    """

    bins, piece = FINE, _LINE_PIECE

    @staticmethod
    def suits(system: System) -> bool:
        """Say whether customers are all alike, and reach each station in the order of entry."""
        return (
            system.in_series
            and (len(system.sources), system.classes) == (1, 1)
            and system.sources[0].sizes is None
            and not np.ndim(system.sources[0].kind)
            and all(station.patience is None for station in system.stations)
            and all(s.servers == 1 and s.capacity is None for s in system.stations[:-1])
        )

    def __init__(self, system: System, rng: np.random.Generator) -> None:
        first, *seeds = rng.spawn(1 + len(system.stations))
        self._arrivals = streams.Buffer(streams.arrivals(system.sources[0], first))
        self._rate, self._time_left, self._stations = system.entering, 0.0, []
        for station, unit, seed in zip(system.stations, system.units, seeds, strict=True):
            places = -1 if station.capacity is None else station.capacity - station.servers
            state = np.zeros(station.servers), np.zeros(max(places, 0)), places, 1 / unit
            self._stations.append((streams.Buffer(streams.times(station.services[0], seed)), state))
        self._piece = max(self.piece, station.capacity or station.servers)
        self._delays = np.zeros((len(seeds), 1, 2, self.bins.size))

    def run(self, duration: float) -> Tally:
        """Follow those who enter in the next `duration` through all the stations."""
        totals, more = np.zeros((len(self._stations), 1, len(COLUMNS))), True
        self._time_left += duration
        while more:
            expected = self._time_left * self._rate
            size = int(min(self._piece, expected + 3 * math.sqrt(abs(expected)) + 64))
            intervals, horizon = self._arrivals.peek(size), self._time_left
            for j, (services, state) in enumerate(self._stations):
                times, measured = services.peek(len(intervals)), (totals[j, 0], self._delays[j, 0])
                arrived, admitted, elapsed = recursions.serve(
                    intervals, horizon, times, *state, *measured
                )
                services.take(admitted)
                if j == 0:
                    intervals, horizon = self._arrivals.take(arrived), math.inf
                    self._time_left, more = self._time_left - elapsed, arrived == size
        no_numbers = Weights.emptying(np.zeros((len(totals), 0)))
        return Tally(totals, Weights.emptying(self._delays), no_numbers)


class BareLine(Line):
    """A `Line` that finds means only. Histograms would add a tenth to its time."""

    bins, piece = FINE._replace(size=0), _BARE_PIECE


class Events:
    """Any system, played one event at a time. `event_loop` explains the arrays."""

    bins = COARSE

    def __init__(self, system: System, rng: np.random.Generator) -> None:
        sources, size, classes = system.sources, len(system.stations), system.classes
        seeds = iter(rng.spawn(len(sources) + size * (classes + 1)))
        self._streams = {3 * k: streams.arrivals(s, next(seeds)) for k, s in enumerate(sources)}
        self._stations, rows, first = np.zeros(size, STATION), 3 * len(sources), len(sources)
        for at, station, unit in zip(self._stations, system.stations, system.units, strict=True):
            at["first"], at["servers"], at["speed"] = first, station.servers, 1 / unit
            at["capacity"] = station.capacity or -1
            at["lines"] = 1 if station.discipline == "fcfs" else classes
            at["preempts"] = station.discipline == "preemptive"
            patience = () if station.patience is None else (station.patience,)
            for field, processes in (("services", station.services), ("patience", patience)):
                at[field] = rows if processes else -1
                for process in processes:
                    self._streams[rows], rows = streams.times(process, next(seeds)), rows + 1
            first += station.servers
        self._draws, self._used = np.zeros((rows, _EVENT_PIECE)), np.zeros(rows, np.int64)
        self._used[list(self._streams)] = _EVENT_PIECE
        for k, source in enumerate(sources):
            self._draws[3 * k + 2] = np.max(source.kind)
        self._slots = np.zeros(first, SLOT)
        servers = np.repeat(np.arange(size), self._stations["servers"])
        self._slots["node"] = np.append(size + np.arange(len(sources)), servers)
        self._slots["spare"] = np.arange(first)
        self._jobs = np.zeros(1 + size * classes, JOB)
        self._jobs["ahead"] = self._jobs["behind"] = np.arange(len(self._jobs))
        self._plant(np.append(np.zeros(len(sources)), np.full(len(servers), np.inf)))
        self._routes = _routes(np.vstack([system.onward, system.entry]))
        self._delays = np.zeros((size, classes, 2, COARSE.size))
        self._numbers = np.zeros((size, NUMBERS.size))
        self._rng, self._now = rng, 0.0

    def run(self, duration: float) -> Tally:
        """Play the events of the next `duration`. A visit counts when it ends."""
        self._now += duration
        totals, at = np.zeros((*self._delays.shape[:2], len(COLUMNS))), self._stations
        while self._due[1] <= self._now:
            self._supply()
            supply = self._draws, self._used, self._routes
            state = self._due, self._whose, at, self._slots, self._jobs
            measured = totals, self._delays, self._numbers
            event_loop.advance(self._now, *supply, *state, *measured, self._rng)
        self._numbers[np.arange(len(at)), NUMBERS.of(at["count"] + 1.0)] += (
            self._now - at["changed"]
        )
        at["changed"] = self._now
        return Tally(totals, Weights.emptying(self._delays), Weights.emptying(self._numbers))

    def _supply(self) -> None:
        """Refill the rows of draws that are used up, and double the jobs if all are in use."""
        for row in np.flatnonzero(self._used == _EVENT_PIECE).tolist():
            fresh = np.atleast_2d(self._streams[row](_EVENT_PIECE))
            self._draws[row : row + len(fresh)], self._used[row] = fresh, 0
        if not self._jobs["behind"][UNUSED]:
            size = len(self._jobs)
            checks.require_memory(40 * size, "The backlog of this simulation", "Lower the load.")
            added = np.zeros(size + 256, JOB)
            added["behind"][:-1] = size + np.arange(1, len(added))
            self._jobs = np.concatenate([self._jobs, added])
            self._jobs["behind"][UNUSED] = size
            if (self._stations["patience"] >= 0).any():
                leaves = self._due[len(self._due) // 2 :][: len(self._slots) + size]
                self._plant(np.append(leaves, np.full(size + len(added), np.inf)))

    def _plant(self, times: Array) -> None:
        """Build the tournament tree on these times of events."""
        level = 1 << (len(times) - 1).bit_length()
        self._due = np.full(2 * level, np.inf)
        self._whose = np.arange(-level, level, dtype=np.int64)
        self._due[level : level + len(times)] = times
        while level := level // 2:
            places = np.arange(level, 2 * level)
            winners = 2 * places + (self._due[2 * places + 1] < self._due[2 * places])
            self._due[places], self._whose[places] = self._due[winners], self._whose[winners]


def _routes(chances: Array) -> tuple[Integers, Integers, Array]:
    """Return where each node's routes start, their targets (-1 leaves) and summed chances."""
    targets = [np.append(np.flatnonzero(row), -1) for row in chances]
    sums = [np.append(np.cumsum(row[row > 0]), 1) for row in chances]
    starts = np.cumsum([0, *map(len, targets)], dtype=np.int64)
    return starts, np.concatenate(targets).astype(np.int64), np.concatenate(sums)
