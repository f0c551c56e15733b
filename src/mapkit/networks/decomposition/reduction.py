"""Keep streams within a budget of states, at a merge or anywhere else."""

import numpy as np

from mapkit.networks.decomposition.audience import Audience
from mapkit.networks.decomposition.calibration import calibrate
from mapkit.networks.decomposition.clustering import cluster
from mapkit.networks.decomposition.streams import (
    Outlook,
    Stream,
    aligned,
    from_flux,
    product,
    sums_by_label,
)
from mapkit.networks.traffic import Traffic

# A product of up to this many times the budget is formed in full, in case it lumps exactly.
_ROOM = 4
_RAREST = 1e-100


def reduce(stream: Stream, traffic: Traffic, budget: int) -> Stream:
    """Return the stream on at most `budget` states: exactly if possible."""
    stream = stream.lumped()
    if stream.order <= budget:
        return stream
    audience = Audience(traffic, stream.claims)
    outlook = stream.outlook(audience.scales)
    care = audience.care(stream.fans, outlook)
    labels = cluster(outlook, np.maximum(stream.stationary, _RAREST), care, budget)
    return calibrate(stream.grouped(labels), outlook, care)


def merge(a: Stream, b: Stream, traffic: Traffic, budget: int) -> Stream:
    """Return two independent streams as one of at most `budget` states.

    Their outlooks add, so the pairs of states are clustered without forming their generator.
    """
    a, b = aligned(a, b)
    if a.order * b.order <= _ROOM * budget:
        return reduce(product(a, b), traffic, budget)
    audience = Audience(traffic, a.claims)
    x, y = a.outlook(audience.scales), b.outlook(audience.scales)
    shape = len(x.scales), -1, len(a.fans)
    outlook = Outlook(
        x.scales,
        x.rates + y.rates,
        (x.future[:, :, None] + y.future[:, None]).reshape(shape),
        (x.past[:, :, None] + y.past[:, None]).reshape(shape),
        x.covariance + y.covariance,
        x.skew + y.skew,
    )
    care, weights = audience.care(a.fans, outlook), np.outer(a.stationary, b.stationary).ravel()
    labels = cluster(outlook, np.maximum(weights, _RAREST), care, budget)
    count, pairs = labels.max() + 1, labels.reshape(a.order, b.order)
    flux = np.zeros((len(a.blocks), count, count))
    for moving, still, grid in ((a, b, pairs.T), (b, a, pairs)):
        for chance, row in zip(still.stationary, grid, strict=True):
            members = np.eye(count)[row]
            flux += chance * members.T @ moving.flux @ members
    return calibrate(from_flux(a.fans, flux, sums_by_label(labels, weights)), outlook, care)
