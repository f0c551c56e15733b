"""Compiled loops of the EM fits. Arrays have one row per state and one column per interval.

Importing this module loads numba, so import it where it is used.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from mapkit.checks import Array

_FAST = {"reassoc", "contract", "nsz", "nnan", "ninf"}
_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy"}

# Vectors are rescaled below _SMALL, and densities are at least e**_LEAST_LOG of the largest. With
# transition probabilities of 1e-30 or more, no product can then underflow.
_SMALL, _LEAST_LOG = 1e-30, -200.0
_TAYLOR = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_LOG2 = math.log(2)


@njit(inline="always")
def _exp(x: float) -> float:
    """Return exp(x) for -700 < x ≤ 0, to 1e-14, in a form that the compiler can vectorise."""
    halvings = np.int32(0.5 - x * (1 / _LOG2))
    rest, value = x + halvings * _LOG2, 0.0
    for coefficient in _TAYLOR:
        value = value * rest + coefficient
    return value * np.int64((1023 - np.int64(halvings)) << 52).view(np.float64)


@njit(fastmath=_FAST, **_OPTIONS)
def erlang_densities(x: Array, log_x: Array, terms: Array, out: Array) -> float:
    """Fill `out` with densities relative to each interval's largest; return the log of those.

    A row (a, b, c) of `terms` stands for the log density a + b log x - c x.
    """
    top = np.full(len(x), -1e300)
    for i in range(len(terms)):
        a, b, c = terms[i, 0], terms[i, 1], terms[i, 2]
        for t in range(len(x)):
            top[t] = max(top[t], a + b * log_x[t] - c * x[t])
    for i in range(len(terms)):
        a, b, c, row = terms[i, 0], terms[i, 1], terms[i, 2], out[i]
        for t in range(len(x)):
            row[t] = _exp(max(a + b * log_x[t] - c * x[t] - top[t], _LEAST_LOG))
    total = 0.0
    for t in range(len(x)):
        total += top[t]
    return total


@njit(inline="always")
def _scratch(step: Array, size: int) -> tuple[Array, Array, Array]:
    matrix = np.empty((size, size), step.dtype)
    for i in range(size):
        for j in range(size):
            matrix[i, j] = step[i, j]
    return matrix, np.empty(size, step.dtype), np.empty(size, step.dtype)


@njit(inline="always")
def _product(row: Array, matrix: Array, out: Array, size: int) -> None:
    for j in range(size):
        out[j] = row[0] * matrix[0, j]
    for i in range(1, size):
        for j in range(size):
            out[j] += row[i] * matrix[i, j]


@njit(inline="always")
def _magnitude(z: complex) -> float:
    return abs(z.real) + abs(z.imag)


@njit(fastmath=_FAST, **_OPTIONS)
def forward(states: Any, step: Array, densities: Array, count: int, before: Array) -> float:
    """Fill ``before[:, t + 1]`` with ``(before[:, t] * densities[:, t]) @ step``, up to a factor.

    Return the sum of the logs of the factors taken out. Only the length of `states` counts: if
    it is a tuple, the compiler knows that length and unrolls the loops.
    """
    size, taken = len(states), 0.0
    # Fresh arrays cannot overlap the arguments, so the compiler keeps them in registers.
    matrix, row, seen = _scratch(step, size)
    for j in range(size):
        row[j] = before[j, 0]
    for t in range(count):
        norm = 0.0
        for i in range(size):
            seen[i] = row[i] * densities[i, t]
            norm += _magnitude(seen[i])
        _product(seen, matrix, row, size)
        if not _SMALL < norm < 1 / _SMALL:
            taken += np.log(norm)
            for j in range(size):
                row[j] *= 1 / norm
        for j in range(size):
            before[j, t + 1] = row[j]
    return taken


@njit(fastmath=_FAST, **_OPTIONS)
def backward(
    states: Any, step: Array, densities: Array, count: int, carry: Array, ahead: Array, after: Array
) -> None:
    """Fill in the likelihood of what follows each interval, up to a factor.

    `ahead` is by the state of the next interval, and `after`, which is ``step @ ahead``, by that
    of this one. `carry` is the last column of `ahead`; on return it is that of the block before.
    """
    size = len(states)
    matrix, column, product = _scratch(step.T, size)
    for j in range(size):
        column[j] = carry[j]
    for back in range(count):
        t, norm = np.uint64(count - 1 - back), 0.0
        for j in range(size):
            norm += _magnitude(column[j])
        if not _SMALL < norm < 1 / _SMALL:
            for j in range(size):
                column[j] *= 1 / norm
        _product(column, matrix, product, size)
        for j in range(size):
            ahead[j, t], after[j, t] = column[j], product[j]
            column[j] = product[j] * densities[j, t]
    for j in range(size):
        carry[j] = column[j]


@njit(fastmath=_FAST, **_OPTIONS)
def erlang_counts(
    x: Array, before: Array, densities: Array, after: Array, ahead: Array, sums: Array
) -> None:
    """Add to each row of `sums` that state's pairs with each next state, and then its time."""
    size, norms = len(sums), np.zeros(len(x))
    for i in range(size):
        for t in range(len(x)):
            densities[i, t] *= before[i, t]
            norms[t] += densities[i, t] * after[i, t]
    for t in range(len(x)):
        norms[t] = 1 / norms[t]
    for i in range(size):
        time = 0.0
        for t in range(len(x)):
            densities[i, t] *= norms[t]
            time += densities[i, t] * after[i, t] * x[t]
        sums[i, size] += time
        for j in range(size):
            pairs = 0.0
            for t in range(len(x)):
                pairs += densities[i, t] * ahead[j, t]
            sums[i, j] += pairs
