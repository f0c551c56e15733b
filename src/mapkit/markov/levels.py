"""The stationary vector of finitely many QBD levels, in time linear in their number."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mapkit import checks
from mapkit.checks import Array
from mapkit.markov.algebra import PRODUCT_SECONDS, matmul
from mapkit.markov.logarithms import log
from mapkit.markov.mmatrix import MMatrix
from mapkit.markov.reduction import Move
from mapkit.markov.stationary import stationary

# Returns that changed by less than this share in the last half of the levels have settled.
_SETTLED = 1e-14
# The seconds of a level that is solved by itself, beside its matrix products.
_LEVEL_SECONDS = 3e-5
# So many levels are given the chance to settle before the time of the rest is checked.
_TRIAL = 2**13


class Levels(NamedTuple):
    """Probabilities by level and phase, with each level's binary exponent kept apart."""

    rows: Array
    exponents: NDArray[np.int64]

    def plain(self) -> Array:
        """Return the probabilities themselves, which may underflow."""
        return np.ldexp(self.rows, self.exponents[:, None])

    def logs(self) -> Array:
        """Return the logarithms of the probabilities."""
        return log(self.rows) + self.exponents[:, None] * math.log(2)


def solve_levels(
    up: Move, local: Array, service: Array, down: Move, servers: int, top: int, beyond: Array
) -> Levels:
    """Return the probabilities of the levels 0 to `top`, which sum to one in all.

    Level k moves up by `up`, down by ``s * down`` and sideways by ``local + s * service``, where
    s is ``min(k, servers)``. The top level has the rates `beyond` in place of `up`.

    Far below the top the levels no longer feel it. Those that have all servers busy then share one
    matrix, and are filled in by squaring it.
    """
    _require_time(min(servers, top), len(local))
    times: list[Array] = []
    returns, earlier, level, alike = beyond, beyond, top, 0
    while level:
        speed = min(level, servers)
        sojourns = MMatrix(local + speed * service + returns, speed * down.total)
        times.append(sojourns.solve_left(up.marks))
        returns = speed * matmul(up.rates, matmul(matmul(times[-1], down.rates), down.marks))
        level -= 1
        if level > servers and len(times) >= 16 and len(times).bit_count() == 1:
            if (abs(returns - earlier) <= _SETTLED * returns).all():
                alike, level = level - servers + 1, servers - 1
            elif len(times) == _TRIAL:
                _require_time(top, len(local))
            earlier = returns
    levels = Levels(np.empty((top + 1, len(local))), np.zeros(top + 1, dtype=np.int64))
    rows, exponents = levels
    rows[0], k = stationary(local + returns), 1
    for time in reversed(times):
        if alike and k == servers:
            _repeat(levels, k - 1, alike, matmul(up.rates, time))
            k += alike
        row = (rows[k - 1] @ up.rates) @ time
        shift = math.frexp(row.sum())[1]
        rows[k], exponents[k] = np.ldexp(row, -shift), exponents[k - 1] + shift
        k += 1
    exponents -= exponents.max()
    rows /= levels.plain().sum()
    return levels


def _require_time(levels: int, phases: int) -> None:
    what, advice = f"Solving {levels:,} levels one by one", "Lower the capacity or the servers."
    checks.require_time(levels * _LEVEL_SECONDS, what, advice)
    checks.require_time(4 * levels * phases**3 * PRODUCT_SECONDS, what, advice, checks.LONG)


def _repeat(levels: Levels, first: int, count: int, ratio: Array) -> None:
    """Fill the `count` levels after `first`, each `ratio` times the one before."""
    (rows, exponents), known, lift = levels, 1, np.int64(0)
    while known <= count:
        shift = math.frexp(ratio.max())[1]
        ratio, lift = np.ldexp(ratio, -shift), lift + shift
        size = min(known, count + 1 - known)
        old, new = slice(first, first + size), slice(first + known, first + known + size)
        block = matmul(rows[old], ratio)
        shifts = np.frexp(block.sum(axis=1))[1]
        rows[new], exponents[new] = (
            np.ldexp(block, -shifts[:, None]),
            exponents[old] + shifts + lift,
        )
        ratio, lift, known = matmul(ratio, ratio), 2 * lift, 2 * known
