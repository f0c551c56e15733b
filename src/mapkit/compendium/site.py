"""Turn executed notebooks into HTML with Jupyter Book, which executes nothing itself."""

import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat
import yaml

from mapkit.compendium import sources
from mapkit.errors import MapkitError

# MathJax ships every renderer, 24 MB in all. A page loads one, and asks for these folders.
_MATHJAX_NEEDED = ("tex-chtml.js", "input", "output", "a11y", "ui")


class BuildError(MapkitError):
    """Jupyter Book reported a warning or an error."""


def build_book(
    target: Path,
    notebooks: Mapping[str, nbformat.NotebookNode],
    generated: Mapping[str, str],
    whole: bool,
) -> None:
    """Build the book into `target` with these chapters and `generated` fragments of its pages.

    The manual is built only with the whole book.
    """
    contents = sources.contents()

    def wanted(page: str) -> bool:
        if (sources.root() / f"{page}.md").is_file():
            return whole or not page.startswith("book/manual/")
        return Path(page).name in notebooks

    for part in contents["parts"]:
        part["chapters"] = [entry for entry in part["chapters"] if wanted(entry["file"])]
    contents["parts"] = [part for part in contents["parts"] if part["chapters"]]
    files = {f"book/{name}.ipynb": nbformat.writes(book) for name, book in notebooks.items()}
    files |= {f"book/{name}": text for name, text in generated.items()}
    _build(target, contents, files, whole)


def build_page(target: Path, notebook: nbformat.NotebookNode) -> None:
    """Build one notebook as ``index.html`` in `target`."""
    references = nbformat.v4.new_markdown_cell("## References\n\n```{bibliography}\n```")
    page = nbformat.from_dict({**notebook, "cells": [*notebook.cells, references]})
    contents = {"format": "jb-article", "root": "index"}
    _build(target, contents, {"index.ipynb": nbformat.writes(page)}, whole=False)


def _build(
    target: Path, contents: Mapping[str, Any], files: Mapping[str, str], whole: bool
) -> None:
    config = yaml.safe_load((sources.root() / "_config.yml").read_text(encoding="utf-8"))
    settings = config.setdefault("sphinx", {}).setdefault("config", {})
    pages = [entry["file"] for part in contents.get("parts", []) for entry in part["chapters"]]
    settings["include_patterns"] = [f"{page}.*" for page in (contents["root"], *pages)]
    if not whole:
        # Links to the chapters that are left out become plain text.
        settings["suppress_warnings"] = ["myst.xref_missing", "ref.doc", "ref.ref"]
    with tempfile.TemporaryDirectory(prefix="mapkit-") as folder:
        stage = Path(folder)
        unexecuted = shutil.ignore_patterns("*.ipynb", ".*")
        shutil.copytree(
            sources.root() / "book",
            stage / "book",
            ignore=unexecuted,
            copy_function=shutil.copyfile,
        )
        for made in (stage / "book").glob("**/"):
            made.chmod(0o700)
        settings_files = {"_config.yml": yaml.dump(config), "_toc.yml": yaml.dump(contents)}
        for name, text in {**files, **settings_files}.items():
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_text(text, encoding="utf-8")
        _jupyter_book(stage)
        html = stage / "_build" / "html"
        for entry in (html / "_static" / "mathjax").glob("*"):
            if entry.name not in _MATHJAX_NEEDED:
                shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
        shutil.copytree(html, target, dirs_exist_ok=True)


def _jupyter_book(stage: Path) -> None:
    program = [sys.executable, "-P", "-c", "from jupyter_book.cli.main import main; main()"]
    done = subprocess.run(
        [*program, "build", str(stage), "--quiet", "--warningiserror", "--keep-going"],
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    if done.returncode:
        report = re.sub(r"\x1b\[[\d;]*m", "", done.stderr).replace(f"{stage}/", "")
        warnings = report.partition("Traceback")[0].strip()
        raise BuildError(f"The HTML build failed:\n{(warnings or report)[-6000:]}")
