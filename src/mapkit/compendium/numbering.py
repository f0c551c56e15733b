"""The numbers of chapters, results, equations and boxes, and the references to them."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from mapkit.compendium import drift, sources
from mapkit.errors import InputError

_NOUNS = {"figure": "Figure", "table": "Table", "verdicts": "Table"}
_REFERENCE = re.compile(r"\{result\}`(?:([\w-]+)/)?([^`]+)`")
#: The end of a labelled equation.
EQUATION = re.compile(r"\$\$ \(([\w:-]+)\)")
_BOX = re.compile(
    r"^[:`]{3,}\{(?:prf:)?([a-z]+)(?:-start)?\}.*\n((?::[\w-]+:.*\n?)*)", re.MULTILINE
)
_SECTION = re.compile(r"^\(([\w:-]+)\)=\n+#+ (.*)", re.MULTILINE)
_CROSS_REFERENCE = re.compile(r"\{(?:eq|ref|numref|prf:ref)\}`(?:([^`]*?) *<)?([\w:-]+)>?`")


def prefix(chapter: str) -> str:
    """Return "9." for the ninth chapter of the numbered parts, and "" for any other page."""
    parts = (part for part in sources.contents()["parts"] if part.get("numbered"))
    names = [Path(entry["file"]).name for part in parts for entry in part["chapters"]]
    return f"{names.index(chapter) + 1}." if chapter in names else ""


def labels(chapter: str, kinds: Mapping[str, str]) -> dict[str, str]:
    """Return "Figure 9.2" and the like by name, from the kinds of a chapter's results in order."""
    start, counts, found = prefix(chapter), Counter[str](), {}
    for name, kind in kinds.items():
        if noun := _NOUNS.get(kind):
            counts[noun] += 1
            found[name] = f"{noun} {start}{counts[noun]}"
    return found


def resolve(
    text: str,
    chapter: str,
    results: Mapping[str, drift.Results],
    link: Callable[[str, str, str], str] = lambda label, page, name: label,
) -> str:
    """Replace each ``result`` role by ``link(label, page, name)``.

    Chapters that are not among the `results` are numbered from their stored expectations.
    """

    def replace(match: re.Match[str]) -> str:
        page, name = match[1] or chapter, match[2]
        shown = results[page] if page in results else drift.load(sources.expected(page))
        known = labels(page, {key: result["kind"] for key, result in shown.items()})
        if name not in known:
            raise InputError(f"Chapter {chapter} refers to {match[0]}, which {page} does not show.")
        return link(known[name], page, name)

    return _REFERENCE.sub(replace, text)


def targets(chapters: Iterable[str], seen_from: str) -> dict[str, str]:
    """Return what the built book calls each labelled equation, box and section of `chapters`."""
    found: dict[str, str] = {}
    for chapter in chapters:
        notebook = sources.notebook(chapter)
        text = "\n\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
        where = "" if chapter == seen_from else f" of “{sources.title(notebook)}”"
        found |= {label: f"({n}){where}" for n, label in enumerate(EQUATION.findall(text), start=1)}
        found |= {label: f"“{heading}”" for label, heading in _SECTION.findall(text)}
        start, counts = prefix(chapter), Counter[str]()
        for kind, options in _BOX.findall(text):
            if kind not in ("solution", "proof") and ":nonumber:" not in options:
                counts[kind] += 1
                if label := label_in(options):
                    found[label] = f"{kind.capitalize()} {start}{counts[kind]}"
    return found


def label_in(options: str) -> str:
    """Return the label among a directive's options, or ""."""
    return found[1] if (found := re.search(r":label: *(\S+)", options)) else ""


def spell_out(text: str, names: Mapping[str, str]) -> str:
    """Replace the cross-references to these `targets` by plain words."""
    return _CROSS_REFERENCE.sub(lambda m: (m[1] or names[m[2]]) if m[2] in names else m[0], text)
