"""Lloyd's k-means with no random start, so that the same points always get the same labels.

SciPy's version takes no weights, and does not use the order of points on a line.
"""

import heapq
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mapkit.checks import Array

Labels: TypeAlias = NDArray[np.intp]

# Points, which should be of order one, are not told apart by less than this: it may be rounding.
_ROUNDING = 1e-9


def k_means(points: Array, count: int, steps: int, weights: Array | None = None) -> Labels:
    """Return a label below `count` for each row of `points`, or each number of a vector."""
    if points.ndim == 1 and weights is None:
        return _on_a_line(points, count, steps)
    points = points.reshape(len(points), -1)
    weights = np.ones(len(points)) if weights is None else weights
    labels = _bisect(points, weights, count)
    for _ in range(steps):
        mass = np.bincount(labels, weights)
        centres = np.array([np.bincount(labels, weights * x) for x in points.T]) / mass
        nearest = (points @ centres - (centres**2).sum(axis=0) / 2).argmax(axis=1)
        labels = np.unique(nearest, return_inverse=True)[1]
    return labels


def _on_a_line(values: Array, count: int, steps: int) -> Labels:
    """Start from equal shares. Groups are runs of the sorted values, so a step needs no pass."""
    ordered = np.sort(values)
    sums = np.append(0, np.cumsum(ordered))
    cuts = np.unique(np.arange(count + 1) * len(values) // count)
    for _ in range(steps):
        means = np.diff(sums[cuts]) / np.diff(cuts)
        bounds = (means[1:] + means[:-1]) / 2 + _ROUNDING / 10
        cuts = np.unique([0, *np.searchsorted(ordered, bounds), len(values)])
    return np.searchsorted(bounds, values)


def _bisect(points: Array, weights: Array, count: int) -> Labels:
    """Cut the widest group across its principal axis, again and again."""

    def entry(members: Labels) -> tuple[float, int, Labels, Labels]:
        w = weights[members]
        centred = points[members] - w @ points[members] / w.sum()
        spreads, axes = np.linalg.eigh((centred.T * w) @ centred)
        along = centred @ axes[:, -1]
        above = along > 0
        divisible = along.max() > _ROUNDING and along.min() < -_ROUNDING
        return -spreads[-1] * divisible, int(members[0]), members, above

    groups = [entry(np.arange(len(points)))]
    while len(groups) < count and groups[0][0] < 0:
        *_, members, above = heapq.heappop(groups)
        for half in (members[above], members[~above]):
            heapq.heappush(groups, entry(half))
    labels = np.empty(len(points), dtype=np.intp)
    for label, group in enumerate(sorted(groups, key=lambda group: group[1])):
        labels[group[2]] = label
    return labels
