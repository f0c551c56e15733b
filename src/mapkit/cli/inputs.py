"""What ``describe``, ``fit`` and ``queue`` share: options, and messages in their terms."""

import argparse
import math
import re
import shlex
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from mapkit.errors import InputError, MapkitError

if TYPE_CHECKING:
    from mapkit.traces.trace import Trace

_READING: dict[str, dict[str, Any]] = {
    "column": {
        "action": "append",
        "metavar": "NAME",
        "help": "a name, or a number from 1; repeat it to join the parts of a date and time; "
        "'all' for one series with several values to a line",
    },
    "kind": {"choices": ["intervals", "timestamps"], "help": "what the column holds"},
    "unit": {
        "choices": ["ns", "us", "ms", "s", "min", "h", "d"],
        "help": "the unit of the numbers, which are then converted to seconds; "
        "min reads 12:34 as minutes and seconds",
    },
    "ties": {
        "choices": ["spread", "keep", "merge"],
        "help": "equal timestamps: spread over the clock's tick (default), keep, or merge",
    },
    "date_order": {"choices": ["dmy", "mdy", "ymd"], "help": "how to read 01/02/2024"},
    "timezone": {"metavar": "ZONE", "help": "of local times, such as Europe/Berlin"},
    "decimal": {"choices": [".", ","], "metavar": "MARK", "help": "the decimal mark: . or ,"},
    "delimiter": {"metavar": "MARK", "help": "one character, or comma, semicolon, tab or space"},
    "encoding": {"metavar": "NAME", "help": "of the text, such as cp1251"},
    "sheet": {"metavar": "NAME", "help": "of a workbook: a name, or a number from 1"},
    "skip_rows": {"type": int, "metavar": "N", "help": "ignore N lines at the top"},
    "skip_bad": {"action": "store_const", "const": True, "help": "leave out unreadable rows"},
}


def flag(name: str) -> str:
    """Return the option that sets a keyword argument."""
    return "--" + name.replace("_", "-")


def positive(text: str) -> float:
    """Read an option that is a finite number above zero."""
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")


def percent(text: str) -> float:
    """Read an option that is a percentile."""
    if not 1 <= (value := positive(text.removesuffix("%"))) < 100:
        raise argparse.ArgumentTypeError(f"{text!r} is not a percentage from 1 to below 100")
    return value


def several(read: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    """Return the reader of an option such as ``0.5,0.9``."""
    return lambda text: [read(part.strip()) for part in text.split(",")]


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of `read_trace`."""
    group = parser.add_argument_group("reading a trace (worked out from the file if not given)")
    for name, settings in _READING.items():
        group.add_argument(flag(name), **settings)


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return those options of `read_trace` that were given."""
    return {name: value for name in _READING if (value := getattr(args, name)) is not None}


def read(path: str, args: argparse.Namespace) -> "Trace":
    """Return the trace in a file; ``-`` is the standard input."""
    from mapkit.io.logs import read_trace
    from mapkit.io.models import holds_model

    if not args.column and holds_model(path):
        raise InputError(f"{path} is a model, but this needs a trace: intervals or timestamps.")
    return read_trace(sys.stdin.buffer if path == "-" else path, **reading_options(args))


def as_flags(text: str, names: Iterable[str] = ()) -> str:
    """Rewrite the library's ``kind="intervals"`` as ``--kind intervals``."""

    def option(match: re.Match[str]) -> str:
        given = match[2] or ""
        items = given[1:-1].split(", ") if given.startswith("[") else [given]
        return " ".join(
            flag(match[1]) + ("" if value in ("", "True") else f" {shlex.quote(value)}")
            for value in (item.strip("\"'") for item in items)
        )

    known = "|".join([*_READING, "repair", *names])
    value = r""""[^"]*"|'[^']*'|\[[^]]*\]|\w+(?:\.\d+)?"""
    return re.sub(rf"""(?<![\w'"-])({known})=({value})?""", option, text)


@contextmanager
def speaking_of_flags(names: Iterable[str] = ()) -> Iterator[None]:
    """Let the library's errors name a command's options."""
    try:
        yield
    except MapkitError as error:
        raise type(error)(as_flags(str(error), names)) from None


def print_notes(notes: Iterable[str]) -> None:
    """Print each note as a paragraph."""
    width = min(shutil.get_terminal_size().columns, 100) if sys.stdout.isatty() else 10**6
    for note in notes:
        text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in note)
        print(textwrap.fill(text, width, subsequent_indent="  ", break_on_hyphens=False))
