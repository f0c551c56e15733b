"""The distribution of the number of customers in a queue."""

import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from mapkit import checks, display
from mapkit.checks import Array
from mapkit.errors import ConvergenceError


class Tail(Protocol):
    """A matrix-geometric tail, with the meanings that `QBD` gives these names."""

    @property
    def times(self) -> Array: ...
    def step(self, flow: Array) -> Array: ...
    def total(self, flow: Array) -> Array: ...
    def project(self, flow: Array, counts: Array, column: Array) -> Array: ...


class NumberDistribution:
    """A distribution on 0, 1, 2, …, with the methods of a frozen `scipy.stats` distribution.

    Get one from `Queue.number` or `Queue.seen_by_arrivals`. Nothing is truncated.
    """

    def __init__(self, levels: Array, tail: Tail | None, flow: Array, weights: Array) -> None:
        self._head = levels @ weights
        self._tail, self._flow = tail, flow
        beyond = 0.0
        if self._tail:
            self._column = self._tail.times @ weights
            self._total = self._tail.total(self._flow)
            beyond = float(self._total @ self._column)
        self._above = np.cumsum(np.append(self._head[1:], beyond)[::-1])[::-1]

    def pmf(self, k: ArrayLike) -> Any:
        """Return P(N = k)."""
        k = checks.real_array("k", k, infinite=True)
        result, size = np.zeros(k.shape), len(self._head)
        whole = (k >= 0) & (k == np.floor(k)) & (k < np.inf)
        low, high = whole & (k < size), whole & (k >= size)
        result[low] = self._head[k[low].astype(int)]
        if self._tail:
            result[high] = self._tail.project(self._flow, k[high] - size, self._column)
        return checks.shaped(result, k)

    def sf(self, k: ArrayLike) -> Any:
        """Return P(N > k), accurate far into the tail."""
        k = np.asarray(np.floor(checks.real_array("k", k, infinite=True)))
        result, size = np.where(k < 0, 1.0, 0.0), len(self._head)
        low, high = (k >= 0) & (k < size), (k >= size) & (k < np.inf)
        result[low] = self._above[k[low].astype(int)]
        if self._tail:
            result[high] = self._tail.project(self._total, k[high] - size + 1, self._column)
        return checks.shaped(np.minimum(result, 1), k)

    def cdf(self, k: ArrayLike) -> Any:
        """Return P(N ≤ k)."""
        k = checks.real_array("k", k, infinite=True)
        result = np.array(1 - self.sf(k))
        low = (k >= 0) & (k < len(self._head)) & (result < 0.5)
        result[low] = np.cumsum(self._head)[k[low].astype(int)]
        return checks.shaped(result, k)

    def ppf(self, q: ArrayLike) -> Any:
        """Return the quantiles: the least k with P(N ≤ k) ≥ q."""
        return self.isf(1 - checks.probabilities("q", q))

    def isf(self, q: ArrayLike) -> Any:
        """Return the least k with P(N > k) ≤ q, such as the buffer that overflows with chance q."""
        q = checks.probabilities("q", q)
        if ((q > 0) & (q < 1e-100)).any():
            raise ConvergenceError("A quantile lies too far in the tail; keep q above 1e-100.")
        # A little slack, so that rounding cannot move a quantile that sits exactly on a step.
        goal = np.where(q > 0, q * (1 + 1e-13), 1)
        low, high = np.full(q.shape, -1.0), np.zeros(q.shape)
        while (short := self.sf(high) > goal).any():
            low, high = np.where(short, high, low), np.where(short, 2 * high + 1, high)
        for _ in range(int((high - low).max(initial=0)).bit_length()):
            middle = np.ceil((low + high) / 2)
            short = self.sf(middle) > goal
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return checks.shaped(
            np.where(q > 0, high, np.inf if self._tail else len(self._head) - 1), q
        )

    def _moment(self, order: int, centre: int) -> float:
        size = len(self._head)
        result = self._head @ (np.arange(size, dtype=float) - centre) ** order
        if self._tail:
            # Write (size + j)**order in the basis C(j, i); the sum of C(j, i) R^j is known.
            values = [(size - centre + j) ** order for j in range(order + 1)]
            flow = self._total
            for i in range(order + 1):
                if i:
                    flow = self._tail.total(self._tail.step(flow))
                weight = sum((-1) ** (i - j) * math.comb(i, j) * values[j] for j in range(i + 1))
                result += weight * (flow @ self._column)
        return float(result)

    def _mean_excess(self, servers: int) -> float:
        """Return E[max(N - servers, 0)], which at light load is lost in mean() less the busy."""
        if self._tail:
            return float(self._tail.total(self._tail.step(self._total)) @ self._column)
        return float(self._above[servers:].sum())

    def moment(self, order: int) -> float:
        """Return the raw moment E[N^order]."""
        return self._moment(checks.integer("order", order, 0), 0)

    def mean(self) -> float:
        """Return the mean."""
        return self.moment(1)

    def var(self) -> float:
        """Return the variance."""
        centre = min(round(self.mean()), len(self._head))
        return self._moment(2, centre) - self._moment(1, centre) ** 2

    def std(self) -> float:
        """Return the standard deviation."""
        return math.sqrt(self.var())

    def median(self) -> float:
        """Return the median."""
        return self.ppf(0.5)

    def __repr__(self) -> str:
        return display.summary_text("NumberDistribution", {"mean": self.mean(), "std": self.std()})
