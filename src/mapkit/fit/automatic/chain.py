"""The family of models that `auto` searches, in coordinates free of constraints."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import binom, expit, logsumexp

from mapkit.checks import Array
from mapkit.markov.stationary import stationary
from mapkit.processes.map import MAP

# Coordinates are kept on a grid. Rounding errors, which differ between processors and time units,
# are then wiped out at each step, and cannot grow along the path of the search. A cell is 0.05%,
# far below every tolerance.
_GRID = 2.0**-11
# Bounds that keep the equations well conditioned, beyond which a trace of 10⁷ intervals shows
# little: e⁻²⁵ is 1e-11, e¹⁷ is 2e7 mean intervals, and a logit of 9 is 1e-4 from Erlang.
_LEAST_LOG_PROBABILITY, _LOG_MEANS, _SHAPE_LOGITS = -25.0, (-10.0, 17.0), (-6.0, 9.0)
# A new branch goes through 95% of its phases: regular, but with a slope left for the search.
_NEARLY_ERLANG = 3.0


@dataclass
class Partials:
    """The derivatives of some quantities, one to a row, by the parts of a `BranchChain`."""

    switch: Array
    shares: Array
    log_rates: Array
    entries: Array


class BranchChain:
    """A Markov chain that picks the branch of each interval. The mean interval is one.

    Branch i is a line of ``orders[i]`` phases of one rate. An interval goes through the last
    phase, and a binomial number of those before it, so its scv can be anywhere from
    ``1 / orders[i]`` to 1. The chain runs backwards in time, as the queue equations need; that
    changes neither the marginal nor the autocorrelation.

    Attributes
    ----------
    coordinates
        One row per branch: the logits of the next branch, the log mean, and the binomial's logit.
    switch, shares
        The transition matrix, and its stationary vector.
    means, rates
        Of each branch, and of each of its phases.
    branch, remaining, entries
        For each phase: its branch, the phases to go including itself, and the chance that an
        interval of its branch starts there.
    """

    def __init__(self, orders: NDArray[np.intp], coordinates: Array) -> None:
        logits = coordinates[:, :-2] - coordinates[:, :-2].max(axis=1, keepdims=True)
        logits = _on_grid(np.maximum(logits, _LEAST_LOG_PROBABILITY))
        self.switch = np.exp(logits)
        self.switch /= self.switch.sum(axis=1, keepdims=True)
        self.shares = stationary(self.switch, np.arange(len(orders)))
        log_means = coordinates[:, -2] - logsumexp(coordinates[:, -2], b=self.shares)
        log_means = _on_grid(np.clip(log_means, *_LOG_MEANS))
        shapes = _on_grid(np.clip(coordinates[:, -1], *_SHAPE_LOGITS))
        self.orders, self.coordinates = orders, np.column_stack([logits, log_means, shapes])

        self.means = np.exp(log_means) / (self.shares @ np.exp(log_means))
        self._p = expit(shapes)
        self._stages = 1 + (orders - 1) * self._p
        self.rates = self._stages / self.means
        self.branch = np.repeat(np.arange(len(orders)), orders)
        self.last = np.cumsum(orders) - 1
        self.remaining = self.last[self.branch] - np.arange(self.order) + 1
        trials, extra, p = (orders - 1)[self.branch], self.remaining - 1, self._p[self.branch]
        self.entries = binom(trials, extra) * p**extra * (1 - p) ** (trials - extra)

    @classmethod
    def of(
        cls, orders: NDArray[np.intp], switch: Array, means: Array, shapes: ArrayLike = ()
    ) -> "BranchChain":
        """Return the chain with these parts. The rows of `switch`, and `means`, are rescaled.

        Branches beyond the given `shapes` start nearly Erlang.
        """
        shapes = np.append(shapes, np.full(len(orders), _NEARLY_ERLANG))[: len(orders)]
        return cls(orders, np.column_stack([np.log(switch + 1e-300), np.log(means), shapes]))

    @property
    def order(self) -> int:
        """The number of phases."""
        return len(self.branch)

    @property
    def shapes(self) -> Array:
        """The logit of each branch's binomial."""
        return self.coordinates[:, -1]

    @cached_property
    def membership(self) -> Array:
        """A row for each phase, with a one in the column of its branch."""
        return np.eye(len(self.orders))[self.branch]

    def blocks(self, switch: Array) -> tuple[Array, Array, Array]:
        """Return D0, the rates from each phase to each next branch, and the entries by branch."""
        rates = self.rates[self.branch]
        D0 = np.diag((rates * (self.remaining > 1))[:-1], 1) - np.diag(rates)
        onward = np.zeros((self.order, len(switch)))
        onward[self.last] = self.rates[:, None] * switch
        return D0, onward, self.membership.T * self.entries

    def process(self) -> MAP:
        """Return the MAP, running forwards in time."""
        forward = self.switch.T * self.shares / self.shares[:, None]
        D0, onward, entries = self.blocks(forward)
        return MAP(D0, onward @ entries, repair=True)

    def no_partials(self, count: int) -> Partials:
        """Return zero derivatives of `count` quantities, to be filled in."""
        size = len(self.orders)
        shapes = (size, size), (size,), (size,), (self.order,)
        return Partials(*(np.zeros((count, *shape)) for shape in shapes))

    def jacobian(self, by: Partials) -> Array:
        """Return the derivatives by the flattened coordinates, through the chain rule."""
        # Every rate is proportional to the weighted mean that scales the mean interval to one.
        by_scale = by.log_rates.sum(axis=1, keepdims=True)
        log_means = by_scale * self.shares * self.means - by.log_rates
        # dπ = π dP Z, with Z the fundamental matrix.
        fundamental = np.eye(len(self.orders)) - self.switch + self.shares
        values = np.linalg.solve(fundamental, (by.shares + by_scale * self.means).T).T
        switch = by.switch + self.shares[:, None] * values[:, None, :]
        logits = self.switch * (switch - (switch * self.switch).sum(axis=2, keepdims=True))
        surplus = self.entries * (self.remaining - self._stages[self.branch])
        shapes = (by.entries * surplus) @ self.membership
        shapes += by.log_rates * (self._stages - 1) * (1 - self._p) / self._stages
        return np.dstack([logits, log_means, shapes]).reshape(-1, self.coordinates.size)


def _on_grid(values: Array) -> Array:
    return np.round(values / _GRID) * _GRID
