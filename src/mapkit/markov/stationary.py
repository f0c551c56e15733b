"""Closed classes, stationary vectors and Poisson's equation of finite Markov chains.

Each function takes a generator or a stochastic matrix alike: only off-diagonal entries count.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dtrsv

from mapkit.checks import Array
from mapkit.errors import InputError
from mapkit.markov.mmatrix import MMatrix

_SMALL = 48


def closed_classes(rates: Array) -> list[NDArray[np.intp]]:
    """Return the states of each class that the chain never leaves."""
    n = len(rates)
    edges = rates > 0
    edges.flat[:: n + 1] = True
    if edges.all():
        return [np.arange(n)]
    if n <= _SMALL:
        # Squaring the adjacency matrix is quicker than setting up a sparse graph.
        reach = edges.astype(np.float32)
        for _ in range((n - 2).bit_length()):
            reach = np.sign(reach @ reach)
        labels = (reach * reach.T).argmax(axis=1)
    else:
        from scipy.sparse import csgraph, csr_array

        labels = csgraph.connected_components(csr_array(edges), connection="strong")[1]
    if not labels.any():
        return [np.arange(n)]
    leaves = (edges & (labels[:, None] != labels)).any(axis=1)
    closed = set(labels.tolist()) - set(labels[leaves].tolist())
    return sorted((np.flatnonzero(labels == label) for label in closed), key=lambda c: c[0])


def stationary(rates: Array, recurrent: NDArray[np.intp] | None = None) -> Array:
    """Return the stationary row vector, each entry with a small relative error.

    Transient states get exactly zero. Pass the closed class as `recurrent` if it is known.
    """
    if len(rates) == 1:
        return np.ones(1)
    if recurrent is None:
        recurrent, *others = closed_classes(rates)
        if others:
            raise InputError("The chain has several closed classes, so no one steady state.")
    if len(recurrent) < len(rates):
        result = np.zeros(len(rates))
        inner = rates[np.ix_(recurrent, recurrent)]
        result[recurrent] = stationary(inner, np.arange(len(inner)))
        return result
    # With an exit from the last state only, the last row of the inverse is a multiple of π.
    exits = np.zeros(len(rates))
    exits[-1] = rates[-1, :-1].sum()
    lu = MMatrix(rates, exits).lu
    weights = dtrsv(lu, exits)
    if not weights.max() < 1e290:
        weights = _substitute_with_rescaling(lu)
    return weights / weights.sum()


def _substitute_with_rescaling(lu: Array) -> Array:
    """Back-substitute when the last state is too rare to serve as the unit."""
    weights = np.zeros(len(lu))
    weights[-1] = 1
    for k in reversed(range(len(lu) - 1)):
        weights[k] = -(lu[k, k + 1 :] @ weights[k + 1 :]) / lu[k, k]
        weights /= weights.max()
    return weights


def deviation(rates: Array, pi: Array, reward: Array) -> Array:
    """Return x with -Qx = reward - π·reward and π·x = 0: the total excess reward by start.

    Each column of a matrix is a reward. The identity gives the deviation matrix, ∫ exp(Qt) - 1π dt.
    """
    result = np.zeros(reward.shape)
    if len(pi) > 1:
        anchor = pi.argmax()
        rest = np.arange(len(pi)) != anchor
        until_anchor = MMatrix(rates[np.ix_(rest, rest)], rates[rest, anchor])
        result[rest] = until_anchor.solve(reward[rest] - pi @ reward)
    return result - pi @ result
