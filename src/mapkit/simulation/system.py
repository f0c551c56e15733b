"""What is simulated: sources, stations, and the routes between them."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from mapkit.checks import Array
from mapkit.errors import InputError
from mapkit.markov.mmatrix import MMatrix
from mapkit.processes.block_renewal import BlockProcess
from mapkit.processes.bmap import BMAP
from mapkit.processes.map import MAP
from mapkit.traces.trace import Trace

#: Successive times. Independent ones from any distribution are ``BlockRenewal(marginal, 1, 0)``.
Process: TypeAlias = MAP | BlockProcess


@dataclass(frozen=True, eq=False)
class Source:
    """A stream of customers. A trace is played in a loop, and a batch arrives one by one.

    `kind` is their class, counted from zero. With a trace it may be an array, and there may be job
    `sizes`, each for the customer who ends that interval. `name` is for messages.
    """

    name: str
    process: Process | BMAP | Trace
    kind: int | Array = 0
    sizes: Array | None = None

    def by_class(self, classes: int, *, work: bool = False) -> Array:
        """Return the customers of each class per unit of time, or the sum of their sizes."""
        sizes = self.sizes if work and self.sizes is not None else np.ones(1)
        kinds, weights = np.broadcast_arrays(self.kind, sizes)
        sums = np.bincount(kinds.astype(int), weights, classes).astype(float)
        return sums * (self.process.rate / len(kinds))


@dataclass(frozen=True, eq=False)
class Station:
    """Equal servers, with one service process for each class; with none, jobs take their sizes.

    Customers who find `capacity` others are lost, so a batch may be admitted in part. Those whose
    service has not begun within their `patience` leave. The `discipline` is "fcfs", "priority" or
    "preemptive": class 0 goes first, and an interrupted service is resumed.
    """

    name: str
    services: tuple[Process, ...]
    servers: int = 1
    capacity: int | None = None
    patience: Process | None = None
    discipline: str = "fcfs"

    @property
    def loses(self) -> bool:
        """Whether a customer may leave unserved."""
        return self.capacity is not None or self.patience is not None


class System:
    """An open network. The routes are by default those of stations in series.

    ``entry[k, i]`` is the chance that a customer of source k goes to station i, and
    ``onward[i, j]`` the chance that one who is served at i goes to j.

    Attributes
    ----------
    visits : ndarray
        The mean number of visits to j by a customer who arrives at i, that visit included.
    rates, means : ndarray
        The arrival rate, were nobody lost, and the mean service time, by station and class.
    entering : float
        The rate at which customers enter.
    units : ndarray
        The mean service time of each station, over all classes.
    """

    def __init__(
        self,
        sources: list[Source],
        stations: list[Station],
        routes: tuple[Array, Array] | None = None,
    ) -> None:
        self.sources, self.stations, size = sources, stations, len(stations)
        series = np.tile(np.eye(1, size), (len(sources), 1)), np.eye(size, k=1)
        self.entry, self.onward = routes or series
        self.in_series = routes is None
        self.classes = 1 + max(int(np.max(source.kind)) for source in sources)
        self.visits = MMatrix(self.onward, np.maximum(1 - self.onward.sum(axis=1), 0)).inverse()
        #: The mean visits to each station by a customer of each source.
        self.reach = self.entry @ self.visits
        offered = np.array([source.by_class(self.classes) for source in sources])
        self.entering = float(offered.sum(axis=1) @ self.entry.sum(axis=1))
        self.rates = self.reach.T @ offered
        self.means = np.array([self._service_means(j) for j in range(size)])
        self.units = (self.rates / self.rates.sum(axis=1, keepdims=True) * self.means).sum(axis=1)

    def _service_means(self, j: int) -> Array:
        if services := self.stations[j].services:
            return np.array([service.mean for service in services])
        if any(source.sizes is None for source in self.sources):
            raise InputError(f"Give {self.stations[j].name} a service, or every job a size.")
        work = self.reach[:, j] @ [s.by_class(self.classes, work=True) for s in self.sources]
        return work / np.where(work > 0, self.rates[j], 1)
