"""The text that Octave's ``save`` writes by default."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mapkit as mk
from mapkit.errors import InputError, TooLargeError

GAPS = np.random.default_rng(1).exponential(size=60)
D0, D1 = [[-5.1, 0.1], [0.3, -1.3]], [[5, 0], [0, 1]]


def variable(name, kind, *lines):
    return "\n".join([f"# name: {name}", f"# type: {kind}", *lines, "", "", ""])


def matrix(name, rows):
    lines = ("".join(f" {x}" for x in row) for row in rows)
    return variable(name, "matrix", f"# rows: {len(rows)}", f"# columns: {len(rows[0])}", *lines)


@pytest.fixture(params=["\n", "\r\n"])
def write(tmp_path, request):
    def write(*variables):
        text = "# Created by Octave 9.2.0, Mon Jan 01 10:00:00 2024 UTC\n" + "".join(variables)
        (tmp_path / "x.mat").write_text(text, newline=request.param)
        return tmp_path / "x.mat"

    return write


OTHERS = (
    variable("n", "scalar", "60")
    + variable("note", "string", "# elements: 1", "# length: 5", "1 2 3")
    + variable("z", "complex scalar", "(1,2)")
    + variable("nothing", "matrix", "# rows: 0", "# columns: 0")
)


@pytest.mark.parametrize("rows", [GAPS[None], GAPS[:, None], np.stack([np.arange(60), GAPS])])
def test_a_trace_is_not_mixed_with_the_variables_beside_it(write, rows):
    assert_array_equal(mk.read_trace(write(OTHERS, matrix("x", rows))).intervals, GAPS)


def test_two_vectors_need_a_choice(write):
    whole = [str(k) for k in (1000 * GAPS).astype(int)]
    path = write(
        matrix("a", GAPS[:, None]), variable("b", "int32 matrix", "# ndims: 2", " 60 1", *whole)
    )
    assert_array_equal(mk.read_trace(path, column="a").intervals, GAPS)
    assert_array_equal(mk.read_trace(path, column="b").intervals, np.array(whole, float))
    with pytest.raises(InputError, match='column="a"'):
        mk.read_trace(write(matrix("a", GAPS[:, None]), matrix("b", 2 * GAPS[::-1, None])))


def test_a_matrix_can_be_one_series(write):
    path = write(matrix("x", GAPS.reshape(20, 3)))
    assert_array_equal(mk.read_trace(path, column="all").intervals, GAPS)


SQUARE = "# rows: 2", "# columns: 2"
MODELS = {
    "matrices": matrix("D0", D0) + matrix("D1", D1),
    "diagonal": matrix("D0", D0) + variable("D1", "diagonal matrix", *SQUARE, "5", "1"),
    "sparse": matrix("D1", D1)
    + variable("D0", "sparse matrix", "# nnz: 4", *SQUARE, "1 1 -5.1\n2 1 0.3\n1 2 0.1\n2 2 -1.3"),
    "cell": variable("MAP", "cell", "# rows: 1", "# columns: 2", matrix("<cell-element>", D0))
    + matrix("<cell-element>", D1),
    "struct": variable("s", "scalar struct", "# ndims: 2", " 1 1", "# length: 2", matrix("D0", D0))
    + matrix("D1", D1),
}


@pytest.mark.parametrize("name", MODELS)
def test_models(write, name):
    model = mk.load(write(MODELS[name], OTHERS))
    assert (model.D0.tolist(), model.D1.tolist()) == (D0, D1)


def test_a_file_that_is_cut_short_or_too_large_is_refused(write):
    with pytest.raises(InputError, match="damaged"):
        mk.read_trace(write(matrix("x", GAPS[:, None])[:-100]))
    with pytest.raises(TooLargeError):
        mk.load(
            write(
                variable("D0", "sparse matrix", "# nnz: 0", "# rows: 999999", "# columns: 999999")
            )
        )
