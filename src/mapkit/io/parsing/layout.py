"""Find the header of a table and its first row of data."""

import re
from collections import Counter
from dataclasses import dataclass, field

from mapkit.errors import InputError
from mapkit.io.parsing import vocabulary as say
from mapkit.io.parsing.delimiters import find_delimiter, sample_lines
from mapkit.io.parsing.options import Options
from mapkit.io.parsing.rows import BLANKS, LOG, Row, split
from mapkit.io.parsing.vocabulary import is_filler, is_value

#: The header is at most this many lines above the data.
_REACH = 30


@dataclass
class Table:
    """A table's layout, with its first rows as `lines` of text and as `rows` of fields."""

    delimiter: str
    first_line: int
    names: Row
    width: int
    lines: list[str]
    rows: list[Row]
    notes: list[str] = field(default_factory=list)
    units: Row = field(default_factory=list)

    def cells(self, index: int) -> Row:
        """Return the sample of one column."""
        return [row[index] if index < len(row) else "" for row in self.rows]


def line_range(numbers: list[int]) -> str:
    """Return ``line 3`` or ``lines 3 to 5``."""
    return f"line {numbers[0]}" if len(numbers) == 1 else f"lines {numbers[0]} to {numbers[-1]}"


def find_table(name: str, text: str, options: Options) -> Table:
    """Return the layout of the table that starts in `text`."""
    delimiter = options.delimiter or find_delimiter(name, text, options)
    lines = sample_lines(text, options.skip_rows, delimiter)
    rows = {number: split(line, delimiter) for number, line in lines.items()}
    valued = {number: row for number, row in rows.items() if any(map(is_value, row))}
    if not valued:
        raise InputError(_nothing_found(name, lines))
    width = Counter(map(len, reversed(valued.values()))).most_common(1)[0][0]
    counts = Counter(i for row in valued.values() for i, cell in enumerate(row) if is_value(cell))
    columns = [i for i, n in counts.items() if n >= min(0.6 * len(valued), max(counts.values()))]
    first, header, names = min(valued), 0, Row()
    if delimiter != LOG:
        first = _first_row(rows, columns, width) or first
        above = dict(enumerate(text.split("\n", first)[: first - 1], start=1)) | lines
        reach = range(max(options.skip_rows, first - _REACH) + 1, first)
        header, names = _header(
            {n: above[n] for n in reach}, rows[first], width, delimiter, options
        )
        # A broken or missing value under the header is data, to be reported with its line.
        between = [n for n in rows if header < n < first and len(rows[n]) == width]
        first = min([first, *(n for n in between if _is_data(rows[n], columns, names))])
    skipped = [n for n in rows if n < first and n != header]
    notes = [f"Skipped {line_range(skipped)} above the data."] if skipped else []
    body = [n for n, row in rows.items() if n >= first and row != names and not is_filler(row)]
    under = [rows[n] for n in skipped if 0 < header < n and len(rows[n]) == width]
    sample = [lines[n] for n in body], [rows[n] for n in body]
    return Table(delimiter, first, names, width, *sample, notes, under[0] if under else [])


def _nothing_found(name: str, lines: dict[int, str]) -> str:
    if not lines:
        return f"{name} holds no data: it is empty, or has only comments."
    number, line = next(iter(lines.items()))
    return (
        f"{name} has no column of numbers or date-times near its start; line {number} is "
        f"{line[:60]!r}. If the data are there, pass delimiter=, skip_rows= or encoding=."
    )


def _numbered(row: Row, below: Row) -> bool:
    """Say whether a row is what pandas writes over columns that have no names."""
    numbers = [str(i) for i in range(len(row))]
    # Over one or two columns of numbers it may be data, which `openers` judges.
    sure = len(row) > 2 or any(say.form_of(cell) in ("date", "duration") for cell in below)
    return (len(row) > 1 and row == ["", *numbers[:-1]]) or (sure and row == numbers)


