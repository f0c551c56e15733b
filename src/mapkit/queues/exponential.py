"""One exponential server: everything follows from the number that arrivals find.

With arrivals in independent blocks of m, the chance u(n) of finding n or more obeys
u(n) = h₁u(n - 1) + … + hₘu(n - m) beyond n = 2m, and ends up decaying like σⁿ. The *ladder* h is
the law of the amount by which arrivals less services, watched between blocks, first rise above 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from mapkit import checks
from mapkit.checks import Array
from mapkit.distributions.number import NumberDistribution
from mapkit.distributions.ph import PH
from mapkit.errors import ConvergenceError
from mapkit.frozen import Frozen
from mapkit.markov.absorption import UNDERFLOW
from mapkit.markov.levels import Levels
from mapkit.markov.logarithms import log

Law = TypeVar("Law", PH, NumberDistribution)

_FASTEST_DECAY, _SLOWEST_DECAY = 700.0, 1e-60
# The solvers leave out intervals and counts of services that are rarer than about 1e-299. That
# would show in a probability below this, and in the tail that is continued from one.
_LEAST_KNOWN = 1e-285


def decay_rate(log_transform: Callable[[float], float], m: int) -> float:
    """Return -log σ for the root σ in (0, 1) of σᵐ = E[exp(-(1 - σ)T)].

    T is the length of a block in mean service times, and `log_transform` gives log E[exp(-sT)].
    The logarithm keeps the digits of 1 - σ near saturation.
    """
    from scipy.optimize import brentq

    def excess(decay: float) -> float:
        return max(log_transform(-math.expm1(-decay)) / decay, -1e300) + m

    high = _FASTEST_DECAY
    if excess(high) <= 0:
        return high
    while excess(high / 8) > 0:
        high /= 8
        if high < _SLOWEST_DECAY:
            raise ConvergenceError(
                "The queue is unstable to within rounding, or its intervals have so heavy a tail "
                f"that the mean number exceeds {1 / _SLOWEST_DECAY:.0e}. Lower the load."
            )
    return brentq(excess, high / 8, high, xtol=1e-300, rtol=1e-15)


def continued(start: Array, ladder: Array, count: int) -> Array:
    """Return `start` followed by `count` more terms of the ladder's recurrence."""
    from scipy.signal import lfilter

    state = np.convolve(start[-len(ladder) :], ladder)[len(ladder) - 1 :]
    return np.append(start, lfilter([1.0], np.append(1, -ladder), np.zeros(count), zi=state)[0])


def _continued_from(u: Array, law: Law) -> Law:
    """Return a law whose tail goes on from `u`, and so is unknown if the end of that is."""
    return law._set(_least_known=_LEAST_KNOWN if u[-1] < _LEAST_KNOWN else 0.0)


@dataclass(frozen=True)
class _GeometricTail:
    """The tail of a QBD with one phase, whose ratio is exp(-decay)."""

    decay: float
    times = np.ones((1, 1))

    def step(self, flow: Array) -> Array:
        return flow * math.exp(-self.decay)

    def total(self, flow: Array) -> Array:
        return flow / -math.expm1(-self.decay)

    def project(self, flow: Array, counts: Array, column: Array) -> Array:
        return (flow @ column) * np.exp(-self.decay * np.minimum(counts, 1e300))

    def log_project(self, flow: Array, counts: Array, column: Array) -> Array:
        return log(flow @ column) - self.decay * counts

    def sums(self, flow: Array, counts: Array, column: Array) -> Array:
        return (self.total(flow) @ column) * -np.expm1(-self.decay * counts)


class ExponentialServer(Frozen):
    """The `Solution` of a queue with one exponential server, from u(0), …, u(2m) and the ladder."""

    service_rate: float
    throughput: float
    residual: float
    iterations: int
    _found: Array
    _ladder: Array
    _decay: float

    @cached_property
    def _at_least(self) -> Array:
        """Return u(0), u(1), … until the rest is geometric."""
        u, m, ratio = self._found, len(self._ladder), math.exp(-self._decay)
        while u[-1] > UNDERFLOW and (abs(u[-m:] - ratio * u[-m - 1 : -1]) > 1e-12 * u[-m:]).any():
            checks.require_memory(8 * len(u), "This queue's distribution", "Lower the load.")
            u = continued(u, self._ladder, len(u))
        return np.minimum.accumulate(np.maximum(u, 0))

    def _distribution(self, at_least: Array) -> NumberDistribution:
        flow = at_least[-1:] * -math.expm1(-self._decay)
        head = at_least[:-1] - at_least[1:]
        levels = Levels(head[:, None], np.zeros(len(head), dtype=np.int64))
        number = NumberDistribution(levels, _GeometricTail(self._decay), flow, np.ones(1))
        return _continued_from(self._at_least, number)

    @property
    def utilization(self) -> float:
        """The fraction of time that the server is busy."""
        return self.throughput / self.service_rate

    @cached_property
    def seen_by_arrivals(self) -> NumberDistribution:
        """The number that an arrival finds in the system, over all places in a block."""
        return self._distribution(self._at_least)

    @cached_property
    def number(self) -> NumberDistribution:
        """The number in the system at a random time, the one in service included."""
        # Crossings between n and n + 1 balance: λ P(an arrival finds n) = μ P(N = n + 1).
        return self._distribution(np.append(1, self.utilization * self._at_least))

    @property
    def mean_number(self) -> float:
        """The time-average number in the system, the one in service included."""
        return self.throughput * self.mean_sojourn

    @property
    def mean_sojourn(self) -> float:
        """The mean time in the system."""
        return self.mean_waiting + 1 / self.service_rate

    @property
    def mean_waiting(self) -> float:
        """The mean time before service."""
        return self.seen_by_arrivals.mean() / self.service_rate

    @cached_property
    def waiting(self) -> PH:
        """The time before service. Its `atom` is the chance of no wait."""
        return _continued_from(self._found, self._services(1, self.mean_waiting))

    @cached_property
    def sojourn(self) -> PH:
        """The time in the system, which is waiting plus service."""
        return _continued_from(self._found, self._services(0, self.mean_sojourn))

    def _services(self, first: int, mean: float) -> PH:
        """Return the time of services `first` to N. Phase n is reached with probability u(n)."""
        u = np.minimum.accumulate(self._found)[first:]
        if u[0] <= UNDERFLOW:
            return PH._from_rates(np.zeros(1), np.zeros((1, 1)), np.array([self.service_rate]), 1.0)
        size, m = int((u > UNDERFLOW).sum()), len(self._ladder)
        flows = np.diag(u[1:size], 1)
        if size == len(u):
            flows[-1, -m:] = self._ladder[::-1] * u[-m:]
        u = u[:size]
        rates = self.service_rate * flows / u[:, None]
        exits = self.service_rate * np.maximum(1 - flows.sum(axis=1) / u, 1e-16)
        negligible = _LEAST_KNOWN / self.service_rate
        for _ in range(5):
            delay = PH._from_rates(u[0] * np.eye(1, size)[0], rates, exits, float(1 - u[0]))
            if math.isclose(delay.mean(), mean, rel_tol=1e-9, abs_tol=negligible):
                return delay
            # In a very long queue the exits from the loop are mostly rounding; the mean is not.
            exits = np.append(exits[:-m], exits[-m:] * delay.mean() / mean)
        raise ConvergenceError(
            "This delay distribution cannot be held to 8 digits. Use the means or seen_by_arrivals."
        )
