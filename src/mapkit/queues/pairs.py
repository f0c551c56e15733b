"""The G(2)/M/1 queue in closed form (Toyoizumi, Shanthikumar and Wolff, 1998, section 4)."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from mapkit import checks, display
from mapkit.checks import Array
from mapkit.errors import ConvergenceError, InputError
from mapkit.processes.block_renewal import BlockProcess
from mapkit.queues.exponential import ExponentialServer, decay_rate

Transform: TypeAlias = Callable[[float, float], float]

# Roots below this are so nearly opposite that sums over the two lose six digits or more.
_TINY_ROOT = 1e-6
# The step of a five-point slope at 0, which balances its rounding against its truncation.
_STEP = 1e-4


class PairQueue(ExponentialServer):
    """One exponential server, whose interarrival times come in independent pairs (X₁, X₂).

    An *even* customer arrives just before an X₁, and an *odd* one between X₁ and X₂. The measures
    that average over both have the names that they have in `Queue`.

    Parameters
    ----------
    arrivals : callable, BlockRenewal with m = 2, or AntitheticPairs
        The joint transform G*(s, t) = E[exp(-sX₁ - tX₂)], for real s, t ≥ 0, or a process.
    service_rate : float
        The rate μ.
    mean : float, optional
        The mean interval E[X₁ + X₂]/2 of a transform. By default its slope at 0 is measured.

    Attributes
    ----------
    roots : (float, float)
        The roots σ₁ > 0 > σ₂ of σ² = G*(μ(1 - σ), μ(1 - σ)) in the unit disc.
    weights : (float, float)
        K₁ and K₂: an even customer finds n others with probability K₁σ₁ⁿ + K₂σ₂ⁿ.
    coefficients : (float, float)
        C₁ and C₂ of Theorem 3: the generating function is (C₁z + C₂)/((1 - σ₁z)(1 - σ₂z)).
    mean_seen : (float, float)
        The mean number that an even customer finds, and that an odd one finds (Theorem 4).

    Examples
    --------
    Customers who come two at a time, at the epochs of a Poisson process:

    >>> q = mk.PairQueue(lambda s, t: 1 / (1 + t), service_rate=4.0)
    >>> np.round(q.mean_seen, 8), round(q.mean_number, 8)
    (array([1.5, 2.5]), 1.5)
    """

    roots: tuple[float, float]
    weights: tuple[float, float]
    coefficients: tuple[float, float]
    mean_seen: tuple[float, float]
    _transform: Transform

    def __init__(
        self, arrivals: Transform | BlockProcess, service_rate: float, *, mean: float | None = None
    ) -> None:
        from scipy.optimize import brentq

        mu = checks.positive("service_rate", service_rate)
        transform, complement, mean = _read(arrivals, mu, mean)
        checks.require_stable(1 / mean, mu, "Serve faster.")
        self._set(service_rate=mu, throughput=1 / mean, iterations=0, _transform=transform)
        if self._image(-1) < 1e-140:
            raise ConvergenceError(
                f"At load {self.utilization:.3g} a customer practically never waits, and the roots "
                "underflow. Take the waiting time as 0."
            )

        def log_transform(s: float) -> float:
            gap = complement(mu * s)
            return math.log1p(-gap) if gap < 0.5 else math.log(transform(mu * s, mu * s))

        decay = decay_rate(log_transform, 2)
        if not isinstance(arrivals, BlockProcess) and decay * (1 - self.utilization) < 1e-9:
            raise ConvergenceError(
                f"At load {self.utilization:.12g}, rounding in the transform's values near 1 "
                "would show in the result. Lower the load, or pass a process in its place."
            )
        first = math.exp(-decay)
        second = first * brentq(lambda x: x + self._image(first * x) / first, -2, 0, xtol=1e-16)
        self._solve(np.array([first, second]), np.array([-math.expm1(-decay), 1 - second]))
        self._set(_decay=decay, residual=max(abs(self._image(r) - abs(r)) for r in self.roots))

    def _image(self, sigma: float) -> float:
        s = self.service_rate * (1 - sigma)
        return math.sqrt(self._transform(s, s))

    def _solve(self, roots: Array, gaps: Array) -> None:
        """Find P(an even customer finds n or more) = Σ shares · rootsⁿ; `gaps` is 1 - roots."""
        transform, mu = self._transform, self.service_rate
        ends = np.array([transform(mu * gap, mu) for gap in gaps]) / roots
        shares = np.array([-1, 1]) * (ends[::-1] - transform(0.0, mu)) / (ends[0] - ends[1])
        even, odd = shares * roots, shares * [transform(mu * gap, 0.0) for gap in gaps]
        weights = shares * gaps
        self._set(
            roots=tuple(roots.tolist()),
            weights=tuple(weights.tolist()),
            coefficients=(float(-weights @ roots[::-1]), float(weights.sum())),
            mean_seen=(float(even @ (1 / gaps)), float(odd @ (1 / gaps))),
            _found=np.append(1, (even + odd) / 2 @ np.vander(roots, 4, increasing=True)),
            _ladder=np.array([max(roots.sum(), 0), -roots.prod()]),
        )
        if roots[0] < _TINY_ROOT:
            self._solve_without_sums(-float(roots.prod()))

    def _solve_without_sums(self, h2: float) -> None:
        """Redo the chances of `_solve` at a light load, from positive terms only.

        Between two tiny roots each transform is a straight line in σ, and σ² = h₁σ + h₂ at both.
        """
        transform, mu = self._transform, self.service_rate

        def line(function: Callable[[float], float]) -> tuple[float, float]:
            a, b, c, d = (function(mu * (1 - k * _STEP)) for k in (-2, -1, 1, 2))
            return function(mu), (a - d + 8 * (c - b)) / (12 * _STEP)

        h1 = line(lambda s: transform(s, s))[1]
        a0, a1 = line(lambda s: transform(s, mu))
        b0, b1 = line(lambda s: transform(s, 0.0))
        even = [1.0, h1 + h2 / a0 * (transform(0.0, mu) - a1)]
        for _ in range(3):
            even.append(h1 * even[-1] + h2 * even[-2])
        odd = b0 * np.array(even[:-1]) + b1 * np.array(even[1:])
        self._set(
            mean_seen=(sum(even[1:]), float(odd.sum())),
            _found=np.append(1, (even[1:] + odd) / 2),
            _ladder=np.array([h1, h2]),
        )

    def root_iteration(self, steps: int, *, start: float = 0.0) -> Array:
        """Return the iterates of σ ← ±√G*(μ(1 - σ), μ(1 - σ)), one row (σ₁, σ₂) each.

        The first row is `start`, which lies in [-1, 1). The iteration converges to `roots`, but
        slowly near saturation, so those are found by bracketing.
        """
        steps, start = checks.integer("steps", steps, 0), checks.number("start", start, -1, 1)
        if start == 1:
            raise InputError("start is 1, a root at every load, but it must be in [-1, 1).")
        rows = [(start, start)]
        for _ in range(steps):
            rows.append((self._image(rows[-1][0]), -self._image(rows[-1][1])))
        return np.array(rows)

    def __repr__(self) -> str:
        names = ("utilization", "mean_number", "mean_sojourn")
        return display.summary_text("PairQueue", {name: getattr(self, name) for name in names})


class _Checked:
    """A user's transform, held to values that a transform can have."""

    def __init__(self, transform: Transform) -> None:
        self._transform = transform

    def __call__(self, s: float, t: float) -> float:
        value = checks.number(
            f"The transform at ({s:g}, {t:g})", self._transform(s, t), 0, 1 + 1e-12
        )
        return min(value, 1.0)

    def complement(self, s: float) -> float:
        return 1 - self(s, s)


