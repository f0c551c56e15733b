"""The level-independent part of a quasi-birth-and-death process (QBD)."""

from functools import cached_property

import numpy as np

from mapkit.checks import Array
from mapkit.errors import ConvergenceError
from mapkit.markov.algebra import matmul
from mapkit.markov.logarithms import log
from mapkit.markov.mmatrix import MMatrix
from mapkit.markov.reduction import Move, first_return
from mapkit.markov.stationary import stationary
from mapkit.markov.transient import LogPowers, Powers, with_absorption

_MAX_RESIDUAL = 1e-10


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
    times
        For each mark of an up move, the time in each phase of the new level before going below.
    residual
        The fixed-point error of A0 G, which bounds each row sum of |A2 + A1 G + A0 G²| relative to
        that row's rate up.
    """

    def __init__(self, up: Move, local: Array, down: Move, phases: Array, drift: float) -> None:
        returns, self.iterations = first_return(up, local, down)
        self.returns = matmul(returns, down.sparse_marks)
        sojourns = MMatrix(local + self.returns, down.total).inverse()
        after_down, self.times = (matmul(move.sparse_marks, sojourns) for move in (down, up))
        again = matmul(up.sparse_rates, matmul(self.times, down.sparse_rates))
        gaps = abs(again - returns).sum(axis=1)
        self.residual = float((gaps / np.where(up.total > 0, up.total, 1)).max())
        if not self.residual <= _MAX_RESIDUAL:
            raise ConvergenceError(
                f"The QBD solver stopped at a residual of {self.residual:.1e}, above its limit of "
                f"{_MAX_RESIDUAL:.0e}. The rates may span more than double precision can hold."
            )
        # The ratio R (between marks) has no known row sums, but θ(I - R) = drift · g(-U)⁻¹ with
        # g stationary for G. Transposed and scaled by θ it is an absorbing chain with known exits.
        self._scale = np.maximum(phases @ up.rates, 1e-290 * up.total.max())
        g = stationary(matmul(after_down, down.sparse_rates))
        self._exits = drift * ((g @ after_down) @ up.rates) / self._scale
        self._ratio = matmul(self.times, up.sparse_rates).T * self._scale / self._scale[:, None]
        self._geometric = MMatrix(self._ratio, self._exits)

    def _step(self) -> Array:
        step = with_absorption(self._ratio, self._exits)
        step[-1, -1] = 1
        return step

    @cached_property
    def _powers(self) -> Powers:
        return Powers(self._step())

    def left_balance(self) -> tuple[Array, Array]:
        """Return the stationary flow up by mark, φ, and φ(I - R), found without subtraction."""
        return self._scale, self._scale * self._exits

    def step(self, flow: Array) -> Array:
        """Return flow @ R: the flow into the next level, by mark."""
        return self._ratio @ (flow / self._scale) * self._scale

    def total(self, flow: Array) -> Array:
        """Return flow @ (I - R)⁻¹: the flow into this level and all above it."""
        return self._geometric.solve(flow / self._scale) * self._scale

    def _ends(self, flow: Array, column: Array) -> tuple[Array, Array]:
        return np.append(column * self._scale, 0), np.append(flow / self._scale, 0)

    def project(self, flow: Array, counts: Array, column: Array) -> Array:
        """Return ``flow @ R**k @ column`` for each k in `counts`."""
        row, end = self._ends(flow, column)
        return self._powers.project(row, counts, end[:, None])[:, 0]

    def log_project(self, flow: Array, counts: Array, column: Array) -> Array:
        """Return the logarithm of `project`, however small that is."""
        row, end = map(log, self._ends(flow, column))
        return LogPowers(log(self._step())).project(row, counts, end[:, None])[:, 0]

    def sums(self, flow: Array, counts: Array, column: Array) -> Array:
        """Return the sum of `project` over the counts below each of `counts`."""
        row, end = self._ends(flow, column)
        return self._powers.sums(row, counts, end)
