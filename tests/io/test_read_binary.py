"""NumPy, MATLAB and Excel files, written by NumPy, SciPy and openpyxl."""

import datetime
import gzip
import zipfile

import numpy as np
import openpyxl
import pytest
from numpy.lib import format as npy
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import mapkit as mk
from mapkit.errors import InputError, TooLargeError

MILLISECONDS = np.random.default_rng(1).geometric(1e-3, 50)
GAPS = MILLISECONDS / 1000
TICKS = np.append(0, np.cumsum(MILLISECONDS))
START = datetime.datetime(2024, 1, 2, 23, 59, 40)
DATES = [START + datetime.timedelta(milliseconds=t) for t in TICKS.tolist()]

ARRAYS = {
    "vector": GAPS,
    "row": GAPS[None],
    "big-endian": GAPS.astype(">f8"),
    "times": TICKS / 1000,
    "epoch nanoseconds": (1_700_000_000_123_456_789 + TICKS * 10**6).astype(np.uint64),
    "dates": np.array(DATES, "M8[ms]"),
    "durations": MILLISECONDS.astype("m8[ms]"),
    "index and gaps": np.column_stack([np.arange(50), GAPS]),
    "records": np.rec.fromarrays([MILLISECONDS % 7, GAPS], names="size,gap"),
}


@pytest.mark.parametrize("name", ARRAYS)
def test_npy(tmp_path, name):
    np.save(path := tmp_path / "x.npy", ARRAYS[name])
    assert_allclose(mk.read_trace(path).intervals, GAPS, rtol=1e-11)
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert_allclose(mk.read_trace(path).intervals, GAPS, rtol=1e-11)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([1.0, {}, 2.0]), "pickled"),
        (np.array([1.0, 3, np.nan, 2]), "value 3: nan"),
        (np.ones((3, 3, 3)), "no vector"),
        (GAPS * 1j, "no vector"),
    ],
)
def test_an_array_that_is_no_trace(tmp_path, array, message):
    np.save(tmp_path / "x.npy", array)
    with pytest.raises(InputError, match=message):
        mk.read_trace(tmp_path / "x.npy")


def test_a_huge_array_is_refused_from_its_header(tmp_path):
    with (tmp_path / "x.npy").open("wb") as file:
        npy.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        )
    with pytest.raises(TooLargeError):
        mk.read_trace(tmp_path / "x.npy")


@pytest.mark.parametrize("write", [savemat, lambda file, arrays: np.savez(file, **arrays)])
def test_named_arrays(tmp_path, write):
    def read(column=None, **arrays):
        with (tmp_path / "x").open("wb") as file:
            write(file, arrays)
        return mk.read_trace(tmp_path / "x", column=column).intervals

    assert_array_equal(read(S=GAPS, n=50), GAPS)
    assert_array_equal(read(sizes=MILLISECONDS % 7, iat=GAPS), GAPS)
    with pytest.raises(InputError, match='column="a"'):
        read(a=GAPS[:30] * 2, b=GAPS)
    assert_array_equal(read("b", a=GAPS[:30] * 2, b=GAPS), GAPS)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path / "book.xlsx")
    return path / "book.xlsx"


SHEETS = {
    "numbers": [[x] for x in GAPS],
    "report": [
        ["Calls, 2024"],
        [],
        [None, "No", "Gap"],
        *([None, *p] for p in enumerate(GAPS)),
        [None, "Total", 9],
    ],
    "numbers as text": [["gap"], *([f"{x}".replace(".", ",")] for x in GAPS)],
    "one row": [list(GAPS)],
    "date cells": [["who", "when"], *(['a "b"\tc\nd', t] for t in DATES)],
    "date and time cells": [["Date", "Time"], *([t.date(), t.time()] for t in DATES)],
    "time cells": [[t.time()] for t in DATES],
    "duration cells": [[datetime.timedelta(seconds=x)] for x in GAPS],
}


@pytest.mark.parametrize("name", SHEETS)
def test_sheets(tmp_path, name):
    path = workbook(tmp_path, about=[["Read me"]], data=SHEETS[name])
    assert_allclose(mk.read_trace(path).intervals, GAPS, rtol=1e-12)


def test_two_sheets_of_data_need_a_choice(tmp_path):
    path = workbook(tmp_path, monday=[[1], [3], [2]], tuesday=SHEETS["numbers"])
    with pytest.raises(InputError, match='sheet="monday"'):
        mk.read_trace(path)
    assert_array_equal(mk.read_trace(path, sheet="tuesday").intervals, GAPS)


def test_a_bad_cell_is_reported_with_its_row(tmp_path):
    path = workbook(tmp_path, data=[["gap"], [], [1], [3], ["#DIV/0!"], [2]])
    with pytest.raises(InputError, match="sheet 'data'.*row 5: '#DIV/0!'"):
        mk.read_trace(path)


@pytest.mark.parametrize("formulas", [slice(20, 40), slice(0, 20), slice(39, 40), slice(0, 40)])
@pytest.mark.parametrize("beside", [[], ["web", 512]])
def test_a_formula_with_no_stored_value_does_not_vanish(tmp_path, formulas, beside):
    rows = [[x, *beside] for x in GAPS[:40]]
    for row in rows[formulas]:
        row[0] = "=-LN(RAND())"
    path = workbook(tmp_path, data=[["gap", "from", "bytes"][: len(rows[0])], *rows])
    with pytest.raises(
        InputError, match=f"no stored value, the first in cell A{formulas.start + 2}"
    ):
        mk.read_trace(path)


def test_formulas_beside_and_under_the_data_are_only_noted(tmp_path):
    rows = [["gap", "twice"], *([x, "=2*A2"] for x in GAPS), ["=SUM(A2:A51)"]]
    trace = mk.read_trace(workbook(tmp_path, data=rows))
    assert_array_equal(trace.intervals, GAPS)
    assert "51 formulas with no stored value" in trace.notes[-1]


def test_stored_values_of_formulas_are_read(tmp_path):
    path = workbook(tmp_path, data=[["gap"], [1], [3], ["=1+1"], ['=""']])
    with zipfile.ZipFile(path) as book, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as saved:
        for name in book.namelist():
            text = book.read(name).replace(b'<c r="A5"', b'<c r="A5" t="str"')
            saved.writestr(name, text.replace(b"1+1</f>", b"1+1</f><v>2</v>"))
    trace = mk.read_trace(tmp_path / "saved.xlsx")
    assert trace.intervals.tolist() == [1, 3, 2]
    assert "no stored value" not in " ".join(trace.notes)


@pytest.mark.parametrize("name", ["numbers", "date cells", "time cells", "duration cells"])
def test_the_rounding_of_time_cells_is_stated(tmp_path, name):
    notes = mk.read_trace(workbook(tmp_path, data=SHEETS[name])).notes
    assert ("rounded to milliseconds" in " ".join(notes)) == (name != "numbers")
