"""Where the book's sources are: in the installed package, or in a checkout."""

import difflib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import nbformat
import yaml

from mapkit.errors import InputError
from mapkit.examples import SOURCES

#: Names another folder with the layout of the repository, such as a book of one's own.
ROOT_VARIABLE = "MAPKIT_SOURCES"
#: Tells a notebook that the runner started it, and whether at its default parameters ("1") or not.
RUN_VARIABLE = "MAPKIT_AS_PUBLISHED"
#: A result travels from the kernel to the runner as a notebook output of this type.
MIME_TYPE = "application/vnd.mapkit.result+json"
#: The tag of cells that hold only at the default parameters, and are left out at any others.
PAPER_ONLY = "paper-only"


def root() -> Path:
    """Return the folder that holds ``_toc.yml``, ``book`` and ``data``."""
    folder = Path(os.environ.get(ROOT_VARIABLE) or SOURCES).resolve()
    if not (folder / "_toc.yml").is_file():
        raise InputError(f"{folder} holds no book: it has no _toc.yml. Check {ROOT_VARIABLE}.")
    return folder


def contents() -> dict[str, Any]:
    """Return the table of contents."""
    return yaml.safe_load((root() / "_toc.yml").read_text(encoding="utf-8"))


def configuration() -> dict[str, Any]:
    """Return the settings of Jupyter Book."""
    return yaml.safe_load((root() / "_config.yml").read_text(encoding="utf-8"))


def pages(toc: Mapping[str, Any]) -> list[str]:
    """Return the pages of a table of contents, in order."""
    return [toc["root"], *(e["file"] for part in toc.get("parts", []) for e in part["chapters"])]


def chapters() -> list[str]:
    """Return the names of the notebooks, in the order of the book."""
    return [Path(page).name for page in pages(contents()) if (root() / f"{page}.ipynb").is_file()]


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among the `known`, with the nearest one."""
    names = list(known)
    nearest = difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(
        f"There is no {kind} {name!r}.{hint} Choose from: {', '.join(names) or 'none'}."
    )


def notebook_path(chapter: str) -> Path:
    """Return the file of a chapter."""
    if chapter not in chapters():
        raise unknown("chapter", chapter, chapters())
    return root() / "book" / f"{chapter}.ipynb"


def notebook(chapter: str) -> nbformat.NotebookNode:
    """Return a chapter as it is stored, without outputs."""
    return nbformat.read(notebook_path(chapter), as_version=4)


def title(book: nbformat.NotebookNode) -> str:
    """Return the heading with which a notebook starts."""
    return book.cells[0].source.splitlines()[0].lstrip("# ")


def tags(cell: nbformat.NotebookNode) -> list[str]:
    """Return the tags of a cell."""
    return cell.metadata.get("tags", [])


def expected(chapter: str) -> Path:
    """Return the file of a chapter's stored results."""
    return root() / "data" / "expected" / f"{chapter}.json"
