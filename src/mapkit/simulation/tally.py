"""What a simulator measures in one stretch of time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mapkit.checks import Array

#: The columns of the totals: the customers who were served, were lost or gave up; the waits and the
#: service times of the served; and the waits of those who gave up.
SERVED, LOST, ABANDONED, WAITED, WORKED, WASTED = COLUMNS = range(6)


class Weights(NamedTuple):
    """The occupied bins of an array of histograms. They are few, and so cheap to keep and send."""

    shape: tuple[int, ...]
    places: NDArray[np.intp]
    values: Array

    @classmethod
    def emptying(cls, table: Array) -> "Weights":
        """Take the weights out of `table`, and leave zeros."""
        flat = table.reshape(-1)
        places = np.flatnonzero(flat != 0)
        values, flat[places] = flat[places], 0
        return cls(table.shape, places, values)


def pooled(parts: list[Weights]) -> Array:
    """Return the sum of the histograms of all replications."""
    total = np.zeros(parts[0].shape)
    for part in parts:
        total.reshape(-1)[part.places] += part.values
    return total


class Tally(NamedTuple):
    """The measurements of one replication or batch."""

    #: By station, class and column.
    totals: Array
    #: By station and class, the counts of waits and of sojourns, in mean service times.
    delays: Weights
    #: By station, the time spent with each number of customers. A `Line` has no such bins.
    numbers: Weights
