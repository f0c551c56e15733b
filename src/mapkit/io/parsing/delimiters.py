"""Work out what divides the values of a text file, from its first lines."""

import io
import re
from collections import Counter
from itertools import pairwise

from mapkit.errors import InputError
from mapkit.io.parsing import vocabulary as say
from mapkit.io.parsing.dates import DATE_TIME
from mapkit.io.parsing.options import Options
from mapkit.io.parsing.rows import BLANKS, LOG, SINGLE, Row, join_quoted, split
from mapkit.io.parsing.vocabulary import form_of, is_value

_MARKS = ("\t", ";", "|", ",")
#: The layout is judged from this many rows, and this many characters of each.
_SAMPLE_ROWS, _SAMPLE_WIDTH = 400, 20_000


def sample_lines(text: str, skip: int, delimiter: str = SINGLE) -> dict[int, str]:
    """Return the first lines that are not blank, comments or rules, by number."""
    lines = io.StringIO(join_quoted(text + "\n", delimiter, final=True)[0])
    found, size = {}, 0
    for number, line in enumerate(lines, start=1):
        line = line[:-1]
        if number > skip and line.strip(' \t,;|"') and not say.is_filler([line]):
            found[number] = line[:_SAMPLE_WIDTH]
            size += len(found[number])
            if len(found) >= _SAMPLE_ROWS or (size > 100_000 and len(found) > 40):
                break
    return found


def _share(flags: list[bool]) -> float:
    return sum(flags) / max(len(flags), 1)


def _regularity(rows: list[Row]) -> float:
    """Return the share of rows that have the commonest number of fields."""
    return Counter(map(len, rows)).most_common(1)[0][1] / len(rows)


def _has_digit(text: str) -> bool:
    return bool(re.search("[0-9]", text))


def _dated(rows: list[Row]) -> float:
    return _share(["date" in map(form_of, row) for row in rows])


def find_row(text: str, options: Options) -> tuple[int, str, bool] | None:
    """If the values stand in one row, return its line, its delimiter, and if it has a label."""
    lines = sample_lines(text, options.skip_rows)
    if not 0 < len(lines) <= 12:
        return None
    number = max(lines, key=lambda n: len(re.findall("[0-9]+", lines[n])))
    best, result = 0.6, None
    for mark in [options.delimiter] if options.delimiter else [*_MARKS, BLANKS]:
        cells = [cell for cell in split(lines[number], mark) if cell.strip("[] ")][:1000]
        labelled = any(not _has_digit(cell) and not say.is_missing(cell) for cell in cells[:1])
        others = [split(line, mark) for n, line in lines.items() if n != number]
        # Another row of values, or a header over a few values, makes it a table.
        table = any(
            is_value(row[0]) or sum(map(is_value, row)) > 2 or 9 >= len(row) == len(cells)
            for row in others
            if row
        )
        share = _share([is_value(cell) for cell in cells[labelled:]])
        if share > best and len(cells) - labelled >= 3 and mark != options.decimal and not table:
            best, result = share, (number, mark, labelled)
    return result


