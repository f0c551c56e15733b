"""The intervals as EM reads them, and the forward-backward pass over them."""

from collections.abc import Callable, Iterator

import numpy as np

from mapkit.checks import Array
from mapkit.errors import InputError
from mapkit.traces.trace import Trace

#: The intervals handled at a time, so that the working arrays stay in the processor's cache.
BLOCK = 4000
#: No probability or rate gets smaller than this, so none is ever lost to underflow.
FLOOR = 1e-30
# Up to this many states, each size has its own compiled loop, which costs a second on first use.
_MOST_UNROLLED = 8


class Sample:
    """Positive intervals in units of their mean, with their logarithms."""

    def __init__(self, x: Array) -> None:
        self.x, self.log_x = x, np.log(x)

    @classmethod
    def of(cls, trace: Trace, notes: list[str]) -> "Sample":
        """Return a trace's intervals, and add to `notes` if some had to be changed."""
        x = trace.intervals / trace.mean
        if zeros := np.count_nonzero(empty := x < FLOOR):
            x[empty] = x[~empty].min() / 2
            x /= x.mean()
            notes.append(
                f"{zeros:,} intervals are zero, which makes the likelihood unbounded. They were "
                "taken as half the shortest of the others, and all were then shortened to keep the "
                "mean."
            )
        return cls(x)

    def blocks(self) -> list[slice]:
        """Return the slices in which to work through the intervals."""
        return [slice(start, start + BLOCK) for start in range(0, len(self.x), BLOCK)]


class ForwardBackward:
    """The likelihood ``start @ Π diag(dₜ) step @ end``, and each interval's part in it.

    ``fill(block, out)`` writes the factors dₜ of a block of intervals as columns, and returns the
    log of whatever it divided them by. Only the vector at the start of each block is kept, and the
    rest is computed again on the way back, so the memory needed does not grow with the trace.
    """

    def __init__(
        self,
        sample: Sample,
        fill: Callable[[slice, Array], float],
        start: Array,
        step: Array,
        end: Array,
    ) -> None:
        from mapkit.fit.em.kernels import MOST_STATES, forward

        if (size := len(step)) > MOST_STATES:
            raise InputError(
                f"EM takes at most {MOST_STATES} hidden states (branches), but this model has "
                f"{size}. Ask for fewer."
            )
        self._states = (0,) * size if size <= _MOST_UNROLLED else np.zeros(size)
        self._sample, self._fill, self._step = sample, fill, np.ascontiguousarray(step)
        self._work = np.empty((4, size, min(BLOCK, len(sample.x)) + 8), step.dtype)
        before, factors = self._work[:2]
        self._starts, logs = [], []
        for block in sample.blocks():
            count = len(sample.x[block])
            self._starts.append(start)
            before[:, 0] = start
            logs.append(fill(block, factors))
            logs.append(forward(self._states, self._step, factors, count, before))
            start = before[:, count].copy()
        with np.errstate(all="ignore"):
            self.log_likelihood = sum(logs) + float(np.log((start @ end).real))
        #: The last forward vector; and the first backward one, once `blocks` is exhausted.
        self.last, self.first = start, end.astype(step.dtype)

    def blocks(self) -> Iterator[tuple[Array, Array, Array, Array, Array]]:
        """Yield, from the last block to the first, x and the arrays named in `kernels`."""
        from mapkit.fit.em.kernels import backward, forward

        before, factors, after, ahead = self._work
        for back, block in enumerate(reversed(self._sample.blocks())):
            x = self._sample.x[block]
            if back:
                before[:, 0] = self._starts[-1 - back]
                self._fill(block, factors)
                forward(self._states, self._step, factors, len(x), before)
            backward(self._states, self._step, factors, len(x), self.first, ahead, after)
            yield x, before, factors, after, ahead
