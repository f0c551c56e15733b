"""Endless sample paths, and the rule for starting them.

A source starts at a random time, not just after an arrival, which would favour its busy phases.
Service times are counted by customers, so they start at a random customer.
"""

from collections.abc import Callable
from typing import TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from mapkit.checks import Array
from mapkit.markov.sampling import IntervalStream
from mapkit.processes.batch_sampling import BatchStream
from mapkit.processes.block_renewal import BlockProcess
from mapkit.processes.bmap import BMAP
from mapkit.processes.map import MAP
from mapkit.simulation.system import Process, Source
from mapkit.traces.trace import Trace

#: Returns its next n times. A source may return rows: the intervals, job sizes and classes.
Stream: TypeAlias = Callable[[int], Array]

# A random time falls in an interval with a chance in proportion to its length. That interval is
# picked from this many, which leaves an error of the order of scv / 1,000 for the warm-up.
_CANDIDATES = 1024
# A shorter trace is repeated to this length, so that it is copied in a few large pieces.
_PIECE = 2**15
# Building the tables of a MAP takes as long as a short replication, so all share them.
_TABLES: WeakKeyDictionary[MAP, IntervalStream | None] = WeakKeyDictionary()


class Buffer:
    """A stream whose values can be looked at before they are used."""

    def __init__(self, stream: Stream) -> None:
        self._stream, self._held = stream, np.empty(0)

    def peek(self, n: int) -> Array:
        """Return the next `n` values, and keep them."""
        while (held := len(self._held)) < n:
            fresh = self._stream(n - held)
            self._held = np.concatenate([self._held, fresh]) if held else fresh
        return self._held[:n]

    def take(self, n: int) -> Array:
        """Return the next `n` values, and move past them."""
        values = self.peek(n)
        self._held = self._held[n:]
        return values


def times(process: Process, rng: np.random.Generator) -> Stream:
    """Return successive service or patience times."""
    if isinstance(process, BlockProcess):
        return process._stream(rng).take
    return _phases(process, rng, midway=False)


def arrivals(source: Source, rng: np.random.Generator) -> Stream:
    """Return the intervals of a source, of which the first runs from a random time."""
    process = source.process
    if isinstance(process, Trace):
        return _loop(source, process, rng)
    if isinstance(process, BMAP):
        return _batches(process, rng)
    if isinstance(process, BlockProcess):
        return _blocks(process, rng)
    return _phases(process, rng, midway=True)


def jumps(process: Process | BMAP | Trace) -> float:
    """Return the work of drawing one value: the mean number of phase changes, or 1."""
    process = process.events if isinstance(process, BMAP) else process
    if not isinstance(process, MAP):
        return 1.0
    return float(process.stationary @ -process.D0.diagonal()) / process.rate


def _phases(process: MAP, rng: np.random.Generator, *, midway: bool) -> Stream:
    """Return the intervals of a MAP from an arrival, or from a random time `midway` between two."""
    if process not in _TABLES:
        # Only an Erlang has so low an scv for its order, and NumPy draws it in one step.
        erlang = process.scv * process.order < 1 + 1e-13
        _TABLES[process] = None if erlang else process._stream(np.random.default_rng(0))
    if tables := _TABLES[process]:
        return tables.restarted(process.stationary if midway else process.marginal.alpha, rng).take
    stage = process.mean / process.order
    if process.order == 1:
        return lambda n: rng.exponential(stage, n)
    left = 1 + rng.integers(process.order) if midway else process.order
    return _opening_with(rng.gamma(left, stage), lambda n: rng.gamma(process.order, stage, n))


def _random_time(intervals: Array, rng: np.random.Generator) -> tuple[int, float]:
    """Return the interval that holds a uniformly random time, and what is left of it."""
    # First the piece and then the interval, so that a long trace is not copied.
    ends = np.cumsum(np.add.reduceat(intervals, np.arange(0, len(intervals), _PIECE)))
    time = (1 - rng.random()) * ends[-1]
    piece = int(np.searchsorted(ends, time))
    within = np.cumsum(intervals[piece * _PIECE :][:_PIECE])
    time -= ends[piece - 1] if piece else 0
    index = piece * _PIECE + int(np.searchsorted(within, min(time, within[-1])))
    return index, intervals[index] * rng.random()


def _opening_with(first: float, stream: Stream) -> Stream:
    pending = [first]

    def take(n: int) -> Array:
        values = stream(n)
        if pending:
            values.flat[0] = pending.pop()
        return values

    return take


def _loop(source: Source, trace: Trace, rng: np.random.Generator) -> Stream:
    table = trace.intervals
    position, first = _random_time(table, rng)
    if source.sizes is not None or np.ndim(source.kind):
        sizes = 0.0 if source.sizes is None else source.sizes
        table = np.array(np.broadcast_arrays(table, sizes, source.kind))
    if len(trace) < _PIECE:
        table = np.tile(table, -(-_PIECE // len(trace)))

    def take(n: int) -> Array:
        nonlocal position
        pieces = []
        while n:
            pieces.append(table[..., position : position + n])
            n -= pieces[-1].shape[-1]
            position = (position + pieces[-1].shape[-1]) % table.shape[-1]
        return np.concatenate(pieces, axis=-1)

    return _opening_with(first, take)


def _batches(process: BMAP, rng: np.random.Generator) -> Stream:
    stream = BatchStream(process.D, process.events, process.events.stationary, rng)

    def customers(n: int) -> Array:
        intervals, sizes = stream.take(1 + int(n / process.batch_mean))
        spread = np.zeros(sizes.sum())
        spread[np.cumsum(sizes) - sizes] = intervals
        return spread

    return Buffer(customers).take


def _blocks(process: BlockProcess, rng: np.random.Generator) -> Stream:
    # Every place in every block has the same marginal, so only the values are biased by length.
    stream, draws = process._stream(rng), np.zeros((_CANDIDATES // 2, 1))
    while not draws[:, stream._place % draws.shape[1]].any():
        if stream._tied[0]:
            draws = process._tied_draws(2 * len(draws), rng)
        else:
            draws = process.marginal.rvs(size=(2 * len(draws), 1), random_state=rng)
    index, first = _random_time(draws[:, stream._place % draws.shape[1]], rng)
    if stream._tied[0]:
        stream._draws = draws[[index]]
    return _opening_with(first, stream.take)
