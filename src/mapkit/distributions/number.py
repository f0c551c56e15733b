"""The distribution of the number of customers in a queue."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from mapkit.checks import Array
from mapkit.distributions.base import Counting
from mapkit.errors import ConvergenceError
from mapkit.markov.levels import Levels
from mapkit.markov.logarithms import log
from mapkit.markov.transient import SHALLOW

_LOG_2, _LOG_LARGEST = math.log(2), math.log(np.finfo(float).max)
# Below this, 1 - sf has lost more than two digits.
_CANCELS = 0.01
# From this level on, the logarithm of the tail is a straight line to within rounding.
_STRAIGHT = 1e100


class Tail(Protocol):
    """A matrix-geometric tail, with the meanings that `QBD` gives these names."""

    @property
    def times(self) -> Array: ...
    def step(self, flow: Array) -> Array: ...
    def total(self, flow: Array) -> Array: ...
    def project(self, flow: Array, counts: Array, column: Array) -> Array: ...
    def log_project(self, flow: Array, counts: Array, column: Array) -> Array: ...
    def sums(self, flow: Array, counts: Array, column: Array) -> Array: ...


class NumberDistribution(Counting):
    """A distribution on 0, 1, 2, …, with the methods of a frozen `scipy.stats` distribution.

    Get one from `Queue.number` or `Queue.seen_by_arrivals`. Nothing is truncated. Probabilities
    and quantiles keep their relative accuracy in both tails down to 1e-300, and the log forms
    beyond that.
    """

    _scaled: Levels
    _head: Array
    _above: Array
    _tail: Tail | None
    _flow: Array
    _column: Array
    _total: Array

    def __init__(self, levels: Levels, tail: Tail | None, flow: Array, weights: Array) -> None:
        """The `flow` into the `tail` has the exponent of the last of the `levels`."""
        scaled = Levels(levels.rows @ weights[:, None], levels.exponents)
        self._set(_scaled=scaled, _head=scaled.plain()[:, 0], _tail=tail, _flow=flow)
        beyond = 0.0
        if tail:
            self._set(_column=tail.times @ weights, _total=tail.total(flow))
            beyond = self._unscaled(self._total @ self._column)
        self._set(_above=np.cumsum(np.append(self._head[1:], beyond)[::-1])[::-1])

    def _unscaled(self, values: Any) -> Any:
        return np.ldexp(values, self._scaled.exponents[-1])

    def support(self) -> tuple[float, float]:
        """Return 0 and the capacity, which may be infinite."""
        return 0.0, math.inf if self._tail else len(self._head) - 1.0

    def _beyond(self, flow: Array, counts: Array) -> Array:
        """Return the probability that a `flow` into the tail brings to each of its levels."""
        assert self._tail
        return self._unscaled(self._tail.project(flow, counts, self._column))

    def _log_beyond(self, flow: Array, counts: Array) -> Array:
        assert self._tail
        near = np.minimum(counts, _STRAIGHT)
        logs = self._tail.log_project(flow, near, self._column)
        with np.errstate(over="ignore"):
            return logs * np.maximum(counts / _STRAIGHT, 1) + self._scaled.exponents[-1] * _LOG_2

    def _look_up(self, k: Array, head: Array, tail: Callable[[Array], Array]) -> Array:
        """Take values from the `head`, and the rest from the `tail`, by their level within it."""
        low = k < len(head)
        result = head[np.where(low, k, 0).astype(int)]
        if not low.all():
            result[~low] = tail(k[~low] - len(head))
        return result

    def _pmf(self, k: Array) -> Array:
        return self._look_up(k, self._head, lambda j: self._beyond(self._flow, j))

    def _sf(self, k: Array) -> Array:
        return self._look_up(k, self._above, lambda j: self._beyond(self._total, j + 1))

    @cached_property
    def _below(self) -> Array:
        return np.cumsum(self._head)

    def _cdf(self, k: Array) -> Array:
        def in_tail(j: Array) -> Array:
            assert self._tail
            return self._below[-1] + self._unscaled(
                self._tail.sums(self._flow, j + 1, self._column)
            )

        result = 1 - self._sf(k)
        if (small := result < _CANCELS).any():
            result[small] = self._look_up(k[small], self._below, in_tail)
        return result

    @cached_property
    def _log_head(self) -> Array:
        return self._scaled.logs()[:, 0]

    def _logs(self, k: Array, values: Array, deep_logs: Callable[[Array], Array]) -> Array:
        logs = log(values)
        if (deep := values < SHALLOW).any():
            logs[deep] = deep_logs(k[deep])
        if not self._least_known and (logs[k < _STRAIGHT] == -np.inf).any():
            raise ConvergenceError(
                "At this load one level of the queue is over 1e300 times as likely as the next, "
                "so this logarithm is not known. Take the probability as zero."
            )
        return logs

    def _logpmf(self, k: Array) -> Array:
        tail = partial(self._log_beyond, self._flow) if self._tail else log
        return self._logs(k, self._pmf(k), lambda k: self._look_up(k, self._log_head, tail))

    def _logsf(self, k: Array) -> Array:
        def deep_logs(k: Array) -> Array:
            beyond = self._log_beyond(self._total, np.zeros(1)) if self._tail else -np.inf
            head = np.logaddexp.accumulate(np.append(self._log_head[1:], beyond)[::-1])[::-1]
            return self._look_up(k, head, lambda j: self._log_beyond(self._total, j + 1))

        return self._logs(k, self._sf(k), deep_logs)

    def _logcdf(self, k: Array) -> Array:
        # No level of a tail is that rare from below: its load would be 1 to within rounding.
        return self._logs(
            k, self._cdf(k), lambda k: np.logaddexp.accumulate(self._log_head)[k.astype(int)]
        )

    def _moment(self, order: int, centre: int = 0) -> float:
        size = len(self._head)
        with np.errstate(over="ignore", invalid="ignore"):
            result = self._head @ np.arange(-centre, size - centre, dtype=float) ** order
            if self._tail:
                small = order * math.log(size + order) < _LOG_LARGEST
                result += self._tail_moment(order, size - centre) if small else math.inf
        if not math.isfinite(result):
            raise ConvergenceError(
                f"The moment of order {order} overflows double precision. Ask for a lower one."
            )
        return float(result)

    def _tail_moment(self, order: int, first: int) -> float:
        """Write (first + j)**order in the basis C(j, i); the sum of C(j, i) R^j is known."""
        assert self._tail
        values, flow, result = [(first + j) ** order for j in range(order + 1)], self._total, 0.0
        for i in range(order + 1):
            if i:
                flow = self._tail.total(self._tail.step(flow))
            weight = sum((-1) ** (i - j) * math.comb(i, j) * values[j] for j in range(i + 1))
            result += weight * float(flow @ self._column)
        return self._unscaled(result)

    def _mean_excess(self, servers: int) -> float:
        """Return E[max(N - servers, 0)], which at light load is lost in mean() less the busy."""
        if self._tail:
            excess = self._tail.total(self._tail.step(self._total)) @ self._column
            return float(self._unscaled(excess))
        return float(self._above[servers:].sum())

    @cached_property
    def _mean(self) -> float:
        return self._moment(1)

    def mean(self) -> float:
        """Return the mean."""
        return self._mean

    def var(self) -> float:
        """Return the variance."""
        centre = min(round(self.mean()), len(self._head))
        return self._moment(2, centre) - self._moment(1, centre) ** 2
