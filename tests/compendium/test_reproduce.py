import json
from pathlib import Path

import pytest

from mapkit.cli import main


def test_the_book_is_built_from_one_execution(tiny, capsys):
    """The stored expectations are the fixture of format version 1."""
    assert main(["reproduce"]) == 0
    assert tiny.runs() == ["2.0"]
    assert "tiny: done" in capsys.readouterr().out
    page = Path("_build/html/book/tiny.html").read_text()
    assert '<span class="pasted-text">9.0</span>' in page
    assert 'id="paper-table-1-entry-3"' in page
    scorecard = Path("_build/html/book/scorecard.html").read_text()
    assert "Of 3 numbers, 2 match the print and 1 differs for a cause that we show." in scorecard
    assert 'href="tiny.html#paper-table-1"' in scorecard
    assert "mybinder" not in page
    assert "source-file-button" not in page
    assert "<td>numpy</td>" in scorecard
    assert Path("_build/html/index.html").is_file()


@pytest.mark.parametrize(
    ("old", "new", "report"),
    [
        (
            "squares.assign(who=name)",
            "squares.add([0, 1e-5, 0], axis=0).assign(who=name)",
            "squares > two > square: expected 4.0, got 4.00001",
        ),
        (
            "x**power for",
            "x**power + (x == 2) for",
            "curve > panel 1 > curve 1 (rising) > y[1]: expected 4.0, got 5.0",
        ),
        (", ratio=1 / power", "", "ratio: this result is missing"),
        (
            "9 + 0.5",
            "9 + 0.7",
            "verdict: expected 'differs, cause shown', got 'differs, cause unknown'",
        ),
    ],
    ids=["table cell", "curve", "missing result", "verdict"],
)
def test_each_kind_of_drift_fails_the_run(tiny, no_html, capsys, old, new, report):
    stored = tiny.expected.read_bytes()
    tiny.edit(old, new)
    assert main(["reproduce"]) == 1
    assert report in capsys.readouterr().out
    assert tiny.expected.read_bytes() == stored


def test_update_stores_the_results_where_it_is_told(tiny, no_html):
    stored = tiny.expected.read_bytes()
    tiny.edit("ratio=1 / power", "ratio=3")
    assert main(["reproduce", "tiny", "--update", "--expected", "mine"]) == 0
    assert json.loads(Path("mine/tiny.json").read_text())["results"]["ratio"]["data"] == 3
    assert tiny.expected.read_bytes() == stored


def test_a_failing_cell_is_named_and_earlier_output_stays(tiny, no_html, capsys):
    assert main(["reproduce"]) == 0
    before = {path: path.read_bytes() for path in Path("_build").rglob("*") if path.is_file()}
    tiny.edit("book.tally()", "1 / 0")
    assert main(["reproduce"]) == 1
    error = capsys.readouterr().err
    assert "Chapter tiny failed in cell 6, which starts `why = " in error
    assert "ZeroDivisionError: division by zero" in error
    assert {p: p.read_bytes() for p in Path("_build").rglob("*") if p.is_file()} == before


@pytest.mark.parametrize(
    ("words", "message"),
    [(["tinny"], "Did you mean 'tiny'?"), (["--expected", "nowhere"], "no folder of expectations")],
)
def test_bad_arguments_are_refused_before_anything_runs(tiny, capsys, words, message):
    assert main(["reproduce", *words]) == 2
    assert message in capsys.readouterr().err
    assert not tiny.log.exists()


def test_a_page_that_is_listed_but_missing_is_named_before_anything_runs(tiny, capsys):
    with (tiny.folder / "_toc.yml").open("a") as contents:
        contents.write("      - file: book/tinny\n")
    assert main(["reproduce"]) == 2
    assert "there is no book/tinny.ipynb" in capsys.readouterr().err
    assert not tiny.log.exists()
