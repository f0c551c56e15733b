"""What a notebook calls to show its results and have them recorded."""

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from IPython.display import HTML, display
from matplotlib.figure import Figure
from myst_nb import glue

from mapkit.compendium import (
    explorer,
    numbering,
    parameters,
    published,
    records,
    render,
    render_verdicts,
    sources,
    verdicts,
)
from mapkit.compendium.drift import ATOL, RTOL
from mapkit.compendium.figure_rows import figure_rows
from mapkit.compendium.published import Key
from mapkit.compendium.verdicts import Claim, Entry, Explanation, Lines
from mapkit.plot.narrow import narrowed
from mapkit.plot.style import svg_text


class Chapter:
    """The recorder of one notebook: ``book = Chapter("markov-meco", globals())``.

    Everything shown through it is numbered, and compared with the stored expectations when the book
    is reproduced. Each recording method takes `rtol` and `atol` for a result that is less
    reproducible than the default, such as the end point of an optimizer.

    Attributes
    ----------
    as_published : bool
        Whether every parameter has its default. If not, no verdict is given.
    """

    def __init__(self, name: str, namespace: Mapping[str, Any]) -> None:
        if told := os.environ.get(sources.RUN_VARIABLE):
            self.as_published = told == "1"
        else:
            known = parameters.declared(sources.notebook(name))
            self.as_published = not parameters.changed(known, namespace)
        self._name = name
        self._printed = published.read(name)
        self._kinds: dict[str, str] = {}
        self._entries: dict[str, Sequence[Entry]] = {}
        self._claims: dict[str, Sequence[Entry]] = {}

    def example(self, file_name: str) -> Path:
        """Return the path of a file in this book's ``data/examples``."""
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
        data = records.table_data(table)
        self._show(name, "table", caption, render.table(table, formats or {}))
        _record(name, "table", data, rtol, atol, rows=_rows(render.corner(table), data))

    def figure(
        self, name: str, figure: Figure, caption: str, *, rtol: float = RTOL, atol: float = ATOL
    ) -> None:
        """Show a figure, and record the data drawn in it. Phones get its panels stacked."""
        svg, picture = _drawn(figure, caption)
        self._show(name, "figure", caption, picture)
        data = records.figure_data(figure)
        _record(name, "figure", data, rtol, atol, svg=svg, rows=figure_rows(figure))

    def diagram(self, name: str, drawing: Any, data: pd.DataFrame, caption: str) -> None:
        """Show an object that draws itself as SVG, such as a network, and record its `data`."""
        svg, cells = drawing._repr_svg_(), records.table_data(data)
        self._show(name, "figure", caption, render.diagram(svg, caption))
        _record(name, "figure", cells, RTOL, ATOL, svg=svg, rows=_rows(render.corner(data), cells))

    def explorer(
        self,
        name: str,
        data: pd.DataFrame,
        caption: str,
        *,
        x: str,
        y: str,
        control: str,
        by: str | None = None,
        start: Any = None,
        xscale: str = "linear",
        yscale: str = "linear",
        rtol: float = RTOL,
        atol: float = ATOL,
    ) -> None:
        """Show curves that the reader can explore, and record all of them.

        `data` has one row for each point. `x`, `y`, `control` and `by` name its columns, and label
        the plot. There is one curve for each value of `by`. A `control` of numbers gets a slider,
        and one of words a menu. Its value `start` is shown first, and wherever scripts do not run.
        """
        grid = explorer.grid(data, x, y, control, by, start, (xscale, yscale))
        svg, picture = _drawn(explorer.still(grid), caption)
        self._show(name, "figure", caption, render.explorer(grid, picture))
        columns = [control, *([by] if by else []), x, y]
        rows = [columns, *records.plain(data[columns].astype(object).to_numpy())]
        _record(name, "figure", explorer.compared(grid), rtol, atol, svg=svg, rows=rows)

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
        uncounted: Mapping[Key, str] | None = None,
        statement: str | None = None,
        rtol: float = RTOL,
        atol: float = ATOL,
    ) -> None:
        """Judge one of the paper's tables as one claim, by the worst of its cells.

        Cells are keyed by (row, column). `explained` offers a cause or a contradiction for those
        that differ. `unchecked` says why a cell cannot be checked; only those may lack a computed
        value. `uncounted` says why a cell is no evidence, such as an input or a repeat; it then
        counts only if it differs without a cause. `statement` says what the table claims.
        """
        if not self._may_judge():
            return
        explained, unchecked, uncounted = explained or {}, unchecked or {}, uncounted or {}
        printed = self._printed[table]
        if isinstance(computed, pd.DataFrame):
            given = records.table_data(computed)
            computed = {(row, c): v for row, line in given.items() for c, v in line.items()}
        if stray := (explained.keys() | unchecked.keys() | uncounted.keys()) - printed.keys():
            raise KeyError(f"{table} prints no entry {sorted(stray)[0]}.")
        cells = []
        for key, entry in printed.items():
            value = records.plain(computed.get(key))
            if value in (None, "nan") and key not in unchecked:
                raise KeyError(f"{table}, {key} has no computed value, and no reason for that.")
            agrees = None if key in unchecked else entry.agrees(value)
            verdict, reason = verdicts.judge(agrees, explained.get(key), verdicts.MATCHES)
            if agrees and key in uncounted:
                verdict, reason = verdicts.UNCOUNTED, uncounted[key]
            reason = unchecked.get(key, reason)
            cell = _entry(key, str(entry), value, entry.show(value), verdict, reason)
            cells.append({**cell, "counted": key not in uncounted})
        name = _anchor(table, cells)
        claims = []
        if found := [cell["verdict"] for cell in cells if verdicts.counts(cell)]:
            evidence = verdicts.score(found, "number")
            claim = _claim(table, statement or caption, verdicts.worst(found), evidence, name)
            claims.append({**claim, "cells": found})
        body = render_verdicts.comparison(cells)
        self._publish(name, table, caption, body, cells, claims, rtol, atol)

    def claims(self, source: str, claims: Mapping[str, Claim], caption: str) -> None:
        """Give statements of the paper their verdicts. Each has a short label, such as "3a"."""
        if not self._may_judge():
            return
        entries = []
        for label, claim in claims.items():
            verdict, reason = verdicts.judge(claim.holds, claim.explanation, verdicts.VERIFIED)
            key = (label, "")
            entries.append(
                _entry(key, claim.statement, claim.evidence, claim.evidence, verdict, reason)
            )
        name = _anchor(source, entries)
        scored = [
            _claim(e["row"], e["printed"], e["verdict"], f"{e['ours']} {e['reason']}", e["anchor"])
            for e in entries
        ]
        body = render_verdicts.statements(entries)
        self._publish(name, source, caption, body, entries, scored, RTOL, ATOL)

    def verdict(self, *, stands: Lines, against: Lines) -> None:
        """List the chapter's claims by verdict, and record the sentence ``score`` that counts them.

        `stands` holds the paper's conclusions that survive, and `against` our findings against it,
        for the scorecard. Each maps a sentence to the label or labels of the claims behind it.
        Call it last. It fails if they do not support the sentence, if a contradicted claim is left
        out, or if a table in ``data/published`` was never compared.
        """
        if not self._all_compared():
            return
        claims = [claim for group in self._claims.values() for claim in group]
        lines = verdicts.conclusions(claims, stands, against)
        score = verdicts.score(claim["verdict"] for claim in claims)
        self.values(score=score)
        self._show("claims", "table", score, render_verdicts.overview(claims))
        data = {claim["label"]: {"verdict": claim["verdict"]} for claim in claims}
        head = ["label", "statement", "verdict", "evidence"]
        rows = [head, *([claim[key] for key in head] for claim in claims)]
        _record("claims", "table", data, RTOL, ATOL, rows=rows, conclusions=lines)

    def tally(self) -> None:
        """Record the counts ``checks``, ``agrees``, ``explained``, ``unexplained``, ``unchecked``.

        They count cells, where `verdict` counts claims. Call it last. It fails if a table in
        ``data/published`` was never compared.
        """
        if not self._all_compared():
            return
        counts = Counter(entry["verdict"] for group in self._entries.values() for entry in group)
        del counts[verdicts.UNCOUNTED]
        self.values(
            checks=counts.total(),
            agrees=counts[verdicts.MATCHES] + counts[verdicts.VERIFIED],
            explained=counts[verdicts.CAUSE_SHOWN] + counts[verdicts.CONTRADICTED],
            unexplained=counts[verdicts.CAUSE_UNKNOWN],
            unchecked=counts[verdicts.UNCHECKED],
        )

    def _all_compared(self) -> bool:
        if self.as_published and (left := self._printed.keys() - self._entries.keys()):
            raise KeyError(f"{sorted(left)[0]} is published but was never compared.")
        return self.as_published

    def _may_judge(self) -> bool:
        if not self.as_published:
            display(HTML("<p><i>No verdict: the parameters are not the paper’s.</i></p>"))
        return self.as_published

    def _show(self, name: str, kind: str, caption: str, body: str) -> None:
        self._kinds[name] = kind
        number = numbering.labels(self._name, self._kinds)[name]
        display(HTML(render.frame(name, number, caption, body)))

    def _publish(
        self,
        name: str,
        source: str,
        caption: str,
        body: str,
        entries: Sequence[Entry],
        claims: Sequence[Entry],
        *tolerances: float,
    ) -> None:
        self._entries[source], self._claims[source] = entries, claims
        self._show(name, "verdicts", caption, body)
        data = {
            records.label((e["row"], e["column"])): {
                k: e[k] for k in ("printed", "ours", "verdict")
            }
            for e in entries
        }
        _record(name, "verdicts", data, *tolerances, rows=_rows("entry", data), claims=claims)


