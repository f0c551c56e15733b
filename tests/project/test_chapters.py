"""The rules of the manual's "Adding a chapter" that can be read off a notebook."""

import ast
import builtins
import re
import symtable

import nbformat
import pytest
from nbformat.v4 import new_code_cell

import mapkit as mk
from mapkit.compendium import sources
from mapkit.compendium.plain_notebook import plain_notebook

CHAPTERS = sources.chapters()
PUBLIC = {"mapkit", "mapkit.errors"}


def names(source):
    """Return the global names that a cell needs from earlier cells, and those that it sets."""
    needed, made = set(), set()
    for statement in ast.parse(source).body:
        top = symtable.symtable(ast.unparse(statement), "cell", "exec")
        sets = {s.get_name() for s in top.get_symbols() if s.is_assigned() or s.is_imported()}
        reads, tables = set(), [top]
        while tables:
            table = tables.pop()
            tables += table.get_children()
            symbols = table.get_symbols()
            reads |= {s.get_name() for s in symbols if s.is_referenced() and s.is_global()}
        simple = isinstance(statement, ast.Assign) and not any(
            isinstance(node, ast.comprehension) for node in ast.walk(statement)
        )
        needed |= reads - made - (set() if simple else sets)
        made |= sets
    return needed - set(dir(builtins)), made


def code_faults(cells):
    hidden_by, everywhere, faults = {}, set(), []
    for cell in (cell for cell in cells if cell.cell_type == "code"):
        tags = set(sources.tags(cell))
        hidden = bool(tags & {"hide-input", "remove-cell"})
        needed, made = names(cell.source)
        start = cell.source.splitlines()[0]
        if not hidden:
            # A function may use a name that a later cell sets, but never one of a hidden cell.
            faults += [f"{n} is set in a hidden cell: {start}" for n in needed if hidden_by.get(n)]
            modules = set(re.findall(r"^\s*(?:from|import) (mapkit[\w.]*)", cell.source, re.M))
            faults += [f"{module} is not public: {start}" for module in modules - PUBLIC]
            used = set(re.findall(r"\bmk\.(\w+)", cell.source))
            faults += [f"mk.{name} is not public: {start}" for name in used - set(mk.__all__)]
        if sources.PAPER_ONLY not in tags:
            lost = (needed & hidden_by.keys()) - everywhere
            faults += [f"{name} is set only in a paper-only cell: {start}" for name in lost]
            everywhere |= made
        imported = {n for n in made if re.search(rf"^(import|from) .*\b{n}\b", cell.source, re.M)}
        for name in made:
            hidden_by[name] = hidden and (name not in imported or hidden_by.get(name, True))
    return faults


@pytest.mark.parametrize("chapter", CHAPTERS)
def test_visible_code_reads_by_itself(chapter):
    assert code_faults(sources.notebook(chapter).cells) == []


def test_the_check_finds_each_kind_of_fault():
    cells = [
        new_code_cell("import mapkit as mk\nx = 1"),
        new_code_cell("import mapkit as mk\nx = 2", metadata={"tags": ["hide-input"]}),
        new_code_cell("y = 2", metadata={"tags": ["paper-only"]}),
        new_code_cell("from mapkit.papers import kim\nx = mk.secret(x, y)"),
    ]
    assert [fault.split()[0] for fault in code_faults(cells)] == [
        "x",
        "mapkit.papers",
        "mk.secret",
        "y",
    ]


@pytest.mark.parametrize("chapter", CHAPTERS)
def test_a_chapter_teaches(chapter):
    notebook = sources.notebook(chapter)
    text = "\n".join(cell.source for cell in notebook.cells)
    exercises = len(re.findall(r"\{exercise(-start)?\}", text))
    assert 2 <= exercises <= 4
    assert text.count("{solution-start}") == text.count("{solution-end}") == exercises
    assert "{prf:algorithm}" in text
    assert not re.search(r"^\|[-:| ]+\|$", text, re.M), "a table needs a number: use book.table"
    if (sources.root() / "data" / "published" / f"{chapter}.csv").exists():
        assert "book.explorer(" in text
        assert "book.verdict(" in text


@pytest.mark.parametrize("chapter", CHAPTERS)
def test_the_downloaded_notebook_is_plain_markdown(chapter):
    notebook = nbformat.reads(plain_notebook(chapter, {}), as_version=4)
    nbformat.validate(notebook)
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    myst = r"\{[\w:]+\}`[^`]*`|^[> ]*(?::::.*|```\{.*|:\w+:.*|: .*)|\$\$ \(.*|^\(.*\)=$"
    assert re.findall(myst, prose, re.M) == []
    assert "pip install" in prose
