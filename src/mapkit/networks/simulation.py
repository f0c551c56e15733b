"""Simulation of a network, by independent replications."""

import warnings
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from mapkit import checks
from mapkit.checks import Array, Seed
from mapkit.distributions.histogram import NUMBER_BINS, TIME_BINS, Histogram, number_bins
from mapkit.errors import InputError, MapkitWarning, TooLargeError
from mapkit.networks import simulation_kernel as kernel
from mapkit.networks.results import NetworkSimulation
from mapkit.networks.traffic import Traffic
from mapkit.parallel import run_all
from mapkit.queues.estimate import Estimate

_WARM_UP = 0.2
_BATCH = 8192
_MAX_VISITS = 1e12


class _Run(NamedTuple):
    """What one replication measured, by station. Times are in mean intervals between entries."""

    mean_number: Array
    numbers: list[Array]
    sojourns: list[Array]


def simulate(
    traffic: Traffic,
    names: list[str],
    customers: int,
    replications: int,
    rng: Seed,
    executor: Executor | None,
) -> NetworkSimulation:
    """Return the estimates of `Network.simulate`."""
    replications = checks.integer("replications", replications, 2)
    customers = checks.integer("customers", customers, replications)
    entering = float(traffic.external.sum())
    if customers > _MAX_VISITS * entering / float(traffic.rates.sum()):
        raise TooLargeError(
            f"This simulation has over {_MAX_VISITS:.0e} visits to stations, which is many hours "
            "of work. Simulate fewer customers."
        )
    checks.require_memory(
        len(names) * (replications * TIME_BINS + NUMBER_BINS + _BATCH),
        f"A simulation of {len(names):,} stations in {replications:,} replications",
        "Use fewer replications.",
    )
    length = customers / replications
    seeds = checks.generator(rng).spawn(replications)
    runs = run_all(partial(_replicate, traffic, length), seeds, executor)
    means = np.array([run.mean_number for run in runs])
    numbers, sojourns = {}, {}
    for i, name in enumerate(names):
        stays = _pooled([run.sojourns[i] for run in runs])
        if not stays.any():
            raise InputError(
                f"None of the {customers:,} customers finished at station {name!r}. Simulate more."
            )
        sojourns[name] = Histogram.of_times(stays, 1 / entering)
        numbers[name] = Histogram.of_numbers(_pooled([run.numbers[i] for run in runs]))
    _warn_if_short(traffic, names, means.mean(axis=0), length / entering, customers)

    def by_station(values: Array) -> dict[str, Estimate]:
        return dict(zip(names, map(Estimate.from_replications, values.T), strict=True))

    return NetworkSimulation(
        throughput=dict(zip(names, traffic.rates.tolist(), strict=True)),
        utilization=dict(zip(names, traffic.loads.tolist(), strict=True)),
        mean_number=by_station(means),
        mean_sojourn=by_station(means / traffic.rates),
        mean_time=Estimate.from_replications(means.sum(axis=1) / entering),
        number=numbers,
        sojourn=sojourns,
        customers=customers,
    )


def _pooled(parts: list[Array]) -> Array:
    total = np.zeros(max(map(len, parts)))
    for part in parts:
        total[: len(part)] += part
    return total


def _warn_if_short(
    traffic: Traffic, names: list[str], means: Array, duration: float, customers: int
) -> None:
    """Warn if a station would not forget its empty start within the warm-up."""
    # The mean backlog over the spare capacity is the time that a queue takes to relax.
    spare = (traffic.speeds - traffic.rates) / traffic.visits.diagonal()
    shortfall = 4 * means / spare / (_WARM_UP * duration)
    if shortfall.max() > 1:
        warnings.warn(
            f"The replications are too short for station {names[shortfall.argmax()]!r} to forget "
            "that it started empty, so its estimates are probably low. Simulate at least "
            f"{float(f'{2 * customers * shortfall.max():.1g}'):,.0f} customers.",
            MapkitWarning,
            stacklevel=4,
        )


