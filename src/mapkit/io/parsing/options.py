"""What the user has said about a file. None means that the reader decides."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from mapkit import checks
from mapkit.errors import InputError
from mapkit.traces.timestamps import TIE_RULES

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass
class Options:
    """The keyword arguments of `read_trace`, checked."""

    column: str | int | Sequence[str | int] | None = None
    kind: str | None = None
    unit: str | None = None
    ties: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    skip_rows: int = 0
    skip_bad: bool = False

    def __post_init__(self) -> None:
        choices = {
            "kind": ("intervals", "timestamps"),
            "unit": tuple(SECONDS),
            "ties": TIE_RULES,
            "date_order": ("dmy", "mdy", "ymd"),
            "decimal": (".", ","),
        }
        for name, allowed in choices.items():
            if getattr(self, name) is not None:
                checks.choice(name, getattr(self, name), allowed)
        self.skip_rows = checks.integer("skip_rows", self.skip_rows, 0)
        if self.delimiter is not None:
            self.delimiter = mark = DELIMITER_NAMES.get(str(self.delimiter), str(self.delimiter))
            if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\n\r\0':
                raise InputError(
                    f"delimiter is {mark!r}, but it must be one punctuation mark, 'tab' or 'space'."
                )
        try:
            if self.encoding is not None:
                "".encode(codecs.lookup(self.encoding).name)
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"encoding is {self.encoding!r}, which is unknown. Examples are 'utf-8', 'utf-16' "
                "and 'cp1252'."
            ) from None
        try:
            if self.timezone is not None:
                ZoneInfo(self.timezone)
        except (LookupError, TypeError, ValueError, OSError):
            raise InputError(
                f"timezone is {self.timezone!r}, which is unknown. Examples are 'UTC', "
                "'Europe/Berlin' and 'America/New_York'."
            ) from None

    @property
    def columns(self) -> list[str | int]:
        """The columns asked for: none, one, or the parts of a time."""
        if isinstance(self.column, list | tuple):
            return list(self.column)
        return [] if self.column is None else [self.column]  # type: ignore[list-item]
