"""Compiled loops of the EM fits. Arrays have one row per state and one column per interval.

Importing this module loads numba, so import it where it is used.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mapkit.checks import Array
from mapkit.compiling import compiled

_FAST = {"reassoc", "contract", "nsz", "nnan", "ninf"}

# Vectors are rescaled below _SMALL, and densities are at least e**_LEAST_LOG of the largest. With
# transition probabilities of 1e-30 or more, no product can then underflow.
_SMALL, _LEAST_LOG = 1e-30, -200.0
_TAYLOR = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_LOG2 = math.log(2)

#: The recursions keep their matrix on the stack, which has room for this many states.
MOST_STATES = 64
_STACK = MOST_STATES * (MOST_STATES + 2)


@compiled(inline="always")
def _exp(x: float) -> float:
    """Return exp(x) for -700 < x ≤ 0, to 1e-14, in a form that the compiler can vectorise."""
    halvings = np.int32(0.5 - x * (1 / _LOG2))
    rest, value = x + halvings * _LOG2, 0.0
    for coefficient in _TAYLOR:
        value = value * rest + coefficient
    return value * np.int64((1023 - np.int64(halvings)) << 52).view(np.float64)


@compiled(fastmath=_FAST, error_model="numpy")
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


@intrinsic
def _stack(_: Any, like: Any) -> Any:
    """Return a pointer to `_STACK` items of the type of an array's, in the caller's frame."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(like.dtype), size=_STACK)

    return types.CPointer(like.dtype)(like), generate


@compiled(inline="always")
def _scratch(step: Array, size: int) -> Any:
    """Return a pointer to room for two vectors, and then a copy of `step`."""
    room: Any = _stack(step)  # type: ignore[call-arg]
    for i in range(size):
        for j in range(size):
            room[(2 + i) * size + j] = step[i, j]
    return room


@compiled(inline="always")
def _product(room: Any, size: int) -> None:
    """Make the second vector the product of the first and the matrix."""
    for j in range(size):
        room[size + j] = room[0] * room[2 * size + j]
    for i in range(1, size):
        for j in range(size):
            room[size + j] += room[i] * room[(2 + i) * size + j]


@compiled(inline="always")
def _magnitude(z: complex) -> float:
    return abs(z.real) + abs(z.imag)


@compiled(fastmath=_FAST, error_model="numpy")
def forward(states: Any, step: Array, densities: Array, count: int, before: Array) -> float:
    """Fill ``before[:, t + 1]`` with ``(before[:, t] * densities[:, t]) @ step``, up to a factor.

    Return the sum of the logs of the factors taken out. Only the length of `states` counts: if
    it is a tuple, the compiler knows that length and unrolls the loops.
    """
    size, taken = len(states), 0.0
    room = _scratch(step, size)
    for j in range(size):
        room[size + j] = before[j, 0]
    t = 0
    while t < count:
        # The inner loop calls nothing, so that its values can stay in registers.
        norm = 1.0
        while t < count and _SMALL < norm < 1 / _SMALL:
            norm = 0.0
            for i in range(size):
                room[i] = room[size + i] * densities[i, np.uint64(t)]
                norm += _magnitude(room[i])
            _product(room, size)
            t += 1
            for j in range(size):
                before[j, np.uint64(t)] = room[size + j]
        taken += np.log(norm)
        for j in range(size):
            room[size + j] *= 1 / norm
            before[j, t] = room[size + j]
    return taken


@compiled(fastmath=_FAST, error_model="numpy")
def backward(
    states: Any, step: Array, densities: Array, count: int, carry: Array, ahead: Array, after: Array
) -> None:
    """Fill in the likelihood of what follows each interval, up to a factor.

    `ahead` is by the state of the next interval, and `after`, which is ``step @ ahead``, by that
    of this one. `carry` is the last column of `ahead`; on return it is that of the block before.
    """
    size = len(states)
    room = _scratch(step.T, size)
    for j in range(size):
        room[j] = carry[j]
    t = count
    while t > 0:
        norm = 1.0
        while t > 0 and _SMALL < norm < 1 / _SMALL:
            t, norm = t - 1, 0.0
            _product(room, size)
            for j in range(size):
                ahead[j, np.uint64(t)], after[j, np.uint64(t)] = room[j], room[size + j]
                room[j] = room[size + j] * densities[j, np.uint64(t)]
                norm += _magnitude(room[j])
        for j in range(size):
            room[j] *= 1 / norm
    for j in range(size):
        carry[j] = room[j]


@compiled(fastmath=_FAST, error_model="numpy")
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
