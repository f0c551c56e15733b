"""Phase-type distributions with many phases and few transitions."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mapkit.checks import Array
from mapkit.distributions.ph import PH
from mapkit.markov.algebra import with_diagonal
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
    rates = sparse.csr_array(first._absorbing())
    result = sparse_ph(np.append(first.alpha, first.atom), rates, exits, 0.0)
    result._set(_log_start=np.append(first._log_start, -np.inf))
    return first._derived(result, partial(then_exponential, rate=rate))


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

    def _absorbing(self) -> Any:
        exits, last = sparse.csr_array(self._exits[:, None]), sparse.csr_array((1, 1))
        return sparse.block_array([[self._rates, exits], [None, last]]).tocsr()

    def _faster(self, speed: float) -> PH:
        return sparse_ph(self.alpha, self._rates * speed, self._exits * speed, self.atom)
