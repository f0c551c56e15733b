"""Compiled sampling of the times between marked transitions of a Markov chain.

Importing this module loads numba, so import it where it is used.
"""

import copy

import numpy as np
from numpy.typing import NDArray

from mapkit import checks
from mapkit.checks import Array
from mapkit.compiling import compiled
from mapkit.errors import TooLargeError
from mapkit.markov.algebra import off_diagonal

_MAX_JUMPS = 1e12


class IntervalStream:
    """An endless stationary sequence of intervals, drawn in pieces of any size.

    The phase carries over from one interval, and one piece, to the next. `start` is the
    distribution of the first phase and `jumps` the mean number of transitions per interval.
    """

    def __init__(
        self, D0: Array, D1: Array, start: Array, jumps: float, rng: np.random.Generator
    ) -> None:
        checks.require_memory(14 * D0.size, f"Sampling {len(D0):,} phases", "Use fewer phases.")
        rates = np.hstack([off_diagonal(D0), D1])
        totals = rates.sum(axis=1)
        # Outcomes are coded as 2 * next phase + (1 if the jump is an arrival).
        codes = np.concatenate([2 * np.arange(len(D0)), 2 * np.arange(len(D0)) + 1])
        width = int(np.count_nonzero(rates, axis=1).max())
        # Rounded to 12 digits, equal shares stay equal, so a seed gives one path on every machine.
        digits, exponents = np.frexp(rates * (width / totals[:, None]))
        shares = np.ldexp(np.round(np.ldexp(digits, 40)), exponents - 40)
        likeliest = np.argsort(-shares, axis=1, kind="stable")[:, :width]
        shares = np.take_along_axis(shares, likeliest, axis=1)
        self._table = (1 / totals, *_alias_tables(shares, codes[likeliest]))
        self._jumps, self._rng = jumps, rng
        self._phase = int(rng.choice(len(start), p=start))

    def restarted(self, start: Array, rng: np.random.Generator) -> "IntervalStream":
        """Return another path of the same process, which shares this one's tables."""
        other = copy.copy(self)
        other._rng, other._phase = rng, int(rng.choice(len(start), p=start))
        return other

    def take(self, n: int) -> Array:
        """Return the next `n` intervals."""
        checks.require_memory(n, f"A sample of {n:,} intervals", "Draw fewer at a time.")
        if n * self._jumps > _MAX_JUMPS:
            raise TooLargeError(
                f"{n:,} intervals take about {n * self._jumps:.1e} phase changes, which is hours "
                "of work. Draw fewer, or remove phases that switch far faster than arrivals come."
            )
        intervals = np.empty(n)
        # Compiled code cannot be interrupted, so it gets a fraction of a second at a time.
        piece = max(1, int(2**24 / self._jumps))
        for start in range(0, n, piece):
            part = intervals[start : start + piece]
            self._phase = _fill(part, self._phase, *self._table, self._rng)
        return intervals


@compiled
def _alias_tables(shares: Array, codes: NDArray[np.int64]) -> tuple[Array, NDArray[np.int64]]:
    """Build Walker's alias table for each row of `shares`, sorted downwards with mean one."""
    n, width = shares.shape
    outcomes = np.empty((n, width, 2), np.int64)
    for i in range(n):
        share, donor = shares[i], 0
        outcomes[i, :, 0] = codes[i]
        outcomes[i, :, 1] = codes[i, 0]
        for short in range(width - 1, 0, -1):
            if short <= donor or share[short] >= 1:
                break
            # Fill the short cell from the donor, then any donor left short from the next one.
            needy = short
            while True:
                outcomes[i, needy, 1] = codes[i, donor]
                share[donor] -= 1 - share[needy]
                if share[donor] >= 1 or donor + 1 >= short:
                    break
                needy, donor = donor, donor + 1
    return shares, outcomes


@compiled
def _fill(
    out: Array,
    phase: int,
    holding: Array,
    keep: Array,
    outcomes: NDArray[np.int64],
    rng: np.random.Generator,
) -> int:
    width = keep.shape[1]
    done, elapsed = 0, 0.0
    while done < len(out):
        elapsed += holding[phase] * rng.standard_exponential()
        u = rng.random() * width
        cell = int(u)
        code = outcomes[phase, cell, int(u - cell >= keep[phase, cell])]
        # No branch on whether this jump is an arrival: it could not be predicted.
        out[done] = elapsed
        done += code & 1
        elapsed *= 1 - (code & 1)
        phase = code >> 1
    return phase
