"""The compiled event loop of the network simulator. Importing this module loads numba."""

import numpy as np
from numpy.typing import NDArray

from mapkit.checks import Array
from mapkit.compiling import compiled
from mapkit.distributions.histogram import (
    NUMBER_BINS,
    NUMBER_FIRST,
    NUMBER_SHIFT,
    TIME_BINS,
    TIME_FIRST,
    TIME_SHIFT,
)

Integers = NDArray[np.int64]

#: What `advance` returns, other than the number of a node that has used up its intervals.
FINISHED, FULL = -1, -2
#: The columns of the whole numbers kept for each node.
USED, HEAD, TAIL, COUNT = range(4)
#: The columns of the real numbers kept for each node.
CHANGED, AREA = range(2)


@compiled(inline="always")
def _bin(value: float, shift: int, first: int, bins: int) -> int:
    """Return the leading bits of a positive number, which are a logarithmic scale."""
    bits = int(np.float64(value).view(np.int64))
    return min(max((bits >> shift) - first, 0), bins - 1)


@compiled
def advance(
    until: float,
    intervals: Array,
    first_route: Integers,
    targets: Integers,
    thresholds: Array,
    due: Array,
    whose: Integers,
    state: Integers,
    sums: Array,
    behind: Integers,
    joined: Array,
    numbers: Array,
    sojourns: Array,
    rng: np.random.Generator,
) -> int:
    """Run events up to the time `until`, or until the caller must supply something.

    Nodes are the stations and then the sources. `due` and `whose` are a tournament tree of their
    next events, with the earliest at the root. Each station's line is a linked list of places:
    ``behind[p]`` is the next, and ``joined[p]`` its customer's time of arrival. ``behind[0]``
    starts the list of free places.
    """
    stations, width = len(numbers), intervals.shape[1]

    def schedule(node: int, time: float) -> None:
        slot = len(due) // 2 + node
        due[slot] = time
        while slot > 1:
            rival = due[slot ^ 1]
            node += (rival < time) * (whose[slot ^ 1] - node)
            time, slot = min(time, rival), slot >> 1
            due[slot], whose[slot] = time, node

    while due[1] <= until:
        if not behind[0]:
            return FULL
        now, node = due[1], whose[1]
        following = True
        if node < stations:
            place, count = state[node, HEAD], state[node, COUNT]
            stay, spell = now - joined[place], now - sums[node, CHANGED]
            state[node, HEAD], state[node, COUNT] = behind[place], count - 1
            behind[place], behind[0] = behind[0], place
            numbers[node, _bin(count + 1.0, NUMBER_SHIFT, NUMBER_FIRST, NUMBER_BINS)] += spell
            sojourns[node, _bin(stay, TIME_SHIFT, TIME_FIRST, TIME_BINS)] += 1
            sums[node, CHANGED] = now
            sums[node, AREA] += count * spell
            following = count > 1
        wait = intervals[node, state[node, USED]] if following else np.inf
        schedule(node, now + wait)
        state[node, USED] += following

        route = first_route[node]
        if thresholds[route] < 1:
            u = rng.random()
            while u >= thresholds[route]:
                route += 1
        target = targets[route]
        if target >= 0:
            place, count = behind[0], state[target, COUNT]
            behind[0], joined[place] = behind[place], now
            spell = now - sums[target, CHANGED]
            numbers[target, _bin(count + 1.0, NUMBER_SHIFT, NUMBER_FIRST, NUMBER_BINS)] += spell
            sums[target, CHANGED] = now
            sums[target, AREA] += count * spell
            if count:
                behind[state[target, TAIL]] = place
            else:
                state[target, HEAD] = place
                schedule(target, now + intervals[target, state[target, USED]])
                state[target, USED] += 1
            state[target, TAIL], state[target, COUNT] = place, count + 1
            if state[target, USED] == width:
                return target
        if state[node, USED] == width:
            return node
    return FINISHED