def _read(
    arrivals: Transform | BlockProcess, mu: float, mean: float | None
) -> tuple[Transform, Callable[[float], float], float]:
    """Return G*(s, t), the function 1 - G*(s, s), and the mean interval."""
    if isinstance(arrivals, BlockProcess):
        if arrivals.m != 2:
            raise InputError(f"m is {arrivals.m}, but PairQueue needs m = 2. Queue takes any m.")
        if mean is not None:
            raise InputError("mean= goes with a transform; a process knows its own.")
        return arrivals.joint_laplace, arrivals._pair_complement, arrivals.mean
    if not callable(arrivals):
        raise InputError(
            "arrivals must be a function G(s, t), a BlockRenewal or AntitheticPairs, but it is a "
            f"{type(arrivals).__name__}. For a MAP or a PH, use Queue."
        )
    transform = _Checked(arrivals)
    if abs((total := transform(0.0, 0.0)) - 1) > 1e-12:
        raise InputError(f"The transform at (0, 0) is {total!r}, but it must be 1.")
    slope = _mean_from_slope(transform.complement, mu)
    if mean is None and slope is None:
        raise InputError("The transform's slope at 0 cannot be measured to 8 digits. Pass mean=.")
    mean = checks.positive("The mean interval", slope if mean is None else mean)
    if slope is not None and not math.isclose(slope, mean, rel_tol=1e-5):
        raise InputError(f"mean is {mean:g}, but the transform has E[X₁ + X₂]/2 = {slope:g}.")
    return transform, transform.complement, mean


def _mean_from_slope(complement: Callable[[float], float], s: float) -> float | None:
    """Return half the slope at 0, or None if differences do not settle, as for a heavy tail."""
    from scipy.differentiate import derivative

    while complement(s) > 0.2 and s > 1e-290:
        s /= 2
    scaled = np.vectorize(lambda x: complement(s * x), otypes=[float])
    found = derivative(scaled, 0.0, step_direction=1, tolerances={"rtol": 1e-9}, maxiter=14)
    return float(found.df) / (2 * s) if found.success else None
