"""Seeded random models for property tests."""

import numpy as np

import mapkit as mk


def random_map(seed, order=None, decades=1.0, density=0.6):
    """An irreducible MAP whose rates are spread over `decades` orders of magnitude."""
    rng = np.random.default_rng(seed)
    n = order or int(rng.integers(1, 6))
    D0, D1 = 10 ** rng.uniform(-decades / 2, decades / 2, (2, n, n))
    cycle = np.roll(np.eye(n, dtype=bool), 1, axis=1)
    D0 *= cycle | (rng.random((n, n)) < density)
    keep = rng.random((n, n)) < density
    keep[0, 0] = True
    return mk.MAP(D0, D1 * keep, repair=True)


def random_ph(seed, order=None, decades=1.0):
    return random_map(seed, order, decades).marginal


def at_load(arrivals, service, load, **options):
    """The queue with `service` rescaled to give this load."""
    mean = load * options.get("servers", 1) / arrivals.rate
    return mk.Queue(arrivals, service.rescale(mean=mean), **options)


SPP = mk.MAP.mmpp([[-0.1, 0.1], [0.3, -0.3]], [5, 1])
