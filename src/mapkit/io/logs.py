"""Read a trace from a file as people have it."""

import os
import zipfile
from collections.abc import Sequence
from typing import IO, Any

from mapkit.errors import InputError
from mapkit.io.matfile import is_workspace
from mapkit.io.parsing import arrays, sources
from mapkit.io.parsing.meaning import make_trace
from mapkit.io.parsing.options import Options
from mapkit.io.parsing.text import read_text
from mapkit.io.parsing.values import Values
from mapkit.io.parsing.workbook import read_workbook
from mapkit.traces.trace import Trace


def read_trace(
    path: str | os.PathLike[str] | IO[Any],
    *,
    column: str | int | Sequence[str | int] | None = None,
    kind: str | None = None,
    unit: str | None = None,
    ties: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    skip_rows: int = 0,
    skip_bad: bool = False,
) -> Trace:
    """Read intervals or timestamps from a text, CSV, JSON, log, .xlsx, .npy, .npz or .mat file.

    The layout, the column and its meaning are worked out from the content, and the result's
    `notes` say what was chosen. Where a file can be read in two ways, the error names the option
    that decides. Date-times and times since 1970 give seconds; other numbers keep their unit.

    Parameters
    ----------
    path : path or open file
        It may be compressed. The limits are 50 million rows and 2 GB, unpacked.
    column : str, int or a list of them
        A name, a JSON key, or a number counting from 1. A list joins the parts of a date and time,
        and "all" reads one series that has several values to a line.
    kind : {"intervals", "timestamps"}
        What the column holds.
    unit : {"ns", "us", "ms", "s", "min", "h", "d"}
        The unit of the numbers, which are then converted to seconds. For times such as 12:34,
        "h" or "min" is the unit of the 12.
    ties : {"spread", "keep", "merge"}
        The rule for arrivals at one time; see `Trace.from_timestamps`. Equal timestamps are
        spread by default, and intervals of zero are kept.
    date_order : {"dmy", "mdy", "ymd"}
        How to read a date such as 01/02/2024.
    timezone : str
        The zone of date-times that have none, such as "Europe/Berlin", for daylight saving.
    decimal : {".", ","}
        The decimal mark.
    delimiter, encoding : str
        Of a text file. The delimiter "space" stands for any run of blanks.
    sheet : str or int
        Of a workbook: a name, or a number counting from 1.
    skip_rows : int
        Ignore this many lines at the top.
    skip_bad : bool
        Leave out rows whose value is missing or unreadable, instead of stopping at the first.

    Examples
    --------
    >>> import io
    >>> log = "id;time\\n1;31.01.2024 23:59:58\\n2;01.02.2024 00:00:01\\n3;01.02.2024 00:00:05\\n"
    >>> trace = mk.read_trace(io.StringIO(log))
    >>> trace.intervals
    array([3., 4.])
    >>> print(trace.notes[0])
    Read 3 timestamps from column 2 ('time') of the input (they are dates). Times are in seconds.
    """
    options = Options(
        column, kind, unit, ties, date_order, timezone, decimal, delimiter, encoding, sheet,
        skip_rows, skip_bad,
    )  # fmt: skip
    with sources.opened(path) as (name, file):
        values = _read_values(name, file, options)
    return make_trace(values, options)


def _needs_table(options: Options) -> bool:
    return len(options.columns) > 1 or options.columns == ["all"] or options.skip_rows > 0


def _read_values(name: str, file: IO[bytes], options: Options) -> Values:
    """The content decides the format, whatever the file is called."""
    head = sources.peek(file, 512)
    if head.startswith(b"PK\x03\x04"):
        try:
            with zipfile.ZipFile(file) as archive:
                if "[Content_Types].xml" in archive.namelist():
                    return read_workbook(name, file, archive, options)
                found = arrays.read_npz(name, archive)
        except (RuntimeError, UnicodeError) as error:
            raise InputError(f"Cannot unpack {name}: {error}.") from None
    elif head.startswith(b"\x93NUMPY"):
        found = arrays.read_npy(name, file)
    # Octave's text is also a table, and only a table's columns can be joined or run together.
    elif is_workspace(name, head) and not (head.startswith(b"#") and _needs_table(options)):
        found = arrays.read_mat(name, file)
    else:
        return read_text(sources.Text(name, file, options), options)
    return arrays.choose_vector(name, found, options)
