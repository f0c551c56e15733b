"""Mixtures of times and of numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mapkit.checks import Array
from mapkit.distributions.base import Continuous, Counting, Distribution, Tails


def mixture(weights: Sequence[float], parts: Sequence[Distribution]) -> Distribution:
    """Return the law that is ``parts[i]`` with the chance ``weights[i]``; all are of one kind."""
    if len(parts) == 1:
        return parts[0]
    return (NumberMixture if isinstance(parts[0], Counting) else TimeMixture)(weights, parts)


class _Mixture(Distribution):
    _weights: Array
    _parts: tuple[Any, ...]

    def __init__(self, weights: Sequence[float], parts: Sequence[Distribution]) -> None:
        used = np.flatnonzero(weights).tolist()
        self._set(_weights=np.array(weights, float)[used], _parts=tuple(parts[i] for i in used))

    def _each(self, method: str, *arguments: Any) -> Array:
        return np.array([getattr(part, method)(*arguments) for part in self._parts])

    def _mixed(self, method: str, *arguments: Any) -> Any:
        return self._weights @ self._each(method, *arguments)

    def _log_mixed(self, method: str, x: Array) -> Array:
        return np.logaddexp.reduce(np.log(self._weights)[:, None] + self._each(method, x))

    def support(self) -> tuple[float, float]:
        """Return the least and the greatest possible value."""
        ends = self._each("support")
        return float(ends.min()), float(ends.max())

    def _moment(self, order: int) -> float:
        return float(self._mixed("moment", order))

    def var(self) -> float:
        """Return the variance."""
        means = self._each("mean")
        return float(self._mixed("var") + self._weights @ (means - self._weights @ means) ** 2)

    def _cdf(self, x: Array) -> Array:
        return self._mixed("cdf", x)

    def _sf(self, x: Array) -> Array:
        return self._mixed("sf", x)

    def _logcdf(self, x: Array) -> Array:
        return self._log_mixed("logcdf", x)

    def _logsf(self, x: Array) -> Array:
        return self._log_mixed("logsf", x)

    def _tails(self) -> Tails:
        each = [part._tails() for part in self._parts]
        return lambda *arguments: self._weights @ np.array([tails(*arguments) for tails in each])

    def _sample(self, n: int, random: np.random.Generator) -> Array:
        chosen, values = random.choice(len(self._parts), n, p=self._weights), np.empty(n)
        for i, part in enumerate(self._parts):
            values[chosen == i] = part._sample(int((chosen == i).sum()), random)
        return values


class TimeMixture(_Mixture, Continuous):
    """A mixture of times, with the methods of a frozen `scipy.stats` distribution."""

    def _pdf(self, x: Array) -> Array:
        return self._mixed("pdf", x)

    def _logpdf(self, x: Array) -> Array:
        return self._log_mixed("logpdf", x)


class NumberMixture(_Mixture, Counting):
    """A mixture of numbers, with the methods of a frozen `scipy.stats` distribution."""

    def _pmf(self, x: Array) -> Array:
        return self._mixed("pmf", x)

    def _logpmf(self, x: Array) -> Array:
        return self._log_mixed("logpmf", x)
