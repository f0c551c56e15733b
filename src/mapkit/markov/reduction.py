"""First passage down one level of a QBD, by removing every other level again and again.

Each step squares the error. No step subtracts, so the accuracy holds near saturation and with
rates many orders of magnitude apart. There are two forms of the same reduction: cyclic reduction
works on phases, and doubling on the marks of the up and down blocks, which are fewer if those
blocks have low rank.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from mapkit.checks import Array
from mapkit.errors import ConvergenceError
from mapkit.markov.algebra import NEGLIGIBLE, matmul, sparse_if_faster
from mapkit.markov.mmatrix import MMatrix

_MAX_STEPS = 100
# A first passage is complete when each entry is known to this relative, or absolute, error.
_ROUNDING, _NOTHING = 4e-15, 1e-24
# Doubling does less work while the marks number less than this many times the phases.
_FEW_MARKS = 1.55

# After k steps, by final mark: the weight of the paths that have returned, of those that have
# climbed 2**k levels instead, and the chances of a descent of 2**k levels.
Progress = tuple[Array, Array, Array]


@dataclass(frozen=True)
class Move:
    """A block of rates that changes the level, as ``rates @ marks`` with `marks` stochastic."""

    rates: Array
    marks: Array

    @cached_property
    def total(self) -> Array:
        """The rate of the move from each phase."""
        return self.rates.sum(axis=1)

    @cached_property
    def sparse_rates(self) -> Any:
        """`rates` in the form that multiplies fastest."""
        return sparse_if_faster(self.rates)

    @cached_property
    def sparse_marks(self) -> Any:
        """`marks` in the form that multiplies fastest."""
        return sparse_if_faster(self.marks)

    def dense(self) -> Array:
        """Return the block itself."""
        return matmul(self.rates, self.marks)


def first_return(up: Move, local: Array, down: Move) -> tuple[Array, int]:
    """Return the rates of going up and then back by each mark of `down`, and the steps taken."""
    few_marks = len(up.marks) + len(down.marks) < _FEW_MARKS * len(local)
    method = _doubling if few_marks else _cyclic_reduction
    for steps, progress in enumerate(islice(method(up, local, down), _MAX_STEPS), start=1):
        if (passage := _settled(*progress)) is not None:
            return matmul(up.sparse_rates, passage) if few_marks else passage, steps
    raise ConvergenceError(
        f"The QBD solver did not converge in {_MAX_STEPS} steps: "
        "the queue is unstable to within rounding. Lower the load."
    )


def _doubling(up: Move, local: Array, down: Move) -> Iterator[Progress]:
    """Watch the chain only when its level changes. Rows are the marks of `up`.

    The four blocks give the next move after the last one: `du` is down, then up, and so on. As the
    moves grow longer, `du` and `ud` are the paths that turn back before going that far.
    """
    times = MMatrix(local, up.total + down.total).inverse()
    (dd, du), (ud, uu) = (
        [np.ascontiguousarray(matmul(after, move.sparse_rates)) for move in (down, up)]
        for after in (matmul(down.sparse_marks, times), matmul(up.sparse_marks, times))
    )
    del times
    yield ud, uu, dd
    while True:
        falls, climbs = _rescale(dd, du)[0], _rescale(ud, uu)[1]
        bounces = matmul(du, climbs)
        loops = MMatrix(matmul(du, ud), (falls + bounces)[:, 0]).inverse()
        from_down, from_up = matmul(dd, loops), matmul(matmul(uu, ud), loops)
        dd, ud = matmul(from_down, dd), matmul(from_up, dd, add_to=ud)
        # The other half of the step is needed only if there is to be another.
        yield ud, matmul(uu, climbs) + matmul(from_up, bounces), dd
        onward = matmul(du, uu)
        du = matmul(from_down, onward, add_to=du)
        uu = matmul(from_up, onward, add_to=matmul(uu, uu))


def _rescale(left: Array, right: Array) -> tuple[Array, Array]:
    """Make two blocks side by side stochastic, in place, and return their row sums as columns."""
    sums = [block.sum(axis=1, keepdims=True) for block in (left, right)]
    scale = 1 / (sums[0] + sums[1])
    for block in (left, right):
        block *= scale
        block[block < NEGLIGIBLE] = 0
    return sums[0] * scale, sums[1] * scale


def _cyclic_reduction(up: Move, local: Array, down: Move) -> Iterator[Progress]:
    """Watch the chain only at every 2**k-th level. Rows are the phases."""
    r = len(down.marks)
    rates, returns = np.hstack([down.rates, up.rates]), np.zeros(down.rates.shape)
    falls, rises, local = rates[:, :r], rates[:, r:], local.copy()
    down_marks, up_marks = down.sparse_marks, up.sparse_marks
    while True:
        ends = MMatrix(local, np.add.reduce(rates, 1)).solve(rates)
        ends[ends < NEGLIGIBLE] = 0
        yield returns, rises, ends[:, :r]
        after_fall = matmul(falls, matmul(down_marks, ends))
        after_rise = matmul(rises, matmul(up_marks, ends))
        falls[:], rises[:] = after_fall[:, :r], after_rise[:, r:]
        returns += after_rise[:, :r]
        local += matmul(after_rise[:, :r], down_marks)
        local += matmul(after_fall[:, r:], up_marks)


def _settled(returns: Array, climbs: Array, descents: Array) -> Array | None:
    """Complete the first passage if a long descent has forgotten where it began.

    The paths that still climb must come back by such a descent. So their final mark is a mixture
    of the rows of `descents`, and is known to within the spread of those rows. This removes the
    slow convergence near saturation, as the shift technique does, but subtracts nothing.
    """
    # A few numbers are enough to see that an early step is far from the end.
    samples = descents[0], descents[-1], returns[0], climbs[0]
    first, last, back, away = [sum(row.tolist()) for row in samples]
    gap = abs(descents.item(0, 0) * last - descents.item(-1, 0) * first)
    if away * gap > 2 * _ROUNDING * (back + away) * first * last:
        return None
    falls, pending = descents.sum(axis=1), climbs.sum(axis=1, keepdims=True)
    endings = descents[falls > 0] / falls[falls > 0, None]
    least = endings.min(axis=0)
    passage = returns + pending * least
    allowed = _ROUNDING * passage + _NOTHING * passage.sum(axis=1, keepdims=True)
    return passage if (pending * (endings.max(axis=0) - least) <= allowed).all() else None
