"""Markovian arrival processes."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mapkit import checks, display
from mapkit.checks import Array, Seed
from mapkit.distributions.ph import PH
from mapkit.errors import InputError
from mapkit.frozen import Frozen
from mapkit.markov import validation
from mapkit.markov.algebra import scaled_up, with_diagonal
from mapkit.markov.stationary import stationary
from mapkit.markov.transient import Powers
from mapkit.processes import counts
from mapkit.processes.intervals import IntervalCovariance

if TYPE_CHECKING:
    from mapkit.markov.sampling import IntervalStream


class MAP(Frozen):
    """A Markovian arrival process: a Markov chain some of whose transitions are arrivals.

    Interval descriptors refer to the stationary sequence of intervals, and count descriptors to
    a window that opens at a random time. Transient phases are allowed and affect neither.

    Parameters
    ----------
    D0 : (n, n) array_like
        The rates of phase changes without an arrival. The rows of D0 + D1 sum to zero.
    D1 : (n, n) array_like
        The rates of transitions with an arrival.
    repair : bool
        Recompute the diagonal of D0 from the other rates, for matrices printed with rounding.

    Examples
    --------
    >>> m = mk.MAP([[-5.1, 0.1], [0.3, -1.3]], [[5, 0], [0, 1]])
    >>> m
    MAP(order=2, rate=4, scv=1.90909, lag1=0.180375)
    >>> m.idc([1, math.inf]).round(3)
    array([1.659, 4.75 ])
    """

    D0: Array
    D1: Array
    _recurrent: NDArray[np.intp]

    def __init__(self, D0: ArrayLike, D1: ArrayLike, *, repair: bool = False) -> None:
        D0, D1 = checks.square_matrix("D0", D0), checks.square_matrix("D1", D1)
        if D0.shape != D1.shape:
            raise InputError(f"D0 and D1 must have one shape, but have {D0.shape} and {D1.shape}.")
        if D1.min() < 0:
            raise InputError(
                f"{checks.first_entry('D1', D1, D1 < 0)}, but it is an arrival rate and cannot be "
                "negative. The matrix with the negative diagonal, D0, comes first."
            )
        checks.require_memory(3 * D0.size, f"A MAP of {len(D0):,} phases", "Use fewer phases.")
        rates = D1.sum(axis=1)
        D0 = validation.balanced("D0", D0, rates, "D0 + D1", repair)
        self._set(D0=D0, D1=D1, _recurrent=validation.recurrent_phases(D0 + D1, rates))

    @classmethod
    def poisson(cls, rate: float) -> "MAP":
        """Return the Poisson process of this `rate`."""
        return cls.renewal(PH.exponential(rate))

    @classmethod
    def renewal(cls, ph: PH) -> "MAP":
        """Return the process whose intervals are independent draws from `ph`."""
        if not isinstance(ph, PH):
            raise InputError(f"A renewal MAP needs a PH distribution, not a {type(ph).__name__}.")
        if ph.atom:
            raise InputError(
                f"This PH is zero with probability {ph.atom:g}, and a MAP has no intervals of "
                "length zero. Use a PH without an atom."
            )
        return cls(ph.T, np.outer(ph._exits, ph.alpha), repair=True)

    @classmethod
    def mmpp(cls, Q: ArrayLike, rates: ArrayLike, *, repair: bool = False) -> "MAP":
        """Return the Markov-modulated Poisson process: ``rates[i]`` while the chain Q is in i."""
        Q = checks.square_matrix("Q", Q)
        rates = checks.vector("rates", rates, len(Q))
        Q = validation.balanced("Q", Q, np.zeros(len(Q)), "Q", repair)
        return cls(Q, np.diag(rates), repair=True)

    @classmethod
    def ipp(cls, rate: float, on_to_off: float, off_to_on: float) -> "MAP":
        """Return the interrupted Poisson process: this `rate` while on, nothing while off."""
        off = checks.number("on_to_off", on_to_off, 0)
        on = checks.positive("off_to_on", off_to_on)
        return cls.mmpp([[-off, off], [on, -on]], [checks.positive("rate", rate), 0])

    @property
    def order(self) -> int:
        """The number of phases."""
        return len(self.D0)

    @cached_property
    def stationary(self) -> Array:
        """The distribution of the phase at a random time."""
        pi = stationary(self.D0 + self.D1, self._recurrent)
        pi.setflags(write=False)
        return pi

    @cached_property
    def rate(self) -> float:
        """The mean number of arrivals per unit of time."""
        return float(self.stationary @ self.D1.sum(axis=1))

    @cached_property
    def marginal(self) -> PH:
        """The distribution of one interval. Its `alpha` is the phase just after an arrival."""
        start = self.stationary @ self.D1
        return PH._from_rates(start / start.sum(), self.D0, self.D1.sum(axis=1))

    @property
    def mean(self) -> float:
        """The mean interval."""
        return 1 / self.rate

    @property
    def scv(self) -> float:
        """The squared coefficient of variation of an interval."""
        return self.marginal.scv

    @property
    def skewness(self) -> float:
        """The skewness of an interval."""
        return self.marginal.skewness

    @property
    def beta(self) -> float:
        """The index of global autocorrelation, or the sum of `acf` over lags 0, 1, 2, …."""
        return (1 + self.idc(math.inf) / self.scv) / 2

    def moment(self, k: int) -> float:
        """Return the raw moment E[X^k] of an interval."""
        return self.marginal.moment(checks.integer("k", k, 0))

    def joint_moment(self, powers: Sequence[int], lag: int = 1) -> float:
        """Return E[X₀^a X_lag^b X_2lag^c …] for ``powers = (a, b, c, …)``."""
        exponents = checks.integers("powers", powers).ravel()
        checks.require_time(1e-5 * exponents.sum(), "This moment", "Ask for a lower one.")
        skipped = np.array([checks.integer("lag", lag)], dtype=float)
        sojourns, row = self.marginal._sojourns, self.marginal.alpha
        # The row's binary exponent is kept apart, so that only the result can overflow.
        chain, scale = Powers(sojourns.solve(self.D1)), 0
        for power in exponents.astype(int):
            for i in range(1, power + 1):
                row = i * sojourns.solve_left(row)
                shift = math.frexp(row.item(row.argmax()))[1]
                row, scale = np.ldexp(row, -shift), scale + shift
            row = chain.project(row, skipped, np.eye(self.order))[0]
        return scaled_up(row.sum(), scale)

    @cached_property
    def _covariance(self) -> IntervalCovariance:
        return IntervalCovariance(self.marginal._sojourns, self.D1, self.stationary)

    def acf(self, lags: ArrayLike) -> Any:
        """Return the autocorrelation of the intervals at each of `lags`; lag 0 gives 1.

        The cost grows with the logarithm of the largest lag.
        """
        lags = checks.integers("lags", lags)
        result = np.ones(lags.shape)
        result[lags > 0] = self._covariance.at(lags[lags > 0]) / self.scv
        return checks.shaped(result, lags)

    def idi(self, n: ArrayLike) -> Any:
        """Return the index of dispersion for intervals, Var(X₁ + … + Xₙ) / (n mean²).

        `n` may be ``math.inf``, where it equals the limit of `idc`.
        """
        n = checks.integers("n", n, 1, infinite=True)
        finite = np.isfinite(n)
        result = np.full(n.shape, self.scv if finite.all() else self.idc(math.inf))
        if finite.any():
            result[finite] = self.scv + 2 * self._covariance.tapered_sum(n[finite])
        return checks.shaped(result, n)

    def idc(self, t: ArrayLike) -> Any:
        """Return the index of dispersion for counts, Var N(t) / E N(t). `t` may be ``math.inf``."""
        t = checks.horizons("t", t)
        return checks.shaped(counts.dispersion(self.D0, self.D1, self.stationary, t.ravel()), t)

    def count_moment(self, t: ArrayLike, k: int, *, central: bool = False) -> Any:
        """Return E[N(t)^k] for the number of arrivals in a window of length `t`; k is 1, 2 or 3.

        With `central`, return the moment about the mean.
        """
        third = partial(counts.third_central_moment, self.D0, self.D1, self.stationary)
        return counts.count_moment(self, t, k, central, np.vectorize(third, otypes=[float]))

    def spectrum(self, omega: ArrayLike) -> Any:
        """Return the power spectrum of the intervals: the sum of Cov(X₀, Xₖ) exp(-iωk) over all k.

        `omega` is in radians per interval. The value at 0 is ``idi(inf) * mean**2``.
        """
        omega = checks.real_array("omega", omega)
        waves = omega % (2 * np.pi) != 0
        result = np.full(omega.shape, self.idc(math.inf))
        result[waves] = self.scv + 2 * self._covariance.cosine_sum(omega[waves])
        return checks.shaped(result * self.mean**2, omega)

    def thin(self, keep: float) -> "MAP":
        """Return the process that keeps each arrival independently with probability `keep`."""
        keep = checks.positive("keep", checks.number("keep", keep, 0, 1))
        return MAP(self.D0 + (1 - keep) * self.D1, keep * self.D1, repair=True)

    def rescale(self, *, mean: float | None = None, rate: float | None = None) -> "MAP":
        """Return the same process on a faster or slower clock, with this `mean` or this `rate`."""
        if (mean is None) == (rate is None):
            raise InputError("rescale needs exactly one of mean= and rate=.")
        rate = checks.positive("rate", rate) if mean is None else 1 / checks.positive("mean", mean)
        speed = rate / self.rate
        validation.require_range("The rates at this mean", -self.D0.diagonal(), speed)
        return MAP(self.D0 * speed, self.D1 * speed, repair=True)

    def reverse(self) -> "MAP":
        """Return the process run backwards in time, without the transient phases."""
        used = np.flatnonzero(self.stationary)
        pi, block = self.stationary[used], np.ix_(used, used)
        D0, D1 = (matrix[block].T * pi / pi[:, None] for matrix in (self.D0, self.D1))
        return MAP(D0, D1, repair=True)

    def _without_transients(self) -> "MAP":
        if len(self._recurrent) == self.order:
            return self
        block = np.ix_(self._recurrent, self._recurrent)
        return MAP(with_diagonal(self.D0[block], self.D1[block].sum(axis=1)), self.D1[block])

    def _stream(self, rng: np.random.Generator) -> "IntervalStream":
        """Return an endless sample path, for simulators that work in constant memory."""
        from mapkit.markov.sampling import IntervalStream

        jumps = float(self.stationary @ -self.D0.diagonal()) / self.rate
        return IntervalStream(self.D0, self.D1, self.marginal.alpha, jumps, rng)

    def sample(self, n: int, rng: Seed = None) -> Array:
        """Return `n` successive intervals of the stationary process, with their correlation.

        `rng` is a seed or a NumPy generator.
        """
        n = checks.integer("n", n, 0)
        return self._stream(checks.generator(rng)).take(n)

    def _facts(self) -> dict[str, object]:
        lag1 = round(self.acf(1), 14)
        return {"order": self.order, "rate": self.rate, "scv": self.scv, "lag1": lag1}

    def __repr__(self) -> str:
        return display.summary_text("MAP", self._facts())

    def _repr_html_(self) -> str:
        facts = {**self._facts(), "skewness": self.skewness, "IDC(∞)": self.idc(math.inf)}
        matrices = {"D₀": self.D0, "D₁": self.D1}
        return display.summary_html("Markovian arrival process", facts, matrices)


def as_map(name: str, process: object) -> MAP:
    """Return a MAP as it is, and a PH as its renewal process."""
    if isinstance(process, MAP):
        return process
    if isinstance(process, PH):
        return MAP.renewal(process)
    raise InputError(
        f"{name} must be a MAP or a PH, but it is a {type(process).__name__}. For a rate r, use "
        "PH.exponential(r); for data or a fit result, use the fitted model, as in fitted.model."
    )
