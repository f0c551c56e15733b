"""Parse a million cells with a handful of regular-expression matches.

The shape of a cell is its text with every digit replaced by 0. A column has few shapes. Each is
matched once, which says where the digits of each field are, and array arithmetic does the rest.
"""

import re
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Cells: TypeAlias = NDArray[np.bytes_]

#: No value is longer than this many bytes.
WIDEST = 128

_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)


def cell_pattern(body: str) -> re.Pattern[str]:
    """Compile a pattern for a whole cell, with any padding, quotes, brackets or comment."""
    return re.compile(
        rf"""[\s"'=\[\u200b-\u200f]*+(?:{body})[\s"'\]\u200b-\u200f]*+(?:(?<=\s)\#.*)?""",
        re.I | re.X,
    )


def as_cells(texts: Iterable[str]) -> Cells:
    """Return text as cells. What cannot be a value is replaced by something else that cannot."""
    encoded = (text.strip().encode(errors="replace") for text in texts)
    return np.array([t if len(t) <= WIDEST and b"\0" not in t else b"?" for t in encoded], "S")


class Group:
    """The cells of one shape, which matches a pattern."""

    def __init__(self, match: re.Match[str], rows: Any, matrix: NDArray[np.uint8]) -> None:
        self.match, self.rows, self.matrix = match, rows, matrix

    def places(self, *fields: str) -> list[int]:
        """Return the offsets, in bytes, of the digits of these fields of the pattern."""
        text, places = self.match.string, []
        for start, end in map(self.match.span, fields):
            places += [len(text[:i].encode()) for i in range(start, end) if text[i] == "0"]
        return places

    def number(self, places: list[int]) -> NDArray[np.int64]:
        """Return the whole number that the digits at `places` spell in each cell."""
        result = np.zeros(len(self.matrix), np.int64)
        for place in places:
            result *= 10
            result += self.matrix[:, place] & 15
        return result

    def __getitem__(self, field: str) -> NDArray[np.int64]:
        return self.number(self.places(field))

    def nanoseconds(self, field: str) -> NDArray[np.int64]:
        """Return the digits after a decimal mark as billionths."""
        places = self.places(field)[:9]
        return self.number(places) * 10 ** (9 - len(places))


def groups(cells: Cells, *patterns: re.Pattern[str]) -> Iterator[Group]:
    """Yield the cells by shape, leaving out those that match none of the `patterns`."""
    if not len(cells):
        return
    width = -(-cells.itemsize // 8) * 8
    data = cells.astype(f"S{width}", copy=False).tobytes()
    matrix = np.frombuffer(data, np.uint8).reshape(-1, width)
    words = np.frombuffer(data.translate(_ZEROS), np.uint64).reshape(len(cells), -1)
    varying = [column for column in words.T if (column != column[0]).any()]
    parts: list[Any] = [slice(None)]
    if varying:
        order = np.lexsort(varying)
        changes = np.any([np.diff(column[order]) != 0 for column in varying], axis=0)
        parts = np.split(order, 1 + np.flatnonzero(changes))
    for rows in parts:
        first = rows[0] if varying else 0
        shape = words[first].tobytes().rstrip(b"\0").decode(errors="replace")
        for pattern in patterns:
            if match := pattern.fullmatch(shape):
                yield Group(match, rows, matrix[rows])
                break
