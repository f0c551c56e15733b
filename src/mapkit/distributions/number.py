"""The distribution of the number of customers in a queue."""

import math
from typing import Protocol

import numpy as np

from mapkit.checks import Array
from mapkit.distributions.base import Counting


class Tail(Protocol):
    """A matrix-geometric tail, with the meanings that `QBD` gives these names."""

    @property
    def times(self) -> Array: ...
    def step(self, flow: Array) -> Array: ...
    def total(self, flow: Array) -> Array: ...
    def project(self, flow: Array, counts: Array, column: Array) -> Array: ...


class NumberDistribution(Counting):
    """A distribution on 0, 1, 2, …, with the methods of a frozen `scipy.stats` distribution.

    Get one from `Queue.number` or `Queue.seen_by_arrivals`. Nothing is truncated.
    """

    _head: Array
    _above: Array
    _tail: Tail | None
    _flow: Array
    _column: Array
    _total: Array

    def __init__(self, levels: Array, tail: Tail | None, flow: Array, weights: Array) -> None:
        self._set(_head=levels @ weights, _tail=tail, _flow=flow)
        beyond = 0.0
        if tail:
            self._set(_column=tail.times @ weights, _total=tail.total(flow))
            beyond = float(self._total @ self._column)
        self._set(_above=np.cumsum(np.append(self._head[1:], beyond)[::-1])[::-1])

    def support(self) -> tuple[float, float]:
        """Return 0 and the capacity, which may be infinite."""
        return 0.0, math.inf if self._tail else len(self._head) - 1.0

    def _pmf(self, k: Array) -> Array:
        result, size = np.zeros(k.shape), len(self._head)
        low = k < size
        result[low] = self._head[k[low].astype(int)]
        if self._tail:
            result[~low] = self._tail.project(self._flow, k[~low] - size, self._column)
        return result

    def _sf(self, k: Array) -> Array:
        result, size = np.zeros(k.shape), len(self._head)
        low = k < size
        result[low] = self._above[k[low].astype(int)]
        if self._tail:
            result[~low] = self._tail.project(self._total, k[~low] - size + 1, self._column)
        return result

    def _cdf(self, k: Array) -> Array:
        result = 1 - self._sf(k)
        low = (k < len(self._head)) & (result < 0.5)
        result[low] = np.cumsum(self._head)[k[low].astype(int)]
        return result

    def _moment(self, order: int, centre: int = 0) -> float:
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

    def var(self) -> float:
        """Return the variance."""
        centre = min(round(self.mean()), len(self._head))
        return self._moment(2, centre) - self._moment(1, centre) ** 2
