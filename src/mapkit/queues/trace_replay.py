"""A queue fed by observed arrivals: the yardstick for any model fitted to them."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mapkit import checks, display
from mapkit.checks import Array, Seed
from mapkit.distributions.ph import PH
from mapkit.errors import InputError, TooLargeError, UnstableQueueError
from mapkit.processes.map import MAP, as_map
from mapkit.queues.estimate import Estimate
from mapkit.traces.trace import Trace

_BATCHES = 10
_DEFAULT_CUSTOMERS = 5_000_000
_MAX_CUSTOMERS = 10**12
_CHUNK = 2**16


class DelayHistogram:
    """The delays of a replay, in bins under 0.4% wide, with the methods of a distribution."""

    def __init__(self, edges: Array, counts: Array) -> None:
        # The first count is of delays that are zero; count i lies between edges i - 1 and i.
        used = np.flatnonzero(counts)
        knots = np.union1d(used, np.maximum(used - 1, 0))
        self._x, self._cdf = edges[knots], np.cumsum(counts)[knots] / counts.sum()

    def cdf(self, x: ArrayLike) -> Any:
        """Return the fraction of delays of at most `x`."""
        x = checks.real_array("x", x, infinite=True)
        return checks.shaped(np.interp(x, self._x, self._cdf, left=0), x)

    def sf(self, x: ArrayLike) -> Any:
        """Return the fraction of delays above `x`."""
        return 1 - self.cdf(x)

    def ppf(self, q: ArrayLike) -> Any:
        """Return the quantiles."""
        q = checks.probabilities("q", q)
        return checks.shaped(np.interp(q, self._cdf, self._x), q)

    def __repr__(self) -> str:
        return display.summary_text("DelayHistogram", {"p50": self.ppf(0.5), "p99": self.ppf(0.99)})


@dataclass(frozen=True, repr=False)
class Replay:
    """What a trace did to a queue. The names mean what they mean for a `Queue`.

    The confidence intervals cover the randomness of the service times. They do not say how
    different another trace from the same source would be.

    Attributes
    ----------
    load : float
    passes : int
        How often the trace was played, not counting the warm-up.
    mean_number, mean_sojourn, mean_waiting, utilization, loss_probability : Estimate
    sojourn, waiting : DelayHistogram
        The delays of admitted customers, with ``cdf``, ``sf`` and ``ppf``.
    """

    load: float
    passes: int
    mean_number: Estimate
    mean_sojourn: Estimate
    mean_waiting: Estimate
    utilization: Estimate
    loss_probability: Estimate
    sojourn: DelayHistogram = field(compare=False)
    waiting: DelayHistogram = field(compare=False)

    def _facts(self) -> dict[str, object]:
        names = ["load", "mean_number", "mean_sojourn"]
        names += ["loss_probability"] * (self.loss_probability.mean > 0)
        return {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        return display.summary_text("Replay", self._facts())

    def _repr_html_(self) -> str:
        facts = {name.replace("_", " "): value for name, value in self._facts().items()}
        return display.summary_html("Replay of a trace", facts)


def as_trace(name: str, data: Any) -> Trace:
    """Return a trace as it is, and intervals as their trace."""
    if isinstance(data, Trace):
        return data
    if isinstance(data, str) or not hasattr(data, "__len__"):
        advice = "For a file, use read_trace(path)."
        if isinstance(data, MAP | PH):
            advice = "To use a model, draw intervals from it: model.sample(100_000, rng=1)."
        elif hasattr(type(data), "moment"):
            advice = "Descriptors alone suit the matching methods, such as fit.markov_meco."
        raise InputError(
            f"{name} must be a Trace or an array of intervals, but it is a "
            f"{type(data).__name__}. {advice}"
        )
    return Trace(data)


def replay(
    trace: Trace | ArrayLike,
    service: PH | MAP,
    servers: int = 1,
    capacity: int | None = None,
    *,
    passes: int | None = None,
    rng: Seed = None,
) -> Replay:
    """Feed a trace to a first-come-first-served queue, with random service times.

    The trace is played in a loop, so that the result does not depend on where it was cut. The
    passes form ten batches, whose means give the confidence intervals; one more warms up.

    Parameters
    ----------
    trace : Trace or array_like
        The intervals between arrivals.
    service : PH or MAP
        The service times, in the trace's unit. A MAP gives successive ones.
    servers : int
        Any number, with any service distribution.
    capacity : int, optional
        The most customers in the system, those in service included. Others are lost.
    passes : int, optional
        At least 2. By default at least 10, and enough for five million customers.
    rng : int or Generator, optional

    Examples
    --------
    >>> trace = mk.Trace(mk.MAP.poisson(0.5).sample(200_000, rng=1))
    >>> result = mk.replay(trace, mk.PH.exponential(1.0), rng=2)
    >>> round(result.mean_number.mean, 1), round(result.sojourn.ppf(0.99))
    (1.0, 9)
    """
    trace, service = as_trace("trace", trace), as_map("service", service)
    servers = checks.integer("servers", servers)
    if capacity is not None and (capacity := checks.integer("capacity", capacity)) < servers:
        raise InputError(
            f"capacity is {capacity}, but it counts customers in service too, so it must be "
            f"at least the number of servers, {servers}."
        )
    load = service.mean / (servers * trace.mean)
    if capacity is None and load >= 1 - 1e-12:
        raise UnstableQueueError(
            f"The queue is unstable: its load is {load:.6g} (arrival rate {trace.rate:.6g} over "
            f"service rate {servers * service.rate:.6g}), and it must be below 1. Serve faster, "
            "add servers, or set a capacity."
        )
    if passes is None:
        passes = _BATCHES * math.ceil(_DEFAULT_CUSTOMERS / (_BATCHES * len(trace)))
    passes = checks.integer("passes", passes, 2)
    if passes * len(trace) > _MAX_CUSTOMERS:
        raise TooLargeError(f"{passes:,} passes over this trace are hours of work. Use fewer.")
    checks.require_memory(capacity or servers, "This queue", "Lower the servers or capacity.")

    batches = min(passes, _BATCHES)
    rounds = np.diff(np.arange(batches + 1) * passes // batches)
    system = _System(trace, service, servers, capacity, checks.generator(rng))
    system.play(int(rounds[0]))
    system.counts[:] = 0
    admitted, waiting, work = np.array([system.play(int(n)) for n in rounds]).T
    if not admitted.all():
        raise InputError(
            f"At load {load:.6g} the queue admits nobody for whole batches of passes. Check that "
            "the service times are in the trace's unit, or raise passes."
        )
    estimate, unit = Estimate.from_replications, service.mean
    return Replay(
        load,
        passes,
        mean_number=estimate((waiting + work) * unit / (rounds * trace.duration)),
        mean_sojourn=estimate((waiting + work) * unit / admitted),
        mean_waiting=estimate(waiting * unit / admitted),
        utilization=estimate(work * unit / (servers * rounds * trace.duration)),
        loss_probability=estimate(1 - admitted / (rounds * len(trace))),
        waiting=DelayHistogram(system.edges * unit, system.counts[0]),
        sojourn=DelayHistogram(system.edges * unit, system.counts[1]),
    )


class _System:
    """The state of a queue between chunks of arrivals. Time is in mean service times."""

    def __init__(
        self,
        trace: Trace,
        service: MAP,
        servers: int,
        capacity: int | None,
        rng: np.random.Generator,
    ) -> None:
        from mapkit.queues import replay_kernels

        self.edges = replay_kernels.bin_edges()
        self.counts = np.zeros((2, len(self.edges)))
        self._serve = replay_kernels.serve
        self._intervals, self._speed = trace.intervals, service.rate
        self._stream, self._services = service.rescale(mean=1)._stream(rng), np.empty(0)
        self._free = np.zeros(servers)
        self._places = -1 if capacity is None else capacity - servers
        self._starts, self._oldest = np.zeros(max(self._places, 0)), 0

    def play(self, passes: int) -> Array:
        """Return the number admitted, their total wait and their total service time."""
        totals, arrivals = np.zeros(3), passes * len(self._intervals)
        chunk = max(_CHUNK, len(self._starts) + len(self._free))
        for done in range(0, arrivals, chunk):
            size = min(chunk, arrivals - done)
            fresh = self._stream.take(max(size - len(self._services), 0))
            services = np.concatenate([self._services, fresh])
            arrived = self._intervals, done % len(self._intervals), size, self._speed
            state = self._free, self._starts, self._places, self._oldest
            used, self._oldest = self._serve(*arrived, services, *state, totals, self.counts)
            self._services = services[used:]
        return totals


def sojourn_moments(
    trace: Trace, service: PH, loads: Array, customers: int, rng: np.random.Generator
) -> Array:
    """Return E[V] and E[V²] of the sojourn time at each load, as two rows, in mean intervals.

    This is `replay` with one server for a whole curve at once, over at least `customers`. By
    Little's law the first row is also the mean number in the system.
    """
    from mapkit.queues.replay_kernels import sweep

    stream = MAP.renewal(service.rescale(mean=trace.mean))._stream(rng)
    sojourns, sums = np.zeros(len(loads)), np.zeros((2, len(loads)))
    passes = math.ceil(customers / len(trace))
    for rounds in (math.ceil(passes / _BATCHES), passes):
        sums[:], arrivals = 0, rounds * len(trace)
        for done in range(0, arrivals, _CHUNK):
            services = stream.take(min(_CHUNK, arrivals - done))
            sweep(trace.intervals, done % len(trace), services, loads, sojourns, sums)
    return sums / arrivals / np.array([[trace.mean], [trace.mean**2]])
