"""The generated parts of the scorecard page: verdicts, disagreements and versions."""

import platform
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from html import escape
from importlib import metadata
from typing import Any

from mapkit import __version__
from mapkit.compendium import drift, sources
from mapkit.compendium.execution import Executed
from mapkit.compendium.published import AGREES, VERDICTS
from mapkit.compendium.render import SIGNS

_PACKAGES = (
    "numpy",
    "scipy",
    "pandas",
    "matplotlib",
    "numba",
    "mpmath",
    "papermill",
    "jupyter-book",
)


def versions() -> dict[str, str]:
    """Return the versions of everything that a result can depend on."""
    system = f"{platform.system()} {platform.machine()}"
    found = {"mapkit": __version__, "Python": platform.python_version(), "system": system}
    return found | {name: metadata.version(name) for name in _PACKAGES}


def _entries(run: Executed) -> list[dict[str, Any]]:
    tables = [result for result in run.results.values() if result["kind"] == "verdicts"]
    return [{**entry, "source": table["source"]} for table in tables for entry in table["entries"]]


def _table(head: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Lay out cells that are HTML already, as one block of raw HTML in Markdown."""
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    top = "".join(f"<th>{text}</th>" for text in head)
    table = f"<table><thead><tr>{top}</tr></thead><tbody>{body}</tbody></table>"
    return re.sub(
        r"\s+", " ", f'<div class="mapkit-result mapkit-list mapkit-scroll">{table}</div>'
    )


def _summary(runs: Mapping[str, Executed]) -> str:
    rows = []
    for name, run in runs.items():
        if counts := Counter(entry["verdict"] for entry in _entries(run)):
            paper = escape(run.notebook.metadata.get("mapkit", {}).get("paper", name))
            link = f'<a href="{name}.html">{escape(sources.title(run.notebook))}</a>'
            rows.append([f"{link}<br><small>{paper}</small>", *(counts[v] for v in VERDICTS)])
    return _table(["Chapter and paper", *(f"{SIGNS[v]} {v}" for v in VERDICTS)], rows)


def _disagreements(name: str, run: Executed) -> list[str]:
    parts = []
    for verdict in (VERDICTS[2], VERDICTS[1], VERDICTS[3]):
        rows = [
            [
                f'<a href="{name}.html#{entry["anchor"]}">'
                + escape(", ".join(filter(None, (entry["source"], entry["row"], entry["column"]))))
                + "</a>",
                escape(entry["printed"]),
                escape(entry["shown"]),
            ]
            for entry in _entries(run)
            if entry["verdict"] == verdict
        ]
        if rows:
            table = _table(["Where", "Our copy of the paper", "Our result"], rows)
            label = f"{SIGNS[verdict]} {verdict}: {len(rows)}"
            parts.append(
                f'<details class="mapkit-fold"><summary>{label}</summary>{table}</details>'
            )
    return parts


def _looser(run: Executed) -> str:
    wide = [r for r in run.results.values() if r["rtol"] > drift.RTOL or r["atol"] > drift.ATOL]
    if not wide:
        return "none"
    rtol, atol = (max(result[key] for result in wide) for key in ("rtol", "atol"))
    return f"{len(wide)}, up to {rtol:g} relative and {atol:g} absolute"


def fragments(runs: Mapping[str, Executed], drifted: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """Return Markdown fragments by file name, for the front page and the scorecard to include."""
    details = []
    for name, run in runs.items():
        if any(entry["verdict"] != AGREES for entry in _entries(run)):
            details += [f"### {sources.title(run.notebook)}", *_disagreements(name, run)]
    rows = [
        [
            name,
            len(run.results),
            _looser(run),
            f"<b>{len(drifted[name])} changed</b>" if drifted[name] else "as stored",
        ]
        for name, run in runs.items()
    ]
    used = [[name, escape(version)] for name, version in versions().items()]
    return {
        "_summary.md": _summary(runs) + "\n",
        "_disagreements.md": "\n\n".join(details) + "\n",
        "_drift.md": _table(
            ["Notebook", "Recorded results", "With a wider tolerance", "This build"], rows
        )
        + "\n",
        "_versions.md": _table(["Software", "Version"], used) + "\n",
    }
