"""An absorbing chain seen at the ticks of a Poisson clock, one jump at a time (uniformization).

This needs no dense matrix, and beats squaring when few jumps lead to absorption. Rates have a zero
diagonal, and the last state absorbs. Each object keeps its work, so it belongs to one call.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from mapkit import checks
from mapkit.checks import Array
from mapkit.markov.absorption import ADVICE, CDF, PDF, SF
from mapkit.markov.logarithms import NOTHING, log, log_poisson, log_sum

# A part of a sum is left out if it is below exp(-32), or 1e-14, of the whole.
_DIGITS = 32.0
_BLOCK_FLOATS = 2**18
# Up to here, the terms of the logarithm of a Poisson probability cancel by under three digits.
_FEW_JUMPS = 500
# The seconds that one term of a Poisson sum takes.
_TERM_SECONDS = 1e-7


class Jumps(ABC):
    """The survival function, distribution function and density after 0, 1, 2, … jumps."""

    speed: float
    #: The greatest rate of absorption, which bounds the density.
    fastest_exit: float
    #: The number of jumps after which nothing is left to absorb, as far as is known.
    last = math.inf

    @abstractmethod
    def after(self, jumps: Array, curve: int) -> Array:
        """Return the logarithm of a curve after each number of jumps."""

    def seconds(self, jumps: float) -> float:
        """Return an estimate of the time that it takes to sum over this many jumps."""
        return _TERM_SECONDS * min(jumps, self.last)

    def logs(self, times: Array, curve: int, floor: Array) -> Array:
        """Return the logarithm of a curve at each time; those below `floor` may be too low.

        The window of jumps around the mean is doubled until nothing outside it can matter.
        """
        means, result = times * self.speed, np.empty(len(times))
        ceiling = math.log(self.fastest_exit) if curve == PDF else 0.0
        reach, todo = 10 * np.sqrt(means) + 20, np.arange(len(times))
        while len(todo):
            mean = means[todo]
            low, high = np.floor(np.maximum(mean - reach[todo], 0)), np.ceil(mean + reach[todo])
            self.after(high.max(keepdims=True), curve)
            past = low > self.last
            if curve != CDF:
                high = np.minimum(high, self.last)
            result[todo[past]] = 0.0 if curve == CDF else -np.inf
            result[todo[~past]] = self._sums(mean[~past], low[~past], high[~past], curve)
            before = np.where(low > 0, log_poisson(low, mean), -np.inf)
            beyond = np.where((high < self.last) | (curve == CDF), log_poisson(high, mean), -np.inf)
            outside = np.maximum(before, beyond) + np.log1p(mean) / 2 + ceiling
            todo = todo[outside > np.maximum(result[todo], floor[todo]) - _DIGITS]
            reach *= 2
        return result

    def _sums(self, means: Array, low: Array, high: Array, curve: int) -> Array:
        if len(means) and high.max() <= _FEW_JUMPS and means.min() > 0:
            return self._short_sums(means, np.arange(low.min(), high.max() + 1), curve)
        width = int((high - low).max(initial=0)) + 1
        checks.require_time(_TERM_SECONDS * width * len(means), "These probabilities", ADVICE)
        checks.require_memory(12 * width, "A probability this far in a tail", ADVICE)
        sums, block = np.empty(len(means)), max(1, _BLOCK_FLOATS // width)
        for start in range(0, len(means), block):
            part = slice(start, start + block)
            jumps = low[part, None] + np.arange((high[part] - low[part]).max() + 1)
            terms = self.after(np.minimum(jumps, high[part, None]), curve)
            terms += log_poisson(jumps, means[part, None])
            sums[part] = log_sum(np.where(jumps <= high[part, None], terms, -np.inf))
        return sums

    def _short_sums(self, means: Array, jumps: Array, curve: int) -> Array:
        """Use one window for all the means, and the plain formula of a Poisson probability."""
        shared = self.after(jumps, curve) - gammaln(jumps + 1)
        jumps, shared = jumps[shared > -np.inf], shared[shared > -np.inf]
        if not len(jumps):
            return np.full(len(means), -np.inf)
        blocks = np.array_split(np.log(means), 1 + len(means) * len(jumps) // _BLOCK_FLOATS)
        return (
            np.concatenate([log_sum(jumps[:, None] * x + shared[:, None], 0) for x in blocks])
            - means
        )


class Series(Jumps):
    """Phases in a row, all of one speed but for the last, whose jumps have a closed form.

    Such are the Erlang laws, and the delays of a queue with a capacity and exponential servers.
    """

    def __init__(self, log_start: Array, speed: float, last_speed: float) -> None:
        """`log_start[i]` is for the state that is i phases from absorption."""
        self.speed, self.fastest_exit = speed, last_speed
        arriving = np.append(log_start[1:], -np.inf)
        self._staying = math.log1p(-last_speed / speed) if last_speed < speed else -math.inf
        if last_speed < speed:
            decay = np.arange(len(arriving)) * self._staying
            in_last = np.logaddexp.accumulate(arriving - decay) + decay
        else:
            in_last, self.last = arriving, len(arriving) - 1
        on_the_way = np.append(np.logaddexp.accumulate(arriving[:0:-1])[::-1], -np.inf)
        absorbed = np.append(log_start[0], in_last[:-1] + math.log(last_speed / speed))
        self._curves = (
            np.logaddexp(on_the_way, in_last),
            np.logaddexp.accumulate(absorbed),
            in_last + math.log(last_speed),
        )

    @classmethod
    def find(cls, rates: Any, log_start: Array) -> "Series | None":
        """Return a chain with one transition from each phase as a series, if it is one."""
        phases, targets = rates.nonzero()
        if np.bincount(targets).max() > 1:
            return None
        before, order = np.empty(len(log_start), dtype=int), [len(phases)]
        before[targets] = phases
        links = before.tolist()
        for _ in phases:
            order.append(links[order[-1]])
        speeds = rates.sum(axis=1)[order[1:]]
        if (speeds[1:] != speeds.max()).any():
            return None
        return cls(log_start[order], speeds.max(), speeds[0])

    def after(self, jumps: Array, curve: int) -> Array:
        end = len(self._curves[SF]) - 1
        logs = self._curves[curve][np.minimum(jumps, end).astype(int)]
        if self._staying > -math.inf and (late := jumps > end).any():
            decay = (jumps[late] - end) * self._staying
            gone = self._curves[SF][-1] + np.log(-np.expm1(decay))
            logs[late] = np.logaddexp(logs[late], gone) if curve == CDF else logs[late] + decay
        return logs


class Walk(Jumps):
    """Any sparse chain, followed by one product of a vector a jump. It reaches down to 1e-330."""

    # The vector holds this much mass, and drops entries that would soon be subnormal, hence slow.
    _MASS, _LEAST = 2.0**300, 1e-250
    # The seconds that a jump takes: in any case, and for each state or transition.
    _SECONDS = 1e-5, 1e-9

    def __init__(self, rates: Any, log_start: Array, span: float) -> None:
        """`span` is the number of jumps that the chain can be expected to need."""
        rates = sparse.csr_array(rates)
        speeds, self._span = rates.sum(axis=1), span
        self.speed, exits = speeds.max(), rates[:, [-1]].toarray()[:, 0]
        self._jump = ((rates + sparse.diags_array(self.speed - speeds)) / self.speed).T.tocsr()
        self._exiting, self.fastest_exit = np.flatnonzero(exits), exits.max()
        self._exits = exits[self._exiting]
        self._begin(log_start)
        self._seen = self._logs_of([self._read()])

    def seconds(self, jumps: float) -> float:
        return jumps * (self._SECONDS[0] + self._SECONDS[1] * (len(self._row) + self._jump.nnz))

    def _begin(self, log_start: Array) -> None:
        self._row = np.exp(log_start + math.log(self._MASS))

    def _step(self) -> bool:
        self._row = self._jump @ self._row
        self._row[self._row < self._LEAST] = 0
        return bool(self._row[:-1].any())

    def _read(self) -> tuple[Any, ...]:
        return self._row[:-1].sum(), self._row[-1], self._row[self._exiting] @ self._exits

    def _logs_of(self, readings: list[tuple[Any, ...]]) -> Array:
        digits, exponents = np.frexp(readings)
        return log(digits) + (exponents - math.log2(self._MASS)) * math.log(2)

    def after(self, jumps: Array, curve: int) -> Array:
        needed = jumps.max()
        while (done := len(self._seen) - 1) < min(needed, self.last):
            # The chain may end sooner than is needed, so the time is checked a stretch at a time.
            goal, readings = int(min(needed, 2 * max(self._span, done, 100))), []
            what = f"A distribution function with {len(self._row) - 1:,} phases"
            checks.require_time(self.seconds(goal), what, ADVICE)
            for count in range(done + 1, goal + 1):
                going = self._step()
                readings.append(self._read())
                if not going:
                    self.last = count
                    break
            self._seen = np.vstack([self._seen, self._logs_of(readings)])
        return self._seen[np.minimum(jumps, len(self._seen) - 1).astype(int), curve]


class LogWalk(Walk):
    """A `Walk` in logarithms, which is slower and has no least probability."""

    _SECONDS = 4e-5, 1.5e-8

    def _begin(self, log_start: Array) -> None:
        # A state that nothing enters gets one term of zero, so that no sum is empty.
        jump = self._jump - sparse.diags_array(1.0 * (np.diff(self._jump.indptr) == 0))
        self._sources, self._firsts = jump.indices, jump.indptr[:-1]
        self._terms, self._log_jump = np.diff(jump.indptr), log(np.maximum(jump.data, 0))
        self._row = log_start

    def _step(self) -> bool:
        terms = self._row[self._sources] + self._log_jump
        top = np.maximum(np.maximum.reduceat(terms, self._firsts), -np.finfo(float).max)
        shares = np.exp(np.maximum(terms - np.repeat(top, self._terms), NOTHING))
        sums = np.log(np.add.reduceat(shares, self._firsts))
        self._row = np.where(top > -np.finfo(float).max, top + sums, -np.inf)
        return bool(self._row[:-1].max() > -np.inf)

    def _read(self) -> tuple[Any, ...]:
        leaving = self._row[self._exiting] + np.log(self._exits)
        return log_sum(self._row[:-1]), self._row[-1], log_sum(leaving)

    def _logs_of(self, readings: list[tuple[Any, ...]]) -> Array:
        return np.array(readings)
