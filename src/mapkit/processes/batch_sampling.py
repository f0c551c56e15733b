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


def sample_batches(
    D: Array, events: MAP, n: int, rng: np.random.Generator
) -> tuple[Array, NDArray[np.int64]]:
    """Return `n` intervals and batch sizes of the BMAP with matrices `D` and these `events`."""
    checks.require_memory(2 * n, f"A sample of {n:,} batches", "Draw fewer at a time.")
    jumps = events.marginal._jumps()
    if n * jumps > _MAX_JUMPS:
        raise TooLargeError(
            f"{n:,} batches take about {n * jumps:.1e} phase changes. Draw fewer, or remove "
            "phases that switch far faster than batches come."
        )
    cumulative = np.hstack([off_diagonal(D[0]), *D[1:]]).cumsum(axis=1)
    intervals, sizes = np.empty(n), np.empty(n, np.int64)
    phase = int(rng.choice(events.order, p=events.marginal.alpha))
    # Compiled code cannot be interrupted, so it gets a fraction of a second at a time.
    piece = max(1, int(2**22 / jumps))
    for start in range(0, n, piece):
        part = slice(start, start + piece)
        phase = _fill(intervals[part], sizes[part], phase, cumulative, rng)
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
