"""The stationary vector of finitely many QBD levels, in time linear in their number."""

from collections.abc import Sequence

import numpy as np

from mapkit.checks import Array
from mapkit.markov.algebra import matmul
from mapkit.markov.mmatrix import MMatrix
from mapkit.markov.reduction import Move
from mapkit.markov.stationary import stationary


def solve_levels(
    up: Move, local: Array, service: Array, down: Move, speeds: Sequence[int], top: Array
) -> Array:
    """Return the probabilities of levels 0, 1, …, len(speeds), as rows that sum to one in all.

    Level k moves up by `up`, down by ``s * down`` and sideways by ``local + s * service``, where
    s is ``speeds[k - 1]``, and 0 at level 0. The top level has the rates `top` in place of `up`.
    """
    times, returns = [], top
    for speed in reversed(speeds):
        sojourns = MMatrix(local + speed * service + returns, speed * down.total)
        times.append(sojourns.solve_left(up.marks))
        returns = speed * matmul(up.rates, matmul(matmul(times[-1], down.rates), down.marks))
    levels = np.empty((len(speeds) + 1, len(local)))
    levels[0] = stationary(local + returns)
    # Each level is kept at unit mass with its binary exponent apart, as masses can overflow.
    exponents = np.zeros(len(levels), dtype=np.int64)
    for k, time in enumerate(reversed(times), start=1):
        level = (levels[k - 1] @ up.rates) @ time
        shift = np.frexp(level.sum())[1]
        levels[k], exponents[k] = np.ldexp(level, -shift), exponents[k - 1] + shift
    levels = np.ldexp(levels, (exponents - exponents.max())[:, None])
    return levels / levels.sum()