def _replicate(traffic: Traffic, length: float, rng: np.random.Generator) -> _Run:
    run = _Simulator(traffic, rng)
    run.measure(_WARM_UP * length)
    area = run.measure((1 + _WARM_UP) * length)
    numbers, sojourns = (
        [np.trim_zeros(row, "b").copy() for row in table] for table in (run.numbers, run.sojourns)
    )
    return _Run(area / length, numbers, sojourns)


class _Simulator:
    """The arrays that the event loop works on, and the supply of intervals to it."""

    def __init__(self, traffic: Traffic, rng: np.random.Generator) -> None:
        processes = [*traffic.services, *traffic.sources]
        nodes, stations = len(processes), len(traffic.services)
        self.rng, *seeds = rng.spawn(nodes + 1)
        self.streams = [m._stream(seed) for m, seed in zip(processes, seeds, strict=True)]
        self.scale = traffic.external.sum()
        self.intervals = np.empty((nodes, _BATCH))
        self.routes = _routes(np.vstack([traffic.onward, traffic.entry]))
        self.state = np.zeros((nodes, 4), dtype=np.int64)
        self.state[:, kernel.USED] = _BATCH
        self.sums = np.zeros((stations, 2))
        self.behind, self.joined = np.zeros(1, dtype=np.int64), np.zeros(1)
        self.numbers = np.zeros((stations, NUMBER_BINS))
        self.sojourns = np.zeros((stations, TIME_BINS))
        leaves = 1 << (nodes - 1).bit_length()
        self.due, self.whose = np.full(2 * leaves, np.inf), np.arange(2 * leaves) - leaves
        for node in range(stations, nodes):
            self.due[leaves + node] = self.scale * self.streams[node].take(1)[0]
        for slot in reversed(range(1, leaves)):
            winner = 2 * slot + int(self.due[2 * slot + 1] < self.due[2 * slot])
            self.due[slot], self.whose[slot] = self.due[winner], self.whose[winner]

    def measure(self, until: float) -> Array:
        """Run on with fresh histograms, and return the integral of each station's number."""
        self.numbers[:] = self.sojourns[:] = self.sums[:, kernel.AREA] = 0
        need = kernel.FULL
        while need != kernel.FINISHED:
            self._supply()
            need = kernel.advance(
                until,
                self.intervals,
                *self.routes,
                self.due,
                self.whose,
                self.state,
                self.sums,
                self.behind,
                self.joined,
                self.numbers,
                self.sojourns,
                self.rng,
            )
        counts = self.state[: len(self.sums), kernel.COUNT]
        spells = until - self.sums[:, kernel.CHANGED]
        self.sums[:, kernel.CHANGED] = until
        self.numbers[np.arange(len(counts)), number_bins(counts)] += spells
        return self.sums[:, kernel.AREA] + counts * spells

    def _supply(self) -> None:
        """Draw intervals for the nodes that have none left, and double the places if full."""
        for node in np.flatnonzero(self.state[:, kernel.USED] == _BATCH):
            self.intervals[node] = self.scale * self.streams[node].take(_BATCH)
            self.state[node, kernel.USED] = 0
        if not self.behind[0]:
            size = len(self.behind)
            checks.require_memory(6 * size, "The backlog of this simulation", "Lower the load.")
            self.behind = np.concatenate([self.behind, np.arange(size + 1, 2 * size), [0]])
            self.behind[0], self.joined = size, np.resize(self.joined, 2 * size)


def _routes(chances: Array) -> tuple[kernel.Integers, kernel.Integers, Array]:
    """Return where each node's routes start, their targets (-1 leaves) and summed chances."""
    targets = [np.append(np.flatnonzero(row), -1) for row in chances]
    sums = [np.append(np.cumsum(row[row > 0]), 1) for row in chances]
    starts = np.cumsum([0, *map(len, targets)], dtype=np.int64)
    return starts, np.concatenate(targets).astype(np.int64), np.concatenate(sums)
