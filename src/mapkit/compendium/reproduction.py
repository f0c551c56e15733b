"""Reproduce the book: run each chapter, compare it with its expectations, and build the HTML."""

import time
from collections.abc import Mapping, Sequence
from concurrent.futures import as_completed
from pathlib import Path

from nbformat import NotebookNode

from mapkit.compendium import drift, output, progress, repository, scorecard, site, sources
from mapkit.compendium.execution import ChapterError, Executed, execute
from mapkit.errors import InputError
from mapkit.examples import PACKAGED

_DIFFERENCES_SHOWN = 30


def reproduce(
    chapters: Sequence[str],
    out: Path,
    expected: Path | None = None,
    *,
    update: bool = False,
    jobs: int | None = None,
    pages: Mapping[str, str] | None = None,
) -> bool:
    """Reproduce these chapters, or all, into `out`, and say whether every result is as stored.

    `pages` holds further generated fragments of the book, by path.
    """
    for page in sources.pages(sources.contents()):
        if not any((sources.root() / f"{page}{end}").is_file() for end in (".md", ".ipynb")):
            raise InputError(f"_toc.yml lists {page}, but there is no {page}.ipynb or {page}.md.")
    notebooks = {name: sources.notebook(name) for name in chapters or sources.chapters()}
    if update and expected is None and sources.root() == PACKAGED:
        raise InputError("An installed book's expectations are fixed. Add --expected DIR.")
    folder = expected or sources.root() / "data" / "expected"
    if not update and not folder.is_dir():
        raise InputError(f"There is no folder of expectations {folder}.")
    repository.url()  # a bad one is refused before the work is done
    stored = {name: drift.load(folder / f"{name}.json") for name in notebooks}
    with output.draft(out, "reproduce", ["html", "results"]) as new:
        runs = _run_all(notebooks, jobs)
        drifted = {name: drift.differences(stored[name], run.results) for name, run in runs.items()}
        for name, run in runs.items():
            _report(name, drifted[name], update)
            if update and drifted[name]:
                drift.store(folder / f"{name}.json", run.results)
                drifted[name] = []
            header = {"chapter": name, "versions": scorecard.versions()}
            for results in (new / "results", new / "html" / "results"):
                output.write_results(results / name, run.results, **header)
        progress.say("Building the HTML ...")
        generated = {**scorecard.fragments(runs, drifted), **(pages or {})}
        site.build_book(new / "html", runs, generated, whole=not chapters)
    progress.say(f"The book is at {out / 'html' / 'index.html'}")
    if changed := [name for name, lines in drifted.items() if lines]:
        progress.say(
            f"FAILED: results drifted in {', '.join(changed)}. If that is meant, add --update."
        )
    else:
        progress.say(f"All {sum(len(run.results) for run in runs.values())} results are as stored.")
    return not changed


def _run_all(notebooks: Mapping[str, NotebookNode], jobs: int | None) -> dict[str, Executed]:
    """Run every notebook, even if one fails, and return them in the order of the book."""
    runs, failures = {}, []
    cells = sum(cell.cell_type == "code" for book in notebooks.values() for cell in book.cells)
    with progress.bar(cells, "cell") as bar, progress.kernel_pool(jobs) as pool:

        def run(name: str) -> None:
            progress.say(f"{name}: running")
            start = time.monotonic()
            runs[name] = execute(name, notebooks[name], on_cell=bar.update)
            progress.say(f"{name}: done in {time.monotonic() - start:.0f} s")

        for future in as_completed([pool.submit(run, name) for name in notebooks]):
            try:
                future.result()
            except ChapterError as error:
                failures.append(str(error))
    if failures:
        raise ChapterError("\n\n".join(failures))
    return {name: runs[name] for name in sources.chapters() if name in runs}


def _report(chapter: str, lines: Sequence[str], update: bool) -> None:
    if lines:
        progress.say(f"{chapter}: {len(lines)} differences" + (", now stored" if update else ""))
    # A changed verdict matters most, so it is never among the lines cut off.
    for line in sorted(lines, key=lambda line: "> verdict:" not in line)[:_DIFFERENCES_SHOWN]:
        progress.say(f"  {line}")
    if len(lines) > _DIFFERENCES_SHOWN:
        progress.say(f"  ... and {len(lines) - _DIFFERENCES_SHOWN} more")
