"""The arrival processes and experiments of Johnson (1998)."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from mapkit import checks
from mapkit.distributions.ph import PH
from mapkit.errors import InputError
from mapkit.fit.moments.erlang_mixture import meco
from mapkit.fit.moments.markov_meco import markov_meco
from mapkit.fit.target import Descriptors
from mapkit.processes.map import MAP
from mapkit.processes.superposition import superpose
from mapkit.queues.queue import Queue

#: The three approximations, by their column in Tables 2 and 3.
METHODS = {"renewal": "none", "match ρ₁": "lag1", "match c∞²": "idi"}
#: The stars of the two correlated approximations, by the column that they mark.
STARS = {"match ρ₁": "star ρ₁", "match c∞²": "star c∞²"}
#: The orders above the minimum that Tables 2 and 3 also report.
HIGHER_ORDERS = {
    "AP1-1": [4], "AP1-2": [3], "AP1-3": [4], "AP1-5": [4, 5],
    "AP1-6": [3], "AP1-7": [4], "AP1-8": [3],
}  # fmt: skip


def hyperexponential(mean: float, c: float) -> PH:
    """Return the appendix's H(μ1, c): two exponentials, with the skewness 2c of a gamma law."""
    if checks.number("c", c) <= 1:
        raise InputError(f"c is {c:g}, but a hyperexponential needs c > 1.")
    return meco(Descriptors(mean=mean, scv=c**2, skewness=2 * c), order=1).model


def components() -> dict[str, list[PH]]:
    """Return the renewal processes that each arrival process merges, as our copy reads."""
    E, H = PH.erlang, hyperexponential
    shared = [PH.coxian([1, 1, 1], [1, 0.5]), PH.coxian([2, 3], [1])]
    return {
        "AP1-1": 4 * [E(3, 1)],
        "AP1-2": [*shared, PH.coxian([1, 2, 3, 5], [1, 1, 1])],
        "AP1-3": [*shared, PH.coxian([3, 4, 5, 6], [1, 1, 0.5])],
        "AP1-4": [*4 * [E(3, 1)], PH.hyperexponential([0.5, 0.5], [1, 4])],
        "AP1-5": 3 * [E(4, 1)],
        "AP1-6": [*5 * [E(2, 1)], E(5, 3)],
        "AP1-7": [*5 * [E(2, 1)], E(5, 6)],
        "AP1-8": [PH.coxian([1, 1, 3, 3], [1, 0, 1]), PH.coxian([3, 4], [1]), E(3, 2)],
        "AP2-1": 3 * [H(1, 1.5)],
        "AP2-2": 6 * [H(1, 1.5)],
        "AP2-3": 3 * [H(1, 2.5)],
        "AP2-4": 6 * [H(1, 2.5)],
        "AP2-5": 3 * [H(1, 1.5)] + 3 * [H(1, 2.5)],
        "AP2-6": 3 * [H(1, 1.5)] + 3 * [H(5, 1.5)],
        "AP2-7": 3 * [H(1, 2.5)] + 3 * [H(5, 2.5)],
        "AP2-8": 3 * [H(1, 1.5)] + 3 * [H(5, 2.5)],
        "AP2-9": 3 * [H(1, 2.5)] + 3 * [H(5, 2.5)],
    }


def repaired() -> dict[str, list[PH]]:
    """Return the components with the two readings that reproduce the printed rows."""
    processes, H = components(), hyperexponential
    first, *others = processes["AP1-8"]
    processes["AP1-8"] = [PH([0.5, 0, 0.5, 0], first.T), *others]
    processes["AP2-9"] = 3 * [H(1, 2.5)] + 3 * [H(5, 1.5)]
    return processes


