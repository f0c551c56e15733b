"""Text that goes into a CSV file stays text, and stays in its cell."""

import csv
import io

from hypothesis import example, given
from hypothesis import strategies as st

from mapkit.files import csv_text


@given(st.text('a=+-@\r\n\t", '))
@example("a\r=1+1")
def test_text_neither_starts_a_row_nor_a_formula(text):
    (row,) = csv.reader(io.StringIO(csv_text([[text, -1.5, "-2"]]), newline=""))
    assert row in ([text, "-1.5", "-2"], ["'" + text, "-1.5", "-2"])
    assert not row[0].lstrip().startswith(tuple("=+-@"))
