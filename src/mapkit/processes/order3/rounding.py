"""From matrices that are almost rates to a MAP that is checked against its invariants.

A process with zero rates lies on the edge of the MAP(3)s, and the last digit of a moment can push
it outside. Such rates come back slightly negative; the other rates then make up for zeroing them.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

from mapkit.checks import Array
from mapkit.errors import InputError
from mapkit.processes.map import MAP
from mapkit.processes.order3 import algebra, counting, extended
from mapkit.processes.order3.algebra import SGA
from mapkit.processes.order3.extended import Matrix, mp

_EYE = np.eye(3, dtype=bool)
#: Which entries of the stacked (D0, D1) are the free rates of a MAP, and of an MMPP.
MAP_RATES, MMPP_RATES = np.array([~_EYE, _EYE | ~_EYE]), np.array([~_EYE, _EYE])
#: A rate further below zero than this share of its row's total is not a rounding error.
SLACK = 1e-4
_ACCURACY, _MOST_DRIFT = 1e-10, 1e-2


def nearest_map(
    pair: Matrix, p: SGA, horizons: Sequence[float], free: NDArray[np.bool_] = MAP_RATES
) -> MAP | None:
    """Return a MAP next to the stacked (D0, D1) that has the moments of `p`, if there is one.

    It also has the I(t) of `p` at each of `horizons`.
    """
    stacked = pair.astype(float)
    totals = np.broadcast_to(-stacked[0].diagonal()[:, None], free.shape)[free]
    if (totals <= 0).any() or (stacked[free] < -SLACK * totals).any():
        return None
    wanted = _descriptors(p, horizons)

    def matrices(shares: Array) -> Array:
        rates = np.zeros(free.shape)
        rates[free] = shares * totals
        return rates

    def errors(shares: Array) -> Matrix:
        exact = extended.balanced(*extended.extend(matrices(shares)))
        return _descriptors(algebra.invariants_of_rates(*exact), horizons) / wanted - 1

    shares = stacked[free] / totals
    shares[shares < 1e-25] = 0
    try:
        for _ in range(4):
            error = errors(shares)
            size = float(abs(error).max())
            if size <= _ACCURACY:
                model = MAP(*matrices(shares), repair=True)
                whole = len(model._recurrent) == 3
                return model if whole and drift(model, p) < _MOST_DRIFT else None
            if size > 1:
                break
            steps = 1e-8 * shares + 1e-20
            slopes = np.array([errors(shares + step) - error for step in np.diag(steps)])
            if abs(slopes).max() > 1:
                break
            shares = _corrected(shares, error.astype(float), slopes.astype(float).T / steps)
    except (ZeroDivisionError, InputError):
        pass  # Zeroing the negative rates cut the chain in two.
    return None


def _descriptors(p: SGA, horizons: Sequence[float]) -> Matrix:
    counts = [counting.dispersion(p, mp.mpf(t)) for t in horizons]
    return np.array([*algebra.moments_of_invariants(p), *counts])


def drift(model: MAP, p: SGA) -> float:
    """Return the relative error in the model's time scales, the extremes of which moments miss."""
    found = algebra.invariants_of_rates(*extended.rates_of(model))
    pairs = [(found.S1, p.S1), (found.S2, p.S2), (found.S2 + found.A2, p.S2 + p.A2)]
    return float(max(abs(a / b - 1) for a, b in pairs))


def _corrected(shares: Array, error: Array, slopes: Array) -> Array:
    """Take one damped Gauss-Newton step that keeps every rate non-negative."""
    size, scale = abs(error).max(), np.maximum(np.linalg.norm(slopes, axis=0), 1e-3)
    system = np.vstack([slopes / scale, 1e-6 * np.eye(len(shares))])
    right = np.concatenate([-error / size, np.zeros(len(shares))])
    step = lsq_linear(system, right, (-shares * scale / size, np.inf), method="bvls", tol=1e-14).x
    return np.maximum(shares + step * size / scale, 0)
