"""Compiled loops that feed intervals to a queue.

Importing this module loads numba, so import it where it is used.
"""

import numpy as np

from mapkit.checks import Array
from mapkit.compiling import compiled

# A delay's bin is the leading bits of its floating-point form: 256 bins to each doubling, from
# 2**-40 to 2**50 mean service times.
_SHIFT = 52 - 8
_FIRST, _BINS = (1023 - 40) << 8, 90 << 8


def bin_edges() -> Array:
    """Return the upper edge of each bin. The first holds the delays that are zero."""
    edges = ((_FIRST + 1 + np.arange(_BINS, dtype=np.int64)) << _SHIFT).view(float)
    edges[0] = 0
    return edges


@compiled(inline="always")
def _bin(delay: float) -> int:
    leading = int(np.float64(delay).view(np.int64)) >> _SHIFT
    return min(max(leading - _FIRST, 0), _BINS - 1)


@compiled
def serve(
    intervals: Array,
    position: int,
    arrivals: int,
    speed: float,
    services: Array,
    free: Array,
    starts: Array,
    places: int,
    oldest: int,
    totals: Array,
    counts: Array,
) -> tuple[int, int]:
    """Play `arrivals` intervals from `position`; return the number admitted and the new `oldest`.

    `free` is a heap of the times at which the servers fall idle. `starts` is a ring, beginning at
    `oldest`, of the latest starts of service: one per waiting place, of which -1 means no limit.
    """
    now, admitted, waits, work = 0.0, 0, 0.0, 0.0
    for _ in range(arrivals):
        now += intervals[position] * speed
        position = position + 1 if position + 1 < len(intervals) else 0
        start = max(free[0], now)
        if places > 0:
            if starts[oldest] > now:
                continue
            starts[oldest] = start
            oldest = oldest + 1 if oldest + 1 < places else 0
        elif places == 0 and start > now:
            continue
        service = services[admitted]
        admitted += 1
        waits += start - now
        work += service
        counts[0, _bin(start - now)] += 1
        counts[1, _bin(start - now + service)] += 1
        end, parent, child = start + service, 0, 1
        while child < len(free):
            if child + 1 < len(free) and free[child + 1] < free[child]:
                child += 1
            if free[child] >= end:
                break
            free[parent] = free[child]
            parent, child = child, 2 * child + 1
        free[parent] = end
    for i in range(len(free)):
        free[i] -= now
    for i in range(len(starts)):
        starts[i] -= now
    totals[0] += admitted
    totals[1] += waits
    totals[2] += work
    return admitted, oldest


@compiled
def sweep(
    intervals: Array, position: int, services: Array, scales: Array, sojourns: Array, sums: Array
) -> None:
    """Run Lindley's recursion for one server at many loads at once, on common service times.

    Queue j multiplies the `services` by ``scales[j]``. `sojourns` holds each queue's latest
    sojourn time; their first and second powers are added to the two rows of `sums`.
    """
    first, second = sums[0], sums[1]
    for service in services:
        interval = intervals[position]
        position = position + 1 if position + 1 < len(intervals) else 0
        for j in range(len(scales)):
            sojourn = max(sojourns[j] - interval, 0.0) + service * scales[j]
            sojourns[j] = sojourn
            first[j] += sojourn
            second[j] += sojourn * sojourn
