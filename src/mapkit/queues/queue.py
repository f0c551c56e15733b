"""A queue in steady state, solved exactly."""

from functools import cached_property

from numpy.typing import ArrayLike

from mapkit import checks, display
from mapkit.distributions.number import NumberDistribution
from mapkit.distributions.ph import PH
from mapkit.errors import InputError, UnsupportedError
from mapkit.frozen import Frozen
from mapkit.processes.block_renewal import AntitheticPairs, BlockProcess
from mapkit.processes.map import MAP, as_map
from mapkit.queues.chain import QueueChain
from mapkit.queues.departures import Departures
from mapkit.queues.grouping import choose_grouping
from mapkit.queues.solution import MarkovSolution, Solution

_SUPPORTED = (
    "The supported queues are MAP/MAP/1, MAP/MAP/1/K, MAP/M/c and MAP/M/c/K, and G(m)/M/1 for "
    "BlockRenewal or AntitheticPairs arrivals"
)


class Queue(Frozen):
    """The steady state of a first-come-first-served queue.

    The models are MAP/MAP/1, MAP/MAP/1/K, MAP/M/c and MAP/M/c/K, and G(m)/M/1.

    Parameters
    ----------
    arrivals, service : MAP or PH
        A PH stands for its renewal process. A service MAP gives successive service times: its
        phase stands still while the server is idle. The arrivals may also be a `BlockRenewal` or
        `AntitheticPairs`, for one exponential server without a capacity; such a queue has every
        measure below except its departures.
    servers : int
        More than one needs exponential service.
    capacity : int, optional
        The most customers in the system, those in service included. Others are lost.

    Examples
    --------
    >>> q = mk.Queue(mk.MAP.poisson(0.8), mk.PH.exponential(1.0))
    >>> round(q.mean_number, 10), round(q.sojourn.ppf(0.99), 4), q.number.ppf(0.99)
    (4.0, 23.0259, 20.0)
    """

    arrivals: MAP | BlockProcess
    service: MAP
    servers: int
    capacity: int | None
    _solution: Solution

    def __init__(
        self,
        arrivals: MAP | PH | BlockProcess,
        service: MAP | PH,
        servers: int = 1,
        capacity: int | None = None,
    ) -> None:
        if isinstance(service, BlockProcess):
            raise UnsupportedError(
                f"{type(service).__name__} service is not supported. {_SUPPORTED}. "
                "simulate_series takes any service."
            )
        if not isinstance(arrivals, BlockProcess):
            arrivals = as_map("arrivals", arrivals)
        service, servers = as_map("service", service), checks.integer("servers", servers)
        capacity = checks.capacity(capacity, servers)
        if capacity is None:
            more = ", add servers, or set a capacity" if isinstance(arrivals, MAP) else ""
            checks.require_stable(arrivals.rate, servers * service.rate, f"Serve faster{more}.")
        self._set(arrivals=arrivals, service=service, servers=servers, capacity=capacity)
        self._set(_solution=_solve(arrivals, service, servers, capacity))

    @property
    def load(self) -> float:
        """The offered load, which is the arrival rate over the rate of all servers together."""
        return self.arrivals.rate / (self.servers * self.service.rate)

    @property
    def throughput(self) -> float:
        """The rate of customers who are admitted."""
        return self._solution.throughput

    @property
    def utilization(self) -> float:
        """The fraction of time that a server is busy."""
        return self.throughput / (self.servers * self.service.rate)

    @property
    def loss_probability(self) -> float:
        """The fraction of arrivals that find the system full."""
        return 0.0 if self.capacity is None else self.seen_by_arrivals.pmf(self.capacity)

    @property
    def number(self) -> NumberDistribution:
        """The number in the system at a random time, those in service included."""
        return self._solution.number

    @property
    def seen_by_arrivals(self) -> NumberDistribution:
        """The number that an arrival finds in the system, whether it is admitted or not."""
        return self._solution.seen_by_arrivals

    @property
    def waiting(self) -> PH:
        """An admitted customer's time before service. Its `atom` is the chance of no wait."""
        return self._solution.waiting

    @property
    def sojourn(self) -> PH:
        """An admitted customer's time in the system, which is waiting plus service."""
        return self._solution.sojourn

    @cached_property
    def mean_number(self) -> float:
        """The time-average number in the system, those in service included."""
        return self.number.mean()

    @property
    def mean_sojourn(self) -> float:
        """An admitted customer's mean time in the system."""
        return self.mean_number / self.throughput

    @property
    def mean_waiting(self) -> float:
        """An admitted customer's mean time before service."""
        return self._solution.mean_waiting

    @property
    def _chain(self) -> QueueChain:
        if not isinstance(self._solution, MarkovSolution):
            raise UnsupportedError(
                f"Departures are supported for MAP and PH arrivals, not {self.arrivals!r}. Use "
                "simulate_series for the queues downstream, or fit a MAP to the arrivals."
            )
        return self._solution.chain

    def departures(
        self, levels: int | ArrayLike | None = None, *, max_order: int | None = None
    ) -> MAP:
        """Return the departure process as a MAP, by the method of Sadre and Haverkort (2001).

        The distribution of one interval is always exact. The correlations are approximate, unless
        the queue has a capacity and neither argument is given: that MAP is exact.

        Parameters
        ----------
        levels : int or sequence of int, optional
            A clipping level s: the numbers in the system from s upwards are merged, and with one
            server the first s - 1 autocorrelations are exact. Or the first level of each group,
            such as ``[0, 1, 2, 4, 8]``, where the last group clips. Levels with an idle server are
            never merged, and levels beyond the capacity are ignored.
        max_order : int, optional
            The most phases that the MAP may have. The groups are then chosen by `grouping`.

        Examples
        --------
        >>> q = mk.Queue(mk.MAP.poisson(0.8), mk.PH.erlang(2, 2.0))
        >>> q.departures(10)
        MAP(order=21, rate=0.8, scv=0.68, lag1=0.0240096)
        >>> q.departures([0, 1, 2, 4, 8]).order, q.departures(max_order=50).order
        (9, 49)
        """
        blocks = Departures(self._chain)
        if levels is not None and max_order is not None:
            raise InputError("Give either levels or max_order=, not both.")
        if max_order is not None:
            levels = self.grouping(max_order)
        elif levels is None and (levels := self.capacity) is None:
            raise InputError(
                "Without a capacity the exact departure process has infinitely many phases. Give "
                "a budget, departures(max_order=200), or a clipping level, departures(30)."
            )
        return blocks.process(blocks.first_levels(levels))

    def grouping(self, max_order: int) -> list[int]:
        """Return the first level of each group that `departures` uses for this budget of phases."""
        max_order = checks.integer("max_order", max_order)
        return choose_grouping(Departures(self._chain), max_order).tolist()

    @property
    def residual(self) -> float:
        """How far the solution misses its own equations, as a probability; near 1e-15."""
        return self._solution.residual

    @property
    def iterations(self) -> int:
        """The solver's doubling or Newton steps; none if it is direct, as with a capacity."""
        return self._solution.iterations

    def _facts(self) -> dict[str, object]:
        names = ["utilization", "mean_number", "mean_sojourn"]
        names += ["servers"] * (self.servers > 1)
        names += ["capacity", "loss_probability"] * (self.capacity is not None)
        return {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        return display.summary_text("Queue", self._facts())

    def _repr_html_(self) -> str:
        facts = {name.replace("_", " "): value for name, value in self._facts().items()}
        return display.summary_html("Queue in steady state", facts)


def _solve(
    arrivals: MAP | BlockProcess, service: MAP, servers: int, capacity: int | None
) -> Solution:
    if isinstance(arrivals, MAP):
        if servers > 1 and service.order > 1:
            raise UnsupportedError(
                f"{servers} servers with a service process of order {service.order} are not "
                f"supported. {_SUPPORTED}: use one server, or exponential service."
            )
        return MarkovSolution(QueueChain(arrivals, service, servers, capacity))
    if (service.order, servers, capacity) != (1, 1, None):
        raise UnsupportedError(
            f"{type(arrivals).__name__} arrivals are not supported with servers={servers}, "
            f"capacity={capacity} and service of order {service.order}. {_SUPPORTED}: use one "
            "exponential server without a capacity. simulate_series takes any service."
        )
    # These need SciPy's special functions, which a Markovian queue should not wait for.
    from mapkit.queues.blocks import BlockSolution
    from mapkit.queues.pairs import PairQueue

    solver = PairQueue if isinstance(arrivals, AntitheticPairs) else BlockSolution
    return solver(arrivals, service.rate)
