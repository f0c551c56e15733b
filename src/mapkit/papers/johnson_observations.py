"""Johnson's observations 1 to 7, as tests that apply to our tables and to the printed ones."""

from collections.abc import Iterator

import pandas as pd

from mapkit.papers.johnson import METHODS, STARS, process_of

RENEWAL, LAG1, IDI = METHODS
#: The statement in our own words, whether it holds, and the evidence.
Finding = tuple[str, bool, str]


def observations(low: pd.DataFrame, high: pd.DataFrame, compact: pd.Series) -> dict[str, Finding]:
    """Test each observation on the errors at loads 0.6 and 0.9, given the compact dimensions."""
    tables = {0.6: _filled(low), 0.9: _filled(high)}
    return dict([*_accuracy(tables), *_load(tables), *_sign_and_size(tables, compact)])


def _filled(table: pd.DataFrame) -> pd.DataFrame:
    """Give each row of a higher order its order, and the renewal error of the minimum order."""
    table = table[table.index.str.startswith("AP")]
    named = table.index.str.extract(r"order (\d+)", expand=False).astype(float)
    return table.assign(
        order=table["order"].where(named.isna(), named),
        renewal=table[RENEWAL].groupby(process_of(table)).transform("first"),
    )


def _set(table: pd.DataFrame, number: int) -> pd.DataFrame:
    return table[table.index.str.startswith(f"AP{number}")]


def _where(flags: pd.Series, suffix: str = "") -> set[str]:
    return {f"{row}{suffix}" for row in flags.index[flags]}


def _except(statement: str, found: set[str], named: set[str]) -> Finding:
    return statement, found == named, f"Exceptions found: {'; '.join(sorted(found)) or 'none'}."


def _accuracy(tables: dict[float, pd.DataFrame]) -> Iterator[tuple[str, Finding]]:
    size = {load: table[list(METHODS)].abs() for load, table in tables.items()}
    found = {
        row
        for load, s in size.items()
        for row in _where(s[RENEWAL] <= s[[LAG1, IDI]].max(axis=1), f" at {load}")
    }
    statement = "Both correlated fits beat the renewal fit, except for AP1-4 at load 0.9."
    yield "1, ranking", _except(statement, found, {"AP1-4 at 0.9"})

    # Where both targets are out of reach the two fits are one model, and neither wins.
    lead = {load: (s[LAG1] - s[IDI]).round(12) for load, s in size.items()}
    low, high = _set(lead[0.6], 1), _set(lead[0.9], 1)
    starred = (_set(tables[0.9], 1)[STARS[IDI]] == "yes")[high <= 0]
    yield (
        "2a",
        (
            "In Set 1 neither fit dominates at load 0.6. At 0.9 matching c∞² usually wins, and "
            "fails to win only where it cannot reach its target.",
            bool(low.min() < 0 < low.max() and (high > 0).mean() > 0.5 and starred.all()),
            f"Matching c∞² wins {(low > 0).sum()} rows and loses {(low < 0).sum()} at 0.6. "
            f"At 0.9 it wins {(high > 0).sum()} of {len(high)}, and {starred.sum()} of the other "
            f"{len(starred)} have a star.",
        ),
    )
    found = {row for load in lead for row in _where(_set(lead[load], 2) <= 0, f" at {load}")}
    yield "2b", _except("In Set 2 matching c∞² always beats matching ρ₁.", found, set())


def _load(tables: dict[float, pd.DataFrame]) -> Iterator[tuple[str, Finding]]:
    low, high = (tables[load][list(METHODS)].abs() for load in (0.6, 0.9))
    grows = high > low
    statement = "The renewal fit's error grows with the load, except for AP1-4."
    yield "3a", _except(statement, _where(~grows[RENEWAL]), {"AP1-4"})
    statement = "The error of matching ρ₁ grows with the load, except for AP2-3 and AP2-9."
    yield "3b", _except(statement, _where(~grows[LAG1]), {"AP2-3", "AP2-9"})
    statement = "The error of matching c∞² shrinks with the load in Set 2, except for AP2-8."
    text, holds, evidence = _except(statement, _where(_set(grows, 2)[IDI]), {"AP2-8"})
    mixed = _set(grows, 1)[IDI]
    yield (
        "3c",
        (
            f"{text} Set 1 is mixed.",
            holds and mixed.nunique() == 2,
            f"{evidence} In Set 1 it grows in {mixed.sum()} of {len(mixed)} rows.",
        ),
    )
    worst = _set(low, 2)[IDI].max(), _set(high, 2)[IDI].max()
    yield (
        "4",
        (
            "In Set 2 matching c∞² can be over 10% off at load 0.6, but never at 0.9.",
            bool(worst[0] > 0.1 > worst[1]),
            f"The worst errors are {worst[0]:.1%} and {worst[1]:.1%}.",
        ),
    )


def _sign_and_size(
    tables: dict[float, pd.DataFrame], compact: pd.Series
) -> Iterator[tuple[str, Finding]]:
    both = pd.concat(tables.values())
    over = (_set(both, 1)[[RENEWAL, LAG1]] > 0).mean()
    found = {row for name in METHODS for row in _where(_set(both, 2)[name] > 0, f", {name}")}
    statement = (
        "In Set 1 the renewal fit and matching ρ₁ usually overestimate E[L]. In Set 2 every fit "
        "underestimates it, except matching c∞² for AP2-8."
    )
    _, holds, evidence = _except(statement, found, {f"AP2-8, {IDI}"})
    shares = f"In Set 1 they overestimate in {over[RENEWAL]:.0%} and {over[LAG1]:.0%} of rows."
    yield "5", (statement, bool(holds and over.min() > 0.5), f"{shares} {evidence}")

    table = tables[0.6]
    large = 2 * table["order"] > compact[process_of(table)].to_numpy() / 2
    statement = "Every fit has at most half the compact dimension of its source."
    yield "6", _except(statement, _where(large), set())

    found = set()
    for load, table in tables.items():
        for name, rows in table.groupby(process_of(table)):
            for method, star in STARS.items():
                worse = rows[method].abs().diff() >= 0
                if (worse & (rows[star].shift() == "yes")).any():
                    found.add(f"{name} at {load}")
    statement = "Raising a starred order lowers the error, except for AP1-3 and AP1-7 at load 0.6."
    yield "7", _except(statement, found, {"AP1-3 at 0.6", "AP1-7 at 0.6"})
