"""A book of one tiny chapter, on which the machinery is run for real."""

import shutil

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from mapkit.compendium import repository, sources

TOC = """
format: jb-book
root: book/index
parts:
  - chapters:
      - file: book/scorecard
      - file: book/tiny
"""
PUBLISHED = """table,row,column,printed,precision,interval
Table 1,one,square,1.00,0.01,
Table 1,two,square,4.1,0.1,
Table 1,three,square,9.5,0.1,
"""
PARAMETERS = """\
# The exponent.
power = 2.0
# The points of the curve.
points = [1, 2, 3]
name = "plain"
"""
CODE = """\
import pathlib
import pandas as pd
import mapkit as mk
from mapkit.compendium import Chapter, Explanation

book = Chapter("tiny", globals())
with open(LOG, "a") as log:
    log.write(f"{power}\\n")
if name.endswith(".txt"):
    name = pathlib.Path(name).read_text()
book.values(last=3**power, name=name, ratio=1 / power)
squares = pd.DataFrame({"square": [1, 2**power, 3**power]}, index=["one", "two", "three"])
book.table("squares", squares.assign(who=name), "The squares of " + name)
figure, ax = mk.plot.subplots()
ax.plot(points, [x**power for x in points], label="rising")
book.figure("curve", figure, "A curve")
"""
VERDICT = """\
why = Explanation("It is a half too large.", book.agrees("Table 1", "three", "square", 9 + 0.5))
book.compare("Table 1", squares, "Squares", explained={("three", "square"): why})
book.tally()
"""


class TinyBook:
    def __init__(self, folder):
        self.folder, self.log = folder, folder / "runs.log"
        self.notebook = folder / "book" / "tiny.ipynb"
        self.expected = folder / "data" / "expected" / "tiny.json"
        real = sources.root()
        shutil.copytree(real / "book" / "_static", folder / "book" / "_static")
        for name in ("_config.yml", "book/refs.bib", "book/scorecard.md"):
            shutil.copy(real / name, folder / name)
        (folder / "_toc.yml").write_text(TOC)
        (folder / "book" / "index.md").write_text("# Front\n")
        (folder / "data" / "published").mkdir(parents=True)
        (folder / "data" / "published" / "tiny.csv").write_text(PUBLISHED)
        self.expected.parent.mkdir()
        shutil.copy(real / "tests" / "fixtures" / "results-v1.json", self.expected)
        paper = {"metadata": {"tags": ["paper-only"]}}
        cells = [
            new_markdown_cell("# Tiny chapter"),
            new_markdown_cell("In all, {glue:text}`agrees` agree.", **paper),
            new_code_cell(PARAMETERS, metadata={"tags": ["parameters"]}),
            new_code_cell(CODE.replace("LOG", repr(str(self.log)))),
            new_markdown_cell("For {glue:text}`name` the last is {glue:text}`last:.1f`."),
            new_code_cell(VERDICT, **paper),
        ]
        kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
        nbformat.write(new_notebook(cells=cells, metadata={"kernelspec": kernel}), self.notebook)

    def edit(self, old, new):
        notebook = nbformat.read(self.notebook, as_version=4)
        (cell,) = (cell for cell in notebook.cells if old in cell.source)
        cell.source = cell.source.replace(old, new)
        nbformat.write(notebook, self.notebook)

    def runs(self):
        return self.log.read_text().split()


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    book = TinyBook(tmp_path / "sources")
    monkeypatch.setenv(sources.ROOT_VARIABLE, str(book.folder))
    monkeypatch.delenv(repository.URL_VARIABLE, raising=False)  # the workflow sets it
    monkeypatch.chdir(tmp_path)
    return book


@pytest.fixture
def no_html(monkeypatch):
    """Skip the slow last step where a test is not about it."""
    monkeypatch.setattr("mapkit.compendium.site._build", lambda *_, **__: None)
