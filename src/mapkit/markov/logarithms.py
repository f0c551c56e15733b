"""Sums and products of non-negative numbers that are held as their logarithms.

They reach probabilities far below the least double. Zero is -inf.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import gammaln, xlog1py, xlogy

from mapkit.checks import Array
from mapkit.markov.algebra import NEGLIGIBLE, matmul

# Up to this many terms, or this many in each sum, scaling for BLAS costs more than it saves.
_FEW_TERMS, _SHORT_SUM = 20_000, 4
# A part of a product with so few entries is not worth another try with BLAS.
_SMALL_TILE = 1000
#: A term this far below the largest is raised to it: it adds nothing, and `exp` is slow below.
NOTHING = -100.0


def log(values: ArrayLike) -> Array:
    """Return logarithms, with -inf for zero and no warning."""
    with np.errstate(divide="ignore"):
        return np.log(values)


def log_sum(logs: Array, axis: int = -1) -> Array:
    """Return the logarithm of a sum: SciPy's `logsumexp`, without its overhead on short arrays."""
    top = logs.max(axis, keepdims=True)
    shares = logs - np.maximum(top, -np.finfo(float).max)
    np.exp(np.maximum(shares, NOTHING, out=shares), out=shares)
    return np.log(shares.sum(axis)) + top.squeeze(axis)


def log_matmul(a: Array, b: Array) -> Array:
    """Return ``log(exp(a) @ exp(b))``, however widely the entries range.

    BLAS multiplies scaled copies. The entries that come out too small to trust are done again in
    halves, whose ranges are narrower.
    """
    if a.size * b.shape[1] <= _FEW_TERMS or len(b) <= _SHORT_SUM:
        return _term_by_term(a, b)
    result = np.full((len(a), b.shape[1]), -np.inf)
    in_a, in_b = a > -np.inf, b > -np.inf
    inner = in_a.any(axis=0) & in_b.any(axis=1)
    if not inner.any():
        return result
    rows, columns = np.flatnonzero(in_a[:, inner].any(1)), np.flatnonzero(in_b[inner].any(0))
    a, b = a[np.ix_(rows, inner)], b[np.ix_(inner, columns)]
    balance = (b.max(axis=1) - a.max(axis=0)) / 2
    (left, by_row), (right, by_column) = _scaled(a + balance, 1), _scaled(b - balance[:, None], 0)
    product = matmul(left, right)
    logs = log(product) + by_row + by_column
    if (lost := product < 1e20 * NEGLIGIBLE).any():
        lost &= matmul(1.0 * (a > -np.inf), 1.0 * (b > -np.inf)) > 0
    for i in _halves(lost.any(axis=1)):
        for j in _halves(lost[i].any(axis=0)):
            small = len(i) * len(j) <= _SMALL_TILE
            logs[np.ix_(i, j)] = (_term_by_term if small else log_matmul)(a[i], b[:, j])
    result[np.ix_(rows, columns)] = logs
    return result


def _term_by_term(a: Array, b: Array) -> Array:
    if len(b) > _SHORT_SUM and (used := (a.max(0) > -np.inf) & (b.max(1) > -np.inf)).any():
        a, b = a[:, used], b[used]
    return log_sum(np.add(a.T[:, :, None], b[:, None, :], order="C"), 0)


def _scaled(logs: Array, axis: int) -> tuple[Array, Array]:
    top = logs.max(axis, keepdims=True)
    shifted = logs - top
    return np.exp(shifted, out=np.zeros(logs.shape), where=shifted > math.log(NEGLIGIBLE)), top


def _halves(chosen: ArrayLike) -> list[NDArray[np.intp]]:
    return [half for half in np.array_split(np.flatnonzero(chosen), 2) if len(half)]


def log_poisson(k: Array, mean: Array) -> Array:
    """Return log P(N = k) for Poisson counts, in Loader's form, which large means do not spoil."""
    plain = xlogy(k, mean) - mean - gammaln(k + 1)
    # Stirling's series is exact to rounding from k = 100.
    if not (large := (k >= 100) & (mean > k / 2) & (mean < 2 * k)).any():
        return plain
    k, mean = (np.broadcast_to(x, plain.shape)[large] for x in (k, mean))
    stirling = (1 / 12 - (1 / 360 - 1 / (1260 * k * k)) / (k * k)) / k
    plain[large] = xlog1py(k, (mean - k) / k) + (k - mean) - stirling - np.log(2 * np.pi * k) / 2
    return plain
