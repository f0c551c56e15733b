"""Seeded random networks for `networks.py`: 2 to 10 stations, with loads from 0.5 to 0.9."""

import numpy as np

import mapkit as mk

FEED_FORWARD = ("series", "split", "merge", "rejoin", "mesh")
FEEDBACK = ("retry", "central", "tangle")


def with_scv(scv):
    return mk.fit.two_moments(mk.Descriptors(mean=1, scv=scv)).model


def random_source(rng):
    """A process of rate 1: smooth, bursty but renewal, or bursty and correlated."""
    kind = rng.choice(["smooth", "renewal", "modulated", "modulated"])
    if kind == "smooth":
        return mk.MAP.renewal(mk.PH.erlang(k := rng.integers(2, 5), k))
    if kind == "renewal":
        return mk.MAP.renewal(with_scv(rng.uniform(2, 8)))
    share, ratio, burst = rng.uniform(0.15, 0.5), rng.uniform(3, 10), rng.uniform(8, 40)
    end = ratio / burst  # so that a burst holds `burst` arrivals on average
    start = end * share / (1 - share)
    return mk.MAP.mmpp([[-end, end], [start, -start]], [ratio, 1]).rescale(rate=1)


def random_routes(shape, size, rng):
    """Return the station that each source feeds, and the routing matrix."""
    links, entries = np.zeros((size, size)), [0]
    if shape in ("series", "retry"):
        links += np.eye(size, k=1)
    elif shape == "split":
        for j in range(1, size):
            links[rng.integers(max(0, j // 2 - 1), j // 2 + (j < 2)), j] = 1
    elif shape == "merge":
        for i in range(size - 1):
            links[i, rng.integers(max(i + 1, size // 2), size)] = 1
        entries = np.flatnonzero(links.sum(axis=0) == 0).tolist()
    elif shape == "rejoin":
        ends = [0] * int(rng.integers(2, 4))
        for j in range(1, size - 1):
            links[ends[j % len(ends)], j], ends[j % len(ends)] = 1, j
        links[ends, -1] = 1
    elif shape == "central":
        links[0, 1:] = links[1:, 0] = 1
    else:
        for j in range(1, size):
            links[rng.integers(max(0, j - 3), j, size=2), j] = 1
        entries += [int(rng.integers(1, size))]
    links *= rng.uniform(0.3, 1, links.shape)
    links /= np.maximum(links.sum(axis=1, keepdims=True), 1e-9)
    if shape == "central":
        links[0] *= rng.uniform(0.4, 0.75)
    if shape in ("retry", "tangle"):
        for i in [size - 1, *rng.integers(size, size=1 + size // 4 * (shape == "tangle"))]:
            back = rng.uniform(0.1, 0.4)
            links[i] *= 1 - back
            links[i, rng.integers(i + 1)] += back
    return entries, links


def random_network(shape, seed, size=None):
    rng = np.random.default_rng([seed, (FEED_FORWARD + FEEDBACK).index(shape)])
    size = size or int(rng.integers(2 if shape in ("series", "retry", "central") else 3, 11))
    entries, links = random_routes(shape, size, rng)
    sources, routing, external = {}, {}, np.zeros(size)
    for k, i in enumerate(entries):
        sources[f"in{k}"] = random_source(rng).rescale(rate=rng.uniform(0.5, 1.5))
        routing[f"in{k}", f"s{i}"] = 1.0
        external[i] += sources[f"in{k}"].rate
    routing |= {(f"s{i}", f"s{j}"): links[i, j] for i, j in np.argwhere(links)}
    means = rng.uniform(0.5, 0.9, size) / np.linalg.solve(np.eye(size) - links.T, external)
    scvs = rng.choice([0.25, 0.5, 1, 2, 4], size)
    stations = {f"s{i}": with_scv(scvs[i]).rescale(mean=means[i]) for i in range(size)}
    return mk.Network(sources, stations, routing)
