"""The choice of a grouping of levels for a budget of phases."""

import math

import numpy as np

from mapkit.errors import InputError
from mapkit.queues.departures import Departures, Levels


def choose_grouping(departures: Departures, max_order: int) -> Levels:
    """Return the first level of each group, for a MAP of at most `max_order` phases."""
    chain, groups = departures.chain, departures.groups_within(max_order)
    if groups <= chain.servers:
        raise InputError(
            f"max_order is {max_order}, but the departures of this queue need at least "
            f"{departures.order(chain.servers + 1)} phases."
        )
    plain = departures.first_levels(groups - 1)
    if chain.capacity is not None:
        return plain
    merged = np.maximum(plain - chain.servers, 0) ** 2 / groups
    options = [plain + (s * merged).astype(np.int64) for s in (0, 0.5, 1, 2, 4, 8)]
    goal = chain.arrivals.idc(math.inf)
    return min(options, key=lambda firsts: abs(departures.process(firsts).idc(math.inf) - goal))
