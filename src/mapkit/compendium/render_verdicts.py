"""HTML for the verdicts on a paper. All text is escaped."""

from collections import Counter
from collections.abc import Sequence
from html import escape

from mapkit.compendium import verdicts
from mapkit.compendium.render import grid, signed
from mapkit.compendium.verdicts import MATCHES, UNCOUNTED, Entry

#: A verdict shows as a sign as well as a colour.
_STYLES = {
    MATCHES: ("✓", "0,158,115,.12"),
    verdicts.VERIFIED: ("◇", "0,114,178,.14"),
    verdicts.CAUSE_SHOWN: ("△", "230,159,0,.25"),
    verdicts.CONTRADICTED: ("✗", "213,94,0,.32"),
    verdicts.CAUSE_UNKNOWN: ("≠", "204,121,167,.32"),
    verdicts.UNCHECKED: ("?", "128,128,128,.2"),
    UNCOUNTED: ("·", "128,128,128,.05"),
}


def sign(verdict: str) -> str:
    """Return the sign of a verdict."""
    return _STYLES[verdict][0]


def _tint(verdict: str) -> str:
    return f'style="background:rgba({_STYLES[verdict][1]})"'


def badge(verdict: str, after: str = "") -> str:
    """Return a verdict with its sign and colour."""
    return f'<span class="mapkit-badge" {_tint(verdict)}>{sign(verdict)} {verdict}{after}</span>'


def comparison(cells: Sequence[Entry]) -> str:
    """Return a paper's table with our value over the printed one, and every disagreement."""
    columns = list(dict.fromkeys(cell["column"] for cell in cells))
    rows = {cell["row"]: ["<td></td>"] * len(columns) for cell in cells}
    groups: dict[tuple[str, str], list[Entry]] = {}
    for cell in cells:
        verdict, mark = cell["verdict"], ""
        if verdict != MATCHES:
            groups.setdefault((verdict, cell["reason"]), []).append(cell)
        if verdict not in (MATCHES, UNCOUNTED):
            mark = f'<a href="#{cell["anchor"]}">{sign(verdict)}</a>&nbsp;'
        rows[cell["row"]][columns.index(cell["column"])] = (
            f'<td {_tint(verdict)} title="{verdict}">{mark}{signed(cell["shown"])}'
            f"<br><small>{signed(cell['printed'])}</small></td>"
        )
    counts = Counter(cell["verdict"] if verdicts.counts(cell) else UNCOUNTED for cell in cells)
    key = " ".join(badge(v, f": {counts[v]}") for v in _STYLES if v in counts)
    notes = "".join(_note(verdict, reason, group) for (verdict, reason), group in groups.items())
    return (
        grid("", columns, rows)
        + f'<p class="mapkit-key">Ours above, the paper’s below. {key}</p>'
        + (f'<ul class="mapkit-notes">{notes}</ul>' if notes else "")
    )


def _note(verdict: str, reason: str, cells: Sequence[Entry]) -> str:
    if verdict == UNCOUNTED:
        return f"<li><b>Not counted ({len(cells)}).</b> {escape(reason)}</li>"
    by_row: dict[str, list[str]] = {}
    for cell in cells:
        place = f'<span id="{cell["anchor"]}">{escape(cell["column"])}</span>'
        by_row.setdefault(cell["row"], []).append(place)
    places = "; ".join(f"{escape(row)} ({', '.join(found)})" for row, found in by_row.items())
    return f"<li>{sign(verdict)} <b>{places}.</b> {escape(reason or 'We found no cause.')}</li>"


def statements(entries: Sequence[Entry]) -> str:
    """Return statements of a paper, each with its verdict and evidence."""
    items = "".join(
        f'<li id="{entry["anchor"]}"><b>{escape(entry["row"])}.</b> {escape(entry["printed"])}<br>'
        f"{badge(entry['verdict'])} "
        f"<small>{escape(entry['shown'])} {escape(entry['reason'])}</small></li>"
        for entry in entries
    )
    return f'<ul class="mapkit-claims">{items}</ul>'


def link(claim: Entry, page: str = "") -> str:
    """Return a claim's label as a link to its evidence."""
    return f'<a href="{page}#{claim["anchor"]}">{escape(claim["label"])}</a>'


def overview(claims: Sequence[Entry]) -> str:
    """Return the claims of a chapter, grouped by verdict."""
    items = "".join(
        f"<li>{badge(verdict, f': {len(group)}')} {'; '.join(map(link, group))}</li>"
        for verdict in verdicts.VERDICTS
        if (group := [claim for claim in claims if claim["verdict"] == verdict])
    )
    return f'<ul class="mapkit-claims">{items}</ul>'
