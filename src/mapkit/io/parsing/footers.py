"""Recognise the rows under a table that are not data: totals, counts and closing remarks."""

import re

import numpy as np

from mapkit.checks import Array
from mapkit.io.parsing import vocabulary as say
from mapkit.io.parsing.rows import Row

#: A footer has at most this many rows.
LONGEST = 12

_TOTAL = r"(?:grand |sub-?)?(?:totals?|totale|sum|summe|gesamt|mean|average|avg)"
_CLOSING = (
    r"count|min|max|minimum|maximum|median|std|stdev|sd|n|rows?|records?|end|eof|summary"
    r"|generated|exported|created|printed|source|notes?|page"
)


def is_footer(row: Row, valued: bool, others: list[int], body: list[Row]) -> bool:
    """Say whether one of the last rows is a footer.

    `valued` says whether its cell in the chosen column is a value, `others` are the other columns
    that should hold one, and `body` is a sample of the data.
    """
    present = [i < len(row) and say.is_value(row[i]) for i in others]
    labels = [cell for cell in row if say.form_of(cell) == "text" and not say.is_missing(cell)]
    if not labels or any(labels[0] in usual for usual in body[:-LONGEST]):
        return False
    if re.match(r"(?i)\W*\d+ (?:rows?|records?|lines?)\b", " ".join(row)):
        return True
    if re.match(rf"(?i)\W*(?:{_TOTAL}|{_CLOSING})\b", labels[0]):
        # Alone, a label such as "Max" or "end" may well be data.
        sure = re.fullmatch(rf"(?i)\W*{_TOTAL}\W*|.*:", labels[0])
        return bool(sure) or not (valued and all(present))
    width = sum(map(bool, body[0]))
    prose = len(re.findall(r"[^\W\d_]{2,}", " ".join(labels))) >= 2
    return (
        prose and not valued and not any(present) and (width == 1 or sum(map(bool, row)) != width)
    )


def ends_with_sum(x: Array) -> bool:
    """Say whether the last number is the sum of the others, as under a column of a spreadsheet."""
    with np.errstate(over="ignore", invalid="ignore"):
        return len(x) > 10 and x[-1] > 2 * x[:-1].max() > 0 and abs(x[:-1].sum() / x[-1] - 1) < 1e-5
