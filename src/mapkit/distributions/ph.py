"""Phase-type distributions."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mapkit import checks, display
from mapkit.checks import Array, Seed
from mapkit.distributions.base import Continuous, Mask, Tails
from mapkit.errors import InputError
from mapkit.markov import validation
from mapkit.markov.algebra import off_diagonal, with_diagonal
from mapkit.markov.mmatrix import MMatrix
from mapkit.markov.stationary import closed_classes
from mapkit.markov.transient import Exponential, Uniformized, with_absorption

_SF, _CDF, _PDF = range(3)


class PH(Continuous):
    """A phase-type distribution: the time until a Markov chain is absorbed.

    Its methods have the names of a frozen `scipy.stats` distribution.

    Parameters
    ----------
    alpha : (n,) array_like
        The probability of starting in each phase.
    T : (n, n) array_like
        The rates between phases. Each row sums to minus that phase's rate of absorption.
    atom : float
        The probability of the value zero, as in a waiting time. With `alpha` it sums to one.

    Examples
    --------
    >>> service = mk.PH.erlang(2, 4.0)
    >>> service.mean(), service.scv
    (0.5, 0.5)
    >>> round(service.ppf(0.99), 4)
    1.6596
    """

    alpha: Array
    T: Array
    atom: float
    _exits: Array

    def __init__(self, alpha: ArrayLike, T: ArrayLike, *, atom: float = 0.0) -> None:
        T = checks.square_matrix("T", T)
        alpha = checks.vector("alpha", alpha, len(T))
        atom = checks.number("atom", atom, 0, 1)
        if abs(alpha.sum() + atom - 1) > validation.TOLERANCE:
            raise InputError(
                f"alpha sums to {alpha.sum():.12g}, but it must sum to {1 - atom:.12g}. If it is "
                "rounded, divide it by its sum; for a mass at zero, pass atom=."
            )
        onward = validation.hidden_rates("T", T).sum(axis=1)
        exits = -T.diagonal() - onward
        if (exits < -validation.TOLERANCE * onward).any():
            i = int((exits + validation.TOLERANCE * onward).argmin())
            raise InputError(
                f"Row {i} of T sums to {-exits[i]:.3g}, but no row can sum to more than zero. "
                f"Set T[{i}, {i}] to minus the total rate of leaving phase {i}."
            )
        exits[exits < 4e-16 * onward] = 0
        trapped = closed_classes(with_absorption(T, exits))[0]
        if trapped[0] < len(T):
            raise InputError(
                f"The phases {validation.phase_list(trapped)} of T never lead to absorption. "
                "The row of one of them must sum to less than zero."
            )
        self._set(alpha=alpha, T=T, atom=atom, _exits=exits)

    @classmethod
    def _from_rates(cls, alpha: Array, rates: Array, exits: Array, atom: float = 0.0) -> "PH":
        """Build from parts known to be valid, keeping exit rates too small to show in T."""
        self = cls.__new__(cls)
        self._set(alpha=alpha, T=with_diagonal(rates, exits), atom=atom, _exits=exits)
        return self

    @classmethod
    def exponential(cls, rate: float) -> "PH":
        """Return the exponential distribution with mean 1/rate."""
        return cls.erlang(1, rate)

    @classmethod
    def erlang(cls, k: int, rate: float) -> "PH":
        """Return the sum of `k` exponential phases, each of this `rate`; the mean is k/rate."""
        k, rate = checks.integer("k", k), checks.positive("rate", rate)
        validation.require_order(k, "An Erlang distribution")
        exits = rate * np.eye(1, k, k - 1)[0]
        return cls._from_rates(np.eye(1, k)[0], rate * np.eye(k, k=1), exits)

    @classmethod
    def hyperexponential(cls, probabilities: ArrayLike, rates: ArrayLike) -> "PH":
        """Return the mixture of exponentials: rate ``rates[i]`` with ``probabilities[i]``."""
        rates = _phase_rates(rates)
        weights = checks.vector("probabilities", probabilities, len(rates))
        if abs(weights.sum() - 1) > validation.TOLERANCE:
            raise InputError(f"probabilities sum to {weights.sum():.12g}, but they must sum to 1.")
        return cls(weights, np.diag(-rates))

    @classmethod
    def coxian(cls, rates: ArrayLike, probabilities: ArrayLike) -> "PH":
        """Return phases in series: phase i leads on to the next with ``probabilities[i]``.

        There is one probability fewer than there are `rates`.
        """
        rates = _phase_rates(rates)
        if len(rates) == 1 and not np.size(probabilities):
            return cls.exponential(rates[0])
        onward = checks.vector("probabilities", probabilities, len(rates) - 1)
        checks.probabilities("probabilities", onward)
        return cls(np.eye(1, len(rates))[0], np.diag(rates[:-1] * onward, 1) - np.diag(rates))

    @property
    def order(self) -> int:
        """The number of phases."""
        return len(self.alpha)

    @cached_property
    def _sojourns(self) -> MMatrix:
        return MMatrix(self.T, self._exits)

    def _moment(self, order: int, unit: float = 1.0) -> float:
        column = np.ones(self.order)
        for i in range(1, order + 1):
            column = self._sojourns.solve(column) * (i / unit)
        return float(self.alpha @ column)

    def support(self) -> tuple[float, float]:
        """Return 0 and infinity, or 0 twice if all the mass is at zero."""
        return 0.0, math.inf if self.alpha.any() else 0.0

    def var(self) -> float:
        """Return the variance."""
        return self.std() ** 2

    def std(self) -> float:
        """Return the standard deviation."""
        return math.sqrt(self.scv) * self.mean() if self.mean() else 0.0

    @cached_property
    def scv(self) -> float:
        """The squared coefficient of variation, which is the variance over the squared mean."""
        return self._moment(2, self.mean()) - 1 if self.mean() else math.nan

    @cached_property
    def skewness(self) -> float:
        """The third central moment over the cubed standard deviation."""
        third = self._moment(3, self.mean()) if self.mean() else math.nan
        return (third - 3 * self.scv - 1) / self.scv**1.5

    @cached_property
    def _speeds(self) -> Array:
        return -self.T.diagonal()

    def _jumps(self) -> float:
        """Return the mean number of transitions until absorption."""
        return float(self.alpha @ self._sojourns.solve(self._speeds))

    @cached_property
    def _span(self) -> float:
        """The longest mean time to absorption, in mean stays of the fastest phase."""
        return float(self._sojourns.solve(np.ones(self.order)).max() * self._speeds.max())

    def _few_jumps(self, transitions: int) -> bool:
        """Say whether following the chain jump by jump is quicker than squaring its matrix."""
        return (2 * self._span + 500) * (transitions + 10_000) < self.order**3

    def _ends(self) -> tuple[Array, Array]:
        """Return the start, and the columns that read off sf, cdf and pdf, with absorption last."""
        absorbed = np.eye(1, self.order + 1, self.order)[0]
        columns = np.column_stack([1 - absorbed, absorbed, np.append(self._exits, 0)])
        return np.append(self.alpha, self.atom), columns

    def _curves(self) -> Callable[[Array], Array]:
        """Return the map from times to rows of (sf, cdf, pdf), by the cheaper of two methods."""
        start, columns = self._ends()
        chain = with_absorption(off_diagonal(self.T), self._exits)
        if self._few_jumps(int(np.count_nonzero(chain))):
            return Uniformized(chain, start, columns)
        checks.require_memory(
            (math.log2(self._span + 1) + 16) * chain.size,
            f"A distribution function with {self.order:,} phases",
            "Use fewer phases, or only the moments.",
        )
        return partial(Exponential(chain).project, start, columns=columns)

    def _pdf(self, x: Array) -> Array:
        return self._curves()(x)[:, _PDF]

    def _cdf(self, x: Array) -> Array:
        return self._curves()(x)[:, _CDF]

    def _sf(self, x: Array) -> Array:
        return self._curves()(x)[:, _SF]

    def _split_at_zero(self) -> tuple[float, float]:
        return self.atom, float(self.alpha.sum())

    def _tails(self) -> Tails:
        curves = self._curves()

        def tails(x: Array, lower: Mask, goal: Array) -> Array:
            values = curves(x)
            return np.where(lower, values[:, _CDF], values[:, _SF])

        return tails

    def laplace(self, s: ArrayLike) -> Any:
        """Return the transform E[exp(-sX)], at real or complex `s` where it converges."""
        given = np.asarray(s)
        points = checks.real_array("s", given.real if np.iscomplexobj(given) else s)
        if points.min(initial=0) < 0:
            used = self._sojourns.solve_left(self.alpha) > 0
            edge = np.linalg.eigvals(self.T[np.ix_(used, used)]).real.max(initial=-np.inf)
            if points.min() <= edge:
                raise InputError(
                    f"The transform diverges at s = {points.min():g}: "
                    f"the real part of s must exceed {edge:g}."
                )

        def at(z: Any) -> Any:
            if z.imag == 0 and z.real >= 0:
                return self.alpha @ MMatrix(self.T, self._exits + z.real).solve(self._exits)
            return self.alpha @ np.linalg.solve(z * np.eye(self.order) - self.T, self._exits)

        values = np.array([at(z) for z in given.ravel()], dtype=np.result_type(given, float))
        return checks.shaped(values + self.atom, points)

    def sample(self, n: int, rng: Seed = None) -> Array:
        """Return `n` independent values. `rng` is a seed or a NumPy generator."""
        return self.rvs(checks.integer("n", n, 0), rng)

    def _sample(self, n: int, random: np.random.Generator) -> Array:
        from mapkit.markov.sampling import IntervalStream

        if not self.alpha.any():
            return np.zeros(n)
        start = self.alpha / self.alpha.sum()
        restarts, jumps = np.outer(self._exits, start), self._jumps() / self.alpha.sum()
        values = IntervalStream(self.T, restarts, start, jumps, random).take(n)
        return values * (random.random(n) >= self.atom) if self.atom else values

    def rescale(self, *, mean: float) -> "PH":
        """Return the distribution of the same shape with this `mean`."""
        speed = checks.positive("the present mean", self.mean()) / checks.positive("mean", mean)
        return PH._from_rates(self.alpha, self.T * speed, self._exits * speed, self.atom)

    def _facts(self) -> dict[str, object]:
        facts = {"order": self.order, "mean": self.mean(), "scv": self.scv}
        return {**facts, "atom": self.atom} if self.atom else {**facts}

    def __repr__(self) -> str:
        return display.summary_text("PH", self._facts())

    def _repr_html_(self) -> str:
        facts = {**self._facts(), "skewness": self.skewness}
        small = self.order <= display.LARGEST_MATRIX_SHOWN
        matrices = {"α": self.alpha, "T": self.T} if small else {}
        return display.summary_html("Phase-type distribution", facts, matrices)


def _phase_rates(rates: ArrayLike) -> Array:
    result = checks.vector("rates", rates)
    if not result.all():
        raise InputError(
            f"{checks.first_entry('rates', result, result == 0)}, but must be positive."
        )
    validation.require_order(len(result), "A distribution")
    return result
