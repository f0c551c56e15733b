"""What a notebook calls to show its results and have them recorded."""

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from IPython.display import HTML, display
from matplotlib.figure import Figure
from myst_nb import glue

from mapkit.compendium import parameters, published, records, render, sources
from mapkit.compendium.drift import ATOL, RTOL
from mapkit.compendium.published import Claim, Explanation, Key
from mapkit.plot.style import svg_text


class Chapter:
    """The recorder of one notebook: ``book = Chapter("markov-meco", globals())``.

    Everything shown through it is compared with the stored expectations when the book is
    reproduced. Each recording method takes `rtol` and `atol` for a result that is less
    reproducible than the default, such as the end point of an optimizer.

    Attributes
    ----------
    as_published : bool
        Whether every parameter has its default. If not, no verdict is given.
    """

    def __init__(self, name: str, namespace: Mapping[str, Any]) -> None:
        known = parameters.declared(sources.notebook(name))
        self.as_published = not parameters.changed(known, namespace)
        self._printed = published.read(name)
        self._verdicts: dict[str, list[str]] = {}

    def example(self, file_name: str) -> Path:
        """Return the path of a file in ``data/examples``."""
        return sources.root() / "data" / "examples" / file_name

    def values(self, *, rtol: float = RTOL, atol: float = ATOL, **named: Any) -> None:
        """Record numbers or words for the prose, which quotes them with the ``glue:text`` role."""
        for name, value in named.items():
            data = records.plain(value)
            if isinstance(data, list | dict):
                raise TypeError(f"{name} must be one number or text; record more as a table.")
            glue(name, data, display=False)
            _record(name, "value", data, rtol, atol)

    def table(
        self,
        name: str,
        table: pd.DataFrame,
        caption: str,
        formats: str | Mapping[Any, str] | None = None,
        *,
        rtol: float = RTOL,
        atol: float = ATOL,
    ) -> None:
        """Show and record a table. `formats` is one format, such as ".3f", or one by column."""
        display(HTML(render.table(name, table, caption, formats or {})))
        corner = records.label(tuple(level or "" for level in table.index.names))
        _record(name, "table", records.table_data(table), rtol, atol, index=corner)

    def figure(
        self, name: str, figure: Figure, caption: str, *, rtol: float = RTOL, atol: float = ATOL
    ) -> None:
        """Show a figure, and record the data drawn in it."""
        svg = svg_text(figure)
        display(HTML(render.figure(name, svg, caption)))
        _record(name, "figure", records.figure_data(figure), rtol, atol, svg=svg)

    def printed(self, table: str, row: str, column: str) -> float:
        """Return a number as our copy of the paper prints it."""
        return float(self._printed[table][row, column].text)

    def printed_table(self, table: str) -> pd.DataFrame:
        """Return a whole table as our copy prints it, to test it against the paper's own text."""
        rows: dict[str, dict[str, Any]] = {}
        for (row, column), entry in self._printed[table].items():
            rows.setdefault(row, {})[column] = entry.value()
        return pd.DataFrame(list(rows.values()), index=list(rows))

    def agrees(self, table: str, row: str, column: str, value: Any) -> bool:
        """Say whether `value` agrees with a printed entry; for testing an explanation."""
        return self._printed[table][row, column].agrees(value)

    def compare(
        self,
        table: str,
        computed: pd.DataFrame | Mapping[Key, Any],
        caption: str,
        *,
        explained: Mapping[Key, Explanation] | None = None,
        unchecked: Mapping[Key, str] | None = None,
        rtol: float = RTOL,
        atol: float = ATOL,
    ) -> None:
        """Give every printed entry of one of the paper's tables its verdict, and show both values.

        Entries are keyed by (row, column). `explained` offers reasons for those that differ, and
        `unchecked` says why an entry cannot be checked; only those may lack a computed value.
        """
        if not self._may_judge():
            return
        explained, unchecked, printed = explained or {}, unchecked or {}, self._printed[table]
        if isinstance(computed, pd.DataFrame):
            cells = records.table_data(computed)
            computed = {(row, c): v for row, line in cells.items() for c, v in line.items()}
        if stray := (explained.keys() | unchecked.keys()) - printed.keys():
            raise KeyError(f"{table} prints no entry {sorted(stray)[0]}.")
        entries = []
        for key, entry in printed.items():
            value = records.plain(computed.get(key))
            if value in (None, "nan") and key not in unchecked:
                raise KeyError(f"{table}, {key} has no computed value, and no reason for that.")
            agrees = None if key in unchecked else entry.agrees(value)
            verdict, reason = published.judge(agrees, explained.get(key))
            reason = unchecked.get(key, reason)
            entries.append(_entry(key, str(entry), value, entry.show(value), verdict, reason))
        self._publish(table, entries, render.comparison, caption, rtol, atol)

    def claims(self, source: str, claims: Mapping[str, Claim], caption: str) -> None:
        """Give statements of the paper their verdicts. Each has a short label, such as "3a"."""
        if not self._may_judge():
            return
        entries = []
        for label, claim in claims.items():
            verdict, reason = published.judge(claim.holds, claim.explanation)
            key = (label, "")
            entries.append(
                _entry(key, claim.statement, claim.evidence, claim.evidence, verdict, reason)
            )
        self._publish(source, entries, render.claims, caption, RTOL, ATOL)

    def tally(self) -> None:
        """Record the counts ``checks``, ``agrees``, ``explained``, ``unexplained``, ``unchecked``.

        Call it last. It fails if a table in ``data/published`` was never compared.
        """
        if not self.as_published:
            return
        if left := self._printed.keys() - self._verdicts.keys():
            raise KeyError(f"{sorted(left)[0]} is published but was never compared.")
        counts = Counter(verdict for table in self._verdicts.values() for verdict in table)
        names = ("agrees", "explained", "unexplained", "unchecked")
        tallies = {name: counts[v] for name, v in zip(names, published.VERDICTS, strict=True)}
        self.values(checks=counts.total(), **tallies)

    def _may_judge(self) -> bool:
        if not self.as_published:
            display(HTML("<p><i>No verdict: the parameters are not the paper’s.</i></p>"))
        return self.as_published

    def _publish(
        self,
        source: str,
        entries: list[dict[str, Any]],
        show: Any,
        caption: str,
        *tolerances: float,
    ) -> None:
        name = "paper-" + re.sub(r"[^a-z0-9]+", "-", source.lower()).strip("-")
        for number, entry in enumerate(entries, start=1):
            entry["anchor"] = f"{name}-entry-{number}"
        self._verdicts[source] = [entry["verdict"] for entry in entries]
        display(HTML(show(name, entries, caption)))
        data = {
            records.label((e["row"], e["column"])): {
                k: e[k] for k in ("printed", "ours", "verdict")
            }
            for e in entries
        }
        _record(name, "verdicts", data, *tolerances, source=source, entries=entries)


def _entry(
    key: Key, printed: str, ours: Any, shown: str, verdict: str, reason: str
) -> dict[str, Any]:
    place = {"row": key[0], "column": key[1], "printed": printed}
    return {**place, "ours": ours, "shown": shown, "verdict": verdict, "reason": reason}


def _record(name: str, kind: str, data: Any, rtol: float, atol: float, **extras: Any) -> None:
    """Send a result to the runner. The `extras` serve the output files and are not compared."""
    if not re.fullmatch(r"[A-Za-z][\w-]*", name, re.ASCII):
        raise ValueError(f"{name!r} cannot name a result: use letters, digits, - and _.")
    result = {"name": name, "kind": kind, "rtol": rtol, "atol": atol, "data": data, **extras}
    display({sources.MIME_TYPE: result}, raw=True)
