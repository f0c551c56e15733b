"""HTML for a chapter's tables, figures and verdicts. All text is escaped."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from html import escape
from numbers import Integral, Real
from typing import Any

import pandas as pd

from mapkit.compendium.published import AGREES, EXPLAINED, UNCHECKED, UNEXPLAINED
from mapkit.compendium.records import label

Entry = Mapping[str, Any]

# A verdict shows as a sign as well as a colour.
SIGNS = {AGREES: "✓", EXPLAINED: "△", UNEXPLAINED: "✗", UNCHECKED: "?"}
_TINTS = {
    AGREES: "0,158,115,.07",
    EXPLAINED: "230,159,0,.25",
    UNEXPLAINED: "213,94,0,.3",
    UNCHECKED: "128,128,128,.18",
}


def _block(name: str, caption: str, body: str, after: str = "") -> str:
    return (
        f'<div class="mapkit-result" id="{escape(name)}"><p class="mapkit-caption">'
        f"{escape(caption)}"
        f'</p><div class="mapkit-scroll" tabindex="0">{body}</div>{after}</div>'
    )


def _grid(corner: str, columns: Sequence[str], rows: Mapping[str, Sequence[str]]) -> str:
    """Lay out finished ``<td>`` cells."""
    head = "".join(f"<th>{escape(text)}</th>" for text in (corner, *columns))
    body = "".join(
        f"<tr><th>{escape(row)}</th>{''.join(cells)}</tr>" for row, cells in rows.items()
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _signed(text: str) -> str:
    return "−" + text[1:] if text[:1] == "-" and text[1:2].isdigit() else text


def _cell(value: Any, spec: str | None) -> str:
    if pd.api.types.is_bool(value):
        return f"<td>{'yes' if value else 'no'}</td>"
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "<td>–</td>"
    if isinstance(value, Real):
        text = format(value, spec or ("d" if isinstance(value, Integral) else ".4g"))
        return f"<td>{escape(_signed(text))}</td>"
    return f'<td class="{"mapkit-text" if len(str(value)) > 24 else ""}">{escape(str(value))}</td>'


def table(name: str, data: pd.DataFrame, caption: str, formats: str | Mapping[Any, str]) -> str:
    """Return a captioned table."""
    specs = [formats if isinstance(formats, str) else formats.get(c) for c in data.columns]
    rows = {
        label(row): [_cell(value, spec) for value, spec in zip(values, specs, strict=True)]
        for row, values in zip(data.index, data.astype(object).to_numpy(), strict=True)
    }
    corner = label(tuple(level or "" for level in data.index.names))
    return _block(name, caption, _grid(corner, list(map(label, data.columns)), rows))


def figure(name: str, svg: str, caption: str) -> str:
    """Return a captioned figure."""
    source = "data:image/svg+xml;base64," + b64encode(svg.encode()).decode()
    return (
        f'<figure class="mapkit-result" id="{escape(name)}"><div class="mapkit-scroll">'
        f'<img src="{source}" alt="{escape(caption)}"></div>'
        f'<figcaption class="mapkit-caption">{escape(caption)}</figcaption></figure>'
    )


def _tint(verdict: str) -> str:
    return f'style="background:rgba({_TINTS[verdict]})"'


def comparison(name: str, entries: Sequence[Entry], caption: str) -> str:
    """Return a paper's table with our value over the printed one, and every disagreement."""
    columns = list(dict.fromkeys(entry["column"] for entry in entries))
    rows = {entry["row"]: ["<td></td>"] * len(columns) for entry in entries}
    groups: dict[tuple[str, str], list[Entry]] = {}
    for entry in entries:
        verdict, sign = entry["verdict"], ""
        if verdict != AGREES:
            groups.setdefault((verdict, entry["reason"]), []).append(entry)
            sign = f'<a href="#{entry["anchor"]}">{SIGNS[verdict]}</a>&nbsp;'
        rows[entry["row"]][columns.index(entry["column"])] = (
            f'<td {_tint(verdict)} title="{verdict}">{sign}{escape(_signed(entry["shown"]))}'
            f"<br><small>{escape(_signed(entry['printed']))}</small></td>"
        )
    counts = pd.Series([entry["verdict"] for entry in entries]).value_counts()
    key = " ".join(
        f"<span {_tint(v)}>{'' if v == AGREES else SIGNS[v]} {v}: {counts[v]}</span>"
        for v in SIGNS
        if v in counts
    )
    notes = "".join(_note(verdict, reason, group) for (verdict, reason), group in groups.items())
    after = f'<p class="mapkit-key">Ours above, the paper’s below. {key}</p>'
    after += f'<ul class="mapkit-notes">{notes}</ul>' if notes else ""
    return _block(name, caption, _grid("", columns, rows), after)


def _note(verdict: str, reason: str, entries: Sequence[Entry]) -> str:
    by_row: dict[str, list[str]] = {}
    for entry in entries:
        cell = f'<span id="{entry["anchor"]}">{escape(entry["column"])}</span>'
        by_row.setdefault(entry["row"], []).append(cell)
    places = "; ".join(f"{escape(row)} ({', '.join(cells)})" for row, cells in by_row.items())
    return (
        f"<li>{SIGNS[verdict]} <b>{places}.</b> {escape(reason or 'We found no explanation.')}</li>"
    )


def claims(name: str, entries: Sequence[Entry], caption: str) -> str:
    """Return statements of a paper, each with its verdict and evidence."""
    items = "".join(
        f'<li id="{entry["anchor"]}"><b>{escape(entry["row"])}.</b> {escape(entry["printed"])}<br>'
        f"<span {_tint(entry['verdict'])}>{SIGNS[entry['verdict']]} {entry['verdict']}</span> "
        f"<small>{escape(entry['shown'])} {escape(entry['reason'])}</small></li>"
        for entry in entries
    )
    return _block(name, caption, f'<ul class="mapkit-claims">{items}</ul>')
