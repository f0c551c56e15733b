"""Observed arrivals, with the descriptors of a MAP estimated from them."""

import math
import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mapkit import checks, display
from mapkit.checks import Array
from mapkit.distributions.ph import PH
from mapkit.errors import InputError, MapkitWarning
from mapkit.frozen import Frozen
from mapkit.processes.counts import count_moment
from mapkit.processes.map import MAP
from mapkit.traces import estimators, timestamps

# Intervals that vary less than this differ only by rounding.
_LEAST_SCV = 1e-26


class Trace(Frozen):
    """The intervals between successive arrivals, in the order observed.

    A trace has the descriptors of a MAP, as estimates, so it is a target for every fit.

    Parameters
    ----------
    intervals : array_like
        At least two non-negative numbers: a list, an array, or a pandas column. Durations become
        seconds. Date-times are passed on to `from_timestamps`.

    Attributes
    ----------
    intervals : ndarray
        Read-only.
    notes : tuple of str
        How the data were read, and what was done to them.

    Examples
    --------
    >>> trace = mk.Trace([1, 3, 1, 3, 1, 3, 1, 3])
    >>> trace
    Trace(intervals=8, rate=0.5, scv=0.25, lag1=-0.875)
    >>> mk.Trace.from_timestamps([10, 12, 17, 18]).intervals
    array([2., 5., 1.])
    """

    intervals: Array
    notes: tuple[str, ...]

    def __init__(self, intervals: ArrayLike) -> None:
        values, kind = timestamps.as_vector("intervals", intervals)
        if kind == "date":
            self._set(**vars(self.from_timestamps(values)))
            return
        if kind == "duration":
            values = np.divide(*timestamps.to_ticks(values))
        notes = intervals.notes if isinstance(intervals, Trace) else ()
        self._hold(checks.real_array("intervals", values), notes)
        if len(self) >= 20 and (self.intervals[1:] > self.intervals[:-1]).all():
            warnings.warn(
                "These intervals only ever rise. If they are the times of the arrivals, use "
                "Trace.from_timestamps; if they were sorted, their correlation means nothing.",
                MapkitWarning,
                stacklevel=2,
            )

    def _hold(self, intervals: Array, notes: Iterable[str]) -> None:
        if len(intervals) < 2:
            raise InputError(
                f"A trace needs at least 2 intervals (3 timestamps), but has {len(intervals)}."
            )
        largest = checks.non_negative("intervals", intervals).max()
        if not largest:
            raise InputError("Every interval is zero: all the arrivals have the same time.")
        if not 1e-75 < largest < 1e75:
            raise InputError(
                f"The longest interval is {largest:g}, so its moments cannot be computed. Use a "
                "time unit in which it lies between 1e-75 and 1e75."
            )
        self._set(intervals=intervals, notes=tuple(notes))

    @classmethod
    def _with_notes(cls, intervals: Array, notes: Iterable[str]) -> "Trace":
        """Take over an array of floats without copying it."""
        self = cls.__new__(cls)
        self._hold(intervals, notes)
        return self

    @classmethod
    def from_timestamps(cls, times: ArrayLike, *, ties: str = "spread") -> "Trace":
        """Return the trace of arrivals at these `times`, which may come in any order.

        Numbers keep their unit, and whole numbers all their digits. Date-times give seconds.

        `ties` is the rule for arrivals with one timestamp: "spread" them at random (with a fixed
        seed) over that tick of the clock, "keep" the intervals of length zero, or "merge" them
        into one arrival. The result's `notes` say what was done.
        """
        values, kind = timestamps.as_vector("times", times)
        per_unit = 1.0
        if kind != "number":
            values, per_unit = timestamps.to_ticks(values)
        elif values.dtype.kind not in "iu":
            values = checks.real_array("times", values)
        gaps, order_notes = timestamps.gaps_between(values)
        intervals, tie_notes = timestamps.settle_ties(gaps, per_unit, ties)
        return cls._with_notes(intervals, order_notes + tie_notes)

    def __len__(self) -> int:
        return len(self.intervals)

    def __getitem__(self, index: Any) -> Any:
        """Return a slice as a trace, as in ``trace[:1000]``, and one interval as a number."""
        part = self.intervals[index]
        return self._with_notes(np.ascontiguousarray(part), ()) if part.ndim else float(part)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.intervals, dtype=dtype, copy=copy)

    @cached_property
    def mean(self) -> float:
        """The mean interval."""
        return float(self.intervals.mean())

    @property
    def rate(self) -> float:
        """The mean number of arrivals per unit of time."""
        return 1 / self.mean

    @property
    def duration(self) -> float:
        """The time from the first arrival to the last."""
        return self.mean * len(self)

    def _centred(self) -> Array:
        return (self.intervals - self.mean) / self.mean

    @cached_property
    def scv(self) -> float:
        """The squared coefficient of variation. The variance divides by the number of intervals."""
        scv = float(self._centred().var())
        return scv if scv > _LEAST_SCV else 0.0

    @cached_property
    def skewness(self) -> float:
        """The skewness of an interval; NaN if all are equal."""
        x = self._centred()
        return float((x * x) @ x) / len(x) / self.scv**1.5 if self.scv else math.nan

    def moment(self, k: int) -> float:
        """Return the raw moment E[X^k] of an interval."""
        return self.joint_moment([checks.integer("k", k, 0)])

    def joint_moment(self, powers: Sequence[int], lag: int = 1) -> float:
        """Return E[X₀^a X_lag^b X_2lag^c …] for ``powers = (a, b, c, …)``."""
        exponents, lag = checks.integers("powers", powers).ravel(), checks.integer("lag", lag)
        reach = lag * max(len(exponents) - 1, 0)
        self._require("The lag", reach, len(self) - 1)
        product = np.ones(len(self) - reach)
        for i, power in enumerate(exponents):
            product *= self.intervals[i * lag : i * lag + len(product)] ** float(power)
        return float(product.mean())

    def _require(self, name: str, value: float, most: float) -> None:
        if value > most:
            raise InputError(
                f"{name} is {value:g}, but this trace of {len(self):,} intervals allows at most "
                f"{most:g}. Ask for less, or use a longer trace."
            )

    def acf(self, lags: ArrayLike) -> Any:
        """Return the sample autocorrelation at each of `lags`; NaN if all intervals are equal."""
        asked = checks.integers("lags", lags)
        self._require("The lag", asked.max(initial=0), len(self) - 1)
        if not self.scv:
            return checks.shaped(np.where(asked, math.nan, 1), asked)
        x, whole = self._centred(), asked.ravel().astype(int)
        if len(whole) <= 64:
            sums = np.array([x[k:] @ x[: len(x) - k] for k in whole]) / len(x)
        else:
            sums = estimators.autocovariance(x, whole.max())[whole]
        return checks.shaped(np.where(whole, sums / self.scv, 1), asked)

    @cached_property
    def _limit(self) -> tuple[float, bool]:
        """The limit of the IDI, and whether the curve levels off within the trace."""
        return estimators.dispersion_limit(self._centred()) if self.scv else (0.0, True)

    def idi(self, n: ArrayLike) -> Any:
        """Return the index of dispersion for intervals, Var(X₁ + … + Xₙ) / (n mean²).

        `n` is at most half the trace, or ``math.inf``. The limit is estimated by
        2 IDI(2n) - IDI(n), at the power of two just after the one from which that stops changing
        by more than its sampling error. Sums of up to a twentieth of the trace are tried. If the
        curve is still rising there, as under long-range dependence, the last value is returned,
        and it understates the limit.
        """
        n = checks.integers("n", n, 1, infinite=True)
        self._require("n", n[np.isfinite(n)].max(initial=1), len(self) // 2)
        at = estimators.interval_dispersion(self._centred())
        return checks.shaped([at(int(k)) if k < math.inf else self._limit[0] for k in n.flat], n)

    @property
    def beta(self) -> float:
        """The sum of the autocorrelations from lag 0, estimated as (1 + idi(∞) / scv) / 2."""
        return (1 + self._limit[0] / self.scv) / 2 if self.scv else math.nan

    def _window_cumulants(self, t: Array, k: int) -> Array:
        self._require("t", t.max(initial=0), self.duration / 2 * (1 + 1e-12))
        times = estimators.clock_readings(self.intervals)
        values = [estimators.window_cumulant(times, w / self.duration, k) for w in t.flat]
        return np.reshape(values, t.shape)

    def idc(self, t: ArrayLike) -> Any:
        """Return the index of dispersion for counts, Var N(t) / E N(t), over all windows.

        `t` is at most half the duration, or ``math.inf``, which gives the limit of `idi`.
        """
        t = checks.horizons("t", t)
        finite = np.isfinite(t)
        result = np.full(t.shape, math.nan if finite.all() else self._limit[0])
        if finite.any():
            # The total count is fixed, which takes this share of a Poisson window's variance.
            result[finite] = self._window_cumulants(t[finite], 2) / (1 - t[finite] / self.duration)
        return checks.shaped(result, t)

    def count_moment(self, t: ArrayLike, k: int, *, central: bool = False) -> Any:
        """Return E[N(t)^k] for the number of arrivals in a window of length `t`; k is 1, 2 or 3.

        With `central`, return the moment about the mean.
        """
        return count_moment(
            self, t, k, central, lambda t: self._window_cumulants(t, 3) * t * self.rate
        )

    def rescale(self, *, mean: float | None = None, rate: float | None = None) -> "Trace":
        """Return the same trace on a faster or slower clock, with this `mean` or this `rate`."""
        if (mean is None) == (rate is None):
            raise InputError("rescale needs exactly one of mean= and rate=.")
        mean = checks.positive("mean", mean) if rate is None else 1 / checks.positive("rate", rate)
        return self._with_notes(self.intervals / self.mean * mean, ())

    def _facts(self) -> dict[str, object]:
        return {"intervals": len(self), "rate": self.rate, "scv": self.scv, "lag1": self.acf(1)}

    def __repr__(self) -> str:
        title = display.summary_text("Trace", self._facts())
        return "\n".join([title, *(f"Note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        facts = {**self._facts(), "skewness": self.skewness, "duration": self.duration}
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return display.summary_html("Trace", facts) + notes


def as_trace(name: str, data: Any) -> Trace:
    """Return a trace as it is, and intervals as their trace."""
    if isinstance(data, Trace):
        return data
    if isinstance(data, str) or not hasattr(data, "__len__"):
        advice = "For a file, use read_trace(path)."
        if isinstance(data, MAP | PH):
            advice = "To use a model, draw intervals from it: model.sample(100_000, rng=1)."
        elif hasattr(type(data), "moment"):
            advice = "Descriptors alone suit the matching methods, such as fit.markov_meco."
        raise InputError(
            f"{name} must be a Trace or an array of intervals, but it is a "
            f"{type(data).__name__}. {advice}"
        )
    return Trace(data)
