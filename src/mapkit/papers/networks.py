"""The examples and tables of the chapter on networks."""

import math
from collections.abc import Iterable

import pandas as pd

from mapkit.distributions.ph import PH
from mapkit.networks.decomposition.streams import Stream
from mapkit.networks.model import Network
from mapkit.networks.results import NetworkSimulation, NetworkSolution
from mapkit.papers.sadre_haverkort import cases, law
from mapkit.processes.map import MAP
from mapkit.processes.superposition import superpose


def table_one() -> Network:
    """Return the tandem of Sadre and Haverkort's Table 1."""
    tandem = cases()["Table 1"]
    stations = dict(zip(("first", "second"), tandem.services, strict=True))
    return Network({"in": tandem.arrivals}, stations, {("in", "first"): 1, ("first", "second"): 1})


def memoryless(network: Network) -> Network:
    """Return the Jackson network with the same rates."""
    sources, stations = (
        {name: PH.exponential(process.rate) for name, process in processes.items()}
        for processes in (network.sources, network.stations)
    )
    return Network(sources, stations, network.routing)


def _bursts() -> MAP:
    """Return arrivals of rate 1 that come at rate 3 for a fifth of the time."""
    return MAP.mmpp([[-0.2, 0.2], [0.05, -0.05]], [3, 0.5])


def rejoining(shared: bool) -> Network:
    """Return two workers that feed one queue, and either share a source or have one each."""
    stations = {"left": law(1, 1), "right": law(1, 1), "join": law(1.4, 1)}
    routing: dict[tuple[str, str], float] = {("left", "join"): 1, ("right", "join"): 1}
    if shared:
        return Network(
            {"in": _bursts()}, stations, routing | {("in", "left"): 0.5, ("in", "right"): 0.5}
        )
    sources = dict.fromkeys(("a", "b"), _bursts().thin(0.5))
    return Network(sources, stations, routing | {("a", "left"): 1, ("b", "right"): 1})


def loop(again: float, scv: float, bursty: bool) -> Network:
    """Return two stations at load 0.7, which a customer goes round again with this chance."""
    service = law(1 / (0.7 * (1 - again)), scv)
    routing = {("in", "a"): 1, ("a", "b"): 1, ("b", "a"): again}
    source = _bursts() if bursty else MAP.poisson(1)
    return Network({"in": source}, {"a": service, "b": service}, routing)


def side_by_side(
    simulated: NetworkSimulation, solved: NetworkSolution, qna: NetworkSolution
) -> pd.DataFrame:
    """Return the mean number at each station by all three methods."""
    truth = pd.Series({name: e.mean for name, e in simulated.mean_number.items()})
    return pd.DataFrame(
        {
            "load": solved.utilization,
            "simulated": truth,
            "±": {name: e.half_width for name, e in simulated.mean_number.items()},
            "decomposition": solved.mean_number,
            "error": pd.Series(solved.mean_number) / truth - 1,
            "QNA": qna.mean_number,
            "QNA error": pd.Series(qna.mean_number) / truth - 1,
        }
    ).rename_axis("station")


def by_budget(network: Network, budgets: Iterable[int]) -> pd.DataFrame:
    """Return the mean number at each station, with a row for each state budget."""
    rows = {budget: network.solve(max_states=budget).mean_number for budget in budgets}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("max_states")


def lumping() -> pd.DataFrame:
    """Return the states of some streams before and after exact lumping."""
    tandems = cases()
    streams = {
        "six equal bursty sources, merged": superpose(*6 * [_bursts()], compact=False),
        **{
            f"departures of {name}, clipped at 33": tandems[name].departures("33")
            for name in ("Table 1", "Table 2", "Table 3")
        },
    }
    rows = {
        name: {"before": stream.order, "after": Stream.split(stream, {0: 1.0}).lumped().order}
        for name, stream in streams.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("stream")


def orders_without_reduction(network: Network, level: int) -> dict[str, int]:
    """Return the states of each station's arrivals if every queue is only clipped at `level`.

    The only loops allowed are from a station to itself.
    """
    leaving = {name: source.order for name, source in network.sources.items()}
    names, arriving = list(network.stations), {}
    for (i,) in network._traffic.stages:
        name = names[i]
        feeding = [origin for origin, target in network.routing if target == name != origin]
        arriving[name] = math.prod(leaving[origin] for origin in feeding)
        leaving[name] = arriving[name] * (1 + level * network.stations[name].order)
    return arriving
