"""Linear systems of absorbing Markov chains, solved without cancellation.

Gaussian elimination finds each pivot by subtraction, which loses the small exit rates of a stiff
or nearly decomposable chain. Grassmann, Taksar and Heyman (GTH) find it as a sum instead, and
every entry of the result then has a small relative error. Here LAPACK factors a block first; its
pivots are kept if they equal the GTH sums, and otherwise the block is halved. A benign matrix
costs one LAPACK call, and a hard one is as accurate as GTH.
"""

import numpy as np
from scipy.linalg.blas import dtrmv, dtrsm, dtrsv
from scipy.linalg.lapack import dgetrf, dgetrs

from mapkit.checks import Array
from mapkit.errors import ConvergenceError
from mapkit.markov.algebra import matmul

_PIVOT_TOLERANCE = 1e-14


class MMatrix:
    """The factored matrix A = -T of a chain with these `rates` between states and `exits`.

    The diagonal of `rates` is ignored. Every state must be able to reach an exit.
    """

    def __init__(self, rates: Array, exits: Array) -> None:
        # Aᵀ = LU in LAPACK's layout: Aᵀ is dominant by columns, so it needs no row exchanges.
        self.lu = _factor(rates, exits)

    def solve(self, columns: Array) -> Array:
        """Return A⁻¹ @ columns."""
        if columns.ndim == 1:
            return dtrsv(self.lu, dtrsv(self.lu, columns, trans=1), lower=1, trans=1, diag=1)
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
    matrix = -rates
    matrix.flat[:: n + 1] = 0
    matrix.flat[:: n + 1] = exits - matrix.sum(axis=1)
    lu, swaps, singular = dgetrf(matrix.T, overwrite_a=1)
    if not singular and swaps.tolist() == list(range(n)):
        # A 1 = exits, so Lᵀ 1 = U⁻ᵀ exits; the gap is the relative error of each pivot.
        gap = dtrmv(lu, np.ones(n), lower=1, trans=1, diag=1) - dtrsv(lu, exits, trans=1)
        if abs(gap).max() <= _PIVOT_TOLERANCE:
            return lu
    k = n // 2
    lu[:k, :k] = first = _factor(rates[:k, :k], exits[:k] + rates[:k, k:].sum(axis=1))
    onward = dtrsm(1.0, first, rates[:k, k:].T, side=1).T
    back = dtrsm(1.0, first, rates[k:, :k].T, lower=1, diag=1).T
    lu[k:, :k], lu[:k, k:] = -onward.T, -back.T
    leaving = (back * dtrsv(first, exits[:k], trans=1)).sum(axis=1)
    lu[k:, k:] = _factor(rates[k:, k:] + matmul(back, onward), exits[k:] + leaving)
    return lu
