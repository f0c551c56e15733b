"""Group the states of a stream that have much the same expected counts before and after them."""

import numpy as np

from mapkit.checks import Array
from mapkit.kmeans import Labels, k_means
from mapkit.networks.decomposition.streams import Cumulants

# Long queues come from rare states, so a state counts by this power of its probability. Empirical:
# at 1 rare states are merged away, and near 0 they take the budget from the common ones.
_RARITY = 0.7
# Steps of k-means. Few are needed, since calibration makes up for a rough grouping.
_STEPS = 6


def cluster(cumulants: Cumulants, weights: Array, sensitivity: Array, count: int) -> Labels:
    """Return a label below `count` for each state. `weights` are the states' probabilities."""
    return k_means(_coordinates(cumulants, sensitivity), count, _STEPS, weights**_RARITY)


def _coordinates(cumulants: Cumulants, sensitivity: Array) -> Array:
    """Measure each expected count in standard deviations of the count itself."""
    counts = np.array([cumulants.future, cumulants.past]) @ cumulants.mixes.T
    spread = np.sqrt(cumulants.variance(cumulants.mixes) / cumulants.scales[:, None])
    counts *= (np.sqrt(sensitivity)[:, None] / spread)[:, None]
    return np.moveaxis(counts, 2, 0).reshape(counts.shape[2], -1)
