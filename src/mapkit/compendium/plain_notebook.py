"""A chapter as a notebook that reads well in any Jupyter: MyST becomes plain Markdown."""

import copy
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import nbformat
from myst_nb.core.variables import format_plain_text
from pybtex.database import Entry, parse_file

from mapkit import __version__
from mapkit.compendium import drift, numbering, repository, sources
from mapkit.errors import InputError

#: A directive without others inside it: its name, its title, its options and its content.
_DIRECTIVE = re.compile(
    r"^(:{3,}|`{3,})\{([\w:-]+)\} *(.*)\n((?::[\w-]+:.*\n)*)((?:(?!:{3,}\{).*\n)*?)\1 *$",
    re.MULTILINE,
)
_ROLE = re.compile(r"\{([\w:]+)\}`([^`]+)`")
_DEFINITION = re.compile(r"^(\S.*)\n: (.*(?:\n  .*)*)", re.MULTILINE)
_LOCAL_LINK = re.compile(
    r"\[((?:[^\[\]]|\[[^\]]*\])+)\]\((?!https?:)[\w./-]*(?:\.md|\.ipynb|#)[^)]*\)"
)


def plain_notebook(chapter: str, results: Mapping[str, drift.Results]) -> str:
    """Return the text of the notebook. Its prose quotes the `results`, or else the stored ones."""
    notebook = copy.deepcopy(sources.notebook(chapter))
    known = {chapter: drift.load(sources.expected(chapter)), **results}
    prose = _Prose(chapter, known)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = prose.plain(cell.source)
        elif {"hide-input", "remove-cell"} & set(sources.tags(cell)):
            cell.metadata["jupyter"] = {"source_hidden": True}
    notebook.cells = [cell for cell in notebook.cells if cell.source]
    notebook.cells.insert(1, nbformat.v4.new_markdown_cell(_preface(), id="how-to-run"))
    if prose.cited:
        listed = "\n".join(f"- {_reference(entry)}" for entry in prose.cited.values())
        notebook.cells.append(
            nbformat.v4.new_markdown_cell(f"## References\n\n{listed}", id="references")
        )
    return nbformat.writes(notebook) + "\n"


def _preface() -> str:
    return (
        f"This is a chapter of the book that comes with mapkit {__version__}. It runs from any "
        "folder, in an environment with that package and Jupyter:\n\n"
        f"```sh\n{repository.install_line()}\npip install jupyterlab\n```\n\n"
        "The package that the Python Package Index calls `mapkit` is another project. The text "
        "quotes the results at the book's parameters: if you change those, the code's output "
        "follows and the text does not."
    )


class _Prose:
    """Turns the Markdown cells of one chapter into plain Markdown, in order."""

    def __init__(self, chapter: str, results: Mapping[str, drift.Results]) -> None:
        self.chapter, self.results = chapter, results
        self.cited: dict[str, Entry] = {}
        self.labels = numbering.targets(sources.chapters(), chapter)

    def plain(self, text: str) -> str:
        text = re.sub(r"^\([\w:-]+\)=\n", "", text, flags=re.MULTILINE)
        text = _DEFINITION.sub(r"- \1: \2", text)
        text = _LOCAL_LINK.sub(r"\1", text)
        text = numbering.EQUATION.sub(
            lambda m: f"\\tag{{{self.labels[m[1]].strip('()')}}}\n$$", text
        )
        count = 1
        while count:
            text, count = _DIRECTIVE.subn(self._directive, text)
        text = numbering.resolve(text, self.chapter, self.results)
        text = numbering.spell_out(text, self.labels)
        return _ROLE.sub(self._role, text).strip()

    def _directive(self, match: re.Match[str]) -> str:
        _, name, title, options, content = match.groups()
        name = name.removeprefix("prf:").removesuffix("-start")
        if name.endswith("-end"):
            return ""
        if name == "solution":
            heading = f"Solution to {self.labels.get(title, 'the exercise')}"
        elif name in ("admonition", "dropdown"):
            heading = title
        else:
            heading = self.labels.get(numbering.label_in(options), name.capitalize())
            heading += f" ({title})" if title else ""
        lines = f"**{heading}**\n\n{content.strip()}".strip().splitlines()
        return "\n".join(f"> {line}".rstrip() for line in lines)

    def _role(self, match: re.Match[str]) -> str:
        role, target = match.groups()
        if role == "glue:text":
            name, _, spec = target.partition(":")
            if name not in self.results[self.chapter]:
                raise InputError(
                    f"Chapter {self.chapter} quotes {name!r}, which has no stored result. Run "
                    f"'mapkit reproduce {self.chapter} --update' first."
                )
            text = format_plain_text(repr(self.results[self.chapter][name]["data"]), spec or "s")
            return re.sub(r"([\\`*_$<>\[\]])", r"\\\1", text)
        if role.startswith("cite"):
            entries = {
                key.strip(): _bibliography(sources.root())[key.strip()] for key in target.split(",")
            }
            self.cited |= entries
            form = "{} ({})" if role == "cite:t" else "{}, {}"
            text = "; ".join(form.format(_authors(e), e.fields["year"]) for e in entries.values())
            return text if role == "cite:t" else f"({text})"
        return match[0]


@cache
def _bibliography(root: Path) -> Mapping[str, Entry]:
    return parse_file(root / "book" / "refs.bib").entries


def _unbraced(text: str) -> str:
    return re.sub(r"[{}\\]", "", text)


def _authors(entry: Entry) -> str:
    names = [" ".join(p.prelast_names + p.last_names) for p in entry.persons["author"]]
    return _unbraced(" and ".join(names) if len(names) < 3 else f"{names[0]} et al.")


def _reference(entry: Entry) -> str:
    fields = entry.fields
    where = (fields[key] for key in ("journal", "booktitle", "publisher") if key in fields)
    return _unbraced(". ".join([f"{_authors(entry)} ({fields['year']})", fields["title"], *where]))
