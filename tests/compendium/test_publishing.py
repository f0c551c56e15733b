"""Numbers, downloads, links and plain notebooks."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell

import mapkit as mk
from mapkit.cli import main
from mapkit.compendium import drift, explorer, repository
from mapkit.compendium.figure_rows import figure_rows
from mapkit.errors import InputError

ROOT = Path(__file__).parents[2]
PROSE = """\
By {cite:t}`sadre2001`, see {result}`curve`, {eq}`tiny-law` and {prf:ref}`tiny-steps`, in the
[scorecard](scorecard.md). Elsewhere is {prf:ref}`other-lemma`.

$$
y = x^p
$$ (tiny-law)

$p$
: the power

:::{prf:algorithm} Squaring
:label: tiny-steps

1. Multiply.
:::
"""
LAST = """\
import warnings
warnings.warn("Too short.")
grid = pd.DataFrame([(p, x, x**p) for p in (1, 2) for x in points], columns=["p", "x", "y"])
book.explorer("powers", grid, "Powers", x="x", y="y", control="p")
book.verdict(stands={"Squares <grow>.": "Table 1"}, against={})
"""


@pytest.fixture
def longer(tiny):
    notebook = nbformat.read(tiny.notebook, as_version=4)
    notebook.cells += [new_markdown_cell(PROSE), new_code_cell(LAST)]
    nbformat.write(notebook, tiny.notebook)
    notebook.cells = [
        new_markdown_cell("# Other\n\n:::{prf:lemma}\n:label: other-lemma\n\nSo.\n:::")
    ]
    nbformat.write(notebook, tiny.notebook.with_name("other.ipynb"))
    toc = tiny.folder / "_toc.yml"
    text = toc.read_text().replace("  - chapters:", "  - numbered: 1\n    chapters:")
    toc.write_text(text + "      - file: book/other\n      - file: book/references\n")
    shutil.copy(ROOT / "book" / "references.md", tiny.folder / "book")
    return tiny


def test_a_published_chapter(longer, monkeypatch, tmp_path):
    monkeypatch.setenv(repository.URL_VARIABLE, "https://example.org/me/book.git")
    assert main(["reproduce", "tiny", "--update"]) == 0
    site = Path("_build/html")
    page = (site / "book/tiny.html").read_text()
    for expected in (
        "<b>Table 2.1.</b> The squares",
        "<b>Figure 2.2.</b> Powers",
        '<a href="#curve">Figure 2.1</a>',
        "Elsewhere is Lemma 3.1.",
        "</span>UserWarning: Too short.\n</pre>",
        'href="../results/tiny/figures/curve.svg"',
        "https://example.org/me/book/blob/HEAD/book/tiny.ipynb",
        "example.org%2Fme%2Fbook/HEAD?urlpath=lab/tree/notebooks/tiny.ipynb",
    ):
        assert expected in page
    assert "Squares &lt;grow&gt;." in (site / "book/scorecard.html").read_text()
    assert pd.read_csv(site / "results/tiny/figures/curve.csv")["y"].tolist() == [1, 4, 9]
    assert pd.read_csv(site / "results/tiny/figures/powers.csv")["y"].tolist() == [1, 2, 3, 1, 4, 9]
    assert drift.load(longer.expected) == drift.load(ROOT / "tests/fixtures/results-v2.json")

    assert main(["copy", "tiny", "mine"]) == 0
    assert Path("mine/tiny.ipynb").read_text() == (site / "notebooks/tiny.ipynb").read_text()
    cells = nbformat.read("mine/tiny.ipynb", as_version=4).cells
    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    for expected in (
        "pip install git+https://example.org/me/book\n",
        "By Sadre and Haverkort (2001), see Figure 2.1, (1) and Algorithm 2.1, in the\nscorecard.",
        "y = x^p\n\\tag{1}\n$$\n\n- $p$: the power",
        "> **Algorithm 2.1 (Squaring)**\n>\n> 1. Multiply.",
    ):
        assert expected in prose
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    subprocess.run([sys.executable, "-c", code], cwd="mine", check=True, capture_output=True)


def test_a_reference_to_a_result_that_is_not_shown_is_refused(longer, no_html, capsys):
    longer.edit("{result}`curve`", "{result}`curves`")
    assert main(["reproduce", "tiny"]) == 2
    assert "which tiny does not show" in capsys.readouterr().err


@pytest.mark.parametrize(
    "url", ["example.org/a/b", "https://me:key@example.org/a/b", "https://x/<b>/c"]
)
def test_a_bad_repository_url_is_refused(monkeypatch, url):
    monkeypatch.setenv(repository.URL_VARIABLE, url)
    with pytest.raises(InputError, match="HOST/OWNER/NAME"):
        repository.url()


def test_the_users_profile_and_temporary_folder_do_not_reach_a_chapter(tiny, no_html, monkeypatch):
    startup = Path("profile/profile_default/startup").absolute()
    startup.mkdir(parents=True)
    (startup / "mine.py").write_text("open = None")
    Path("a{b}").mkdir()
    monkeypatch.setenv("IPYTHONDIR", str(startup.parents[1]))
    monkeypatch.setenv("PYTHONSTARTUP", str(startup / "mine.py"))
    monkeypatch.setattr("tempfile.tempdir", os.path.abspath("a{b}"))
    assert main(["reproduce"]) == 0


def drawn(draw):
    figure, ax = mk.plot.subplots()
    draw(ax)
    return [(row[3], row[5], row[6]) for row in figure_rows(figure)[1:]]


@pytest.mark.parametrize(
    ("draw", "rows"),
    [
        (lambda ax: ax.plot([1, 2], [3, 4]), [(1, 3, None), (2, 4, None)]),
        (lambda ax: ax.bar(["a", "b"], [3, 4]), [("a", 3, None), ("b", 4, None)]),
        (lambda ax: ax.barh([0.2], [3], tick_label=["a"]), [(3, 0.2, None)]),
        (lambda ax: ax.scatter([1], [2], c=[5]), [(1, 2, 5)]),
        (lambda ax: ax.axhline(7), [(None, 7, None)] * 2),
        (lambda ax: ax.imshow([[5], [6]]), [(0, 0, 5), (0, 1, 6)]),
        (lambda ax: ax.pcolormesh([0, 2, 4], [0, 2], [[5, 6]]), [(1, 1, 5), (3, 1, 6)]),
    ],
)
def test_the_data_of_a_figure_are_those_that_were_drawn(draw, rows):
    assert drawn(draw) == rows


def test_an_explorer_refuses_two_values_at_one_point():
    data = pd.DataFrame({"p": [1, 1], "x": [2, 2], "y": [3, 4]})
    with pytest.raises(ValueError, match="one row for each"):
        explorer.grid(data, "x", "y", "p", None, None, ("linear", "linear"))
