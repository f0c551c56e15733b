"""Johnson (1998): the notation of its appendix, and the bookkeeping of its tables."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from mapkit import checks
from mapkit.distributions.ph import PH
from mapkit.errors import InputError
from mapkit.fit.moments.erlang_mixture import meco
from mapkit.fit.target import Descriptors

#: The three approximations, by their column in Tables 2 and 3.
METHODS = ("renewal", "match ρ₁", "match c∞²")
#: The stars of the two correlated approximations, by the column that they mark.
STARS = {"match ρ₁": "star ρ₁", "match c∞²": "star c∞²"}


def _hyperexponential(mean: float, c: float) -> PH:
    """Return the appendix's H(μ1, c): two exponentials, with the skewness 2c of a gamma law."""
    if checks.number("c", c) <= 1:
        raise InputError(f"c is {c:g}, but a hyperexponential needs c > 1.")
    return meco(Descriptors(mean=mean, scv=c**2, skewness=2 * c), order=1).model


def parse(text: str) -> list[PH]:
    """Read a superposition in the appendix's notation, such as ``4E(3, 1) + H(1, 2.5)``."""
    kinds: dict[str, Any] = {"E": PH.erlang, "H": _hyperexponential, "Hx": _two_exponentials}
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


def check_experiment(loads: Sequence[float], orders: Sequence[int]) -> None:
    """Refuse loads and Erlang orders at which the experiment cannot be run."""
    if not loads or not all(0 < load < 1 for load in loads):
        raise InputError(f"loads is {list(loads)}, but needs one or more numbers between 0 and 1.")
    for order in orders:
        checks.integer("Each of orders", order)


def process_of(table: pd.DataFrame) -> pd.Index:
    """Return the name of the arrival process in each row."""
    return table.index.str.partition(",").get_level_values(0)


def final_errors(table: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each process: the renewal fit at its least order, the others at the top."""
    by_process = table[list(METHODS)].groupby(process_of(table))
    return by_process.last().assign(renewal=by_process.first()["renewal"])


def averages(table: pd.DataFrame) -> pd.DataFrame:
    """Return each set's mean magnitude of the final errors."""
    final = final_errors(table).abs()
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


def uncounted(printed: pd.DataFrame, *, first: bool) -> dict[tuple[str, str], str]:
    """Return why cells of a printed table of errors are no evidence. Table 2 is the `first`."""
    reasons = {}
    for row, cells in printed.iterrows():
        # With both targets out of reach, the two correlated fits are one model.
        one_model = (cells[list(STARS.values())] == "yes").all()
        for column, value in cells.dropna().items():
            cell = str(row), str(column)
            if cell[0].endswith("average"):
                reasons[cell] = "It is an average of other cells."
            elif not first and column in ("order", *STARS.values()):
                reasons[cell] = "It does not depend on the load, so it repeats Table 2."
            elif value == "no":
                reasons[cell] = "It is the absence of a star."
            elif one_model and column == "match c∞²" and value == cells["match ρ₁"]:
                reasons[cell] = "Both correlated fits are one model, so it repeats its neighbour."
    return reasons
