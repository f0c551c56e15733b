"""Run one chapter with the reader's parameters, and write a page of its results."""

from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

import nbformat

from mapkit.compendium import output, parameters, progress, scorecard, site, sources
from mapkit.compendium.execution import cells_to_run, execute


def rerun(chapter: str, values: Mapping[str, Any], out: Path) -> None:
    """Write ``index.html``, ``results.json``, the tables and the figures into `out`."""
    notebook = sources.notebook(chapter)
    known = parameters.declared(notebook)
    changed = parameters.changed(known, values)
    cells = sum(cell.cell_type == "code" for cell in cells_to_run(notebook, not changed))
    with output.draft(out, "run", ["index.html", "results.json", "tables", "figures"]) as new:
        progress.say(f"{chapter}: running")
        with progress.bar(cells + bool(changed), "cell") as bar, progress.kernel_pool(1) as pool:
            job = pool.submit(
                execute, chapter, notebook, changed, paper=not changed, on_cell=bar.update
            )
            run = job.result()
        used = {name: changed.get(name, parameter.default) for name, parameter in known.items()}
        header = {"chapter": chapter, "parameters": used, "versions": scorecard.versions()}
        output.write_results(new, run.results, **header)
        if changed:
            run.notebook.cells.insert(1, _notice(changed))
        progress.say("Building the HTML ...")
        site.build_page(new, chapter, run)
    progress.say(f"The page is at {out / 'index.html'}, with its tables and figures beside it.")


def _notice(changed: Mapping[str, Any]) -> nbformat.NotebookNode:
    """Return a cell of raw HTML on one line, in which Markdown finds nothing to interpret."""
    items = "".join(f"<li><code>{escape(f'{k} = {v!r}')}</code></li>" for k, v in changed.items())
    items = items.replace("{", "&#123;")  # or a role in a value would be resolved as a reference
    return nbformat.v4.new_markdown_cell(
        '<div class="admonition note"><p class="admonition-title">Your run</p>'
        "<p>These parameters are not the book’s, so this page gives no verdict, and leaves out "
        "what holds only at the book’s values.</p>"
        f"<ul>{items}</ul></div>"
    )
