"""Compiled sampling of a BMAP. Importing this module loads numba, so import it where it is used."""

import numpy as np
from numpy.typing import NDArray

from mapkit import checks
from mapkit.checks import Array
from mapkit.compiling import compiled
from mapkit.errors import TooLargeError
from mapkit.markov.algebra import off_diagonal
from mapkit.processes.map import MAP

_MAX_JUMPS = 1e11


class BatchStream:
    """The endless intervals and batch sizes of the BMAP with matrices `D` and these `events`.

    `start` is the distribution of the first phase.
    """

    def __init__(self, D: Array, events: MAP, start: Array, rng: np.random.Generator) -> None:
        self._cumulative = np.hstack([off_diagonal(D[0]), *D[1:]]).cumsum(axis=1)
        self._jumps, self._rng = events.marginal._jumps(), rng
        self._phase = int(rng.choice(events.order, p=start))

    def take(self, n: int) -> tuple[Array, NDArray[np.int64]]:
        """Return the next `n` intervals, and the batch that ends each."""
        checks.require_memory(2 * n, f"A sample of {n:,} batches", "Draw fewer at a time.")
        if n * self._jumps > _MAX_JUMPS:
            raise TooLargeError(
                f"{n:,} batches take about {n * self._jumps:.1e} phase changes. Draw fewer, or "
                "remove phases that switch far faster than batches come."
            )
        intervals, sizes = np.empty(n), np.empty(n, np.int64)
        # Compiled code cannot be interrupted, so it gets a fraction of a second at a time.
        piece = max(1, int(2**22 / self._jumps))
        for start in range(0, n, piece):
            parts = intervals[start : start + piece], sizes[start : start + piece]
            self._phase = _fill(*parts, self._phase, self._cumulative, self._rng)
        return intervals, sizes


@compiled
def _fill(
    intervals: Array,
    sizes: NDArray[np.int64],
    phase: int,
    cumulative: Array,
    rng: np.random.Generator,
) -> int:
    for i in range(len(intervals)):
        elapsed, size = 0.0, 0
        while size == 0:
            row = cumulative[phase]
            elapsed += rng.standard_exponential() / row[-1]
            size, phase = divmod(
                np.searchsorted(row, (1 - rng.random()) * row[-1]), len(cumulative)
            )
        intervals[i], sizes[i] = elapsed, size
    return phase
