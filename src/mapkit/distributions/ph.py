"""Phase-type distributions."""

import math
from collections.abc import Callable
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mapkit import checks, display
from mapkit.checks import Array, Seed
from mapkit.distributions.base import Continuous, Tails
from mapkit.distributions.shortened import Shortened
from mapkit.errors import InputError
from mapkit.markov import validation
from mapkit.markov.absorption import CDF, PDF, SF, Absorption, Curves
from mapkit.markov.algebra import off_diagonal, scaled_up, with_diagonal
from mapkit.markov.logarithms import log
from mapkit.markov.mmatrix import MMatrix
from mapkit.markov.stationary import closed_classes
from mapkit.markov.transient import with_absorption


class PH(Continuous):
    """A phase-type distribution: the time until a Markov chain is absorbed.

    Its methods have the names of a frozen `scipy.stats` distribution. Probabilities, densities and
    quantiles keep their relative accuracy in both tails down to 1e-300. A smaller probability may
    come out as 0, and has no quantile; `logpdf`, `logcdf` and `logsf` have no such limit.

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
    #: If rare phases were left out: the logarithm of their mass, a function that makes a PH with
    #: more of them, and what was done to this PH since, which must be done to that one too.
    _shortened: "tuple[float, Callable[[], PH], tuple[Callable[[PH], PH], ...]] | None" = None

    def __init__(self, alpha: ArrayLike, T: ArrayLike, *, atom: float = 0.0) -> None:
        T = checks.square_matrix("T", T)
        checks.require_memory(3 * T.size, f"A PH of {len(T):,} phases", "Use fewer phases.")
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

    @cached_property
    def _log_start(self) -> Array:
        """The logarithms of `alpha` and `atom`. A queue sets them itself, as they can underflow."""
        return log(np.append(self.alpha, self.atom))

    @cached_property
    def _ever_positive(self) -> bool:
        return bool(self._least_known or self._log_start[:-1].max() > -math.inf)

    def support(self) -> tuple[float, float]:
        """Return 0 and infinity, or 0 twice if all the mass is at zero."""
        return 0.0, math.inf if self._ever_positive else 0.0

    @cached_property
    def _remaining(self) -> Array:
        """The mean time to absorption from each phase."""
        return self._sojourns.solve(np.ones(self.order))

    @cached_property
    def _longest(self) -> float:
        return float(self._remaining.max())

    def _moment(self, order: int) -> float:
        checks.require_time(1e-5 * order, "This moment", "Ask for a lower one.")
        # The column's binary exponent is kept apart, so that only the result can overflow.
        column, exponent = self._remaining, 0
        for i in range(2, order + 1):
            shift = math.frexp(column.item(column.argmax()))[1]
            column, exponent = (
                self._sojourns.solve(column * math.ldexp(i, -shift)),
                exponent + shift,
            )
        return scaled_up(float(self.alpha @ column), exponent)

    def _shape(self, order: int) -> float:
        """Return E[X^order] / E[X]^order given that X > 0, however rare that is."""
        start = self.alpha / self.alpha.sum()
        unit = start @ self._remaining
        column = self._remaining / unit
        for i in range(2, order + 1):
            column = self._sojourns.solve(column) * (i / unit)
        return float(start @ column)

    def var(self) -> float:
        """Return the variance."""
        return self._std * self._std

    @cached_property
    def _std(self) -> float:
        if not (mass := float(self.alpha.sum())):
            return 0.0
        return math.sqrt(self._shape(2) - mass) * self.mean() / math.sqrt(mass)

    def std(self) -> float:
        """Return the standard deviation."""
        return self._std

    @cached_property
    def scv(self) -> float:
        """The variance over the squared mean. It is NaN if all the mass is at zero."""
        if not self.alpha.any():
            return math.inf if self._ever_positive else math.nan
        return self._shape(2) / (float(self.alpha.sum()) if self.atom else 1) - 1

    @cached_property
    def skewness(self) -> float:
        """The third central moment over the cubed standard deviation; NaN where `scv` is."""
        if not self.alpha.any():
            return self.scv
        mass = float(self.alpha.sum()) if self.atom else 1
        spread = self._shape(2) - mass
        return (self._shape(3) - 3 * mass * spread - mass**2) / spread**1.5 / math.sqrt(mass)

    @cached_property
    def _speeds(self) -> Array:
        return -self.T.diagonal()

    def _jumps(self) -> float:
        """Return the mean number of transitions until absorption."""
        return float(self.alpha @ self._sojourns.solve(self._speeds))

    def _absorbing(self) -> Any:
        """Return the rates between phases, with one more state that collects the exits."""
        return with_absorption(off_diagonal(self.T), self._exits)

    def _curves(self) -> Curves:
        start, speed = np.append(self.alpha, self.atom), self._speeds.max()
        curves = Absorption(self._absorbing(), start, self._log_start, speed, self._longest)
        if not self._shortened:
            return curves
        left_out, fuller, changes = self._shortened
        return Shortened(
            curves, left_out, speed, lambda: reduce(lambda x, f: f(x), changes, fuller())._curves()
        )

    def _derived(self, result: "PH", change: "Callable[[PH], PH]") -> "PH":
        """Pass on what is known of the far tail to `result`, which is ``change(self)``."""
        if self._shortened:
            left_out, fuller, changes = self._shortened
            result._set(_shortened=(left_out, fuller, (*changes, change)))
        return result._set(_least_known=self._least_known)

    def _pdf(self, x: Array) -> Array:
        return self._curves().values(x, PDF)

    def _cdf(self, x: Array) -> Array:
        return self._curves().values(x, CDF)

    def _sf(self, x: Array) -> Array:
        return self._curves().values(x, SF)

    def _logpdf(self, x: Array) -> Array:
        return self._curves().logs(x, PDF)

    def _logcdf(self, x: Array) -> Array:
        return self._curves().logs(x, CDF)

    def _logsf(self, x: Array) -> Array:
        return self._curves().logs(x, SF)

    def _split_at_zero(self) -> tuple[float, float]:
        return self.atom, float(self.alpha.sum())

    def _tails(self) -> Tails:
        curves = self._curves()
        return lambda x, lower, goal: curves.values(x, np.where(lower, CDF, SF), goal)

    def laplace(self, s: ArrayLike) -> Any:
        """Return the transform E[exp(-sX)], at real or complex `s` where it converges."""
        validation.require_order(self.order, "The transform of a distribution")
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
        validation.require_order(self.order, "Sampling a distribution")
        start = self.alpha / self.alpha.sum()
        restarts, jumps = np.outer(self._exits, start), self._jumps() / self.alpha.sum()
        values = IntervalStream(self.T, restarts, start, jumps, random).take(n)
        return values * (random.random(n) >= self.atom) if self.atom else values

    def rescale(self, *, mean: float) -> "PH":
        """Return the distribution of the same shape with this `mean`."""
        speed = checks.positive("the present mean", self.mean()) / checks.positive("mean", mean)
        validation.require_range("The rates at this mean", self._speeds, speed)
        return self._at_speed(speed)

    def _at_speed(self, speed: float) -> "PH":
        result = self._faster(speed)._set(_log_start=self._log_start)
        return self._derived(result, partial(PH._at_speed, speed=speed))

    def _faster(self, speed: float) -> "PH":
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
