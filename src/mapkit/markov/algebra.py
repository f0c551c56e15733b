"""Products, Kronecker algebra and low-rank factors of non-negative matrices."""

import math
from typing import Any

import numpy as np
from scipy.linalg.blas import dgemm

from mapkit.checks import Array

# Probabilities below this are dropped in repeated squaring. Kept, their products become
# subnormal numbers, on which a matrix product is many times slower.
NEGLIGIBLE = 1e-150
#: The seconds of one multiplication and addition in a product of large matrices, on one core.
PRODUCT_SECONDS = 5e-11


def sparse_if_faster(matrix: Array) -> Any:
    """Return a matrix in the form that `matmul` multiplies fastest; None for the identity."""
    entries = np.count_nonzero(matrix)
    if matrix.shape == (entries, entries) and (matrix.diagonal() == 1).all():
        return None
    if matrix.size < 20_000 or entries > matrix.size / 25:
        return matrix
    from scipy.sparse import csr_array

    return csr_array(matrix)


def matmul(a: Any, b: Any, add_to: Array | None = None) -> Array:
    """Return ``a @ b``, plus `add_to`, which may be overwritten, through SciPy's BLAS.

    NumPy and SciPy each ship a BLAS with its own threads. A loop that alternates between
    NumPy's products and SciPy's factorizations makes the two pools fight for the cores.
    """
    if add_to is not None:
        return dgemm(1.0, b.T, a.T, 1.0, add_to.T, overwrite_c=True).T
    if a is None or b is None:
        return a if b is None else b
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return dgemm(1.0, b.T, a.T).T
    return a @ b


def kron(a: Array, b: Array) -> Array:
    """Return the Kronecker product of two matrices, without `numpy.kron`'s overhead."""
    rows, columns = a.shape[0] * b.shape[0], a.shape[1] * b.shape[1]
    if b.size > 16 or a.size < 400:
        return (a[:, None, :, None] * b[None, :, None, :]).reshape(rows, columns)
    # Broadcasting would make its inner loop the short one.
    result = np.zeros((rows, columns))
    for i, j in zip(*b.nonzero(), strict=True):
        result[i :: b.shape[0], j :: b.shape[1]] = a * b[i, j]
    return result


def kron_sum(a: Array, b: Array) -> Array:
    """Return a ⊕ b = a ⊗ I + I ⊗ b."""
    m, n = len(a), len(b)
    result = np.zeros((m, n, m, n))
    np.einsum("ikjk->kij", result)[...] = a
    np.einsum("kikj->kij", result)[...] += b
    return result.reshape(m * n, m * n)


def off_diagonal(matrix: Array) -> Array:
    """Return a copy with a zero diagonal."""
    result = matrix.copy()
    result.flat[:: len(result) + 1] = 0
    return result


def with_diagonal(rates: Array, exits: Array | float = 0.0) -> Array:
    """Return `rates` with the diagonal that makes each row sum to minus its exit rate."""
    result = off_diagonal(rates)
    result.flat[:: len(result) + 1] = -(result.sum(axis=1) + exits)
    return result


def make_stochastic(matrix: Array, least: float = NEGLIGIBLE) -> Array:
    """Scale rows to sum to one, in place, which stops rounding errors from compounding."""
    matrix[matrix < least] = 0
    matrix /= matrix.sum(axis=1, keepdims=True)
    return matrix


def scaled_up(value: float, exponent: int) -> float:
    """Return a positive value times 2**exponent, which may be infinite."""
    try:
        return math.ldexp(value, exponent)
    except OverflowError:
        return math.inf


def split_marks(rates: Array) -> tuple[Array, Array]:
    """Factor a non-negative matrix as ``left @ right``, with `right` stochastic and short.

    A row of `right` is a *mark*: a distribution of the phase after an event. The marks are the
    non-zero columns or the distinct rows, whichever are fewer. A renewal process has one.
    """
    columns = np.flatnonzero(rates.any(axis=0))
    if len(columns) > 1:
        totals = rates.sum(axis=1)
        rows = np.flatnonzero(totals)
        shapes = rates[rows] / totals[rows, None]
        seen: dict[bytes, int] = {}
        twin = [seen.setdefault(row.tobytes(), i) for i, row in enumerate(shapes.astype("f4"))]
        if len(seen) < len(columns) and (abs(shapes - shapes[twin]) <= 4e-15 * shapes).all():
            first, mark = np.unique(twin, return_inverse=True)
            left = np.zeros((len(rates), len(first)))
            left[rows, mark] = totals[rows]
            return left, shapes[first]
    return rates[:, columns], np.eye(rates.shape[1])[columns]
