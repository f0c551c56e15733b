"""The choice of a grouping of levels for a budget of phases.

Clipping forgets how long a long queue is, and merging blurs a short one. Both lose correlation, so
a good grouping is one that keeps much of it. The measure is the limiting index of dispersion, the
sum over all lags, counted from its value when all busy levels are merged.
"""

import math
from collections.abc import Iterator

import numpy as np

from mapkit.errors import InputError
from mapkit.queues.departures import Departures, Levels

# A queue downstream feels short lags more than the index does, so a near tie goes to the
# narrower groups.
_NEAR_TIE = 0.99
_PAST_THE_PEAK = 0.97
_NEVER_REACHED = 1e-15
_HIGHEST_CLIP = 50_000


def choose_grouping(departures: Departures, max_order: int) -> Levels:
    """Return the first level of each group, for a MAP of at most `max_order` phases."""
    chain, groups = departures.chain, departures.groups_within(max_order)
    if groups <= chain.servers:
        raise InputError(
            f"max_order is {max_order}, but the departures of this queue need at least "
            f"{departures.order(chain.servers + 1)} phases."
        )
    top = chain.capacity or _HIGHEST_CLIP
    if chain.capacity is None:
        reach = chain.number().isf(_NEVER_REACHED)
        top = int(min(reach + 1, top))
    plain = departures.first_levels(min(groups - 1, top))
    if plain[-1] >= top:
        return plain

    def dispersion(firsts: Levels) -> float:
        return departures.process(firsts).idc(math.inf)

    crudest = dispersion(departures.first_levels(1))
    options: list[Levels] = []
    kept: list[float] = []
    for firsts in _widening(plain, chain.servers, top):
        options.append(firsts)
        kept.append(abs(dispersion(firsts) - crudest))
        if kept[-1] < _PAST_THE_PEAK * max(kept) or max(kept) < 1e-9 * crudest:
            break
    return options[int(np.argmax(np.array(kept) >= _NEAR_TIE * max(kept)))]


def _widening(plain: Levels, servers: int, top: int) -> Iterator[Levels]:
    """Yield plain clipping, then groups whose width grows ever faster with their rank."""
    yield (last := plain)
    squares = np.maximum(plain - servers, 0) ** 2 / len(plain)
    for power in range(-4, 32):
        firsts = plain + (2 ** (power / 2) * squares + 1e-9).astype(np.int64)
        if firsts[-1] > top:
            return
        if (firsts != last).any():
            yield (last := firsts)
