"""Moments of the number of arrivals of a stationary MAP in a window of time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from mapkit import checks
from mapkit.checks import Array
from mapkit.errors import ConvergenceError, InputError
from mapkit.markov.algebra import make_stochastic, with_diagonal
from mapkit.markov.stationary import deviation
from mapkit.markov.transient import Exponential

# In a window of more mean intervals than this, rounding in the rate shows in the third moment.
_LONGEST_WINDOW = 1e22


@np.errstate(over="ignore")
def count_moment(
    process: Any, t: ArrayLike, k: int, central: bool, third: Callable[[Array], Any]
) -> Any:
    """Return a count moment from a process's `mean` and `idc`, and its `third` central moment."""
    t = checks.non_negative("t", checks.real_array("t", t))
    if checks.integer("k", k) > 3:
        raise InputError(f"k is {k}, but count moments are available for k = 1, 2 and 3.")
    if k == 3 and t.max(initial=0) > _LONGEST_WINDOW * process.mean:
        raise ConvergenceError(
            f"t is {t.max():g}, but the third moment keeps its digits only in windows of up to "
            f"{_LONGEST_WINDOW:g} mean intervals. By then it grows like t, so scale a shorter one."
        )
    shift = np.zeros(t.shape) if central else t / process.mean
    if k == 1:
        return checks.shaped(shift, t)
    if k == 3 and central:
        return checks.shaped(third(t), t)
    variance = t / process.mean * process.idc(t)
    moment = variance + shift**2 if k == 2 else third(t) + 3 * variance * shift + shift**3
    return checks.shaped(moment, t)


def dispersion(D0: Array, D1: Array, pi: Array, times: Array) -> Array:
    """Return Var N(t) / E N(t), which is 1 + 2 ∫ (1 - u/t) α exp(Qu) (D1 1 - λ) du over [0, t]."""
    result = np.ones(len(times))
    if len(pi) == 1:
        return result
    rates = D1.sum(axis=1)
    rate = pi @ rates
    start, excess = pi @ D1 / rate - pi, rates - rate
    finite = np.isfinite(times)
    if finite.any():
        result[finite] += 2 * Exponential(D0 + D1).mean_integral(pi, start, times[finite], excess)
    if not finite.all():
        result[~finite] += 2 * start @ deviation(D0 + D1, pi, excess)
    return result


def third_central_moment(D0: Array, D1: Array, pi: Array, t: float) -> float:
    """Return E[(N(t) - λt)³].

    E exp(θ(N(t) - λt)) is π exp(t(Q + (e^θ - 1)D1 - λθ)) 1. Its power series in θ is found over
    a short step, from one block-triangular exponential, and squared up to t.
    """
    if t == 0:
        return 0.0
    n = len(pi)
    checks.require_memory(160 * n**2, f"A third moment of {n:,} phases", "Use fewer phases.")
    generator = with_diagonal(D0 + D1)
    squarings = max(0, math.ceil(math.log2(t) + math.log2(-D0.diagonal().min())))
    terms = [generator, D1 - (pi @ D1).sum() * np.eye(n), D1 / 2, D1 / 6]
    blocks = sum(np.kron(np.eye(4, k=k), term) for k, term in enumerate(terms))
    series = np.hsplit(expm(blocks * math.ldexp(t, -squarings))[:n], 4)
    for _ in range(squarings):
        make_stochastic(series[0])
        series = [np.hstack(series[: k + 1]) @ np.vstack(series[k::-1]) for k in range(4)]
    first, second, third = (math.factorial(k) * (pi @ series[k]).sum() for k in (1, 2, 3))
    # The first moment is zero but for rounding, which the variance would magnify.
    return float(third - 3 * first * second + 2 * first**3)
