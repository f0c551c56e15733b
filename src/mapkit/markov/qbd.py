"""The level-independent part of a quasi-birth-and-death process (QBD).

The chain is watched only when its level changes, in the coordinates of the marks of its up and
down blocks, so low-rank blocks make a small problem. Each doubling step then removes every other
level, as cyclic reduction does, and the error is squared. No step subtracts, so the accuracy holds
near saturation and with rates many orders of magnitude apart.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mapkit.checks import Array
from mapkit.errors import ConvergenceError
from mapkit.markov.algebra import make_stochastic, matmul
from mapkit.markov.mmatrix import MMatrix
from mapkit.markov.stationary import stationary
from mapkit.markov.transient import Powers, with_absorption

_MAX_DOUBLINGS = 100
_MAX_RESIDUAL = 1e-10
# Once the chance of climbing 2**k levels is below this, one more step leaves about its square.
_LAST_STEP = 1e-12


@dataclass(frozen=True)
class Move:
    """A block of rates that changes the level, as ``rates @ marks`` with `marks` stochastic."""

    rates: Array
    marks: Array

    @cached_property
    def total(self) -> Array:
        """The rate of the move from each phase."""
        return self.rates.sum(axis=1)

    def dense(self) -> Array:
        """Return the block itself."""
        return matmul(self.rates, self.marks)


class QBD:
    """A positive recurrent QBD: first passages, and the matrix-geometric tail they imply.

    Parameters
    ----------
    up, local, down
        The blocks A0, A1, A2. The diagonal of `local` is ignored.
    phases
        The stationary vector of A0 + A1 + A2, which must be positive.
    drift
        The mean rate down less the mean rate up.

    Attributes
    ----------
    returns
        A0 G: the rates of going up and coming back to the level, by phase on return.
    sojourns
        The factored -(A1 + A0 G), whose inverse is the time at a level before going below it.
    times
        For each mark of an up move, the time in each phase of the new level before going below.
    residual
        The fixed-point error of G, which bounds each row sum of |A2 + A1 G + A0 G²| relative to
        that row's rate up.
    """

    def __init__(self, up: Move, local: Array, down: Move, phases: Array, drift: float) -> None:
        marks = np.vstack([down.marks, up.marks])
        next_move = MMatrix(local, up.total + down.total).solve(np.hstack([down.rates, up.rates]))
        passage, self.iterations = _double(matmul(marks, next_move), len(down.marks))
        self.returns = matmul(up.rates, matmul(passage, down.marks))
        self.sojourns = MMatrix(local + self.returns, down.total)
        after_down, self.times = np.split(self.sojourns.solve_left(marks), [len(down.marks)])
        self.residual = float(abs(matmul(self.times, down.rates) - passage).sum(axis=1).max())
        if not self.residual <= _MAX_RESIDUAL:
            raise ConvergenceError(
                f"The QBD solver stopped at a residual of {self.residual:.1e}, above its limit of "
                f"{_MAX_RESIDUAL:.0e}. The rates may span more than double precision can hold."
            )
        # The ratio R (between marks) has no known row sums, but θ(I - R) = drift · g(-U)⁻¹ with
        # g stationary for G. Transposed and scaled by θ it is an absorbing chain with known exits.
        self._scale = np.maximum(phases @ up.rates, 1e-290 * up.total.max())
        g = stationary(matmul(after_down, down.rates))
        self._exits = drift * ((g @ after_down) @ up.rates) / self._scale
        self._ratio = matmul(self.times, up.rates).T * self._scale / self._scale[:, None]
        self._geometric = MMatrix(self._ratio, self._exits)

    @cached_property
    def _powers(self) -> Powers:
        step = with_absorption(self._ratio, self._exits)
        step[-1, -1] = 1
        return Powers(step)

    def left_balance(self) -> tuple[Array, Array]:
        """Return the stationary flow up by mark, φ, and φ(I - R), found without subtraction."""
        return self._scale, self._scale * self._exits

    def step(self, flow: Array) -> Array:
        """Return flow @ R: the flow into the next level, by mark."""
        return self._ratio @ (flow / self._scale) * self._scale

    def total(self, flow: Array) -> Array:
        """Return flow @ (I - R)⁻¹: the flow into this level and all above it."""
        return self._geometric.solve(flow / self._scale) * self._scale

    def project(self, flow: Array, counts: Array, column: Array) -> Array:
        """Return ``flow @ R**k @ column`` for each k in `counts`."""
        row, end = np.append(column * self._scale, 0), np.append(flow / self._scale, 0)
        return self._powers.project(row, counts, end[:, None])[:, 0]


def _double(moves: Array, r: int) -> tuple[Array, int]:
    """Return the mark of the move that undoes an up move, by that move's mark, and the steps.

    `moves` gives the next level change from the last one; its first `r` marks are down moves.
    """
    for iteration in range(1, _MAX_DOUBLINGS + 1):
        sums = make_stochastic(moves)[:, r:].sum(axis=1)
        twice = matmul(moves[:, r:], moves[r:])
        escapes = moves[:r, :r].sum(axis=1) + twice[:r, r:].sum(axis=1)
        loops = MMatrix(twice[:r, :r], escapes)
        if sums[r:].max() < _LAST_STEP:
            passage = moves[r:, :r] + matmul(twice[r:, :r], loops.solve(moves[:r, :r]))
            return make_stochastic(passage), iteration
        enter = np.vstack([moves[:r, :r], twice[r:, :r]])
        leave = np.hstack([moves[:r, :r], twice[:r, r:]])
        doubled = matmul(enter, loops.solve(leave))
        doubled[:r, r:] += moves[:r, r:]
        doubled[r:, :r] += moves[r:, :r]
        doubled[r:, r:] += twice[r:, r:]
        moves = doubled
    raise ConvergenceError(
        f"The QBD solver did not converge in {_MAX_DOUBLINGS} doubling steps: "
        "the queue is unstable to within rounding. Lower the load."
    )
