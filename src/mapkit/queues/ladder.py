"""The ascending ladder heights of a walk that rises by m and then falls by a random count.

With A the generating function of the count, the ladder h is the least solution of A(z) ≡ zᵐ modulo
zᵐ - h₁zᵐ⁻¹ - … - hₘ. It is the first row of the matrix R of the matrix-geometric method, and
determines the rest, so Newton's method needs only polynomial division, in which nothing cancels.
"""

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from mapkit.checks import Array
from mapkit.errors import ConvergenceError
from mapkit.markov.algebra import matmul

_MAX_STEPS = 100
# From a residual this small, three more steps reach the limit that rounding sets.
_CLOSE = 1e-11


def ladder_heights(law: Array, m: int, decay: float) -> tuple[Array, float, int]:
    """Return h₁, …, hₘ, the residual and the number of Newton steps.

    `law` holds the probabilities of the count, and exp(-decay) is the positive root of A(z) = zᵐ.
    """
    top, residual, close = np.zeros(m), np.inf, 0
    for step in range(1, _MAX_STEPS + 1):
        quotient, remainder = _divide(law, top)
        gap = remainder - top
        residual = float(abs(gap).sum())
        close = close + 1 if residual <= _CLOSE * remainder.sum() else 0
        if close == 4:
            return np.maximum(top[::-1], 0), residual, step
        system = np.eye(m) - _multiples(_divide(quotient, top)[1], top)
        if close and m * decay < 1:
            # Near saturation the system is almost singular. The known root supplies what it lacks.
            powers = np.exp(decay * np.arange(m, 0, -1))
            system += np.outer(powers, top)
            gap += (1 - top @ powers) * top
        top = top + lu_solve(lu_factor(system), gap, trans=1)
    raise ConvergenceError(
        f"The ladder heights did not converge: a residual of {residual:.1e} is left after "
        f"{_MAX_STEPS} steps. Lower the load."
    )


def reductions(ladder: Array, count: int, least: float) -> Array:
    """Return `count` rows: each term of the ladder's recurrence in terms of the first m.

    Entries below `least` are dropped, as their products would be subnormal, hence slow.
    """
    top = ladder[::-1]
    blocks = [np.eye(len(top)), _multiples(top, top)]
    while len(blocks) * len(top) < count:
        blocks.append(matmul(blocks[-1], blocks[1]))
        blocks[-1][blocks[-1] < least] = 0
    return np.vstack(blocks)[:count]


def _divide(polynomial: Array, top: Array) -> tuple[Array, Array]:
    """Return the quotient and remainder modulo zᵐ - top(z). Coefficients rise from z⁰."""
    from scipy.signal import lfilter

    m = len(top)
    quotient = lfilter([1.0], np.append(1, -top[::-1]), polynomial[: m - 1 : -1])[::-1]
    return quotient, polynomial[:m] + np.convolve(top, quotient[:m])[:m]


def _multiples(polynomial: Array, top: Array) -> Array:
    """Return the polynomial times 1, z, …, zᵐ⁻¹, modulo zᵐ - top(z), as rows."""
    rows = np.empty((len(top), len(top)))
    rows[0] = polynomial
    for i in range(1, len(top)):
        rows[i] = rows[i - 1, -1] * top
        rows[i, 1:] += rows[i - 1, :-1]
    return rows
