"""The kinds of customer in a stream, and the stations that each kind goes to."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from mapkit.checks import Array

#: The chance that a customer of one kind goes to each station. The chances sum to one.
Fan: TypeAlias = dict[int, float]
#: For each station, the chance that a customer of each kind goes there.
Claims: TypeAlias = Mapping[int, Array]


class Marks(NamedTuple):
    """New kinds of customer. ``mix[k, j]`` is the chance that one of old kind j is of kind k."""

    fans: tuple[Fan, ...]
    mix: Array


def marks_for(claims: Claims) -> Marks:
    """Return the fewest kinds: stations whose claims are proportional share one.

    So a split over any number of stations needs one kind, until their customers are served.
    """
    kinds: dict[bytes, list[int]] = {}
    for station, claim in sorted(claims.items()):
        kinds.setdefault((claim / claim.sum()).astype("f4").tobytes(), []).append(station)
    mix = np.array([sum(claims[t] for t in kind) for kind in kinds.values()])
    fans = (
        {t: float(claims[t].sum() / total) for t in kind}
        for kind, total in zip(kinds.values(), mix.sum(axis=1), strict=True)
    )
    return Marks(tuple(fans), mix)


def claims_of(fans: tuple[Fan, ...]) -> dict[int, Array]:
    """Return what each station takes of each kind."""
    stations = sorted({t for fan in fans for t in fan})
    return {t: np.array([fan.get(t, 0.0) for fan in fans]) for t in stations}
