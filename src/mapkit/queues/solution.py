"""What `Queue` asks of a solver, and the solver for Markovian arrivals."""

from functools import cached_property
from typing import Protocol

from mapkit.distributions.number import NumberDistribution
from mapkit.distributions.ph import PH
from mapkit.queues import delays
from mapkit.queues.chain import QueueChain


class Solution(Protocol):
    """A steady state. Each name has the meaning that it has in `Queue`."""

    @property
    def throughput(self) -> float: ...
    @property
    def number(self) -> NumberDistribution: ...
    @property
    def seen_by_arrivals(self) -> NumberDistribution: ...
    @property
    def waiting(self) -> PH: ...
    @property
    def sojourn(self) -> PH: ...
    @property
    def mean_waiting(self) -> float: ...
    @property
    def residual(self) -> float: ...
    @property
    def iterations(self) -> int: ...


class MarkovSolution:
    """The `Solution` of a queue whose number and phases form a Markov chain."""

    def __init__(self, chain: QueueChain) -> None:
        self.chain = chain

    @cached_property
    def throughput(self) -> float:
        if self.chain.capacity is None:
            return self.chain.arrivals.rate
        return float((self.chain.levels[:-1] @ self.chain.up.total).sum())

    @cached_property
    def number(self) -> NumberDistribution:
        return self.chain.number()

    @cached_property
    def seen_by_arrivals(self) -> NumberDistribution:
        return self.chain.number(self.chain.up.total / self.chain.arrivals.rate)

    @cached_property
    def waiting(self) -> PH:
        return delays.waiting_time(self.chain)

    @cached_property
    def sojourn(self) -> PH:
        return delays.sojourn_time(self.chain)

    @property
    def mean_waiting(self) -> float:
        return self.number._mean_excess(self.chain.servers) / self.throughput

    @property
    def residual(self) -> float:
        return self.chain.residual

    @property
    def iterations(self) -> int:
        return self.chain.tail.iterations if self.chain.tail else 0
