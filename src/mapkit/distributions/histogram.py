"""Simulated distributions, kept in bins that widen with the value so that memory is bounded."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mapkit import display
from mapkit.checks import Array
from mapkit.distributions.base import Continuous, Counting, Distribution
from mapkit.errors import MapkitWarning

# Even from independent values, a tail that holds 10 has a standard error of a third.
_LEAST_IN_A_TAIL = 10


class Bins(NamedTuple):
    """A logarithmic scale: a bin is the leading bits of a double, counted from those of `first`."""

    shift: int
    first: int
    size: int

    @classmethod
    def spanning(cls, low: int, high: int, bits: int) -> "Bins":
        """Return 2**bits bins to each doubling from 2**low to 2**high."""
        return cls(52 - bits, (1023 + low) << bits, (high - low) << bits)

    def of(self, values: Array) -> NDArray[np.int64]:
        """Return the bin of each value."""
        return np.clip((values.view(np.int64) >> self.shift) - self.first, 0, self.size - 1)

    def edges(self, bins: NDArray[np.intp]) -> Array:
        """Return the lower edge of each bin."""
        return ((self.first + bins.astype(np.int64)) << self.shift).view(np.float64)


#: Times, in mean service times, to one part in 256. The first bin holds the zeros.
FINE = Bins.spanning(-40, 50, 8)
#: The same to one part in 64, so that the bins of many stations stay in the processor's cache.
COARSE = Bins.spanning(-40, 50, 6)
#: A number n is binned as n + 1: singly up to 1,023, and then to one part in 512.
NUMBERS = Bins.spanning(0, 28, 9)


class Histogram(Distribution):
    """A simulated distribution, spread evenly over each bin from `low` to `high`.

    Probabilities and the support are those observed. A quantile gives a `MapkitWarning` unless 10
    of the `observations` lie at or beyond it.
    """

    observations: int
    _low: Array
    _high: Array
    _shares: Array
    _below: Array
    _above: Array

    def __init__(self, low: Array, high: Array, weights: Array, observations: float) -> None:
        # The shares up to the end of each bin, and from its start on.
        below, above = np.cumsum(weights), np.cumsum(weights[::-1])[::-1]
        self._set(_low=low, _high=high, _shares=weights / below[-1], observations=int(observations))
        self._set(_below=below / below[-1], _above=above / above[0])

    @property
    def _middles(self) -> Array:
        return (self._low + self._high) / 2

    def support(self) -> tuple[float, float]:
        """Return the least and the greatest value seen, to the width of a bin."""
        return float(self._low[0]), float(self._high[-1])

    def _moment(self, order: int) -> float:
        with np.errstate(over="ignore"):
            return float(self._shares @ self._middles**order)

    def var(self) -> float:
        """Return the variance."""
        return self.std() * self.std()

    def std(self) -> float:
        """Return the standard deviation."""
        unit = self._high[-1] or 1.0
        values = self._middles / unit
        return float(unit * np.sqrt(self._shares @ (values - self._shares @ values) ** 2))

    def _bin(self, x: Array) -> NDArray[np.intp]:
        return np.minimum(np.searchsorted(self._high, x, "right"), len(self._high) - 1)

    def _locate(self, x: Array) -> tuple[NDArray[np.intp], Array]:
        """Return the first bin that ends above each x, and the share of it that is above x."""
        i = self._bin(x)
        return i, np.minimum((self._high[i] - x) / (self._high[i] - self._low[i]), 1)

    def _cdf(self, x: Array) -> Array:
        i, rest = self._locate(x)
        return np.append(0, self._below)[i] + (1 - rest) * self._shares[i]

    def _sf(self, x: Array) -> Array:
        i, rest = self._locate(x)
        return np.append(self._above, 0)[i + 1] + rest * self._shares[i]

    def _density(self, x: Array) -> Array:
        i = self._bin(x)
        width = self._high[i] - self._low[i]
        inside = (x >= self._low[i]) & (width > 0)
        return np.divide(self._shares[i], width, out=np.zeros(len(x)), where=inside)

    def _inverse(self, below: Array, above: Array) -> Any:
        i = np.searchsorted(self._below, below)
        seen = np.minimum(self._below[i], self._above[i]) * self.observations
        if (thin := seen.round(6) < _LEAST_IN_A_TAIL).any():
            tail = np.minimum(below, above)[thin].min()
            advice = "Simulate for longer." if tail else "For the extremes seen, use support()."
            warnings.warn(
                f"The quantile with a tail of {tail:.3g} may be far off, as fewer than "
                f"{_LEAST_IN_A_TAIL} of the {self.observations:,} observations reach it. {advice}",
                MapkitWarning,
                stacklevel=3,
            )
        return super()._inverse(below, above)

    def _quantiles(self, below: Array, above: Array) -> Array:
        return self._values_at(below)

    def _sample(self, n: int, random: np.random.Generator) -> Array:
        return self._values_at(1 - random.random(n))

    def _values_at(self, below: Array) -> Array:
        i = np.searchsorted(self._below, below)
        rest = np.clip((self._below[i] - below) / self._shares[i], 0, 1)
        return self._high[i] - rest * (self._high[i] - self._low[i])

    def _facts(self) -> dict[str, object]:
        return {"observations": self.observations, "mean": self.mean(), "std": self.std()}

    def __repr__(self) -> str:
        return display.summary_text(type(self).__name__, self._facts())

    def _repr_html_(self) -> str:
        return display.summary_html("Simulated distribution", self._facts())


class DelayHistogram(Histogram, Continuous):
    """Simulated waits or sojourns, with the methods of a `scipy.stats` distribution.

    The mean is that of the delays themselves. All else comes from bins that are under 0.4% wide,
    or 1.6% in a network. Probabilities are the shares observed, so `sf` is 0 beyond the longest
    delay. A quantile warns unless 10 of the `observations` lie at or beyond it.
    """

    _mean: float

    def __init__(self, counts: Array, bins: Bins, unit: float, mean: float) -> None:
        used = np.flatnonzero(counts != 0)
        low, high = (bins.edges(used + step) * unit * (used > 0) for step in (0, 1))
        super().__init__(low, high, counts[used], counts.sum())
        self._set(_mean=mean)

    @property
    def atom(self) -> float:
        """The share of the delays that are zero."""
        return self.cdf(0)

    def _moment(self, order: int) -> float:
        return self._mean if order == 1 else super()._moment(order)

    def _pdf(self, x: Array) -> Array:
        return self._density(x)


class NumberHistogram(Histogram, Counting):
    """The simulated number at a station, from the time spent in each bin of `NUMBERS`."""

    def __init__(self, times: Array, observations: float) -> None:
        # The weight of n is spread over (n - 1, n], which leaves the cdf right at whole numbers.
        used = np.flatnonzero(times != 0)
        low, high = (np.ceil(NUMBERS.edges(used + step)) - 2 for step in (0, 1))
        super().__init__(low, high, times[used], observations)

    @property
    def _middles(self) -> Array:
        return (self._low + 1 + self._high) / 2

    def support(self) -> tuple[float, float]:
        """Return the least and the greatest number seen."""
        return float(self._low[0] + 1), float(self._high[-1])

    def _pmf(self, x: Array) -> Array:
        return self._density(x - 0.5)

    def _values_at(self, below: Array) -> Array:
        return np.maximum(np.ceil(super()._values_at(below)), self._low[0] + 1) + 0.0
