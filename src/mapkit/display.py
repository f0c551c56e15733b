"""Plain-text and HTML summaries of models and results. All text is escaped."""

from collections.abc import Iterable, Mapping
from html import escape

from mapkit.checks import Array

LARGEST_MATRIX_SHOWN = 8


def cell_text(value: object) -> str:
    """Format one entry of a summary."""
    return f"{value + 0.0:.6g}" if isinstance(value, float) else str(value)


def summary_text(title: str, facts: Mapping[str, object]) -> str:
    """Return ``title(name=value, ...)``."""
    return f"{title}({', '.join(f'{name}={cell_text(v)}' for name, v in facts.items())})"


def html_row(cells: Iterable[object], tag: str = "td") -> str:
    """Return one table row."""
    return "<tr>" + "".join(f"<{tag}>{escape(cell_text(c))}</{tag}>" for c in cells) + "</tr>"


def table_html(rows: Iterable[Iterable[object]]) -> str:
    """Return a table whose first row is its header."""
    header, *body = rows
    return f"<table>{html_row(header, 'th')}{''.join(map(html_row, body))}</table>"


def notes_html(notes: Iterable[str]) -> str:
    """Return one paragraph for each note."""
    return "".join(f"<p>{escape(note)}</p>" for note in notes)


def summary_html(
    title: str, facts: Mapping[str, object], matrices: Mapping[str, Array] | None = None
) -> str:
    """Return a titled one-row table of facts, followed by the matrices that are small."""
    parts = []
    for name, matrix in (matrices or {}).items():
        if max(matrix.shape) <= LARGEST_MATRIX_SHOWN:
            rows = "".join(html_row(row) for row in matrix.reshape(-1, matrix.shape[-1]).tolist())
            parts.append(f"<table><caption>{escape(name)}</caption>{rows}</table>")
    layout = "display:flex;flex-wrap:wrap;gap:0 2em;align-items:flex-start;overflow-x:auto"
    head = f"<table>{html_row(facts, 'th')}{html_row(facts.values())}</table>"
    return (
        f'<div class="mapkit-summary"><strong>{escape(title)}</strong>'
        f'<div style="{layout}">{head}</div>'
        f'<div style="{layout}">{"".join(parts)}</div></div>'
    )
