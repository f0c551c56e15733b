"""Simulated distributions, kept in bins that widen with the value so that memory is bounded.

A bin is the leading bits of a double. Numbers n are binned as n + 1, singly up to 1,023 and then
to one part in 512. Times are binned to one part in 64.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mapkit import checks, display
from mapkit.checks import Array

NUMBER_SHIFT, NUMBER_FIRST, NUMBER_BINS = 52 - 9, 1023 << 9, 28 << 9
TIME_SHIFT, TIME_FIRST, TIME_BINS = 52 - 6, (1023 - 40) << 6, 80 << 6


def _edges(bins: int, shift: int, first: int) -> Array:
    return ((first + np.arange(bins + 1, dtype=np.int64)) << shift).view(np.float64)


def number_bins(counts: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return the bin of each number."""
    bits = (counts + 1.0).view(np.int64) >> NUMBER_SHIFT
    return np.minimum(bits - NUMBER_FIRST, NUMBER_BINS - 1)


class Histogram:
    """A simulated distribution, with the `cdf`, `sf` and `ppf` of a `scipy.stats` one."""

    def __init__(self, weights: Array, edges: Array, whole: bool) -> None:
        used = np.flatnonzero(weights)
        below = np.append(0, np.cumsum(weights))
        corners = np.union1d(used, used + 1)
        self._values, self._below, self._whole = edges[corners], below[corners] / below[-1], whole

    @classmethod
    def of_numbers(cls, weights: Array) -> "Histogram":
        """Return the distribution of a number, from the time spent in each bin."""
        # The weight of n is spread over (n - 1, n], which leaves the cdf right at whole numbers.
        edges = np.ceil(_edges(len(weights), NUMBER_SHIFT, NUMBER_FIRST)) - 2
        return cls(weights, edges, True)

    @classmethod
    def of_times(cls, weights: Array, unit: float) -> "Histogram":
        """Return the distribution of a time, from the counts of times measured in `unit`."""
        return cls(weights, unit * _edges(len(weights), TIME_SHIFT, TIME_FIRST), False)

    def cdf(self, x: ArrayLike) -> Any:
        """Return P(X ≤ x)."""
        x = checks.real_array("x", x, infinite=True)
        at = np.floor(x) if self._whole else x
        return checks.shaped(np.interp(at, self._values, self._below), x)

    def sf(self, x: ArrayLike) -> Any:
        """Return P(X > x)."""
        return 1 - self.cdf(x)

    def ppf(self, q: ArrayLike) -> Any:
        """Return the quantiles: the least x with P(X ≤ x) ≥ q."""
        q = checks.probabilities("q", q)
        values = np.interp(q, self._below, self._values)
        return checks.shaped(np.maximum(np.ceil(values), 0) if self._whole else values, q)

    def __repr__(self) -> str:
        return display.summary_text("Histogram", {"median": self.ppf(0.5), "p99": self.ppf(0.99)})
