"""The Markov chain of a queue, and its steady state."""

from functools import cached_property

import numpy as np

from mapkit import checks
from mapkit.checks import Array
from mapkit.distributions.number import NumberDistribution
from mapkit.errors import InputError, TooLargeError
from mapkit.markov.algebra import kron, off_diagonal, split_marks
from mapkit.markov.levels import Levels, solve_levels
from mapkit.markov.qbd import QBD
from mapkit.markov.reduction import Move
from mapkit.processes.map import MAP


class QueueChain:
    """A QBD whose level is the number in the system and whose phase is (arrival, service).

    The service phase varies fastest, and stands still while the system is empty. Transient phases
    of either process are dropped. With several servers, service is exponential.

    Attributes
    ----------
    up, down
        An arrival, and a departure from one busy server.
    arrival_changes, service_changes
        The rates of phase changes without an arrival, and without a departure.
    levels
        The probabilities of the lowest levels, one row each: all of them if there is a capacity,
        and otherwise those with an idle server.
    tail, flow
        Without a capacity, the QBD above those levels and the flow into it by mark.
    scaled, scaled_flow
        `levels` and `flow` in a form that does not underflow. The flow has the last exponent.
    """

    def __init__(self, arrivals: MAP, service: MAP, servers: int, capacity: int | None) -> None:
        self.arrivals = arrivals = arrivals._without_transients()
        self.service = service = service._without_transients()
        self.servers, self.capacity = servers, capacity
        top = servers - 1 if capacity is None else capacity
        (D1, D1_marks), (S1, S1_marks) = split_marks(arrivals.D1), split_marks(service.D1)
        phases, marks = arrivals.order * service.order, len(D1_marks) * service.order
        checks.require_memory(
            (32 if capacity is None else 12) * phases**2 + top * ((marks + 3) * phases + 40),
            f"A queue with {phases:,} phases (arrival order times service order)"
            + (f" and {top + 1:,} levels" if top else ""),
            "Fit smaller models" + (", or lower the capacity or servers." if top else "."),
        )
        same_arrival, same_service = np.eye(arrivals.order), np.eye(service.order)
        self.up = Move(kron(D1, same_service), kron(D1_marks, same_service))
        self.down = Move(kron(same_arrival, S1), kron(same_arrival, S1_marks))
        self.arrival_changes = kron(off_diagonal(arrivals.D0), same_service)
        self.service_changes = kron(same_arrival, off_diagonal(service.D0))
        self.tail: QBD | None = None
        try:
            self._solve(top)
        except TooLargeError:
            raise
        except InputError:
            raise InputError(
                "The arrival and service processes cycle in step, so the steady state depends on "
                "their starting phases. Add a small rate that breaks the cycle of one of them."
            ) from None

    def _solve(self, top: int) -> None:
        if self.capacity is None:
            self.tail = QBD(
                self.up,
                self.arrival_changes + self.service_changes,
                Move(self.servers * self.down.rates, self.down.marks),
                np.outer(self.arrivals.stationary, self.service.stationary).ravel(),
                self.servers * self.service.rate - self.arrivals.rate,
            )
        rows, exponents = solve_levels(
            self.up,
            self.arrival_changes,
            self.service_changes,
            self.down,
            self.servers,
            top,
            self.tail.returns if self.tail else self.up.dense(),
        )
        if self.tail:
            above = self.tail.total(rows[-1] @ self.up.rates) @ self.tail.times
            rows /= 1 + np.ldexp(above.sum(), exponents[-1])
        self.scaled, self.scaled_flow = Levels(rows, exponents), rows[-1] @ self.up.rates
        self.levels, self.flow = self.scaled.plain(), np.ldexp(self.scaled_flow, exponents[-1])

    def number(self, weights: Array | None = None) -> NumberDistribution:
        """Return the distribution of the level, at a random time or with `weights` by phase."""
        weights = np.ones(self.levels.shape[1]) if weights is None else weights
        return NumberDistribution(self.scaled, self.tail, self.scaled_flow, weights)

    def level_vectors(self, count: int) -> tuple[Array, Array]:
        """Return the probabilities of levels 0 to count - 1 as rows, and of all the rest summed."""
        if self.tail is None:
            return self.levels[:count], self.levels[count:].sum(axis=0)
        flows = [self.flow]
        for _ in range(count - len(self.levels)):
            flows.append(self.tail.step(flows[-1]))
        rows = np.vstack([self.levels, np.array(flows) @ self.tail.times])[:count]
        rest = self.levels[count:].sum(axis=0) + self.tail.total(flows[-1]) @ self.tail.times
        return rows, rest

    @cached_property
    def residual(self) -> float:
        """The QBD's residual; with a capacity, the worst relative imbalance between two levels."""
        if self.tail:
            return self.tail.residual
        busy = np.minimum(np.arange(1, len(self.levels)), self.servers)
        ups, downs = self.levels[:-1] @ self.up.total, busy * (self.levels[1:] @ self.down.total)
        return float(abs(ups - downs).max() / ups.max())