def parse(text: str) -> list[PH]:
    """Read a superposition in the appendix's notation, such as ``4E(3, 1) + H(1, 2.5)``."""
    kinds: dict[str, Any] = {"E": PH.erlang, "H": hyperexponential, "Hx": _two_exponentials}
    parts = []
    for term in re.split(r"(?<=\))\s*\+", text):
        found = re.fullmatch(r"\s*(\d{0,4})\s*(E|Hx|H)\s*\((.*)\)\s*", term)
        try:
            numbers = [float(word) for word in found[3].split(",")] if found else []
        except ValueError:
            numbers = []
        if not found or len(numbers) != (4 if found[2] == "Hx" else 2):
            raise InputError(
                f"Cannot read {term.strip()!r}. Join terms with +: nE(k, rate) for n Erlang "
                "sources, and nH(mean, c) or nHx(p1, rate1, p2, rate2) for hyperexponential ones."
            )
        parts += int(found[1] or 1) * [kinds[found[2]](*numbers)]
    return parts


def _two_exponentials(p1: float, rate1: float, p2: float, rate2: float) -> PH:
    return PH.hyperexponential([p1, p2], [rate1, rate2])


def properties(processes: Mapping[str, Sequence[PH]]) -> pd.DataFrame:
    """Return Table 1."""
    rows = {}
    for name, parts in processes.items():
        merged = superpose(*parts)
        rows[name] = {
            "mean": merged.mean,
            "c²": merged.scv,
            "γ": merged.skewness,
            "ρ₁": merged.acf(1),
            "c∞²": merged.idi(math.inf),
            "dimension": math.prod(part.order for part in parts),
            "compact": merged.order,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def mean_number(arrivals: MAP, load: float) -> float:
    """Return E[N] at one exponential server with this load."""
    service = PH.exponential(arrivals.rate / checks.positive("load", load))
    return Queue(arrivals, service).mean_number


def error_row(source: MAP, load: float, order: int | None = None) -> dict[str, Any]:
    """Return one row of Table 2 or 3: each approximation's relative error in E[N]."""
    exact = mean_number(source, load)
    fits = {column: markov_meco(source, match, order) for column, match in METHODS.items()}
    return {
        "order": fits["renewal"].parameters["order"],
        "E[N]": exact,
        **{column: mean_number(fit.model, load) / exact - 1 for column, fit in fits.items()},
        **{star: "no" if fits[column].exact else "yes" for column, star in STARS.items()},
    }


def errors(
    processes: Mapping[str, Sequence[PH]], load: float, orders: Sequence[int] = ()
) -> pd.DataFrame:
    """Return Table 2 or 3: a row at each minimum order, then at higher `orders` or the paper's."""
    rows = {}
    for name, parts in processes.items():
        source = superpose(*parts)
        rows[name] = error_row(source, load)
        for order in sorted(set(orders)) or HIGHER_ORDERS.get(name, []):
            if checks.integer("order", order) > rows[name]["order"]:
                rows[f"{name}, order {order}"] = error_row(source, load, order)
    return pd.DataFrame.from_dict(rows, orient="index")


def process_of(table: pd.DataFrame) -> pd.Index:
    """Return the name of the arrival process in each row."""
    return table.index.str.partition(",").get_level_values(0)


def averages(table: pd.DataFrame) -> pd.DataFrame:
    """Return each set's mean magnitude of error; the correlated fits count at their top order."""
    by_process = table[list(METHODS)].groupby(process_of(table))
    final = by_process.last().assign(renewal=by_process.first()["renewal"]).abs()
    return final.groupby("Set " + final.index.str[2] + " average").mean()


def with_averages(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of errors with its two rows of averages."""
    return pd.concat([table, averages(table)])


def reductions(tables: Mapping[float, pd.DataFrame]) -> pd.DataFrame:
    """Return by how many percent each correlated fit lowers the renewal fit's average error."""
    rows = {}
    for load, table in tables.items():
        for name, row in averages(table).iterrows():
            rows[f"{str(name)[:5]}, load {load}"] = 100 * (1 - row[list(STARS)] / row["renewal"])
    return pd.DataFrame.from_dict(rows, orient="index")
