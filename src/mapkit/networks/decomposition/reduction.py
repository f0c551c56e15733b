"""Keep streams within a budget of states, at a merge or anywhere else."""

import numpy as np

from mapkit.networks.decomposition.calibration import calibrate
from mapkit.networks.decomposition.clustering import cluster
from mapkit.networks.decomposition.downstream import Downstream
from mapkit.networks.decomposition.streams import (
    Cumulants,
    Stream,
    aligned,
    from_flux,
    product,
    sums_by_label,
)
from mapkit.networks.traffic import Traffic

# A product of up to this many times the budget is formed in full, in case it lumps exactly.
# Empirical: more finds more exact lumpings, at a cost that grows with the cube.
_ROOM = 4
# The weight of a state of probability zero, so that no cluster has a mass of zero.
_RAREST = 1e-100


def reduce(stream: Stream, traffic: Traffic, budget: int) -> Stream:
    """Return the stream on at most `budget` states: exactly if possible."""
    stream = stream.lumped()
    if stream.order <= budget:
        return stream
    downstream = Downstream(traffic, stream.thinnings)
    cumulants = stream.cumulants(downstream.scales)
    sensitivity = downstream.sensitivity(stream.routes, cumulants)
    labels = cluster(cumulants, np.maximum(stream.stationary, _RAREST), sensitivity, budget)
    return calibrate(stream.aggregated(labels), cumulants, sensitivity)


def merge(a: Stream, b: Stream, traffic: Traffic, budget: int) -> Stream:
    """Return two independent streams as one of at most `budget` states.

    Their cumulants add, so the pairs of states are clustered without forming their generator.
    """
    a, b = aligned(a, b)
    if a.order * b.order <= _ROOM * budget:
        return reduce(product(a, b), traffic, budget)
    downstream = Downstream(traffic, a.thinnings)
    x, y = a.cumulants(downstream.scales), b.cumulants(downstream.scales)
    shape = len(x.scales), -1, len(a.routes)
    cumulants = Cumulants(
        x.scales,
        x.rates + y.rates,
        (x.future[:, :, None] + y.future[:, None]).reshape(shape),
        (x.past[:, :, None] + y.past[:, None]).reshape(shape),
        x.covariance + y.covariance,
        x.skew + y.skew,
    )
    sensitivity, weights = (
        downstream.sensitivity(a.routes, cumulants),
        np.outer(a.stationary, b.stationary).ravel(),
    )
    labels = cluster(cumulants, np.maximum(weights, _RAREST), sensitivity, budget)
    count, pairs = labels.max() + 1, labels.reshape(a.order, b.order)
    flux = np.zeros((len(a.blocks), count, count))
    for moving, still, grid in ((a, b, pairs.T), (b, a, pairs)):
        for chance, row in zip(still.stationary, grid, strict=True):
            members = np.eye(count)[row]
            flux += chance * members.T @ moving.flux @ members
    return calibrate(
        from_flux(a.routes, flux, sums_by_label(labels, weights)), cumulants, sensitivity
    )
