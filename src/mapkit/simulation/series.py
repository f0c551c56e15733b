"""Simulation of single-server queues in series."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from mapkit import checks, display
from mapkit.checks import Seed
from mapkit.distributions.ph import PH
from mapkit.errors import InputError
from mapkit.processes.block_renewal import BlockProcess
from mapkit.processes.map import as_map
from mapkit.simulation.estimate import Estimate
from mapkit.simulation.system import Process, Source, Station, System

_MEANS = ("mean_number", "mean_sojourn", "mean_waiting")


@dataclass(frozen=True, repr=False)
class SeriesSimulation:
    """Simulated queues in series. Each tuple has one entry per queue, named as in `Queue`.

    Attributes
    ----------
    throughput, utilization : tuple of float
        Exact.
    mean_number, mean_sojourn, mean_waiting : tuple of Estimate
        The number is the sojourn times the exact arrival rate, by Little's law.
    mean_time, total_sojourn : Estimate
        Two names for the mean time through all the queues. A network has the first.
    customers, replications, warmup : int
        The customers measured in all, the runs, and the customers discarded from each run. A run
        lasts a fixed time, so these are the customers that it holds on average.
    notes : tuple of str
        The warnings that the run gave.
    """

    throughput: tuple[float, ...]
    utilization: tuple[float, ...]
    mean_number: tuple[Estimate, ...]
    mean_sojourn: tuple[Estimate, ...]
    mean_waiting: tuple[Estimate, ...]
    total_sojourn: Estimate
    customers: int
    replications: int
    warmup: int
    notes: tuple[str, ...]

    @property
    def mean_time(self) -> Estimate:
        """The mean time through all the queues."""
        return self.total_sojourn

    def _rows(self) -> list[tuple[object, ...]]:
        rows = enumerate(zip(*(getattr(self, name) for name in _MEANS), strict=True))
        header = "queue", *(name.replace("_", " ") for name in _MEANS)
        return [header, *((i, *row) for i, row in rows)]

    def _title(self) -> str:
        return f"{self.customers:,} customers in {self.replications} replications, 95% intervals"

    def __repr__(self) -> str:
        lines = [f"{i:>5}" + "".join(f"{c:>24}" for c in cells) for i, *cells in self._rows()]
        return "\n".join([self._title(), *lines, *self.notes])

    def _repr_html_(self) -> str:
        head = display.summary_html(self._title(), {"mean time": self.mean_time})
        return head + display.table_html(self._rows()) + display.notes_html(self.notes)


def simulate_series(
    arrivals: Process | PH,
    services: Sequence[Process | PH] | Process | PH,
    customers: int = 1_000_000,
    *,
    replications: int = 20,
    warmup: int | None = None,
    rng: Seed = None,
    executor: Executor | None = None,
) -> SeriesSimulation:
    """Simulate first-come-first-served queues in series, each with one server and no capacity.

    The inner loop is compiled, and memory does not grow with the number of customers. A run too
    short for its intervals to be trusted gives a `MapkitWarning` with the length that would do.

    Parameters
    ----------
    arrivals : MAP, PH, BlockRenewal or AntitheticPairs
    services : one of the same, or a sequence with one per queue
        For independent times from any distribution, use ``BlockRenewal(marginal, 1, 0)``.
    customers : int
        The number measured, over all replications together.
    replications : int
        Independent runs, each from an empty system. Their spread gives the intervals.
    warmup : int, optional
        The customers discarded at the start of each run. By default, ten relaxation times of the
        slowest queue or process and 1,000 more, but at most a fifth of what the run measures.
    rng : seed or numpy.random.Generator, optional
    executor : concurrent.futures.Executor, optional
        Runs the replications in parallel, with the same results. Threads work well.

    Examples
    --------
    >>> stages = [mk.PH.exponential(2.0), mk.PH.exponential(1.5)]
    >>> result = mk.simulate_series(mk.MAP.poisson(1.0), stages, 1_000_000, rng=1)
    >>> 1.0 in result.mean_number[0], 2.0 in result.mean_number[1]
    (True, True)
    """
    from mapkit.simulation.engine import simulate

    stages = services if isinstance(services, Sequence | np.ndarray) else [services]
    if not len(stages):
        raise InputError("services is empty, but it needs one service process for each queue.")
    source = _process("arrivals", arrivals)
    servers = [_process(f"services[{i}]", stage) for i, stage in enumerate(stages)]
    for i, server in enumerate(servers):
        checks.require_stable(source.rate, server.rate, f"Make services[{i}] faster.")
    replications = checks.integer("replications", replications, 2)
    customers = checks.integer("customers", customers, replications)
    customers += -customers % replications
    warmup = None if warmup is None else checks.integer("warmup", warmup, 0)
    stations = [Station(f"queue {i}", (server,)) for i, server in enumerate(servers)]
    system = System([Source("the source", source)], stations)
    outcome = simulate(
        system, customers, replications, rng, warmup=warmup, executor=executor, delays=False
    )
    found = [outcome.station(j) for j in range(len(stations))]
    measures: dict[str, Any] = {name: tuple(one[name] for one in found) for name in _MEANS}
    return SeriesSimulation(
        throughput=(source.rate,) * len(servers),
        utilization=tuple(source.rate / server.rate for server in servers),
        **measures,
        total_sojourn=outcome.mean_time(),
        customers=customers,
        replications=replications,
        warmup=outcome.warmup,
        notes=outcome.notes,
    )


def _process(name: str, process: object) -> Process:
    return process if isinstance(process, BlockProcess) else as_map(name, process)
