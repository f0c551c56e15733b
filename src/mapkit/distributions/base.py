"""What every distribution offers, in the words of a frozen `scipy.stats` distribution.

The public methods check their argument, settle all that lies outside the support, and give the
result the argument's shape. A subclass supplies the private ones, each of which takes and returns a
vector, and sees only finite points of the support or probabilities strictly between 0 and 1.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mapkit import checks, display
from mapkit.checks import Array, Seed
from mapkit.errors import ConvergenceError
from mapkit.frozen import Frozen
from mapkit.markov.logarithms import log

#: The least probability that has a quantile. Just below it, doubles begin to lose digits.
RAREST = 1e-300
# A probability this near a step of a discrete law is taken to be on it, whatever the rounding.
_ON_A_STEP = 1e-13

Mask: TypeAlias = NDArray[np.bool_]
#: Takes x, `lower` and `goal`. Returns P(X ≤ x) where `lower` and P(X > x) elsewhere, with an error
#: that is small beside that probability or beside `goal`, whichever is larger.
Tails: TypeAlias = Callable[[Array, Mask, Array], Array]


class Distribution(Frozen, ABC):
    """A distribution of non-negative values.

    A number gives a float, and an array gives an array of its shape. The quantiles at 0 and 1 are
    the ends of the support. NaN, or a probability outside [0, 1], is an error.
    """

    #: The least probability that is known, if the solver behind this law could not reach them all.
    _least_known = 0.0

    def support(self) -> tuple[float, float]:
        """Return the least and the greatest possible value."""
        return 0.0, math.inf

    @abstractmethod
    def _moment(self, order: int) -> float:
        """Return E[X^order], for an order of at least 1."""

    @abstractmethod
    def _cdf(self, x: Array) -> Array: ...

    @abstractmethod
    def _sf(self, x: Array) -> Array: ...

    @abstractmethod
    def _quantiles(self, below: Array, above: Array) -> Array:
        """Return the least x with P(X ≤ x) ≥ below. `above` is 1 - below; the smaller is exact."""

    def _logcdf(self, x: Array) -> Array:
        return log(self._cdf(x))

    def _logsf(self, x: Array) -> Array:
        return log(self._sf(x))

    def moment(self, order: int) -> float:
        """Return the raw moment E[X^order]."""
        order = checks.integer("order", order, 0)
        return self._moment(order) if order else 1.0

    def mean(self) -> float:
        """Return the mean."""
        return self._moment(1)

    @abstractmethod
    def var(self) -> float:
        """Return the variance."""

    def std(self) -> float:
        """Return the standard deviation."""
        return math.sqrt(self.var())

    def median(self) -> float:
        """Return the median."""
        return self.ppf(0.5)

    def _at(
        self, x: ArrayLike, inside: Callable[[Array], Array], before: float, after: float
    ) -> Any:
        """Evaluate a function that is `before` below the support and `after` beyond it."""
        x = checks.real_array("x", x, infinite=True)
        low, high = self.support()
        values = np.where(x < low, before, after)
        # A density or mass, which is the same on both sides, has its own value at the upper end.
        within = (x >= low) & (x <= high if before == after and high < math.inf else x < high)
        if within.any():
            values[within] = inside(x[within])
        return checks.shaped(values, x)

    def cdf(self, x: ArrayLike) -> Any:
        """Return P(X ≤ x)."""
        return self._at(x, lambda x: np.minimum(self._cdf(x), 1), 0.0, 1.0)

    def sf(self, x: ArrayLike) -> Any:
        """Return P(X > x)."""
        return self._at(x, lambda x: self._flushed(np.minimum(self._sf(x), 1)), 1.0, 0.0)

    def _flushed(self, probabilities: Array) -> Array:
        """Let probabilities that are too small to be right underflow to zero."""
        return probabilities * (probabilities >= self._least_known)

    def _known(self, logs: Array) -> Array:
        """Return logarithms of probabilities, unless one is too small to be right."""
        if self._least_known and logs.min() < math.log(self._least_known):
            raise ConvergenceError(
                f"This queue's probabilities are known down to {self._least_known:.3g}, and this "
                "one is smaller. Take it as zero, or ask for one that is less rare."
            )
        return logs

    def logcdf(self, x: ArrayLike) -> Any:
        """Return log P(X ≤ x), which is accurate where `cdf` underflows."""
        return self._at(x, lambda x: _near_one(x, self._logcdf(x), self._sf), -math.inf, 0.0)

    def logsf(self, x: ArrayLike) -> Any:
        """Return log P(X > x), which is accurate where `sf` underflows."""
        return self._at(
            x, lambda x: _near_one(x, self._known(self._logsf(x)), self._cdf), 0.0, -math.inf
        )

    def _inverse(self, below: Array, above: Array) -> Any:
        low, high = self.support()
        values = np.where(below == 0, low, high)
        inside = (below > 0) & (above > 0)
        if inside.any():
            if (least := np.minimum(below, above)[inside].min()) < RAREST:
                raise ConvergenceError(
                    f"q is {least:g}, which is too far in a tail; keep it at {RAREST:g} or above."
                )
            self._known(np.log(above[inside]))
            values[inside] = self._quantiles(below[inside], above[inside])
        return checks.shaped(values, below)

    def ppf(self, q: ArrayLike) -> Any:
        """Return the quantiles: the least x with P(X ≤ x) ≥ q. A q in (0, 1e-300) is refused."""
        q = checks.probabilities("q", q)
        return self._inverse(q, np.asarray(1 - q))

    def isf(self, q: ArrayLike) -> Any:
        """Return the least x with P(X > x) ≤ q. A q in (0, 1e-300) is refused."""
        q = checks.probabilities("q", q)
        return self._inverse(np.asarray(1 - q), q)

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """Return the quantiles that hold this share of the values, with equal tails outside."""
        tail = (1 - checks.probabilities("confidence", confidence)) / 2
        return self.ppf(tail), self.isf(tail)

    def _sample(self, n: int, random: np.random.Generator) -> Array:
        return self.ppf(random.random(n))

    def rvs(self, size: ArrayLike | None = None, random_state: Seed = None) -> Any:
        """Return independent random values: one float, or an array of the shape `size`."""
        shape = () if size is None else checks.shape("size", size)
        count = math.prod(shape)
        checks.require_memory(2 * count, "A sample of this size", "Draw fewer values.")
        values = self._sample(count, checks.generator(random_state))
        return values.reshape(shape) if shape else float(values[0])

    def _tails(self) -> Tails:
        """Return the function that a search for quantiles calls, which may keep work for reuse."""

        def tails(x: Array, lower: Mask, goal: Array) -> Array:
            values = np.empty(len(x))
            for side, function in (lower, self.cdf), (~lower, self.sf):
                if side.any():
                    values[side] = function(x[side])
            return values

        return tails

    def __repr__(self) -> str:
        return display.summary_text(type(self).__name__, {"mean": self.mean(), "std": self.std()})


class Continuous(Distribution):
    """A distribution with a density, and perhaps an atom at zero, as a waiting time has."""

    @abstractmethod
    def _pdf(self, x: Array) -> Array: ...

    def _logpdf(self, x: Array) -> Array:
        return log(self._pdf(x))

    def pdf(self, x: ArrayLike) -> Any:
        """Return the density at `x`, which leaves out any atom at zero."""
        return self._at(x, self._flushed_pdf, 0.0, 0.0)

    def _flushed_pdf(self, x: Array) -> Array:
        return self._pdf(x) * (self.sf(x) > 0) if self._least_known else self._pdf(x)

    def logpdf(self, x: ArrayLike) -> Any:
        """Return the logarithm of the density."""
        return self._at(x, self._known_logpdf, -math.inf, -math.inf)

    def _known_logpdf(self, x: Array) -> Array:
        if self._least_known:
            self._known(self._logsf(x))
        return self._logpdf(x)

    def _split_at_zero(self) -> tuple[float, float]:
        """Return P(X = 0) and P(X > 0)."""
        return self.cdf(0), self.sf(0)

    def _quantiles(self, below: Array, above: Array) -> Array:
        from scipy.optimize import elementwise

        atom, rest = self._split_at_zero()
        lower, result = below <= 0.5, np.zeros(len(below))
        positive = np.where(lower, below > atom, above < rest)
        if not positive.any():
            return result
        tails, unit = self._tails(), self.mean() / rest

        def excess(log_x: Array, lower: Mask, goal: Array) -> Array:
            with np.errstate(over="ignore"):
                x = np.minimum(unit * np.exp(log_x.ravel()), np.finfo(float).max)
            found = tails(x, lower.ravel() > 0, goal.ravel()).reshape(goal.shape)
            return np.log(np.maximum(found / goal, 1e-20))

        targets = lower[positive], np.minimum(below, above)[positive]
        # The longest time of the first bracket is the most work, so any refusal comes at once.
        excess(np.ones(1), targets[0][:1], targets[1][:1])
        bracket = elementwise.bracket_root(excess, -1.0, 1.0, args=targets).bracket
        root = elementwise.find_root(excess, bracket, args=targets, tolerances={"xatol": 1e-14})
        result[positive] = unit * np.exp(root.x)
        if not root.success.all() or result[positive].min() < np.finfo(float).tiny:
            raise ConvergenceError(
                "A quantile lies outside the range of double precision. Change the unit of time."
            )
        return result


class Discrete(Distribution):
    """A distribution whose values each have a probability."""

    @abstractmethod
    def _pmf(self, x: Array) -> Array: ...

    def _logpmf(self, x: Array) -> Array:
        return log(self._pmf(x))

    def pmf(self, k: ArrayLike) -> Any:
        """Return P(X = k)."""
        return self._at(k, lambda k: self._flushed(self._pmf(k)), 0.0, 0.0)

    def logpmf(self, k: ArrayLike) -> Any:
        """Return log P(X = k)."""
        return self._at(k, lambda k: self._known(self._logpmf(k)), -math.inf, -math.inf)


class Counting(Discrete):
    """A distribution on 0, 1, 2, …. Its private methods see only whole numbers, held as floats."""

    def _at(
        self, x: ArrayLike, inside: Callable[[Array], Array], before: float, after: float
    ) -> Any:
        def at_whole_numbers(x: Array) -> Array:
            k = np.floor(x)
            if before != after or (whole := k == x).all():
                return inside(k)
            values = np.full(len(x), before)
            if whole.any():
                values[whole] = inside(k[whole])
            return values

        return super()._at(x, at_whole_numbers, before, after)

    # The argument is called k, as in SciPy's discrete distributions. The numbers of a network
    # were released with the keyword x.
    def cdf(self, k: ArrayLike | None = None, *, x: Any = None) -> Any:  # type: ignore[override]
        """Return P(X ≤ k). `x` is another name for `k`."""
        return super().cdf(x if k is None else k)

    def sf(self, k: ArrayLike | None = None, *, x: Any = None) -> Any:  # type: ignore[override]
        """Return P(X > k). `x` is another name for `k`."""
        return super().sf(x if k is None else k)

    def logcdf(self, k: ArrayLike) -> Any:
        """Return log P(X ≤ k)."""
        return super().logcdf(k)

    def logsf(self, k: ArrayLike) -> Any:
        """Return log P(X > k)."""
        return super().logsf(k)

    def _quantiles(self, below: Array, above: Array) -> Array:
        tails, lower, goal = self._tails(), below < 0.5, np.minimum(below, above)

        def short_of(k: Array) -> Mask:
            found = tails(k, lower, goal)
            return np.where(lower, found < goal * (1 - _ON_A_STEP), found > goal * (1 + _ON_A_STEP))

        low, high = np.full(len(goal), -1.0), np.zeros(len(goal))
        while (short := short_of(high)).any():
            low, high = np.where(short, high, low), np.where(short, 2 * high + 1, high)
        for _ in range((int((high - low).max()) - 1).bit_length()):
            middle = np.ceil((low + high) / 2)
            short = short_of(middle)
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return high + 0.0  # which turns -0 into 0


def _near_one(x: Array, logs: Array, complement: Callable[[Array], Array]) -> Array:
    """Take the logarithm of a probability above 1/2 from its complement, which has the digits."""
    if (large := logs > -math.log(2)).any():
        logs[large] = np.log1p(-complement(x[large])) + 0.0
    return logs
