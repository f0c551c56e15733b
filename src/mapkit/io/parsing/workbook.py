"""Read a column from an Excel workbook, by writing a sheet as text with one line to a row."""

import datetime
import io
import warnings
import zipfile
from dataclasses import replace
from typing import IO, Any

from mapkit.errors import InputError
from mapkit.io.parsing import sources
from mapkit.io.parsing.options import Options
from mapkit.io.parsing.text import read_text
from mapkit.io.parsing.values import Values
from mapkit.io.parsing.vocabulary import is_value

MAX_BYTES = 500_000_000
_EXCEL_ROWS, _MOST_COLUMNS = 2**20, 1000


def read_workbook(name: str, file: IO[bytes], archive: zipfile.ZipFile, options: Options) -> Values:
    """Return the values of the sheet that the options name, or of the only one with data."""
    import openpyxl

    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise sources.too_large(name, f"{MAX_BYTES / 1e6:.0f} MB of sheets")
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheet = _choose_sheet(name, book.worksheets, options.sheet)
            content = io.BytesIO()
            for number, row in enumerate(_rows(sheet, _EXCEL_ROWS + 1)):
                content.write("\t".join(row).encode(errors="replace") + b"\n")
                if number == _EXCEL_ROWS or content.tell() > MAX_BYTES:
                    raise sources.too_large(name, "a sheet can")
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise.
        raise InputError(f"{name} is damaged, or is not an Excel workbook.") from error
    options = replace(options, delimiter="\t", encoding="utf-8")
    title = f"sheet {sheet.title!r} of {name}" if len(book.worksheets) > 1 else name
    return read_text(sources.Text(title, content, options), options, noun="row")


def _rows(sheet: Any, most: int) -> Any:
    sheet.reset_dimensions()  # Many programs write the size of a sheet wrongly.
    width = 0
    for _, row in zip(range(most), sheet.iter_rows(values_only=True), strict=False):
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
    filled = [s for s in sheets if sum(sum(map(is_value, row)) for row in _rows(s, 100)) >= 3]
    if len(filled) > 1:
        names = ", ".join(repr(sheet.title) for sheet in filled[:12])
        raise InputError(
            f"{name} has several sheets with data: {names}. Choose one, as in "
            f'sheet="{filled[0].title}".'
        )
    return (filled or sheets)[0]
