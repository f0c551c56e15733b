"""Block renewal processes (Toyoizumi, Shanthikumar and Wolff, 1998)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mapkit import checks, display
from mapkit.checks import Array, Seed
from mapkit.distributions import quadrature
from mapkit.distributions.marginals import Marginal, as_marginal, has_moment, shape
from mapkit.errors import ConvergenceError, InputError, UnsupportedError
from mapkit.frozen import Frozen
from mapkit.shared_settings import ignoring_warnings

_LONGEST_BLOCK = 10**15


class BlockProcess(Frozen, ABC):
    """Intervals in independent blocks of `m`, each block tied together with probability `alpha`.

    The intervals of the other blocks are independent. Descriptors refer to the stationary
    sequence, which starts at a random place in a block.
    """

    marginal: Marginal
    m: int
    alpha: float

    def __init__(self, marginal: Marginal, m: int, alpha: float) -> None:
        m, alpha = checks.integer("m", m), checks.number("alpha", alpha, 0, 1)
        checks.number("m", m, 1, _LONGEST_BLOCK)
        self._set(marginal=as_marginal(marginal), m=m, alpha=alpha)

    @property
    @abstractmethod
    def _tied_correlation(self) -> float:
        """The correlation of two intervals of a tied block."""

    @abstractmethod
    def _tied_mean(self, function: Callable[[Array, Array], Array]) -> float:
        """Return the mean of a function of two intervals of a tied block."""

    @abstractmethod
    def _tied_draws(self, blocks: int, rng: np.random.Generator) -> Array:
        """Return one row per tied block: all its intervals, or the one that it repeats."""

    @cached_property
    def _atoms(self) -> tuple[Array, Array]:
        return quadrature.atoms(self.marginal)

    @cached_property
    def _rare_atoms(self) -> tuple[Array, Array, Array]:
        return quadrature.rare_atoms(self.marginal)

    def _laplace(self, s: float) -> float:
        """Return E[exp(-sX)] for one interval."""
        values, weights = self._atoms
        if (result := float(weights @ np.exp(-s * values))) < quadrature.NEEDS_RARE:
            shortest, weights, _ = self._rare_atoms
            result += float(weights @ np.exp(-s * shortest))
        return result

    @abstractmethod
    def _tied_laplace(self, s: float, t: float) -> float:
        """Return E[exp(-sX₁ - tX₂)] for two intervals of a tied block."""

    @cached_property
    def mean(self) -> float:
        """The mean interval."""
        return float(self.marginal.mean())

    @property
    def rate(self) -> float:
        """The mean number of arrivals per unit of time."""
        return 1 / self.mean

    @cached_property
    def scv(self) -> float:
        """The squared coefficient of variation of an interval."""
        return float(shape(self.marginal)[0])

    @cached_property
    def skewness(self) -> float:
        """The skewness of an interval."""
        return shape(self.marginal)[1]

    def moment(self, k: int) -> float:
        """Return the raw moment E[X^k] of an interval."""
        k = checks.integer("k", k, 0)
        with np.errstate(all="ignore"):
            moment = float(self.marginal.moment(k)) if has_moment(self.marginal, k) else math.inf
        if math.isnan(moment):
            raise ConvergenceError(f"SciPy finds no moment of order {k}. Ask for a lower one.")
        return moment

    def acf(self, lags: ArrayLike) -> Any:
        """Return the autocorrelation of the intervals at each of `lags`; lag 0 gives 1."""
        lags = checks.integers("lags", lags)
        same_block = np.maximum(self.m - lags, 0) / self.m
        values = self.alpha * self._tied_correlation * same_block + 0.0
        return checks.shaped(np.where(lags > 0, values, 1.0), lags)

    @property
    def beta(self) -> float:
        """The index of global autocorrelation, or the sum of `acf` over the lags 0, 1, 2, …."""
        return 1 + self.alpha * self._tied_correlation * (self.m - 1) / 2

    def idi(self, n: ArrayLike) -> Any:
        """Return the index of dispersion for intervals. `n` may be ``math.inf``."""
        n = checks.integers("n", n, 1, infinite=True)
        # Twice the sum of (1 - k/n)(1 - k/m) over 0 < k < min(n, m).
        short, long = np.minimum(n, self.m), np.maximum(n, self.m)
        overlap = (short - 1) * (1 - (short + 1) / (3 * long))
        return checks.shaped(self.scv * (1 + self.alpha * self._tied_correlation * overlap), n)

    @np.errstate(over="ignore")
    def joint_laplace(self, s: float, t: float) -> float:
        """Return E[exp(-sX₁ - tX₂)] for two intervals of one block, at real s, t ≥ 0."""
        s, t = checks.number("s", s, 0), checks.number("t", t, 0)
        if self.m == 1:
            raise InputError("m is 1, but a joint transform needs blocks of at least 2 intervals.")
        free = self._laplace(s) * self._laplace(t)
        return self.alpha * self._tied_laplace(s, t) + (1 - self.alpha) * free

    def _pair_complement(self, s: float) -> float:
        """Return ``1 - joint_laplace(s, s)`` without cancellation."""
        values, weights = self._atoms
        one = weights @ -np.expm1(-s * values)
        tied = self._tied_mean(lambda x, y: -np.expm1(-s * (x + y)))
        return float(self.alpha * tied + (1 - self.alpha) * one * (2 - one))

    def _stream(self, rng: np.random.Generator) -> "BlockStream":
        """Return an endless sample path, for simulators that work in constant memory."""
        return BlockStream(self, rng)

    def sample(self, n: int, rng: Seed = None) -> Array:
        """Return `n` successive intervals of the stationary process.

        `rng` is a seed or a NumPy generator.
        """
        return self._stream(checks.generator(rng)).take(checks.integer("n", n, 0))

    def _facts(self) -> dict[str, object]:
        return {"m": self.m, "alpha": self.alpha, "rate": self.rate, "scv": self.scv}

    def __repr__(self) -> str:
        return display.summary_text(type(self).__name__, self._facts())

    def _repr_html_(self) -> str:
        return display.summary_html(type(self).__name__, self._facts())


class BlockRenewal(BlockProcess):
    """The G(m, α) process: with probability α, a block of m intervals repeats a single value.

    The autocorrelation at lag k < m is α(m - k)/m, so β = 1 + α(m - 1)/2 whatever the marginal.
    It is not a MAP, but `Queue` solves it exactly with one exponential server.

    Parameters
    ----------
    marginal : PH, frozen scipy.stats distribution or array_like
        The law of one interval. Observed values, or a Trace, stand for their empirical
        distribution, which keeps them as ``marginal.values``. Queues integrate over its quantiles,
        so they are slow for the few SciPy families that find each quantile by a search.
    m : int
        The length of a block.
    alpha : float
        The probability, in [0, 1], that the intervals of a block are identical.

    Examples
    --------
    >>> arrivals = mk.BlockRenewal(mk.PH.exponential(1.0), m=5, alpha=0.5)
    >>> arrivals.beta, arrivals.acf([1, 4, 5])
    (2.0, array([0.4, 0.1, 0. ]))
    >>> round(mk.Queue(arrivals, mk.PH.exponential(2.0)).mean_number, 6)
    1.384222
    """

    @property
    def _tied_correlation(self) -> float:
        return 1.0

    def _tied_mean(self, function: Callable[[Array, Array], Array]) -> float:
        values, weights = self._atoms
        return float(weights @ function(values, values))

    def _tied_laplace(self, s: float, t: float) -> float:
        return self._laplace(s + t)

    def _tied_draws(self, blocks: int, rng: np.random.Generator) -> Array:
        return self.marginal.rvs(size=(blocks, 1), random_state=rng)


class AntitheticPairs(BlockProcess):
    """Negatively correlated intervals: pairs of the quantiles at U and 1 - U, for uniform U.

    No pair with this marginal has a lower correlation. `Queue` solves the process exactly with one
    exponential server.

    Parameters
    ----------
    marginal : PH, frozen scipy.stats distribution or array_like
        The law of one interval, as in `BlockRenewal`.
    alpha : float
        The probability, in [0, 1], that a pair is antithetic and not independent.

    Examples
    --------
    >>> pairs = mk.AntitheticPairs(mk.PH.exponential(1.0))
    >>> round(pairs.acf(1), 10) == round((1 - math.pi**2 / 6) / 2, 10)
    True
    """

    def __init__(self, marginal: Marginal, alpha: float = 1.0) -> None:
        super().__init__(marginal, 2, alpha)

    @cached_property
    def _pairs(self) -> tuple[Array, Array, Array]:
        return quadrature.antithetic_atoms(self.marginal)

    @cached_property
    def _tied_correlation(self) -> float:
        if not 0 < self.scv < math.inf:
            raise UnsupportedError(
                f"The marginal has scv {self.scv:g}, but a correlation needs a positive, finite "
                "variance. Sampling and queues still work."
            )
        return self._tied_mean(lambda x, y: (x / self.mean - 1) * (y / self.mean - 1)) / self.scv

    def _tied_mean(self, function: Callable[[Array, Array], Array]) -> float:
        low, high, weights = self._pairs
        return float(weights @ (function(low, high) + function(high, low)))

    @cached_property
    def _rare_partners(self) -> Array:
        with np.errstate(all="ignore"), ignoring_warnings("scipy"):
            return np.fmin(self.marginal.isf(self._rare_atoms[2]), 1e100 * self.mean)

    def _tied_laplace(self, s: float, t: float) -> float:
        if (result := self._tied_mean(lambda x, y: np.exp(-s * x - t * y))) < quadrature.NEEDS_RARE:
            (low, weights, _), high = self._rare_atoms, self._rare_partners
            result += float(weights @ (np.exp(-s * low - t * high) + np.exp(-s * high - t * low)))
        return result

    def _tied_draws(self, blocks: int, rng: np.random.Generator) -> Array:
        u = rng.uniform(2.0**-54, 1 - 2.0**-53, blocks)
        return np.column_stack([self.marginal.ppf(u), self.marginal.isf(u)])


class BlockStream:
    """An endless stationary sequence of intervals, drawn in pieces of any size.

    The block in progress carries over from one piece to the next.
    """

    def __init__(self, process: BlockProcess, rng: np.random.Generator) -> None:
        self._process, self._rng = process, rng
        self._place = int(rng.integers(process.m))
        self._tied, self._draws = self._blocks(1)

    def _blocks(self, count: int) -> tuple[NDArray[np.bool_], Array]:
        tied = self._rng.random(count) < self._process.alpha
        return tied, self._process._tied_draws(int(tied.sum()), self._rng)

    def take(self, n: int) -> Array:
        """Return the next `n` intervals."""
        checks.require_memory(7 * n, f"A sample of {n:,} intervals", "Draw fewer at a time.")
        process, end = self._process, self._place + n
        blocks, places = np.divmod(np.arange(self._place, end), process.m)
        tied, draws = self._blocks(end // process.m)
        tied, draws = np.append(self._tied, tied), np.vstack([self._draws, draws])
        intervals, in_tied = np.empty(n), tied[blocks]
        rows = (np.cumsum(tied) - 1)[blocks[in_tied]]
        intervals[in_tied] = draws[rows, places[in_tied] % draws.shape[1]]
        intervals[~in_tied] = process.marginal.rvs(size=n - len(rows), random_state=self._rng)
        self._place, self._tied = end % process.m, tied[-1:]
        self._draws = draws[len(draws) - int(tied[-1]) :]
        return intervals
