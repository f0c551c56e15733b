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

from mapkit.cli import main
from mapkit.compendium import drift, repository
from mapkit.compendium.plain_notebook import plain_notebook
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


def copied(tiny, text):
    notebook = nbformat.read(tiny.notebook, as_version=4)
    notebook.cells.append(new_markdown_cell(text))
    nbformat.write(notebook, tiny.notebook)
    return [cell.source for cell in nbformat.reads(plain_notebook("tiny", {}), 4).cells]


def test_a_formula_in_a_box_is_on_one_line_and_other_directives_stay(tiny):
    other = "```{figure} a.png\nA figure.\n```"
    box = ":::{prf:proof}\nIf $a +\nb$, then\n\n$$\nx\n= y\n$$ (sum)\n:::"
    *_, judging, last = copied(tiny, f"{box}\n\n{other}")
    quoted = "> **Proof**\n>\n> If $a + b$, then\n>\n> $$ x = y \\tag{1} $$"
    assert last == f"{quoted}\n\n{other}"
    assert judging.startswith("# Skip this cell if you change the parameters.\nwhy =")


def test_a_citation_needs_no_author_and_no_year(tiny):
    entry = r"@misc{odd, editor={M{\"u}ller, A.}, title={{MAP}s}, howpublished={Notes}}"
    (tiny.folder / "book" / "refs.bib").write_text(entry)
    assert copied(tiny, "See {cite:t}`odd`.")[-2:] == [
        "See Müller (n.d.).",
        "## References\n\n- Müller (n.d.). MAPs. Notes.",
    ]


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


def test_a_diagram_has_its_drawing_and_its_data(tiny, no_html):
    tiny.edit(
        'book.figure("curve"',
        'net = mk.read_network(mk.example("shop.yaml"))\n'
        'book.diagram("net", net, squares, "A shop")\nbook.figure("curve"',
    )
    assert main(["run", "tiny", "--out", "o"]) == 0
    assert "A network of" in Path("o/figures/net.svg").read_text()
    assert pd.read_csv("o/figures/net.csv")["square"].tolist() == [1, 4, 9]
