"""Linear systems of absorbing Markov chains, solved without cancellation.

Gaussian elimination finds each pivot by subtraction, which loses the small exit rates of a stiff
or nearly decomposable chain. Grassmann, Taksar and Heyman (GTH) find it as a sum instead, and
every entry of the result then has a small relative error. Here LAPACK factors a block first; its
pivots are kept as far as they equal the GTH sums, and the rest are redone. A benign matrix
costs one LAPACK call, and a hard one is as accurate as GTH.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg.blas import dtrmv, dtrsm, dtrsv
from scipy.linalg.lapack import dgetrf, dgetri, dgetrs

from mapkit import checks
from mapkit.checks import Array
from mapkit.errors import ConvergenceError
from mapkit.markov.algebra import PRODUCT_SECONDS, matmul

_PIVOT_TOLERANCE = 1e-14
# Up to this order the limits are not looked up: many small systems are solved in loops.
_ALWAYS_FITS = 1000
_ones = lru_cache(maxsize=256)(np.ones)


class MMatrix:
    """The factored matrix A = -T of a chain with these `rates` between states and `exits`.

    The diagonal of `rates` is ignored. Every state must be able to reach an exit.
    """

    def __init__(self, rates: Array, exits: Array) -> None:
        if len(rates) > _ALWAYS_FITS:
            what = f"A linear system of {len(rates):,} phases"
            checks.require_memory(3 * rates.size, what, "Use fewer phases.")
            checks.require_time(
                len(rates) ** 3 * PRODUCT_SECONDS, what, "Use fewer phases.", checks.LONG
            )
        # Aᵀ = LU in LAPACK's layout: Aᵀ is dominant by columns, so it needs no row exchanges.
        self.lu = _factor(rates, exits)

    def inverse(self) -> Array:
        """Return A⁻¹. It is a sum of non-negative terms, so it is as accurate as a solution."""
        n = len(self.lu)
        return dgetri(self.lu, np.arange(n, dtype=np.intc), lwork=64 * n)[0].T

    def solve(self, columns: Array) -> Array:
        """Return A⁻¹ @ columns."""
        if columns.ndim == 1:
            return dtrsv(self.lu, dtrsv(self.lu, columns, trans=1), lower=1, trans=1, diag=1)
        if columns.shape[1] >= len(columns):
            # A matrix product runs at twice the speed of a triangular solve.
            return matmul(self.inverse(), columns)
        half = dtrsm(1.0, self.lu, columns.T, side=1)
        return dtrsm(1.0, self.lu, half, side=1, lower=1, diag=1, overwrite_b=1).T

    def solve_left(self, rows: Array) -> Array:
        """Return rows @ A⁻¹."""
        return dgetrs(self.lu, np.arange(len(self.lu), dtype=np.intc), rows.T)[0].T


def _factor(rates: Array, exits: Array) -> Array:
    n = len(rates)
    if n == 1:
        if not 0 < exits[0] < np.inf:
            raise ConvergenceError(
                "The rates of this model span more than double precision can hold. "
                "Remove the phases that are practically never entered or never left."
            )
        return exits.reshape(1, 1).copy()
    matrix = np.negative(rates, order="C")
    diagonal = matrix.reshape(-1)[:: n + 1]
    diagonal[:] = 0
    np.subtract(exits, np.add.reduce(matrix, 1), out=diagonal)
    lu, swaps, _ = dgetrf(matrix.T, overwrite_a=1)
    k = 0
    if swaps.tolist() == list(range(n)):
        # A 1 = exits, so Lᵀ 1 = U⁻ᵀ exits; the gap is the relative error of each pivot.
        gap = dtrmv(lu, _ones(n), lower=1, trans=1, diag=1) - dtrsv(lu, exits, trans=1)
        good = abs(gap) <= _PIVOT_TOLERANCE
        if good[k := int(good.argmin())]:
            return lu
    if k < n // 2:
        k = n // 2
        lu[:k, :k] = first = _factor(rates[:k, :k], exits[:k] + rates[:k, k:].sum(axis=1))
        lu[k:, :k] = dtrsm(-1.0, first, rates[:k, k:].T, side=1)
        lu[:k, k:] = dtrsm(-1.0, first, rates[k:, :k].T, lower=1, diag=1)
    # The first k states are eliminated; the rest see them as detours and as further exits.
    back, onward = -lu[:k, k:].T, -lu[k:, :k].T
    leaving = (back * dtrsv(lu[:k, :k], exits[:k], trans=1)).sum(axis=1)
    lu[k:, k:] = _factor(rates[k:, k:] + matmul(back, onward), exits[k:] + leaving)
    return lu
