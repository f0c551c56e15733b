"""The kinds of customer in a stream (its marks), and the stations that each kind goes to."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from mapkit.checks import Array

#: The routing probabilities of one kind of customer, by station. They sum to one.
Routes: TypeAlias = dict[int, float]
#: The same read the other way: each station's arrivals are a thinning of the stream, which keeps
#: a customer of each kind with these probabilities.
Thinnings: TypeAlias = Mapping[int, Array]


class Marking(NamedTuple):
    """New kinds of customer. ``mix[k, j]`` is the chance that one of old kind j is of kind k."""

    routes: tuple[Routes, ...]
    mix: Array


def marking_for(thinnings: Thinnings) -> Marking:
    """Return the fewest kinds: stations whose thinnings are proportional share one.

    So a split over any number of stations needs one kind, until their customers are served.
    """
    kinds: dict[bytes, list[int]] = {}
    for station, thinning in sorted(thinnings.items()):
        # Single precision makes proportions equal that differ only by rounding.
        kinds.setdefault((thinning / thinning.sum()).astype("f4").tobytes(), []).append(station)
    mix = np.array([sum(thinnings[t] for t in kind) for kind in kinds.values()])
    routes = (
        {t: float(thinnings[t].sum() / total) for t in kind}
        for kind, total in zip(kinds.values(), mix.sum(axis=1), strict=True)
    )
    return Marking(tuple(routes), mix)


def thinnings_of(routes: tuple[Routes, ...]) -> dict[int, Array]:
    """Return what each station takes of each kind."""
    stations = sorted({t for route in routes for t in route})
    return {t: np.array([route.get(t, 0.0) for route in routes]) for t in stations}
