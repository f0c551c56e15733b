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
_ACCURACY = 1e-10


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

    def invariants(shares: Array) -> SGA:
        return algebra.invariants_of_rates(*extended.balanced(*extended.extend(matrices(shares))))

    def errors(shares: Array) -> Matrix:
        return _descriptors(invariants(shares), horizons) / wanted - 1

    shares = stacked[free] / totals
    shares[shares < 1e-25] = 0
    try:
        for _ in range(4):
            error = errors(shares)
            size = float(abs(error).max())
            if size <= _ACCURACY:
                same = _same_time_scales(invariants(shares), p)
                return MAP(*matrices(shares), repair=True) if same else None
            steps = 1e-8 * shares + 1e-20
            slopes = np.array([errors(shares + step) - error for step in np.diag(steps)])
            shares = _corrected(shares, error.astype(float), slopes.astype(float).T / steps)
    except (ZeroDivisionError, InputError):
        pass  # Zeroing the negative rates cut the chain in two.
    return None


def _descriptors(p: SGA, horizons: Sequence[float]) -> Matrix:
    counts = [counting.dispersion(p, mp.mpf(t)) for t in horizons]
    return np.array([*algebra.moments_of_invariants(p), *counts])


def _same_time_scales(found: SGA, p: SGA) -> bool:
    """Moments barely see the fastest and slowest changes of phase, so look at those directly."""
    pairs = [(found.S1, p.S1), (found.S2, p.S2), (found.S2 + found.A2, p.S2 + p.A2)]
    return all(abs(a - b) <= 1e-2 * b for a, b in pairs)


def _corrected(shares: Array, error: Array, slopes: Array) -> Array:
    """Take one damped Gauss-Newton step that keeps every rate non-negative."""
    size, scale = abs(error).max(), np.maximum(np.linalg.norm(slopes, axis=0), 1e-3)
    system = np.vstack([slopes / scale, 1e-6 * np.eye(len(shares))])
    right = np.concatenate([-error / size, np.zeros(len(shares))])
    step = lsq_linear(system, right, (-shares * scale / size, np.inf), method="bvls", tol=1e-14).x
    return np.maximum(shares + step * size / scale, 0)
