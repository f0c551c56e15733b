"""Recognise a first line that looks like data and is not: a count, or pandas' column numbers."""

import numpy as np

from mapkit.checks import Array
from mapkit.io.parsing.layout import Table
from mapkit.io.parsing.values import Values
from mapkit.traces.timestamps import direction

#: With fewer values under it, a first line cannot be seen to stand apart.
_FEWEST = 10


def drop_opener(values: Values, table: Table) -> None:
    """Skip such a line if its value stands apart from the rest; if not, say that it was kept."""
    if table.names or values.form != "number" or len(values.data) <= _FEWEST:
        return
    row, first, rest = table.rows[0], values.data[0], values.data[1:]
    if row == [str(len(rest))]:
        what, apart = "the number of values", _stands_apart(first, rest) or (rest % 1).any()
    elif row == [str(i) for i in range(table.width)]:
        what = "the header that pandas writes over unnamed columns"
        # Timestamps may well start at 0, but intervals with no other 0 do not.
        again = rest[0] == first and table.rows[1] != row
        apart = _stands_apart(first, rest) or (again if direction(rest) else first not in rest)
    else:
        return
    line = f"{values.noun} {table.first_line}"
    if not apart:
        values.notes.append(f"If {line} is {what}, pass skip_rows={table.first_line}.")
        return
    values.notes.append(f"Skipped {line}, taken for {what}. To keep it, write it as {first:.1f}.")
    values.data = rest
    values.lines = None if values.lines is None else values.lines[1:]
    values.exact = values.exact and (values.exact[0][1:], values.exact[1])


def _stands_apart(first: float, rest: Array) -> bool:
    """Say whether a value is far larger than unordered ones, or out of step with ordered ones."""
    if not (order := direction(rest)):
        return bool(first > 3 * rest.max())
    with np.errstate(over="ignore"):
        step, longest = order * (rest[0] - first), np.abs(np.diff(rest)).max()
        return not -longest <= step <= 5 * longest
