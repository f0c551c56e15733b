"""Turn executed notebooks into HTML with Jupyter Book, which executes nothing itself."""

import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import yaml

from mapkit.compendium import page, repository, sources
from mapkit.compendium.execution import Executed
from mapkit.compendium.plain_notebook import plain_notebook
from mapkit.errors import MapkitError

# MathJax ships every renderer, 24 MB in all. A page loads one, and asks for these folders.
_MATHJAX_NEEDED = ("tex-chtml.js", "input", "output", "a11y", "ui")
_PLOTLY = "plotly/package_data/plotly.min.js"


class BuildError(MapkitError):
    """Jupyter Book reported a warning or an error."""


def build_book(
    target: Path, runs: Mapping[str, Executed], generated: Mapping[str, str], whole: bool
) -> None:
    """Build the book into `target` with these chapters and `generated` fragments of its pages.

    The manual is built only with the whole book.
    """
    contents = sources.contents()

    def wanted(name: str) -> bool:
        if (sources.root() / f"{name}.md").is_file():
            return whole or not name.startswith("book/manual/")
        return Path(name).name in runs

    for part in contents["parts"]:
        part["chapters"] = [entry for entry in part["chapters"] if wanted(entry["file"])]
        if not whole:
            part.pop("numbered", None)  # or a lone chapter would be the first
    contents["parts"] = [part for part in contents["parts"] if part["chapters"]]
    install = f"```sh\n{repository.install_line()}\n```\n"
    files = {f"book/{name}.ipynb": page.chapter_page(name, runs) for name in runs}
    files |= {f"book/{name}": text for name, text in {**generated, "_install.md": install}.items()}
    results = {name: run.results for name, run in runs.items()}
    (target / "notebooks").mkdir(parents=True)
    for name in runs:
        text = plain_notebook(name, results)
        (target / "notebooks" / f"{name}.ipynb").write_text(text, encoding="utf-8")
    _build(target, contents, files, whole, repository.theme_options())


def build_page(target: Path, chapter: str, run: Executed) -> None:
    """Build one notebook as ``index.html`` in `target`."""
    contents = {"format": "jb-article", "root": "index"}
    _build(target, contents, {"index.ipynb": page.lone_page(chapter, run)}, False, {})


def _build(
    target: Path,
    contents: Mapping[str, Any],
    files: Mapping[str, str],
    whole: bool,
    theme: Mapping[str, Any],
) -> None:
    config = sources.configuration()
    settings = config.setdefault("sphinx", {}).setdefault("config", {})
    settings["include_patterns"] = [f"{name}.*" for name in sources.pages(contents)]
    settings.setdefault("html_theme_options", {}).update(theme)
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
        if any("mapkit-explorer" in text for text in files.values()):
            plotly = metadata.distribution("plotly").locate_file(_PLOTLY)
            shutil.copyfile(str(plotly), html / "_static" / "plotly.min.js")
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
