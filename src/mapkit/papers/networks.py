"""The tables of the chapter on networks, and the networks whose answers are known."""

import pandas as pd

from mapkit.distributions.ph import PH
from mapkit.networks.decomposition.streams import Stream
from mapkit.networks.model import Network
from mapkit.networks.results import NetworkSimulation, NetworkSolution
from mapkit.papers.sadre_haverkort import cases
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


def side_by_side(
    simulated: NetworkSimulation, solved: NetworkSolution, qna: NetworkSolution
) -> pd.DataFrame:
    """Return the mean number at each station by simulation, and how far the two methods are."""
    truth = pd.Series({name: e.mean for name, e in simulated.mean_number.items()})
    return pd.DataFrame(
        {
            "simulated": truth,
            "±": {name: e.half_width for name, e in simulated.mean_number.items()},
            "solved": solved.mean_number,
            "error": pd.Series(solved.mean_number) / truth - 1,
            "QNA error": pd.Series(qna.mean_number) / truth - 1,
        }
    ).rename_axis("station")


def lumping() -> pd.DataFrame:
    """Return the states of some streams before and after exact lumping."""
    tandems, bursts = cases(), MAP.mmpp([[-0.2, 0.2], [0.05, -0.05]], [3, 0.5])
    streams = {
        "six equal bursty sources, merged": superpose(*6 * [bursts], compact=False),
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
