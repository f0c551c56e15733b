"""An executed notebook as a page of a site: its links, its downloads and its references."""

import copy
import re
from collections.abc import Mapping
from html import escape

import nbformat

from mapkit import __version__
from mapkit.compendium import drift, numbering, render, repository, sources
from mapkit.compendium.execution import Executed

#: A warning as Python prints it: the file and line, the message, and the line of code.
_WARNING = re.compile(r"^.*?\.py:\d+: (\w*Warning: .*\n)(?:  .*\n)?", re.MULTILINE)


def chapter_page(chapter: str, runs: Mapping[str, Executed]) -> str:
    """Return the notebook of a chapter in a book that has these `runs`."""
    results = {name: run.results for name, run in runs.items()}
    notebook = _linked(chapter, runs[chapter], results, f"../results/{chapter}/")
    links = [f'<a href="../notebooks/{chapter}.ipynb" download>Download the notebook</a>']
    if repository.url():
        links.append(f'<a href="{escape(repository.launch_url(chapter))}">Launch on Binder</a>')
    bar = f'<p class="mapkit-tools">{" · ".join(links)} · mapkit {__version__}</p>'
    title, _, rest = notebook.cells[0].source.partition("\n")
    notebook.cells[0].source = f"{title}\n\n{bar}\n\n{rest}"
    return nbformat.writes(notebook)


def lone_page(chapter: str, run: Executed) -> str:
    """Return the notebook of a chapter that is built by itself, beside its results."""
    notebook = _linked(chapter, run, {chapter: run.results}, "")
    if any("{cite" in cell.source for cell in notebook.cells):
        notebook.cells.append(
            nbformat.v4.new_markdown_cell("## References\n\n```{bibliography}\n```")
        )
    return nbformat.writes(notebook)


def _linked(
    chapter: str, run: Executed, results: Mapping[str, drift.Results], folder: str
) -> nbformat.NotebookNode:
    """Link each reference to its result, and each result to its files in `folder`."""

    def link(label: str, page: str, name: str) -> str:
        address = f"#{name}" if page == chapter else f"{page}.html#{name}"
        return f'<a href="{address}">{label}</a>' if page in results else label

    absent = numbering.targets((c for c in sources.chapters() if c not in results), chapter)
    notebook = copy.deepcopy(run.notebook)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            text = numbering.spell_out(cell.source, absent)
            cell.source = numbering.resolve(text, chapter, results, link)
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                output.text = _WARNING.sub(r"\1", output.text)  # the file is a temporary one
            data = output.get("data", {})
            for name, result in run.results.items():
                if (place := render.LINKS.format(name)) in data.get("text/html", ""):
                    links = _downloads(name, result["kind"], folder)
                    data["text/html"] = data["text/html"].replace(place, links)
    return notebook


def _downloads(name: str, kind: str, folder: str) -> str:
    where, formats = ("figures", ("CSV", "SVG")) if kind == "figure" else ("tables", ("CSV",))
    files = (f'<a href="{folder}{where}/{name}.{f.lower()}" download>{f}</a>' for f in formats)
    links = " · ".join([f'<a href="#{name}">Link</a>', *files])
    return f'<span class="mapkit-links">{links}</span>'
