"""Compiled recursions for first-come-first-served queues, which need no calendar of events.

Importing this module loads numba, so import it where it is used.
"""

import numpy as np

from mapkit.checks import Array
from mapkit.compiling import compiled
from mapkit.distributions.histogram import FINE, Bins
from mapkit.simulation.tally import LOST, SERVED, WAITED, WORKED

#: With this promise, a minimum or a maximum is one instruction.
NO_NANS = {"nnan"}


@compiled(inline="always")
def bin_of(value: float, bins: Bins) -> int:
    """Return the bin of a number that is not negative."""
    leading = int(np.float64(value).view(np.int64)) >> bins.shift
    return min(max(leading - bins.first, 0), bins.size - 1)


@compiled(fastmath=NO_NANS)
def serve(
    intervals: Array,
    horizon: float,
    services: Array,
    free: Array,
    starts: Array,
    places: int,
    speed: float,
    totals: Array,
    delays: Array,
) -> tuple[int, int, float]:
    """Run the recursion of Kiefer and Wolfowitz, which for one server is Lindley's.

    Return the arrivals within the time `horizon`, the number admitted, and the time of the last.
    With one server and no loss, their `intervals` become those between their departures.

    `free` is a heap of the times at which the servers fall idle. `starts` holds the latest starts
    of service, oldest first: one per waiting place, of which -1 means no limit. `delays`, unless it
    is empty, counts the waits and sojourns in units of 1 / `speed`. The clock stands still while
    the queue is empty and is reset at the end, so no light load or long run costs precision.
    """
    now = elapsed = waited = worked = 0.0
    arrived, admitted, oldest, empty = 0, 0, 0, free.max()
    for interval in intervals:
        if elapsed + interval >= horizon:
            break
        elapsed += interval
        arrived += 1
        idle = max(now + interval - empty, 0.0)
        now = min(now + interval, empty)
        start = max(free[0], now)
        if places > 0:
            if starts[oldest] > now:
                continue
            starts[oldest] = start
            oldest = oldest + 1 if oldest + 1 < places else 0
        elif places == 0 and start > now:
            continue
        wait, service = start - now, services[admitted]
        intervals[admitted] = idle + service
        admitted += 1
        waited += wait
        worked += service
        if delays.size:
            delays[0, bin_of(wait * speed, FINE)] += 1
            delays[1, bin_of((wait + service) * speed, FINE)] += 1
        end, parent, child = start + service, 0, 1
        while child < len(free):
            if child + 1 < len(free) and free[child + 1] < free[child]:
                child += 1
            if free[child] >= end:
                break
            free[parent] = free[child]
            parent, child = child, 2 * child + 1
        free[parent], empty = end, max(empty, end)
    earlier = starts.copy()
    for i in range(len(starts)):
        starts[i] = earlier[(oldest + i) % places] - now
    for i in range(len(free)):
        free[i] -= now
    totals[SERVED] += admitted
    totals[LOST] += arrived - admitted
    totals[WAITED] += waited
    totals[WORKED] += worked
    return arrived, admitted, elapsed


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
