"""A chapter as a notebook that reads well in any Jupyter: MyST becomes plain Markdown."""

import copy
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import nbformat
from myst_nb.core.variables import format_plain_text
from pybtex.database import Entry, parse_file
from pybtex.richtext import Text

from mapkit import __version__
from mapkit.compendium import drift, numbering, repository, sources
from mapkit.errors import InputError

#: A directive without others inside it: its name, its title, its options and its content.
_DIRECTIVE = re.compile(
    r"^(:{3,}|`{3,})\{([\w:-]+)\} *(.*)\n((?::[\w-]+:.*\n)*)((?:(?!:{3,}\{).*\n)*?)\1 *$",
    re.MULTILINE,
)
#: The directives that are boxes of prose. Any other is left as it is.
_BOX = re.compile(r"prf:\w+|(exercise|solution)(-\w+)?|admonition|dropdown|note|tip|hint|warning")
_MATHS = re.compile(r"(?<!\\)(\$\$?)(?:(?!\n\n)[^$])+\1")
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
            continue
        if sources.PAPER_ONLY in sources.tags(cell) and not cell.source.startswith("%%"):
            cell.source = f"# Skip this cell if you change the parameters.\n{cell.source}"
        if {"hide-input", "remove-cell"} & set(sources.tags(cell)):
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
        while (outer := _DIRECTIVE.sub(self._directive, text)) != text:
            text = outer
        text = numbering.resolve(text, self.chapter, self.results)
        text = numbering.spell_out(text, self.labels)
        return _ROLE.sub(self._role, text).strip()

    def _directive(self, match: re.Match[str]) -> str:
        _, name, title, options, content = match.groups()
        if not _BOX.fullmatch(name):
            return match[0]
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
        # In a formula of several lines, Jupyter would draw each > of the quotation.
        content = _MATHS.sub(lambda m: re.sub(r"\s*\n\s*", " ", m[0]), content)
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
        keys = [key.strip() for key in target.split(",")]
        if role.startswith("cite") and all(key in _bibliography(sources.root()) for key in keys):
            entries = {key: _bibliography(sources.root())[key] for key in keys}
            self.cited |= entries
            form = "{} ({})" if role == "cite:t" else "{}, {}"
            text = "; ".join(form.format(*_author_year(entry)) for entry in entries.values())
            return text if role == "cite:t" else f"({text})"
        return match[0]


@cache
def _bibliography(root: Path) -> Mapping[str, Entry]:
    files = sources.configuration().get("bibtex_bibfiles", [])
    return {key: entry for name in files for key, entry in parse_file(root / name).entries.items()}


def _without_tex(text: str) -> str:
    return str(Text.from_latex(text))


def _author_year(entry: Entry) -> tuple[str, str]:
    people = entry.persons.get("author") or entry.persons.get("editor", [])
    names = [" ".join(person.prelast_names + person.last_names) for person in people]
    authors = " and ".join(names) if len(names) < 3 else f"{names[0]} et al."
    return _without_tex(authors or entry.fields.get("title", "")), entry.fields.get("year", "n.d.")


def _reference(entry: Entry) -> str:
    shown = ("title", "journal", "booktitle", "publisher", "howpublished")
    fields = (_without_tex(entry.fields[key]) for key in shown if key in entry.fields)
    return ". ".join(["{} ({})".format(*_author_year(entry)), *fields]) + "."