def _first_row(rows: dict[int, Row], columns: list[int], width: int) -> int | None:
    """Return the line of the first row that looks like the bulk of the data."""

    def fits(row: Row) -> bool:
        cells = [row[i] if i < len(row) else "absent" for i in columns]
        return any(map(is_value, cells)) and all(is_value(c) or say.is_missing(c) for c in cells)

    fitting = [number for number, row in rows.items() if fits(row)]
    # Facts such as "Count,1000" may stand above the header.
    for number, row in list(rows.items())[:_REACH]:
        if len(row) == width and not any(map(is_value, row)) and any(map(say.names_time, row)):
            after = [n for n in fitting if n > number]
            if len(fitting) - len(after) <= min(1 if width == 1 else 10, len(after) - 1):
                return after[0]
            break
    if len(fitting) > 1 and _numbered(rows[fitting[0]], rows[fitting[1]]):
        return fitting[1]
    return fitting[0] if fitting else None


def _names(line: str, first_row: Row, width: int, delimiter: str) -> Row:
    """Return one name for each column, if this line can be the header."""
    comment = say.is_comment(line)
    if comment and (delimiter == BLANKS or not line.startswith("#" + delimiter)):
        line = re.sub(r"(?i)^\s*(?:#+|%+|//)\s*(?:(?:fields|columns)[:\t])?", "", line)
    names = split(line, delimiter)
    if len(names) == width - 1 and first_row[0] in ("0", "1") and any(map(say.names_time, names)):
        names = ["", *names]  # R leaves the column of row names unnamed.
    if delimiter == BLANKS and len(names) != width:
        names = re.split(r"\s{2,}|\t|(?<=[\])]) ", line.strip())
    loose = delimiter != BLANKS and not comment and width > 1
    if len(names) != width and not (loose and len(names) >= max(2, width - 1)):
        return []
    filled = [name for name in names if name]
    if is_filler(["", *names]) or (comment and width == 1 and len(say.words(line)) > 4):
        return []
    attempts = sum(map(_is_attempt, filled))
    known = 2 * attempts < len(filled) and any(map(say.names_time, filled))
    return names if not attempts or known or _numbered(names, first_row) else []


def _header(
    above: dict[int, str], first_row: Row, width: int, delimiter: str, options: Options
) -> tuple[int, Row]:
    """Return the line and the names of the best header among the lines `above`; or 0 and none."""
    asked = {str(key).casefold() for key in options.columns}

    def merit(number: int) -> tuple[int, ...]:
        filled = [name for name in found[number] if name]
        title = width == 1 and " " in filled[0]
        return (
            any(name.casefold() in asked for name in filled),
            not say.is_comment(above[number]),
            len(filled),
            not all(map(say.is_unit, filled)),
            not title and any(map(say.names_time, filled)),
            number,
        )

    found = {n: _names(line[:20_000], first_row, width, delimiter) for n, line in above.items()}
    best = max((number for number, names in found.items() if names), key=merit, default=0)
    return best, found.get(best, [])


def _is_attempt(cell: str) -> bool:
    """Say whether a cell is a value, or a failed attempt at one, rather than a name."""
    digits_first = re.match(r"[-+.]?[0-9]", cell) and len("".join(say.words(cell))) < 3
    infinite = say.words(cell) in (["inf"], ["infinity"])
    return is_value(cell) or say.is_missing(cell) or bool(digits_first) or infinite


def _is_data(row: Row, columns: list[int], names: Row) -> bool:
    """Say whether a row that does not look like the rest of the data belongs to them anyway."""
    cells = [row[i] for i in columns if i < len(row) and row[i]]
    if is_filler(row) or row == names or (cells and all(map(say.is_unit, cells))):
        return False
    if not cells:
        return bool(names) and not any(map(say.is_unit, row))
    if names:
        return len(row) == 1 or any(_is_attempt(c) or re.search("[0-9]", c) for c in cells)
    return all(map(_is_attempt, cells)) or (all(row) and any(map(is_value, cells)))
