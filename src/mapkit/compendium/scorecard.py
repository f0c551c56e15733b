"""The generated parts of the scorecard page: conclusions, claims, drift and versions."""

import platform
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from importlib import metadata

from mapkit import __version__
from mapkit.compendium import drift, sources
from mapkit.compendium.execution import Executed
from mapkit.compendium.render_verdicts import badge, link, sign
from mapkit.compendium.verdicts import VERDICTS, Entry, score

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


def _claims(run: Executed) -> list[Entry]:
    return [claim for result in run.results.values() for claim in result.get("claims", [])]


def _paper(name: str, run: Executed) -> str:
    return run.notebook.metadata.get("mapkit", {}).get("paper", name)


def _table(head: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Lay out cells that are HTML already."""
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    top = "".join(f"<th>{text}</th>" for text in head)
    table = f"<table><thead><tr>{top}</tr></thead><tbody>{body}</tbody></table>"
    return _one_line(f'<div class="mapkit-result mapkit-list mapkit-scroll">{table}</div>')


def _one_line(html: str) -> str:
    """Markdown leaves a block of HTML alone only up to its first empty line."""
    return re.sub(r"\s+", " ", html)


def _summary(runs: Mapping[str, Executed]) -> str:
    rows = []
    for name, run in runs.items():
        counts = Counter(claim["verdict"] for claim in _claims(run))
        chapter = f'<a href="{name}.html">{escape(sources.title(run.notebook))}</a>'
        badges = " ".join(badge(v, f": {counts[v]}") for v in VERDICTS if counts[v])
        cells = [verdict for claim in _claims(run) for verdict in claim.get("cells", [])]
        if len(cells) > 1:
            badges += f"<br><small>{score(cells, 'printed number')}</small>"
        rows.append([f"{chapter}<br><small>{escape(_paper(name, run))}</small>", badges])
    return _table(["Chapter and paper", "Its claims"], rows)


def _conclusions(name: str, run: Executed) -> Iterator[str]:
    """Yield the paragraphs that say what stands of one paper, and what we found against it."""
    yield f"### {_paper(name, run)}"
    yield f"[{sources.title(run.notebook)}]({name}.ipynb)"
    stated = run.results.get("claims", {}).get("conclusions", {})
    for key, heading in (("stands", "What stands"), ("against", "What we found against it")):
        items = "".join(
            f"<li>{escape(line['text'])} <small>"
            + "; ".join(
                f'<span title="{c["verdict"]}">{sign(c["verdict"])}</span>&nbsp;'
                + link(c, f"{name}.html")
                for c in line["claims"]
            )
            + "</small></li>"
            for line in stated.get(key, [])
        )
        if items:
            yield _one_line(f'<div class="mapkit-{key}"><b>{heading}</b><ul>{items}</ul></div>')


def _every_claim(name: str, run: Executed) -> str:
    claims = _claims(run)
    items = "".join(
        f"<li><b>{link(claim, f'{name}.html')}.</b> {escape(claim['statement'])}<br>"
        f"{badge(claim['verdict'])} <small>{escape(claim['evidence'])}</small></li>"
        for claim in claims
    )
    return _one_line(
        f'<details class="mapkit-fold"><summary>{escape(_paper(name, run))}: {len(claims)} claims'
        f'</summary><ul class="mapkit-claims">{items}</ul></details>'
    )


def _looser(run: Executed) -> str:
    wide = [r for r in run.results.values() if r["rtol"] > drift.RTOL or r["atol"] > drift.ATOL]
    if not wide:
        return "none"
    rtol, atol = (max(result[key] for result in wide) for key in ("rtol", "atol"))
    return f"{len(wide)}, up to {rtol:g} relative and {atol:g} absolute"


def fragments(runs: Mapping[str, Executed], drifted: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """Return Markdown fragments by file name, for the front page and the scorecard to include."""
    judged = {name: run for name, run in runs.items() if _claims(run)}
    findings = [text for name, run in judged.items() for text in _conclusions(name, run)]
    claims = [_every_claim(name, run) for name, run in judged.items()]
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
        "_summary.md": _summary(judged) + "\n",
        "_conclusions.md": "\n\n".join(findings) + "\n",
        "_disagreements.md": "\n\n".join(claims) + "\n",
        "_drift.md": _table(
            ["Notebook", "Recorded results", "With a wider tolerance", "This build"], rows
        )
        + "\n",
        "_versions.md": _table(["Software", "Version"], used) + "\n",
    }
