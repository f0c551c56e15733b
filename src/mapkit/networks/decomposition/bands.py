"""A queue's levels in bands that widen geometrically, and functions that are linear on each band.

The bands are the levels 0 to 5 singly, then 6-7, 8-9, 10-11, 12-15 and so on, so a queue of any
length needs a few dozen. A function of the level is given by its values at the *nodes*, where the
bands start.
"""

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetri

from mapkit.checks import Array
from mapkit.markov.algebra import NEGLIGIBLE, matmul
from mapkit.queues.chain import QueueChain

# Bands for each doubling of the level. Empirical: time grows in proportion, and the error of a
# linear function on a band falls with the square of its width.
_PER_OCTAVE = 3
# The levels that hold less probability than this are one last band, far below the method's error.
_NEGLIGIBLE_TAIL = 1e-6


class Bands:
    """The steady state of a single-server queue, summed over each band. The last has no end.

    Attributes
    ----------
    mass, first, last : (bands, phases) arrays
        The probability of each band, of its first level and of its last.
    moments : (bands, 3, phases) array
        The sums of 1, x and x² by probability, with x running from 0 to 1 along the band.
    steps
        The change in x from one level to the next.
    """

    def __init__(self, chain: QueueChain) -> None:
        assert chain.tail is not None
        self._ratio = power = matmul(chain.up.rates, chain.tail.times)
        empty = chain.levels[0]
        # `base` sums a band of the present width that starts at 0; `power` moves it up by a width.
        base = np.array([empty, 0 * empty, 0 * empty, empty, empty])
        bands, steps, width = [], [], 1
        while True:
            band = base
            for position in range(2 * _PER_OCTAVE):
                if width == 1 or position >= _PER_OCTAVE:
                    bands.append(band)
                    steps.append(1 / width)
                band = band @ power
            rest = band[3] + chain.tail.total(band[3] @ chain.up.rates) @ chain.tail.times
            if rest.sum() < _NEGLIGIBLE_TAIL:
                break
            upper = base @ power
            both = base[:3] + np.array([[1, 0, 0], [1, 1, 0], [1, 2, 1]]) @ upper[:3]
            base = np.vstack([both / [[1], [2], [4]], empty, upper[4]])
            power, width = matmul(power, power), 2 * width
            power[power < NEGLIGIBLE] = 0
        sums = np.array([*bands, [rest, 0 * rest, 0 * rest, band[3], 0 * rest]])
        self.moments, self.first, self.last = sums[:, :3], sums[:, 3], sums[:, 4]
        self.mass, self.steps = sums[:, 0], np.append(steps, 0)

    def overlaps(self, shift: int) -> Array:
        """Return Σ π(n) f(n) g(n + shift) by band, with f and g each of 1 - x and x.

        The axes are band, f, g and phase. A step belongs to the band of its lower level.
        """
        moments = self.moments @ self._ratio if shift < 0 else self.moments
        lower = np.broadcast_to([[1.0, -1], [0, 1]], (len(self.steps), 2, 2))
        upper = lower + self.steps[:, None, None] * np.array([[-1, 0], [1, 0]])
        f, g = (upper if shift < 0 else lower), (upper if shift > 0 else lower)
        return np.einsum("tap,tbq,tpqm->tabm", f, g, moments[:, [[0, 1], [1, 2]]])

    def averages(self, values: Array) -> Array:
        """Return each band's mean of functions with these (…, nodes, phases, functions) values."""
        along = (self.moments[:, 1] / np.maximum(self.mass, NEGLIGIBLE))[..., None]
        return values + along * (np.roll(values, -1, axis=-3) - values)


def by_node(by_band: Array) -> Array:
    """Add up what the two bands that meet at each node give to it."""
    result = by_band[:, 0].copy()
    result[1:] += by_band[:-1, 1]
    return result


def solve_both_ways(blocks: list[Array], diagonals: list[Array], sides: Array) -> Array:
    """Solve a block tridiagonal system for ``sides[0]``, and its transpose for ``sides[1]``.

    The lists hold the blocks on, above and below the diagonal, and what to add to their diagonals.
    """

    def block(which: int, node: int) -> Array:
        result = blocks[which][node].copy()
        result.flat[:: len(result) + 1] += diagonals[which][node]
        return result

    right, left = solution = sides.copy()
    pivot, eliminated = block(0, len(right) - 1), []
    for node in range(len(right) - 1, 0, -1):
        inverse, above = _inverse(pivot), block(1, node - 1)
        onward = matmul(inverse, block(2, node - 1))
        right[node] = matmul(inverse, right[node])
        right[node - 1] -= matmul(above, right[node])
        left[node - 1] -= matmul(left[node].T, onward).T
        pivot = block(0, node - 1) - matmul(above, onward)
        eliminated.append((node, inverse, above, onward))
    inverse = _inverse(pivot)
    right[0], left[0] = inverse @ right[0], inverse.T @ left[0]
    for node, inverse, above, onward in reversed(eliminated):
        right[node] -= matmul(onward, right[node - 1])
        left[node] = matmul(left[node].T - matmul(left[node - 1].T, above), inverse).T
    return solution


def _inverse(matrix: Array) -> Array:
    """With an inverse, the rest is products, which run twice as fast as triangular solves."""
    factors, swaps, _ = dgetrf(matrix.T, overwrite_a=1)
    # The workspace lets LAPACK work in blocks of its usual 64 columns.
    return dgetri(factors, swaps, lwork=64 * len(matrix), overwrite_lu=1)[0].T
