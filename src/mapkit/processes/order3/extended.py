"""Arithmetic with 100 digits, in a context of its own so that mpmath's global one is untouched."""

from typing import Any, TypeAlias

import numpy as np
from mpmath import MPContext
from numpy.typing import NDArray

from mapkit.processes.map import MAP

Real: TypeAlias = Any  # An mp.mpf. Each context makes its own class, so there is no static type.
Matrix: TypeAlias = NDArray[np.object_]

mp = MPContext()
mp.dps = 100
#: A sum that is this small beside its terms is zero.
NEGLIGIBLE = mp.mpf("1e-70")
# Found once, as mpmath raises the precision while it finds them, and threads share the context.
_UNIT_ROOTS = tuple(mp.unitroots(3))


def extend(values: Any) -> Matrix:
    """Return the same numbers as an array in extended precision."""
    return np.frompyfunc(mp.mpf, 1, 1)(np.asarray(values, dtype=object))


def rates_of(process: MAP) -> tuple[Matrix, Matrix]:
    """Return D0 and D1 on the recurrent phases."""
    process = process._without_transients()
    return balanced(extend(process.D0), extend(process.D1))


def balanced(D0: Matrix, D1: Matrix) -> tuple[Matrix, Matrix]:
    """Set the diagonal of D0 so that the rows of D0 + D1 sum to zero in every digit."""
    return D0 - np.diag((D0 + D1).sum(axis=1)), D1


def adjugate(X: Matrix) -> Matrix:
    """Return the transposed cofactors of a 3 × 3 matrix."""
    cycle = [(1, 2), (2, 0), (0, 1)]
    return np.array([[X[i, k] * X[j, m] - X[i, m] * X[j, k] for i, j in cycle] for k, m in cycle])


def characteristic(X: Matrix) -> tuple[Real, Real, Real]:
    """Return the determinant, the sum of principal minors and the trace of a 3 × 3 matrix."""
    minors = adjugate(X)
    return X[0] @ minors[:, 0], minors.trace(), X.trace()


def inverse(X: Matrix) -> Matrix:
    """Return the inverse of a 3 × 3 matrix."""
    minors = adjugate(X)
    return minors / (X[0] @ minors[:, 0])


def cubic_roots(product: Real, pairs: Real, total: Real) -> list[Any]:
    """Return the three numbers with these symmetric sums, by increasing real part.

    Cardano's formula, unlike an iteration, is untroubled by repeated roots.
    """
    p, q = total**2 - 3 * pairs, total**3 - 4.5 * total * pairs + 13.5 * product
    root = mp.sqrt(q**2 - p**3)
    first = mp.cbrt(max(q + root, q - root, key=abs))
    turns = [first * unit for unit in _UNIT_ROOTS]
    roots = [(total + c + (p / c if c else 0)) / 3 for c in turns]
    roots = [x.real if abs(x.imag) <= 1e-30 * abs(total) else x for x in roots]
    return sorted(roots, key=lambda x: x.real)


def factorize(A: Matrix) -> Matrix:
    """Return the LU factors of an M-matrix, which needs no pivoting, in one array."""
    lu = A.copy()
    for k in range(len(lu) - 1):
        rows, columns = (k + 1 + np.flatnonzero(x[k + 1 :]) for x in (lu[:, k], lu[k]))
        lu[rows, k] /= lu[k, k]
        lu[np.ix_(rows, columns)] -= np.outer(lu[rows, k], lu[k, columns])
    return lu


def solve_left(lu: Matrix, row: Matrix) -> Matrix:
    """Return x with x A = row, given the factors of A."""
    x = row.copy()
    for k in range(len(x)):
        x[k] = (x[k] - mp.fdot(x[:k], lu[:k, k])) / lu[k, k]
    for k in reversed(range(len(x))):
        x[k] -= mp.fdot(x[k + 1 :], lu[k + 1 :, k])
    return x
