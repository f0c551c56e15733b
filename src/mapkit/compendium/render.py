"""HTML for a chapter's tables and figures. All text is escaped."""

import json
from base64 import b64encode
from collections.abc import Mapping, Sequence
from html import escape
from numbers import Integral, Real
from typing import Any

import pandas as pd

from mapkit.compendium.records import label

#: Stands in a caption where a built page puts the permalink and the downloads.
LINKS = '<span class="mapkit-links" data-result="{}"></span>'


def frame(name: str, number: str, caption: str, body: str) -> str:
    """Give a result its numbered caption: below a figure, and above a table."""
    text = (
        f'<figcaption class="mapkit-caption"><b>{escape(number)}.</b> {escape(caption)} '
        f"{LINKS.format(escape(name))}</figcaption>"
    )
    inner = body + text if number.startswith("Figure") else text + body
    return f'<figure class="mapkit-result" id="{escape(name)}">{inner}</figure>'


def grid(corner: str, columns: Sequence[str], rows: Mapping[str, Sequence[str]]) -> str:
    """Lay out finished ``<td>`` cells."""
    head = "".join(f"<th>{escape(text)}</th>" for text in (corner, *columns))
    body = "".join(
        f"<tr><th>{escape(row)}</th>{''.join(cells)}</tr>" for row, cells in rows.items()
    )
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return f'<div class="mapkit-scroll" tabindex="0">{table}</div>'


def signed(text: str) -> str:
    """Escape a number, and give it a true minus sign."""
    return escape("−" + text[1:] if text[:1] == "-" and text[1:2].isdigit() else text)


def _cell(value: Any, spec: str | None) -> str:
    if pd.api.types.is_bool(value):
        return f"<td>{'yes' if value else 'no'}</td>"
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "<td>–</td>"
    if isinstance(value, Real):
        text = format(value, spec or ("d" if isinstance(value, Integral) else ".4g"))
        return f"<td>{signed(text)}</td>"
    return f'<td class="{"mapkit-text" if len(str(value)) > 24 else ""}">{escape(str(value))}</td>'


def corner(data: pd.DataFrame) -> str:
    """Return the heading of the row labels."""
    return label(tuple(level or "" for level in data.index.names))


def table(data: pd.DataFrame, formats: str | Mapping[Any, str]) -> str:
    """Return a table."""
    specs = [formats if isinstance(formats, str) else formats.get(c) for c in data.columns]
    rows = {
        label(row): [_cell(value, spec) for value, spec in zip(values, specs, strict=True)]
        for row, values in zip(data.index, data.astype(object).to_numpy(), strict=True)
    }
    return grid(corner(data), list(map(label, data.columns)), rows)


def _address(svg: str) -> str:
    return "data:image/svg+xml;base64," + b64encode(svg.encode()).decode()


def picture(wide: str, narrow: str, description: str) -> str:
    """Return an SVG drawing as wide as the text, with another layout of it for phones."""
    return (
        f'<picture><source media="(max-width: 540px)" srcset="{_address(narrow)}">'
        f'<img src="{_address(wide)}" alt="{escape(description)}"></picture>'
    )


def diagram(svg: str, description: str) -> str:
    """Return an SVG drawing at its own size."""
    return f'<img src="{_address(svg)}" alt="{escape(description)}">'


def explorer(curves: Mapping[str, Any], fallback: str) -> str:
    """Return a still picture that carries the curves for the page's script to draw."""
    data = escape(json.dumps(curves, separators=(",", ":"), ensure_ascii=False))
    return f'<div class="mapkit-explorer" data-grid="{data}">{fallback}</div>'
