"""Group the states of a stream that promise, and recall, much the same customers."""

import heapq

import numpy as np

from mapkit.checks import Array
from mapkit.networks.decomposition.streams import Labels, Outlook

# Long queues come from rare states, so a state counts by this power of its probability.
_RARITY = 0.7
_REFINEMENTS = 6


def cluster(outlook: Outlook, weights: Array, care: Array, count: int) -> Labels:
    """Return a label below `count` for each state, by weighted k-means with no random start.

    `weights` are the states' probabilities, and `care` the importance of each time scale.
    """
    points, weights = _coordinates(outlook, care), weights**_RARITY
    labels = _bisect(points, weights, count)
    for _ in range(_REFINEMENTS):
        mass = np.bincount(labels, weights)
        centres = np.array([np.bincount(labels, weights * x) for x in points.T]) / mass
        nearest = (points @ centres - (centres**2).sum(axis=0) / 2).argmax(axis=1)
        labels = np.unique(nearest, return_inverse=True)[1]
    return labels


def _coordinates(outlook: Outlook, care: Array) -> Array:
    """Measure each expected count in standard deviations of the count itself."""
    counts = np.array([outlook.future, outlook.past]) @ outlook.mixes.T
    spread = np.sqrt(outlook.variance(outlook.mixes) / outlook.scales[:, None])
    counts *= (np.sqrt(care)[:, None] / spread)[:, None]
    return np.moveaxis(counts, 2, 0).reshape(counts.shape[2], -1)


def _bisect(points: Array, weights: Array, count: int) -> Labels:
    """Cut the widest group across its principal axis, again and again."""

    def entry(members: Labels) -> tuple[float, int, Labels, Labels]:
        w = weights[members]
        centred = points[members] - w @ points[members] / w.sum()
        spreads, axes = np.linalg.eigh((centred.T * w) @ centred)
        along = centred @ axes[:, -1]
        above = along > 0
        divisible = along.max() > 1e-9 and along.min() < -1e-9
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