def find_delimiter(name: str, text: str, options: Options) -> str:
    """Return the delimiter of a table: a punctuation mark, `SINGLE`, `BLANKS` or `LOG`."""
    marks = [mark for mark in _MARKS if mark in text and mark != options.decimal]
    samples = {mark: sample_lines(text, options.skip_rows, mark) for mark in marks or [SINGLE]}
    lines = [*filter(_has_digit, min(samples.values(), key=len).values())]
    singles = [line.strip() for line in lines if is_value(line) and "\t" not in line.strip()]
    if not lines or len(singles) >= max(min(0.9 * len(lines), len(lines) - 3), len(lines) / 2):
        return _single_or_split(name, text, singles, options)
    words = [split(line, BLANKS) for line in lines]
    only_values = _share([all(map(is_value, row)) for row in words]) >= 0.9
    stamped = _share([bool(DATE_TIME.search(line[:4096])) for line in lines]) >= 0.3
    # Python's logging puts a comma before the milliseconds.
    milliseconds = _share([bool(re.search(r":\d\d,\d{3}[\] :]", line)) for line in lines]) >= 0.3
    for mark in marks:
        rows = [split(line, mark) for line in samples[mark].values() if _has_digit(line)]
        valued = [row for row in rows if len(row) > 1 and any(map(is_value, row))]
        if 2 * len(valued) < max(len(rows), 1):
            continue
        regular = _regularity(valued) >= 0.8
        clean = _share(["text" not in map(form_of, row) for row in valued]) >= 0.5
        headed = any(mark in s and not _has_digit(s) for s in [*samples[mark].values()][:3])
        if only_values and not (clean and (regular or mark != "\t")):
            continue
        # A mark that sets off only a constant, like the device 8,0, is part of a word.
        constant = len({cell for row in valued for cell in row if is_value(cell)}) == 1
        if mark == "," and (milliseconds or constant) and not headed:
            continue
        if not stamped or _dated(valued) >= 0.5 or (regular and (headed or options.columns)):
            return mark
    narrow = _regularity(words) >= 0.9 and len(words[len(words) // 2]) <= 6
    return LOG if stamped and not (options.columns or (narrow and _dated(words) >= 0.9)) else BLANKS


def _single_or_split(name: str, text: str, lines: list[str], options: Options) -> str:
    """Lines such as ``1,5`` or ``12 345`` are one value each, but they could be two."""
    for mark in (",", BLANKS):
        rows = [line.split(mark) for line in lines if not line.startswith('"')]
        rows = [row for row in rows if len(row) > 1 and is_value(row[0])]
        rows = [row for row in rows if all(form_of(cell) == "number" for cell in row[1:])]
        if not rows or len(rows) < 0.9 * len(lines) or _regularity(rows) < 0.9:
            continue
        if mark == options.decimal or (mark == BLANKS and form_of(rows[0][0]) != "number"):
            continue
        above = text[: text.index(lines[0])].strip().rpartition("\n")[2].lstrip("#% ")
        if (mark, options.decimal) == (",", "."):
            return SINGLE if len(rows[0]) > 2 and len(rows[0][-1]) > 3 else mark
        if verdict := _evidence(rows, above, mark):
            return verdict
        single, split_by = ('decimal=","', "comma") if mark == "," else ('delimiter="tab"', "space")
        raise InputError(
            f"{name} has lines such as {lines[0]!r}, which may be one value or {len(rows[0])} "
            f'columns. For one value pass {single}; for columns pass delimiter="{split_by}".'
        )
    return SINGLE


def _evidence(rows: list[Row], above: str, mark: str) -> str | None:
    """Return `mark` or `SINGLE`, if the line `above` or the digits show which is meant."""
    names, lefts, rights = split(above, mark), [r[0] for r in rows], [r[-1] for r in rows]
    one_name = names and names[0] and not say.is_unit(names[0]) and say.is_unit(names[-1])
    if len(names) == len(rows[0]) and not one_name:
        if (mark == "," and ", " not in above) or all(map(say.hint, names)):
            return mark
    elif above and len(names) == 1:
        return SINGLE
    if any(re.match("0[0-9]", cell) for row in rows for cell in row[1:]):
        return SINGLE
    if not all(cell.isdecimal() for cell in lefts):
        alike = len(set(map(len, rights))) == 1 and len(set(rights)) > len(rights) / 10
        return None if alike else mark
    counts = len(rows) >= 5 and all(int(b) - int(a) == 1 for a, b in pairwise(lefts))
    # Decimals are either all as long, or end without zeros.
    sizes = len(set(map(len, rights))) > 1 and any(cell.endswith("0") for cell in rights)
    if counts or len(lefts[0]) > 10 or (sizes and len(lefts[0]) == 10):
        return mark
    decimals = len(rights[0]) > 5 or lefts.count("0") > max(1, len(lefts) / 5)
    return SINGLE if mark == "," and len(rows[0]) == 2 and decimals else None
