"""Cut text into rows and fields, keeping the number of each line.

`Batch` finds the fields of a block by array operations. It marks the rows that may be unusual,
and those are split again, one at a time, by `split`, which is the definition.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from mapkit.io.parsing.dates import DATE_TIME
from mapkit.io.parsing.joining import join
from mapkit.io.parsing.shapes import WIDEST, Cells
from mapkit.io.parsing.vocabulary import is_comment

Row = list[str]

#: Besides real delimiters: a line is one value; runs of blanks divide it; it is free text with a
#: date-time somewhere in it.
SINGLE, BLANKS, LOG = "\n", " ", "log"
#: A width that no row has, so that each is split in full.
NO_SHORTCUT = -1

_TOKEN = re.compile(
    rf"""\[?(?:{DATE_TIME.pattern})[\]:,]?(?![^\ \t]) | "[^"]*"(?![^\ \t]) | \[\ *[0-9.]+\]
    | [0-9:.]+\ [ap]m(?![^\ \t]) | [^\ \t]+""",
    re.I | re.X,
)
_NEWLINE, _QUOTE = 10, 34


def split(line: str, delimiter: str) -> Row:
    """Return the fields of one row, without their quotes and padding."""
    if delimiter == LOG:
        found = None if is_comment(line) else DATE_TIME.search(line[:4096])
        return [found[0] if found else line.strip()]
    if delimiter == BLANKS:
        fields = _TOKEN.findall(re.sub(r"(?<=\S[ \t])#(?:[ \t].*)?$", "", line))
        return [cell.strip('"').rstrip(":,") or cell for cell in fields]
    if delimiter == SINGLE:
        return [line.strip().strip('"')]
    fields = line.split(delimiter)
    if '"' in line:
        try:
            fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]
    return [cell.strip() for cell in fields]


def join_quoted(text: str, delimiter: str, final: bool) -> tuple[str, str]:
    """Put each row with a line break inside quotes on one line, and blank lines after it.

    Returns that text, and the unfinished row at its end, which is empty if the text is `final`.
    """
    if delimiter in (SINGLE, BLANKS, LOG) or '"' not in text:
        return text, ""
    data = np.frombuffer(text.encode(errors="replace"), np.uint8)
    quotes = np.flatnonzero(data == _QUOTE)
    if not (np.searchsorted(quotes, np.flatnonzero(data == _NEWLINE)) % 2).any():
        return text, ""
    mark = re.escape(delimiter)
    closed = rf'(?: *"(?:[^"]|"")*+" *|(?! *")[^{mark}\n]*+)'
    whole_row = re.compile(rf"(?:{closed}{mark})*+{closed}\n")
    open_row = re.compile(rf'(?:{closed}{mark})*+ *"(?:[^"]|"")*+\Z')
    rows, start = [], 0
    while start < len(text):
        end = text.index("\n", start) + 1
        if text.count('"', start, end) % 2 and not is_comment(text[start:end]):
            if match := whole_row.match(text, start):
                end = match.end()
            elif not final and len(text) - start < 2**16 and open_row.match(text, start):
                break
        row = text[start:end]
        rows.append(row.replace("\n", " ") + "\n" * row.count("\n") if row.count("\n") > 1 else row)
        start = end
    return "".join(rows), text[start:]


@dataclass
class Selection:
    """The fields to take from each row, and how many fields a usual row has.

    Among blanks, a date-time is several fields that stand together.
    """

    delimiter: str
    fields: list[int] = field(default_factory=lambda: [0])
    width: int | None = None
    roles: list[str] = field(default_factory=lambda: [""])


class Batch:
    """The non-empty lines of a block of text that ends with a newline."""

    def __init__(self, text: str, first_line: int, selection: Selection) -> None:
        self._bytes = (text + " " * (WIDEST + 8)).encode(errors="replace")
        self._padded = np.frombuffer(self._bytes, np.uint8)
        data = self._padded[: -WIDEST - 8]
        ends = np.flatnonzero(data == _NEWLINE)
        starts = np.append(0, ends[:-1] + 1)
        self.next_line = first_line + len(ends)
        used = np.flatnonzero(ends > starts)
        self._starts, self._ends, self.lines = starts[used], ends[used], first_line + used
        self.unusual = np.isin(data[self._starts], tuple(b"#%/"))
        if "\0" in text:
            self.unusual[np.searchsorted(self._ends, np.flatnonzero(data == 0))] = True
        self.cells = self._take(data, selection) if len(used) else np.empty(0, "S1")

    def line(self, row: int) -> str:
        """Return the text of one row."""
        return self._bytes[self._starts[row] : self._ends[row]].decode()

    def _take(self, data: NDArray[np.uint8], selection: Selection) -> Cells:
        if selection.delimiter == SINGLE:
            return self._cut(self._starts, self._ends)
        blanks = selection.delimiter in (BLANKS, LOG)
        if blanks:
            edges = np.flatnonzero(np.diff(data > 32, prepend=False))
            starts, ends = np.append(edges[::2], len(data)), np.append(edges[1::2], len(data))
        else:
            ends = self._delimiters(data, ord(selection.delimiter))
            starts = np.append(0, ends[:-1] + 1)
        first = np.searchsorted(starts, self._starts)
        widths = np.searchsorted(ends, self._ends, side="right") - first
        self.unusual |= widths <= max(selection.fields)
        if selection.width:
            self.unusual |= widths != selection.width
        places = [np.minimum(first + i, len(ends) - 1) for i in selection.fields]
        if blanks or len(places) == 1:
            return self._cut(starts[places[0]], ends[places[-1]])
        return join(selection.roles, [self._cut(starts[i], ends[i]) for i in places])

    def _delimiters(self, data: NDArray[np.uint8], mark: int) -> NDArray[np.intp]:
        """Return where fields end. A delimiter after an odd number of quotes in its row is text."""
        ends = np.flatnonzero((data == mark) | (data == _NEWLINE))
        if _QUOTE not in self._bytes:
            return ends
        quotes = np.flatnonzero(data == _QUOTE)
        before = np.searchsorted(quotes, self._starts)
        self.unusual |= (np.searchsorted(quotes, self._ends) - before) % 2 == 1
        rows = np.minimum(np.searchsorted(self._ends, ends), len(before) - 1)
        quoted = (np.searchsorted(quotes, ends) - before[rows]) % 2 == 1
        return ends[~quoted | (data[ends] == _NEWLINE)]

    def _cut(self, starts: NDArray[np.intp], ends: NDArray[np.intp]) -> Cells:
        lengths = ends - starts
        self.unusual |= lengths > WIDEST
        width = -(-int(np.clip(lengths.max(), 1, WIDEST)) // 8) * 8
        matrix: Any = sliding_window_view(self._padded, width)[starts]
        matrix *= (
            np.arange(width, dtype=np.uint8) < np.clip(lengths, 0, width).astype("u1")[:, None]
        )
        return matrix.view(f"S{width}").ravel()


def blocks(chunks: Iterator[str], delimiter: str) -> Iterator[str]:
    """Yield the text in blocks of whole rows."""
    rest = ""
    for chunk in chunks:
        text, newline, tail = (rest + chunk).rpartition("\n")
        text, unfinished = join_quoted(text + newline, delimiter, final=False)
        rest = unfinished + tail
        if text:
            yield text
    if rest:
        yield join_quoted(rest + "\n", delimiter, final=True)[0]
