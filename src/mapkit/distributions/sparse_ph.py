"""Phase-type distributions with many phases and few transitions."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mapkit.checks import Array
from mapkit.distributions.ph import PH
from mapkit.markov.algebra import with_diagonal
from mapkit.markov.transient import Uniformized
from mapkit.markov.validation import require_order

# Below this order the dense methods are as quick, and they keep more digits of stiff rates.
_SMALL = 300


def sparse_ph(alpha: Array, rates: Any, exits: Array, atom: float) -> PH:
    """Return the distribution with these sparse `rates`, which have a zero diagonal."""
    if len(alpha) < _SMALL:
        return PH._from_rates(alpha, rates.toarray(), exits, atom)
    result = _SparsePH.__new__(_SparsePH)
    result._set(alpha=alpha, atom=atom, _exits=exits, _rates=sparse.csr_array(rates))
    return result


def then_exponential(first: PH, rate: float) -> PH:
    """Return the sum of a time and an independent exponential one."""
    exits = rate * np.eye(1, first.order + 1, first.order)[0]
    return sparse_ph(np.append(first.alpha, first.atom), _absorbing(first), exits, 0.0)


def _absorbing(ph: PH) -> Any:
    """Return the off-diagonal rates, with one more state that collects the exits."""
    rates = ph._rates if isinstance(ph, _SparsePH) else sparse.csr_array(np.maximum(ph.T, 0))
    last = sparse.csr_array((1, 1))
    return sparse.block_array([[rates, sparse.csr_array(ph._exits[:, None])], [None, last]]).tocsr()


class _Sojourns:
    """The two solutions of `MMatrix`, for a sparse matrix.

    It is factored for each solution, in linear time, because SuperLU's factors cannot be pickled.
    """

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix.tocsc()

    def solve(self, column: Array) -> Array:
        return splu(self._matrix).solve(column)

    def solve_left(self, row: Array) -> Array:
        return splu(self._matrix).solve(row, "T")


class _SparsePH(PH):
    """Moments and distribution functions use the sparse rates; `T` is built only if asked for."""

    _rates: Any

    @cached_property
    def T(self) -> Array:  # type: ignore[override]
        require_order(self.order, "The matrix of this distribution")
        matrix = with_diagonal(self._rates.toarray(), self._exits)
        matrix.setflags(write=False)
        return matrix

    @cached_property
    def _speeds(self) -> Array:
        return self._rates.sum(axis=1) + self._exits

    @cached_property
    def _sojourns(self) -> Any:
        return _Sojourns(sparse.diags_array(self._speeds) - self._rates)

    def _curves(self) -> Callable[[Array], Array]:
        if not self._few_jumps(self._rates.nnz):
            return super()._curves()
        return Uniformized(_absorbing(self), *self._ends())
