"""Simulation of single-server queues in series."""

import math
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from mapkit import checks, display
from mapkit.checks import Array, Seed
from mapkit.distributions.ph import PH
from mapkit.errors import InputError, MapkitWarning, TooLargeError
from mapkit.parallel import run_all
from mapkit.processes.block_renewal import BlockProcess
from mapkit.processes.map import MAP, as_map
from mapkit.queues.estimate import Estimate
from mapkit.queues.solution import require_stable

Process: TypeAlias = MAP | BlockProcess

_PIECE = 2**15
_MOST_CUSTOMERS = 10**13


@dataclass(frozen=True, repr=False)
class SeriesSimulation:
    """Simulated means with 95% confidence intervals, one `Estimate` per queue, in order.

    Attributes
    ----------
    mean_number, mean_sojourn, mean_waiting : tuple of Estimate
        As in `Queue`. The number is the sojourn times the exact arrival rate, by Little's law.
    total_sojourn : Estimate
        The mean time through all the queues.
    customers, replications, warmup : int
        The customers measured in all, the runs, and the customers discarded from each run.
    """

    mean_number: tuple[Estimate, ...]
    mean_sojourn: tuple[Estimate, ...]
    mean_waiting: tuple[Estimate, ...]
    total_sojourn: Estimate
    customers: int
    replications: int
    warmup: int

    def _rows(self) -> list[tuple[object, ...]]:
        measures = zip(self.mean_number, self.mean_sojourn, self.mean_waiting, strict=True)
        rows = [(i, *row) for i, row in enumerate(measures)]
        return [("queue", "mean number", "mean sojourn", "mean waiting"), *rows]

    def _title(self) -> str:
        return f"{self.customers:,} customers in {self.replications} replications, 95% intervals"

    def __repr__(self) -> str:
        lines = [f"{i:>5}" + "".join(f"{c!s:>24}" for c in cells) for i, *cells in self._rows()]
        return "\n".join([self._title(), *lines])

    def _repr_html_(self) -> str:
        header, *rows = self._rows()
        body = display.html_row(header, "th") + "".join(map(display.html_row, rows))
        title = f"<strong>{self._title()}</strong>"
        return f'<div class="mapkit-summary">{title}<table>{body}</table></div>'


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
        slowest queue and 1,000 more, but no more than the run measures.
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
    stages = services if isinstance(services, Sequence | np.ndarray) else [services]
    if not len(stages):
        raise InputError("services is empty, but it needs one service process for each queue.")
    source = _process("arrivals", arrivals)
    servers = [_process(f"services[{i}]", stage) for i, stage in enumerate(stages)]
    for i, server in enumerate(servers):
        require_stable(source.rate, server.rate, f"Make services[{i}] faster.")
    replications = checks.integer("replications", replications, 2)
    length = -(-checks.integer("customers", customers, replications) // replications)
    relaxation = _relaxation(source, servers)
    if warmup is None:
        warmup = round(min(10 * relaxation + 1000, length))
    warmup = checks.integer("warmup", warmup, 0)
    if (total := (length + warmup) * replications) > _MOST_CUSTOMERS:
        raise TooLargeError(f"{total:,} customers would take weeks. Ask for at most 10^13.")
    _warn_if_short(relaxation, length, warmup, replications)
    run = partial(_replicate, source, servers, warmup, length)
    means = np.array(run_all(run, checks.generator(rng).spawn(replications), executor))
    waits, sojourns = means[:, 0], means[:, 1]
    numbers, times, delays = (
        tuple(map(Estimate.from_replications, values.T))
        for values in (source.rate * sojourns, sojourns, waits)
    )
    through = Estimate.from_replications(sojourns.sum(axis=1))
    measured = length * replications
    return SeriesSimulation(numbers, times, delays, through, measured, replications, warmup)


def _process(name: str, process: object) -> Process:
    return process if isinstance(process, BlockProcess) else as_map(name, process)


def _relaxation(source: Process, servers: list[Process]) -> float:
    """Return the customers over which the slowest queue forgets its state, by heavy traffic."""

    def burstiness(process: Process) -> float:
        return (
            max(process.scv, process.idi(math.inf)) if 0 < process.scv < math.inf else process.scv
        )

    upstream, slowest = burstiness(source), 0.0
    for server in servers:
        own = burstiness(server)
        slowest = max(slowest, (upstream + own) / (1 - source.rate / server.rate) ** 2)
        upstream = max(upstream, own)
    return slowest


def _warn_if_short(relaxation: float, length: int, warmup: int, replications: int) -> None:
    if relaxation == math.inf:
        advice = "An interval or a service time has infinite variance, so means converge slowly."
    elif length < round(20 * relaxation) or warmup < round(2 * relaxation):
        advice = (
            f"The slowest queue forgets its state over about {relaxation:,.0f} customers. Use at "
            f"least {round(20 * relaxation) * replications:,} customers and a warmup of at "
            f"least {round(2 * relaxation):,}."
        )
    else:
        return
    warnings.warn(f"These intervals may miss the true means. {advice}", MapkitWarning, stacklevel=3)


def _replicate(
    source: Process, servers: list[Process], warmup: int, length: int, rng: np.random.Generator
) -> Array:
    """Return the mean waits and the mean sojourns of one run, as two rows."""
    from mapkit.queues.kernels import serve

    arrivals, *services = (process._stream(rng) for process in (source, *servers))
    last_sojourns = [0.0] * len(servers)
    for count in (warmup, length):
        totals = np.zeros((2, len(servers)))
        for done in range(0, count, _PIECE):
            intervals = arrivals.take(min(_PIECE, count - done))
            for i, stream in enumerate(services):
                times = stream.take(len(intervals))
                last_sojourns[i], waits = serve(intervals, times, last_sojourns[i])
                totals[:, i] += waits, waits + times.sum()
    return totals / length
