"""The law of the time until a chain is absorbed, with a small relative error in both tails.

No method here subtracts, so the only errors that matter are the paths that a method leaves out.
The quick methods bound those, and the points at which they may show are done again with more care:

- very early, where the few steps of `Exponential` cannot hold all the jumps that absorption needs,
  jump by jump;
- past the least double, in logarithms, by jumps or by squaring, whichever is quicker.
"""

import math
from typing import Any, Protocol

import numpy as np

from mapkit import checks
from mapkit.checks import Array
from mapkit.errors import ConvergenceError
from mapkit.markov.algebra import PRODUCT_SECONDS
from mapkit.markov.logarithms import log
from mapkit.markov.transient import SHALLOW, Exponential, LogExponential

SF, CDF, PDF = range(3)
ADVICE = "Use fewer phases or a lower capacity, or only the moments."
#: Plain probabilities below this need not be right.
UNDERFLOW = 1e-305
# By Markov's inequality the survival function falls by a factor of e in every e longest means, so
# after this many of them it is far below the least double.
_ALL_GONE = 2500
# After this many, the logarithm of the survival function is a straight line to within rounding.
_STRAIGHT = 1e22
# So many stays of the fastest phase in a longest mean leave room to count that far in steps.
_WIDEST = 1e275
# With so few states, every path that matters fits into one step of `Exponential`.
_FEW_STATES = 6
# The relative error that the paths left out may cause.
_TOLERANCE = 1e-11


class Curves(Protocol):
    """The meanings are those of `Absorption`."""

    def values(self, times: Array, curves: Any, least: Any = UNDERFLOW) -> Array: ...
    def logs(self, times: Array, curve: int) -> Array: ...


class Absorption:
    """The three curves `SF`, `CDF` and `PDF`. It keeps its work, so it belongs to one call.

    Parameters
    ----------
    rates
        Dense or sparse, with a zero diagonal. The last state absorbs.
    start, log_start
        The probability of starting in each state, and its logarithm, which does not underflow.
    speed, longest
        The greatest rate of leaving a state, and the greatest mean time from one to absorption.
    """

    def __init__(
        self, rates: Any, start: Array, log_start: Array, speed: float, longest: float
    ) -> None:
        self._rates, self._start, self._log_start = rates, start, log_start
        self._speed, self._longest, self._span = speed, longest, speed * longest
        if not self._span < _WIDEST:
            raise ConvergenceError(
                f"The time scales of this distribution are over {_WIDEST:g} apart, which is more "
                "than double precision can follow. Remove the fastest or the slowest phases."
            )
        self._transitions = np.count_nonzero(rates) if isinstance(rates, np.ndarray) else rates.nnz
        self._made: dict[type, Any] = {}

    def values(self, times: Array, curves: Any, least: Any = UNDERFLOW) -> Array:
        """Return a curve at each time, with an error that is small beside it or beside `least`.

        `curves` and `least` are one for all the times, or one for each.
        """
        times, n = np.minimum(times, _ALL_GONE * self._longest), len(self._start)
        if (2 * self._span + 500) * (self._transitions + 10_000) < (n - 1) ** 3:
            values, again = np.empty(len(times)), np.ones(len(times), dtype=bool)
        else:
            exponential, columns = self._squaring(Exponential), self._columns()
            if np.ndim(curves):
                values = exponential.project(self._start, times, columns)
                values = values[np.arange(len(times)), curves]
            else:
                values = exponential.project(self._start, times, columns[:, [curves]])[:, 0]
            if n <= _FEW_STATES:
                return values
            lost = exponential.lost(times) * columns.max(axis=0)[curves] * self._start[:-1].sum()
            again = lost > _TOLERANCE * np.maximum(values, least)
            again &= (times > 0) & (times * self._speed < n)
        for curve in (SF, CDF, PDF) if again.any() else ():
            if (part := again & (curves == curve)).any():
                floor = np.log(np.broadcast_to(least, times.shape)[part])
                values[part] = np.exp(self._jumps(deep=False).logs(times[part], curve, floor))
        return values

    def logs(self, times: Array, curve: int) -> Array:
        """Return the logarithm of a curve."""
        least = SHALLOW * max(1, self._speed if curve == PDF else 1)
        values = self.values(times, curve, least)
        logs = log(values)
        if (deep := values < least).any():
            logs[deep] = self._deep_logs(times[deep], curve)
        return logs

    def _columns(self) -> Array:
        """Return the columns that read each curve off the probabilities of the states."""
        columns = np.zeros((len(self._start), 3))
        columns[:-1, SF], columns[-1, CDF], columns[:, PDF] = 1, 1, self._dense[:, -1]
        return columns

    @property
    def _dense(self) -> Array:
        if not isinstance(self._rates, np.ndarray):
            self._rates = self._rates.toarray()
        return self._rates

    def _squaring(self, kind: type[Exponential]) -> Exponential:
        if kind not in self._made:
            n, rungs = len(self._start), math.log2(self._span + 1) + 16
            what = f"A distribution function with {n - 1:,} phases"
            checks.require_memory(rungs * n**2, what, ADVICE)
            checks.require_time(rungs * n**3 * PRODUCT_SECONDS, what, ADVICE, checks.LONG)
            self._made[kind] = kind(self._dense)
        return self._made[kind]

    def _jumps(self, deep: bool) -> Any:
        from mapkit.markov.jumps import LogWalk, Series, Walk

        if Series not in self._made:
            single = self._transitions == len(self._start) - 1
            self._made[Series] = Series.find(self._rates, self._log_start) if single else None
        kind = LogWalk if deep else Walk
        if not self._made[Series] and kind not in self._made:
            self._made[kind] = kind(self._rates, self._log_start, self._span)
        return self._made[Series] or self._made[kind]

    def _deep_logs(self, times: Array, curve: int) -> Array:
        near = np.minimum(times, _STRAIGHT * self._longest)
        jumps, n = self._jumps(deep=True), len(self._start)
        count = near.max() * self._speed
        seconds = math.log2(16 * count + 2) * LogExponential.seconds(n)
        walk = (near * self._speed < n) | (jumps.seconds(count) < seconds)
        logs = np.empty(len(times))
        if walk.any():
            logs[walk] = jumps.logs(near[walk], curve, np.full(walk.sum(), -np.inf))
        if not walk.all():
            checks.require_time(seconds, "A logarithm this far in the tail", ADVICE)
            squares = self._squaring(LogExponential)
            column = log(self._columns()[:, [curve]])
            logs[~walk] = squares.project(self._log_start, near[~walk], column)[:, 0]
        with np.errstate(over="ignore"):
            far = (times > near) & (curve != CDF)
            logs[far] = logs[far] / near[far] * times[far]
        return logs
