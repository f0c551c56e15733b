"""The departure process of a queue as a finite MAP (Sadre and Haverkort, 2001).

The queue's own chain, with its service completions marked, is the exact departure process. Levels
are merged into groups, each leaving rate weighted by the steady-state chance of being at the
group's edge. Every stationary flow is thereby kept, and with it the law of one interval.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mapkit import checks
from mapkit.errors import InputError
from mapkit.markov.algebra import kron, off_diagonal, split_marks
from mapkit.markov.validation import require_order
from mapkit.processes.map import MAP
from mapkit.queues.chain import QueueChain

Levels = NDArray[np.int64]

_HIGHEST_LEVEL = 10**6


class Departures:
    """The blocks of a queue's chain, from which the MAP of any grouping is put together.

    An empty system needs no service phase, only the mark that the last service left. Renewal
    service has one mark, which makes level 0 as small as the arrival process.
    """

    def __init__(self, chain: QueueChain) -> None:
        self.chain = chain
        arrivals = chain.arrivals
        marks = split_marks(chain.service.D1)[1]
        self._idle = kron(off_diagonal(arrivals.D0), np.eye(len(marks)))
        self._wake = kron(arrivals.D1, marks)
        self._up, self._down = chain.up.dense(), chain.down.dense()
        self._levels, self._rest = chain.level_vectors(1)

    def order(self, groups: int) -> int:
        """Return the number of phases of a MAP with this many groups, level 0 among them."""
        return len(self._idle) + (groups - 1) * len(self._up)

    def groups_within(self, max_order: int) -> int:
        """Return the most groups that `max_order` phases can hold."""
        return 1 + (max_order - len(self._idle)) // len(self._up)

    def first_levels(self, levels: int | ArrayLike) -> Levels:
        """Return the first level of each group, from a user's clipping level or grouping."""
        servers, capacity = self.chain.servers, self.chain.capacity
        if np.isscalar(levels):
            top = max(checks.integer("The clipping level", levels), servers)
            top = min(top, capacity or top)
            self.require_room(top + 1)
            return np.arange(top + 1)
        firsts = checks.integers("levels", levels)
        if firsts.ndim != 1 or len(firsts) < 2 or firsts[0] != 0:
            raise InputError(
                f"levels is {levels!r:.80}, but a grouping lists the first level of each group: "
                "it must start at 0 and have at least two entries, as in [0, 1, 2, 4, 8]."
            )
        if (stalls := np.diff(firsts) <= 0).any():
            i = int(stalls.argmax()) + 1
            raise InputError(
                f"levels[{i}] is {firsts[i]:g}, but a grouping must increase, so it must be above "
                f"{firsts[i - 1]:g}."
            )
        firsts = firsts[firsts <= (capacity or np.inf)]
        if firsts[-1] > _HIGHEST_LEVEL:
            raise InputError(
                f"The last group starts at level {firsts[-1]:g}, but it must start at "
                f"{_HIGHEST_LEVEL:,} or below."
            )
        return np.union1d(firsts.astype(np.int64), np.arange(servers + 1))

    def require_room(self, groups: int) -> None:
        """Refuse a MAP that would not fit in memory."""
        require_order(self.order(groups), "A departure process", "Pass a smaller max_order=.")

    def _edge_shares(self, firsts: Levels) -> tuple[checks.Array, checks.Array]:
        """Return, by group and phase, the chances of being at its lowest and its highest level."""
        if len(self._levels) <= firsts[-1]:
            count = int(firsts[-1]) + 1
            checks.require_memory(4 * count * len(self._up), f"Level {count - 1:,}", "Clip lower.")
            self._levels, self._rest = self.chain.level_vectors(count)
        totals = np.add.reduceat(self._levels, firsts)
        totals[-1] += self._rest
        # Where a phase is never seen, or underflows, any share will do; a single level needs 1.
        even = np.ones(totals.shape) / np.diff(firsts, append=firsts[-1] + 1)[:, None]
        edges = self._levels[firsts], self._levels[np.append(firsts[1:] - 1, firsts[-1])]
        lowest, highest = (
            np.divide(edge, totals, out=even.copy(), where=totals > 1e-280) for edge in edges
        )
        highest[-1] = 0
        return lowest, highest

    def process(self, firsts: Levels) -> MAP:
        """Return the MAP whose groups start at the levels `firsts`."""
        self.require_room(len(firsts))
        chain, (lowest, highest) = self.chain, self._edge_shares(firsts)
        D0, D1 = np.zeros((2, self.order(len(firsts)), self.order(len(firsts))))
        blocks = [slice(0, self.order(1))]
        blocks += [slice(self.order(g), self.order(g + 1)) for g in range(1, len(firsts))]
        D0[blocks[0], blocks[0]], D0[blocks[0], blocks[1]] = self._idle, self._wake
        for g, here in enumerate(blocks[1:], start=1):
            busy = min(firsts[g], chain.servers)
            falls, rises = lowest[g, :, None], highest[g, :, None]
            D0[here, here] = chain.arrival_changes + chain.service_changes + (1 - rises) * self._up
            if g + 1 < len(blocks):
                D0[here, blocks[g + 1]] = rises * self._up
            D1[here, here] = busy * (1 - falls) * self._down
            D1[here, blocks[g - 1]] = busy * falls * (self._down if g > 1 else chain.down.rates)
        return MAP(D0, D1, repair=True)
