"""The numbers of chapters, figures and tables, and the references to them in the prose."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path

from mapkit.compendium import drift, sources
from mapkit.errors import InputError

_NOUNS = {"figure": "Figure", "table": "Table", "verdicts": "Table"}
_REFERENCE = re.compile(r"\{result\}`(?:([\w-]+)/)?([^`]+)`")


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
