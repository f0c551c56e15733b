"""What solving or simulating a network returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from mapkit import checks, display
from mapkit.checks import Array
from mapkit.distributions.histogram import DelayHistogram
from mapkit.networks.traffic import Traffic
from mapkit.simulation.estimate import Estimate

if TYPE_CHECKING:
    import pandas as pd

Mean = TypeVar("Mean", float, Estimate)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class _Result(Generic[Mean]):
    throughput: dict[str, float]
    utilization: dict[str, float]
    mean_number: dict[str, Mean]
    mean_sojourn: dict[str, Mean]
    mean_waiting: dict[str, Mean]
    mean_time: Mean
    number: Mapping[str, Any]
    sojourn: Mapping[str, Any]

    def _rows(self, percentiles: Sequence[float]) -> dict[str, dict[str, Any]]:
        given = checks.real_array("percentiles", percentiles).ravel()
        levels = [checks.number("A percentile", level, 0, 100) for level in given]
        rows: dict[str, dict[str, Any]] = {}
        for name, load in self.utilization.items():
            row = rows[name] = {"throughput": self.throughput[name], "utilization": load}
            for of in ("number", "sojourn"):
                mean = getattr(self, f"mean_{of}")[name]
                row[f"mean_{of}"] = float(mean)
                if isinstance(mean, Estimate):
                    row[f"mean_{of}_half_width"] = mean.half_width
                if levels and name in getattr(self, of):
                    values = getattr(self, of)[name].ppf(np.array(levels) / 100).tolist()
                    row |= {f"{of}_p{p:g}": v for p, v in zip(levels, values, strict=True)}
        return rows

    def table(self, percentiles: Sequence[float] = (95, 99)) -> "pd.DataFrame":
        """Return one row per station, with these percentiles (0 to 100) of number and sojourn."""
        import pandas as pd

        table = pd.DataFrame.from_dict(self._rows(percentiles), orient="index")
        return table.rename_axis("station")

    def _facts(self) -> dict[str, object]:
        return {"mean_time": self.mean_time}

    def __repr__(self) -> str:
        return display.summary_text(type(self).__name__, self._facts())

    def _repr_html_(self) -> str:
        header = ["station", "utilization", "mean number", "mean sojourn", "mean waiting"]
        rows: list[list[object]] = [
            [name, load, self.mean_number[name], self.mean_sojourn[name], self.mean_waiting[name]]
            for name, load in self.utilization.items()
        ]
        facts = {name.replace("_", " "): value for name, value in self._facts().items()}
        head = display.summary_html("Network in steady state", facts)
        return head + display.table_html([header, *rows])


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class NetworkSolution(_Result[float]):
    """The approximate steady state of a network. Mappings are by station name.

    Attributes
    ----------
    throughput, utilization : dict of float
        Exact, from the traffic equations.
    mean_number, mean_sojourn, mean_waiting : dict of float
        The time-average number, the one in service included, the mean time of one visit, and the
        part of it before service.
    mean_time : float
        The mean time from entering the network to leaving it.
    number, sojourn : mapping of distributions
        Each has the methods of a `scipy.stats` distribution. QNA gives none.
    method : str
    states : dict of int
        The order of the MAP that fed each station. QNA has none.
    iterations : int
        The sweeps over the network; one if there is no loop.
    converged : bool
    """

    method: str
    states: dict[str, int]
    iterations: int = 1
    converged: bool = True

    @classmethod
    def _from_means(
        cls, traffic: Traffic, names: list[str], means: Array, **rest: Any
    ) -> "NetworkSolution":
        """Complete the mean numbers by Little's law."""
        columns = {
            "throughput": traffic.rates,
            "utilization": traffic.loads,
            "mean_number": means,
            "mean_sojourn": means / traffic.rates,
            "mean_waiting": np.maximum(means - traffic.loads, 0) / traffic.rates,
        }
        rest |= {of: dict(zip(names, c.tolist(), strict=True)) for of, c in columns.items()}
        return cls(mean_time=float(means.sum() / traffic.external.sum()), **rest)

    def _rows(self, percentiles: Sequence[float]) -> dict[str, dict[str, Any]]:
        rows = super()._rows(percentiles)
        for name, order in self.states.items():
            rows[name]["states"] = order
        return rows

    def _facts(self) -> dict[str, object]:
        sweeps = {"iterations": self.iterations, "converged": self.converged}
        return {"method": self.method, **super()._facts(), **sweeps}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class NetworkSimulation(_Result[Estimate]):
    """The simulated steady state of a network. Mappings are by station name.

    Attributes
    ----------
    throughput, utilization : dict of float
        Exact, from the traffic equations.
    mean_number, mean_sojourn, mean_waiting : dict of Estimate
        As in a `NetworkSolution`. The number is the sojourn times the throughput, by Little's law.
    mean_time : Estimate
        The mean time from entering the network to leaving it.
    number, sojourn, waiting : mapping of distributions
        Those observed in all replications together, with the methods of a `DelayHistogram`. A
        number has `pmf` for `pdf`.
    customers, replications, warmup : int
        As in a `SeriesSimulation`.
    notes : tuple of str
        The warnings that the run gave.
    """

    waiting: Mapping[str, DelayHistogram]
    customers: int
    replications: int
    warmup: int
    notes: tuple[str, ...]

    def _facts(self) -> dict[str, object]:
        return {"customers": self.customers, **super()._facts()}

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self.notes])

    def _repr_html_(self) -> str:
        return super()._repr_html_() + display.notes_html(self.notes)
