import math

import numpy as np
import pytest

import mapkit as mk
from mapkit.compendium import Chapter, drift, output, published, records
from mapkit.errors import InputError


@pytest.mark.parametrize(
    ("printed", "inside", "outside"),
    [
        (published.Printed("0.750", 0.001, None), 0.751, 0.75101),
        (published.Printed("22.2", 0.1, 1.4), 23.5, 24.3),
        (published.Printed("30", None, None), 30, 31),
        (published.Printed("yes", None, None), "yes", "no"),
    ],
)
def test_the_rule_of_agreement(printed, inside, outside):
    assert printed.agrees(inside)
    assert not printed.agrees(outside)


def test_a_precision_cannot_be_widened(tiny):
    path = tiny.folder / "data" / "published" / "tiny.csv"
    path.write_text(path.read_text().replace("9.5,0.1", "9.5,0.5"))
    with pytest.raises(InputError, match="one unit of the last printed digit"):
        published.read("tiny")


def test_no_printed_number_can_be_left_out(tiny):
    book = Chapter("tiny", {})
    with pytest.raises(KeyError, match="never compared"):
        book.tally()
    with pytest.raises(KeyError, match="no computed value"):
        book.compare("Table 1", {("one", "square"): 1.0}, "")


def test_an_edited_parameter_in_jupyter_stops_the_verdicts(tiny):
    assert Chapter("tiny", {"power": 2, "points": (1, 2, 3)}).as_published
    assert not Chapter("tiny", {"power": 2.5}).as_published


def result(data, rtol=1e-7):
    return {"a": {"kind": "value", "rtol": rtol, "atol": 0, "data": records.plain(data)}}


@pytest.mark.parametrize(
    "draw",
    [
        lambda ax, y: ax.scatter([1, 2], [1, y]),
        lambda ax, y: ax.bar([1, 2], [1, y]),
        lambda ax, y: ax.fill_between([1, 2], [1, y]),
        lambda ax, y: ax.errorbar([1], [1], [y]),
        lambda ax, y: ax.imshow([[1, y]]),
        lambda ax, y: ax.pcolormesh([[1, y]]),
        lambda ax, y: ax.contour([[0, 1], [1, y]], levels=[1.5]),
        lambda ax, y: ax.stairs([1, y]),
        lambda ax, y: ax.axhline(y),
        lambda ax, y: ax.annotate("a", (1, y), (0, 0), arrowprops={}),
    ],
)
def test_a_figure_is_compared_by_whatever_it_draws(draw):
    def drawn(y):
        figure, ax = mk.plot.subplots()
        draw(ax, y)
        return result(records.figure_data(figure))

    assert not drift.differences(drawn(2), drawn(2))
    assert drift.differences(drawn(2), drawn(2.001))


def test_tolerance_extras_and_missing_numbers():
    assert not drift.differences(result([1.0, math.nan]), result([1 + 5e-8, np.nan]))
    assert drift.differences(result(1.0), result(1 + 2e-7))
    assert drift.differences(result(1.0), result(math.nan))
    assert "rtol" in drift.differences(result(1.0), result(1.0, rtol=0.1))[0]
    assert "is new" in drift.differences({}, result(1.0))[0]


@pytest.mark.parametrize("content", ["", "[1]", '{"version": 3, "results": {}}'])
def test_unreadable_expectations_are_named(tmp_path, content):
    (path := tmp_path / "x.json").write_text(content)
    with pytest.raises(InputError, match="x.json"):
        drift.load(path)


def write(folder, *names):
    with output.draft(folder, "run", ["html"]) as new:
        (new / "html").mkdir()
        for name in names:
            (new / "html" / name).write_text("ours")


def test_output_replaces_only_its_own_files(tmp_path):
    write(tmp_path, "stale")
    (tmp_path / "html" / "notes").write_text("theirs")
    write(tmp_path, "fresh")
    assert sorted(path.name for path in (tmp_path / "html").iterdir()) == ["fresh", "notes"]
    with pytest.raises(InputError, match="mapkit did not write it"):
        write(tmp_path, "notes")
    assert (tmp_path / "html" / "notes").read_text() == "theirs"


def test_a_folder_of_someone_elses_is_not_taken_over(tmp_path):
    (tmp_path / "html").mkdir()
    with pytest.raises(InputError, match="another --out"):
        write(tmp_path, "page")


def test_a_manifest_of_version_1_is_understood(tmp_path):
    (tmp_path / "html").mkdir()
    (tmp_path / "html" / "stale").write_text("ours")
    manifest = '{"version": 1, "kind": "run", "files": ["html/stale"]}'
    (tmp_path / ".mapkit-output.json").write_text(manifest)
    write(tmp_path, "fresh")
    assert [path.name for path in (tmp_path / "html").iterdir()] == ["fresh"]
