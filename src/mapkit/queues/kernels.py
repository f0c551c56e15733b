"""Compiled inner loops of the queue solvers.

Importing this module loads numba, so import it where it is used.
"""

import numpy as np

from mapkit.checks import Array
from mapkit.compiling import compiled


@compiled
def poisson_sums(means: Array, weights: Array, values: Array, least: float) -> tuple[Array, Array]:
    """Return ``weights @ P`` and ``P @ values``, where P[i, k] is Poisson(k; means[i]).

    Each row is built outwards from its mode and then normalized. It goes down to `least` of the
    mode, which may be far, as few services are what makes a rare long queue.
    """
    size = len(values)
    mixture, expected = np.zeros(size), np.zeros(len(means))
    reach = size + 40 * np.sqrt(size) + 700
    row = np.empty(int(reach + 10 * np.sqrt(reach) + 50))
    for i in range(len(means)):
        mean = means[i]
        if mean > reach:
            continue
        low = high = int(mean)
        row[low] = total = term = 1.0
        while term > 1e-19:
            high += 1
            term *= mean / high
            row[high] = term
            total += term
        term = 1.0
        while low > 0 and term > least:
            term *= low / mean
            low -= 1
            row[low] = term
            total += term
        share, inner = weights[i] / total, 0.0
        for k in range(low, min(high + 1, size)):
            mixture[k] += share * row[k]
            inner += row[k] * values[k]
        expected[i] = inner / total
    return mixture, expected
