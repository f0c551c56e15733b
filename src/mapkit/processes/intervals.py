"""Second-order structure of a MAP's interval sequence."""

from functools import cached_property

import numpy as np
from scipy.linalg import schur, solve_triangular

from mapkit import checks
from mapkit.checks import Array
from mapkit.markov.algebra import matmul, split_marks
from mapkit.markov.mmatrix import MMatrix
from mapkit.markov.transient import Powers


class IntervalCovariance:
    """The covariance at lag k ≥ 1, in units of the squared mean, as ``left @ P**(k-1) @ right``.

    P is the chain of the marks left by successive arrivals. Both vectors are centred, so small
    covariances are not differences of large numbers.
    """

    def __init__(self, sojourns: MMatrix, D1: Array, pi: Array) -> None:
        what = f"The correlation of {len(pi):,} phases"
        checks.require_memory(6 * D1.size, what, "Use fewer phases.")
        rates, marks = split_marks(D1)
        flow = pi @ rates
        next_mark = sojourns.solve(rates)
        self._pi = flow / flow.sum()
        self._step = matmul(marks, next_mark)
        self._left = pi @ next_mark - self._pi
        self._left -= self._left.sum() * self._pi
        self._right = marks @ sojourns.solve(np.full(len(pi), flow.sum())) - 1
        self._right -= self._pi @ self._right

    def at(self, lags: Array) -> Array:
        """Return the covariance at each lag."""
        return Powers(self._step).project(self._left, lags - 1, self._right[:, None])[:, 0]

    def tapered_sum(self, n: Array) -> Array:
        """Return the sum of (1 - k/n) times the covariance at lag k, over 0 < k < n."""
        # Longer sums have reached their limit, and would overflow on the way.
        size, n = len(self._pi), np.minimum(n, 1e100)
        rest = np.zeros(len(n)), np.zeros((size, len(n)))
        sums = Powers(self._step).double_sums(self._pi, (self._right, np.zeros(size)), n, rest)
        return self._left @ sums / n

    @cached_property
    def _triangular(self) -> tuple[Array, Array, Array]:
        what = f"The spectrum of {len(self._pi):,} phases"
        checks.require_memory(12 * self._step.size, what, "Use fewer phases.")
        triangle, basis = schur(self._step - self._pi, output="complex")
        return self._left @ basis, triangle, basis.conj().T @ self._right

    def cosine_sum(self, omega: Array) -> Array:
        """Return the sum of cos(ωk) times the covariance at lag k, over k ≥ 1."""
        left, triangle, right = self._triangular
        sums = np.full(len(omega), np.inf)
        for i, z in enumerate(np.exp(1j * omega)):
            # A periodic chain has a spectral line where z is one of its eigenvalues.
            if abs(z - triangle.diagonal()).min() > 1e-15:
                sums[i] = (left @ solve_triangular(z * np.eye(len(left)) - triangle, right)).real
        return sums