def _drawn(figure: Figure, caption: str) -> tuple[str, str]:
    """Return a figure as SVG, and as HTML with a second layout for phones."""
    narrow = svg_text(narrowed(figure), tight=True)
    svg = svg_text(figure)
    return svg, render.picture(svg, narrow, caption)


def _rows(corner: str, data: Mapping[str, Mapping[str, Any]]) -> list[list[Any]]:
    head = [corner, *next(iter(data.values()), {})]
    return [head, *([row, *cells.values()] for row, cells in data.items())]


def _entry(
    key: Key, printed: str, ours: Any, shown: str, verdict: str, reason: str
) -> dict[str, Any]:
    place = {"row": key[0], "column": key[1], "printed": printed}
    return {**place, "ours": ours, "shown": shown, "verdict": verdict, "reason": reason}


def _claim(label: str, statement: str, verdict: str, evidence: str, anchor: str) -> Entry:
    judged = {"verdict": verdict, "evidence": evidence.strip()}
    return {"label": label, "statement": statement, **judged, "anchor": anchor}


def _anchor(source: str, entries: Sequence[dict[str, Any]]) -> str:
    """Give each entry a place to link to, and return the name of their result."""
    name = "paper-" + re.sub(r"[^a-z0-9]+", "-", source.lower()).strip("-")
    for number, entry in enumerate(entries, start=1):
        entry["anchor"] = f"{name}-entry-{number}"
    return name


def _record(name: str, kind: str, data: Any, rtol: float, atol: float, **extras: Any) -> None:
    """Send a result to the runner. The `extras` serve the output files and are not compared."""
    if not re.fullmatch(r"[A-Za-z][\w-]*", name, re.ASCII):
        raise ValueError(f"{name!r} cannot name a result: use letters, digits, - and _.")
    result = {"name": name, "kind": kind, "rtol": rtol, "atol": atol, "data": data, **extras}
    display({sources.MIME_TYPE: result}, raw=True)
