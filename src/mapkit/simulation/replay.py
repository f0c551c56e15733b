"""A queue fed by observed arrivals: the yardstick for any model fitted to them."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from mapkit import checks, display
from mapkit.checks import Array, Seed
from mapkit.distributions.histogram import DelayHistogram
from mapkit.distributions.ph import PH
from mapkit.processes.map import MAP, as_map
from mapkit.simulation import planning
from mapkit.simulation.estimate import Estimate
from mapkit.simulation.system import Source, Station, System
from mapkit.traces.trace import Trace, as_trace

# Few batches keep each one long, and Student's t with 9 degrees is only 15% above the normal.
_BATCHES = 10
# A fraction of a second, and a few seconds.
_DEFAULT_CUSTOMERS, _MOST_BY_DEFAULT = 5_000_000, 50_000_000
_PIECE = 2**16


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
    mean_number, mean_sojourn, mean_waiting, throughput, utilization, loss_probability : Estimate
    sojourn, waiting : DelayHistogram
        The delays of admitted customers.
    notes : tuple of str
        The warnings that the run gave.
    """

    load: float
    passes: int
    mean_number: Estimate
    mean_sojourn: Estimate
    mean_waiting: Estimate
    throughput: Estimate
    utilization: Estimate
    loss_probability: Estimate
    sojourn: DelayHistogram = field(compare=False)
    waiting: DelayHistogram = field(compare=False)
    notes: tuple[str, ...]

    def _facts(self) -> dict[str, object]:
        names = ["load", "mean_number", "mean_sojourn"]
        names += ["loss_probability"] * (self.loss_probability.mean > 0)
        return {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        return "\n".join([display.summary_text("Replay", self._facts()), *self.notes])

    def _repr_html_(self) -> str:
        facts = {name.replace("_", " "): value for name, value in self._facts().items()}
        return display.summary_html("Replay of a trace", facts) + display.notes_html(self.notes)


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

    The trace is played in a loop, so that the result does not depend on where it was cut. After a
    warm-up, the passes form ten batches, whose means give the confidence intervals. A run too short
    for them to be trusted gives a `MapkitWarning` with the passes that would do.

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
        At least 2. By default at least 10, and enough for five million customers, or for up to ten
        times as many if that spares the warning.
    rng : int or Generator, optional

    Examples
    --------
    >>> trace = mk.Trace(mk.MAP.poisson(0.5).sample(200_000, rng=1))
    >>> result = mk.replay(trace, mk.PH.exponential(1.0), rng=2)
    >>> round(result.mean_number.mean, 1), round(result.sojourn.ppf(0.99))
    (1.0, 9)
    """
    from mapkit.simulation.engine import simulate

    trace, service = as_trace("trace", trace), as_map("service", service)
    servers = checks.integer("servers", servers)
    capacity = checks.capacity(capacity, servers)
    # A pool too large to hold is refused before its size meets floating point.
    checks.require_memory(capacity or servers, "This queue", "Lower the servers or capacity.")
    if capacity is None:
        advice = "Serve faster, add servers, or set a capacity."
        checks.require_stable(trace.rate, servers * service.rate, advice)
    station = Station("the queue", (service,), servers, capacity)
    system = System([Source("the trace", trace)], [station])
    if passes is None:
        needed = planning.needs(system, _BATCHES).shortest(None)
        customers = needed if _DEFAULT_CUSTOMERS < needed < _MOST_BY_DEFAULT else _DEFAULT_CUSTOMERS
        passes = _BATCHES * math.ceil(customers / (_BATCHES * len(trace)))
    passes = checks.integer("passes", passes, 2)
    outcome = simulate(system, passes, min(passes, _BATCHES), rng, period=len(trace))
    found = outcome.station(0)
    del found["abandonment_probability"]
    return Replay(service.mean / (servers * trace.mean), passes, **found, notes=outcome.notes)


def sojourn_moments(
    trace: Trace, service: PH, loads: Array, customers: int, rng: np.random.Generator
) -> Array:
    """Return E[V] and E[V²] of the sojourn time at each load, as two rows, in mean intervals.

    This is `replay` with one server for a whole curve at once, over at least `customers`. By
    Little's law the first row is also the mean number in the system. It is a target for fits, with
    no intervals: a tenth of the passes warm up, whatever the load.
    """
    from mapkit.simulation.recursions import sweep

    stream = MAP.renewal(service.rescale(mean=trace.mean))._stream(rng)
    sojourns, sums = np.zeros(len(loads)), np.zeros((2, len(loads)))
    passes = math.ceil(customers / len(trace))
    for rounds in (math.ceil(passes / _BATCHES), passes):
        sums[:], arrivals = 0, rounds * len(trace)
        for done in range(0, arrivals, _PIECE):
            services = stream.take(min(_PIECE, arrivals - done))
            sweep(trace.intervals, done % len(trace), services, loads, sojourns, sums)
    return sums / arrivals / np.array([[trace.mean], [trace.mean**2]])
