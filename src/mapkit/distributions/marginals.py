"""The law of one interval: a PH, a frozen `scipy.stats` distribution, or observed values."""

import math
from functools import cached_property
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mapkit import checks, display
from mapkit.checks import Array
from mapkit.distributions.base import Discrete
from mapkit.distributions.ph import PH
from mapkit.errors import InputError

#: A PH, an `Empirical` or a frozen distribution. SciPy has no public type for the last.
Marginal: TypeAlias = Any


class Empirical(Discrete):
    """The distribution that gives each observed value the same probability.

    Its methods have the names of a frozen `scipy.stats` distribution.
    """

    values: Array

    def __init__(self, values: ArrayLike) -> None:
        self._set(values=checks.vector("marginal", values))

    @cached_property
    def _sorted(self) -> Array:
        return np.sort(self.values)

    def support(self) -> tuple[float, float]:
        """Return the least and the greatest value."""
        return float(self._sorted[0]), float(self._sorted[-1])

    @np.errstate(over="ignore")
    def _moment(self, order: int) -> float:
        return float(np.mean(self.values**order))

    def var(self) -> float:
        """Return the variance."""
        return float(self.values.var())

    def _at_most(self, x: Array) -> NDArray[np.intp]:
        return np.searchsorted(self._sorted, x, "right")

    def _pmf(self, x: Array) -> Array:
        return (self._at_most(x) - np.searchsorted(self._sorted, x)) / len(self.values)

    def _cdf(self, x: Array) -> Array:
        return self._at_most(x) / len(self.values)

    def _sf(self, x: Array) -> Array:
        return (len(self.values) - self._at_most(x)) / len(self.values)

    def _quantiles(self, below: Array, above: Array) -> Array:
        # A count that rounding has lifted just past a whole number is that number.
        ranks = np.ceil(below * len(self.values) * (1 - 1e-15))
        return self._sorted[ranks.astype(int) - 1]

    def _sample(self, n: int, random: np.random.Generator) -> Array:
        return random.choice(self.values, n)

    def __repr__(self) -> str:
        return display.summary_text("Empirical", {"values": len(self.values), "mean": self.mean()})


def as_marginal(given: Any) -> Marginal:
    """Return a distribution of non-negative values with a finite, positive mean."""
    if isinstance(given, PH | Empirical):
        marginal = given
    elif hasattr(given, "rvs"):
        marginal = _frozen(given)
    elif np.ndim(values := getattr(given, "intervals", given)):
        marginal = Empirical(values)
    else:
        raise InputError(
            "marginal must be a PH, a frozen scipy.stats distribution such as expon(scale=2), or "
            f"an array of observed intervals, but it is a {type(given).__name__}. For a MAP, pass "
            "its .marginal; for a constant c, pass [c]."
        )
    if not 0 < (mean := marginal.mean() if has_moment(marginal, 1) else math.inf) < math.inf:
        raise InputError(f"The mean of marginal is {mean:g}, but it must be positive and finite.")
    return marginal


def _frozen(given: Any) -> Marginal:
    from scipy.stats import rv_continuous, rv_discrete

    family = getattr(given, "dist", given)
    if not isinstance(family, rv_continuous | rv_discrete):
        raise InputError(f"marginal is a {type(given).__name__}, but it must be univariate.")
    if given is family:
        if family.shapes:
            raise InputError(f"marginal needs its parameters: {family.name}({family.shapes}).")
        given = family()
    lowest = given.support()[0]
    if np.ndim(lowest) or np.isnan(lowest):
        raise InputError(
            f"marginal has the parameters {(*given.args, *given.kwds.values())!r:.80}, but each "
            f"must be one number that {family.name} allows."
        )
    if lowest < 0:
        raise InputError(f"marginal reaches down to {lowest:g}, but intervals must be at least 0.")
    return given


def has_moment(marginal: Marginal, k: int) -> bool:
    """Say whether E[X^k] is finite. SciPy can return a finite, even negative, value if it is not.

    Far in a power-law tail, the quantiles grow like p^(-1/index), and moments end at that index.
    """
    if not hasattr(getattr(marginal, "dist", None), "pdf"):
        return True
    with np.errstate(all="ignore"):
        near, far = np.diff(np.log(cast(Any, marginal).isf([1e-6, 1e-9, 1e-12]))) / math.log(1e3)
    return not (abs(far - near) < 0.01 * far and k * far > 1 - 1e-4)


def shape(marginal: Marginal) -> tuple[float, float]:
    """Return the squared coefficient of variation and the skewness."""
    if isinstance(marginal, PH):
        return marginal.scv, marginal.skewness
    if not isinstance(marginal, Empirical):
        if not has_moment(marginal, 2):
            return math.inf, math.nan
        variance, skewness = map(float, marginal.stats("vs"))
        skewness = skewness if has_moment(marginal, 3) else math.inf
        return math.inf if math.isnan(variance) else variance / marginal.mean() ** 2, skewness
    if not np.ptp(marginal.values):
        return 0.0, math.nan
    centred = marginal.values / marginal.mean() - 1
    scv = float(np.mean(centred**2))
    return scv, float(np.mean(centred**3)) / scv**1.5
