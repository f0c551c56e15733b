"""Open networks of single-server queues."""

from collections.abc import Mapping
from concurrent.futures import Executor
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from mapkit import checks, display
from mapkit.checks import Seed
from mapkit.distributions.ph import PH
from mapkit.errors import InputError
from mapkit.frozen import Frozen
from mapkit.networks.traffic import Traffic, about, traffic_of
from mapkit.processes.map import MAP, as_map

if TYPE_CHECKING:
    from mapkit.networks.results import NetworkSimulation, NetworkSolution


class Network(Frozen):
    """An open network of single-server, first-come-first-served queues with unlimited room.

    Parameters
    ----------
    sources : mapping of str to MAP or PH
        Independent arrival processes. A PH stands for its renewal process.
    stations : mapping of str to PH or MAP
        The service times of each station.
    routing : mapping of (str, str) to float
        The probability that a customer goes from a source or station to a station. Customers who
        are not routed leave. Loops are allowed, and one who comes back joins the end of the line.

    Examples
    --------
    >>> net = mk.Network(
    ...     sources={"web": mk.MAP.poisson(1.0)},
    ...     stations={"app": mk.PH.exponential(2.0), "db": mk.PH.exponential(1.0)},
    ...     routing={("web", "app"): 1.0, ("app", "db"): 0.75},
    ... )
    >>> round(net.solve().mean_number["db"], 10)
    3.0
    >>> 3.0 in net.simulate(1_000_000, rng=1).mean_number["db"]
    True
    """

    _sources: dict[str, MAP]
    _stations: dict[str, MAP]
    _routing: dict[tuple[str, str], float]
    _traffic: Traffic

    def __init__(
        self,
        sources: Mapping[str, MAP | PH],
        stations: Mapping[str, MAP | PH],
        routing: Mapping[tuple[str, str], float],
    ) -> None:
        arrivals, services = _processes("source", sources), _processes("station", stations)
        for name in arrivals:
            if name in services:
                message = f"{name!r} names both a source and a station. Rename one of them."
                raise about(name, InputError(message))
        if not isinstance(routing, Mapping):
            raise InputError(
                "routing must map pairs of names to probabilities, as in {('a', 'b'): 0.7}, but "
                f"it is a {type(routing).__name__}."
            )
        traffic = traffic_of(arrivals, services, routing)
        routes = {route: float(chance) for route, chance in routing.items()}
        self._set(_sources=arrivals, _stations=services, _routing=routes, _traffic=traffic)

    @property
    def sources(self) -> Mapping[str, MAP]:
        """The arrival process of each source."""
        return MappingProxyType(self._sources)

    @property
    def stations(self) -> Mapping[str, MAP]:
        """The service process of each station."""
        return MappingProxyType(self._stations)

    @property
    def routing(self) -> Mapping[tuple[str, str], float]:
        """The probability of each route."""
        return MappingProxyType(self._routing)

    @property
    def throughput(self) -> dict[str, float]:
        """The visits to each station per unit of time, from the traffic equations."""
        return dict(zip(self._stations, self._traffic.rates.tolist(), strict=True))

    @property
    def utilization(self) -> dict[str, float]:
        """The fraction of time that each station is busy."""
        return dict(zip(self._stations, self._traffic.loads.tolist(), strict=True))

    def solve(
        self, method: str = "decomposition", *, max_states: int = 64, max_iter: int = 30
    ) -> "NetworkSolution":
        """Approximate the steady state, station by station.

        Parameters
        ----------
        method : {"decomposition", "qna"}
            "decomposition" passes MAPs between the stations. "qna" is Whitt's Queueing Network
            Analyzer, which passes a rate and an scv and gives means only.
        max_states : int
            The most states that a stream between stations may have. Time grows with its cube.
        max_iter : int
            The most sweeps over a network with loops. If they do not settle, there is a
            `MapkitWarning` and the result's `converged` is false.
        """
        from mapkit.networks import qna
        from mapkit.networks.decomposition import method as decomposition

        method = checks.choice("method", method, ("decomposition", "qna"))
        max_states = checks.integer("max_states", max_states)
        max_iter = checks.integer("max_iter", max_iter)
        if method == "qna":
            return qna.solve(self._traffic, list(self._stations))
        return decomposition.solve(self._traffic, list(self._stations), max_states, max_iter)

    def simulate(
        self,
        customers: int = 1_000_000,
        rng: Seed = None,
        *,
        replications: int = 20,
        executor: Executor | None = None,
    ) -> "NetworkSimulation":
        """Estimate the steady state by simulation, with 95% confidence intervals.

        A run too short to trust them gives a `MapkitWarning` with the length that would do.

        Parameters
        ----------
        customers : int
            How many enter the network on average while it is measured, in all replications
            together. Each replication starts empty, and first warms up.
        rng : int or numpy.random.Generator, optional
        replications : int
            The number of independent runs.
        executor : concurrent.futures.Executor, optional
            Runs the replications in parallel, with the same result.
        """
        from mapkit.networks.results import NetworkSimulation
        from mapkit.simulation.engine import simulate
        from mapkit.simulation.system import Source, Station, System

        replications = checks.integer("replications", replications, 2)
        customers = checks.integer("customers", customers, replications)
        system = System(
            [Source(f"source {name!r}", process) for name, process in self._sources.items()],
            [Station(f"station {name!r}", (times,)) for name, times in self._stations.items()],
            (self._traffic.entry, self._traffic.onward),
        )
        outcome = simulate(system, customers, replications, rng, executor=executor, numbers=True)
        found = {name: outcome.station(j) for j, name in enumerate(self._stations)}
        names = "mean_number", "mean_sojourn", "mean_waiting", "number", "sojourn", "waiting"
        measures: dict[str, Any] = {of: {name: found[name][of] for name in found} for of in names}
        return NetworkSimulation(
            throughput=self.throughput,
            utilization=self.utilization,
            **measures,
            mean_time=outcome.mean_time(),
            customers=customers,
            replications=replications,
            warmup=outcome.warmup,
            notes=outcome.notes,
        )

    def __repr__(self) -> str:
        counts = {"sources": len(self._sources), "stations": len(self._stations)}
        return display.summary_text("Network", counts | {"routes": len(self._routing)})

    def _repr_svg_(self) -> str:
        from mapkit.networks.drawing import draw

        return draw(self._traffic, list(self._sources), list(self._stations))


def _processes(kind: str, given: Any) -> dict[str, MAP]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            f"{kind}s must map at least one name to a MAP or a PH, but it is {given!r:.80}."
        )
    for name in given:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"A {kind}'s name must be text that is not blank, not {name!r:.80}.")
    return {name: as_map(f"The {kind} {name!r}", process) for name, process in given.items()}
