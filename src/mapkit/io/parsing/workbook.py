"""Read a column from an Excel workbook, by writing a sheet as text with one line to a row."""

import datetime
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

from mapkit.errors import InputError
from mapkit.io.parsing import sources
from mapkit.io.parsing.options import Options
from mapkit.io.parsing.text import read_text
from mapkit.io.parsing.values import Values
from mapkit.io.parsing.vocabulary import is_value
from mapkit.shared_settings import ignoring_warnings
from mapkit.traces.timestamps import count_of

MAX_BYTES = 500_000_000
_EXCEL_ROWS, _MOST_COLUMNS = 2**20, 1000
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
_SUMMARY = re.compile(r"(?i)=(?:sum|subtotal|average|count|min|max|median|stdev)[\w.]*\([^()]*\)")
#: Stands in a cell whose formula has no stored value, and is read as a missing value.
_UNCALCULATED = "#N/A(formula)"


def read_workbook(name: str, file: IO[bytes], archive: zipfile.ZipFile, options: Options) -> Values:
    """Return the values of the sheet that the options name, or of the only one with data."""
    import openpyxl

    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise sources.too_large(name, f"{MAX_BYTES / 1e6:.0f} MB of sheets")
    try:
        with ignoring_warnings(r"openpyxl|mapkit\.io\.parsing\.workbook"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheet = _choose_sheet(name, book.worksheets, options.sheet)
            formulas = _uncalculated(file, sheet) if _has_formulas(archive) else {}
            content, kinds = io.BytesIO(), set[type]()
            for number, row in enumerate(_rows(sheet, _EXCEL_ROWS + 1, kinds)):
                for column, text in formulas.get(number, {}).items():
                    row[column] = text
                content.write("\t".join(row).encode(errors="replace") + b"\n")
                if number == _EXCEL_ROWS or content.tell() > MAX_BYTES:
                    raise sources.too_large(name, "a sheet can")
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise.
        raise InputError(f"{name} is damaged, or is not an Excel workbook.") from error
    options = replace(options, delimiter="\t", encoding="utf-8")
    title = f"sheet {sheet.title!r} of {name}" if len(book.worksheets) > 1 else name
    notes = [_formula_note(formulas)] if formulas else []
    try:
        values = read_text(sources.Text(title, content, options), options, noun="row")
    except InputError as error:
        raise type(error)(" ".join([str(error), *notes])) from None
    if values.form != "number" and kinds & {datetime.datetime, datetime.time, datetime.timedelta}:
        notes.append(
            "Date and time cells are rounded to milliseconds. Store finer times as numbers or text."
        )
    values.notes += notes
    return values


def _has_formulas(archive: zipfile.ZipFile) -> bool:
    """A quick look, which spares a workbook of plain values a second slow reading."""
    sheets = (name for name in archive.namelist() if "sheet" in name.lower())
    return any(_FORMULA.search(archive.read(name)) for name in sheets)


def _uncalculated(file: IO[bytes], sheet: Any) -> dict[int, dict[int, str]]:
    """Return the text for each formula that has no stored value, by row and column from 0."""
    import openpyxl

    written = openpyxl.load_workbook(file, read_only=True)[sheet.title]
    written.reset_dimensions()
    sheet.reset_dimensions()
    found = {
        (number, column): str(cell.value)
        for number, cells, stored in zip(range(_EXCEL_ROWS), written, sheet, strict=False)
        for column, (cell, result) in enumerate(zip(cells[:_MOST_COLUMNS], stored, strict=False))
        # A result of the type "str" is stored, and is empty text.
        if cell.data_type == "f" and result.value is None and result.data_type != "str"
    }
    counts = Counter(column for _, column in found)
    rows: dict[int, dict[int, str]] = {}
    for (number, column), formula in found.items():
        total = counts[column] == 1 and _SUMMARY.fullmatch(formula)
        rows.setdefault(number, {})[column] = "" if total else _UNCALCULATED
    return rows


def _formula_note(formulas: dict[int, dict[int, str]]) -> str:
    from openpyxl.utils import get_column_letter

    row = min(formulas)
    return (
        f"The sheet has {count_of(sum(map(len, formulas.values())), 'formula')} with no stored "
        f"value, the first in cell {get_column_letter(min(formulas[row]) + 1)}{row + 1}. To "
        "calculate them, open the workbook in a spreadsheet program and save it."
    )


def _rows(sheet: Any, most: int, kinds: set[type]) -> Iterator[list[str]]:
    """Yield the rows as text, and add the type of each cell to `kinds`."""
    sheet.reset_dimensions()  # Many programs write the size of a sheet wrongly.
    width = 0
    for _, row in zip(range(most), sheet.iter_rows(values_only=True), strict=False):
        kinds.update(map(type, row))
        cells = [_text(value) for value in row[:_MOST_COLUMNS]]
        width = max(width, len(cells))
        yield cells + [""] * (width - len(cells))


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()!r} s"
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, float):
        # A fourth decimal shows that the point in 1.234 does not set off thousands.
        return repr(value) + "0" * (repr(value)[-4:-3] == ".")
    text = "" if value is None else str(value)
    return " ".join(text.replace('"', "'").replace("\t", " ").splitlines())


def _choose_sheet(name: str, sheets: list[Any], key: str | int | None) -> Any:
    titles = [sheet.title for sheet in sheets]
    listing = ", ".join(map(repr, titles[:12]))
    if key in titles:
        return sheets[titles.index(key)]
    if key is not None:
        if str(key) in map(str, range(1, len(sheets) + 1)):
            return sheets[int(key) - 1]
        raise InputError(f"{name} has no sheet {key!r}. Counting from 1, it has {listing}.")
    filled = [s for s in sheets if sum(sum(map(is_value, r)) for r in _rows(s, 100, set())) >= 3]
    if len(filled) > 1:
        names = ", ".join(repr(sheet.title) for sheet in filled[:12])
        raise InputError(
            f"{name} has several sheets with data: {names}. Choose one, as in "
            f'sheet="{filled[0].title}".'
        )
    return (filled or [s for s in sheets if any(_rows(s, 100, set()))] or sheets)[0]
