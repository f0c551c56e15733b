"""A paper's printed numbers, and what it means to match one."""

import csv
import math
from dataclasses import dataclass
from typing import Any, TypeAlias

from mapkit.compendium import sources
from mapkit.errors import InputError

#: The row and column of a printed number.
Key: TypeAlias = tuple[str, str]


@dataclass(frozen=True)
class Printed:
    """An entry as our copy of the paper prints it.

    `precision` is one unit of its last digit, or None for a count or a word, which must be equal.
    `interval` is the half-width of its printed confidence interval.
    """

    text: str
    precision: float | None
    interval: float | None

    def value(self) -> float | str:
        """Return the entry as a number if it is one."""
        try:
            return float(self.text)
        except ValueError:
            return self.text

    def agrees(self, value: Any) -> bool:
        """Say whether `value` is within one unit of the last digit, or inside the interval."""
        if self.precision is None:
            return value in (self.text, self.value())
        allowed = self.precision if self.interval is None else self.interval
        return bool(abs(value - float(self.text)) <= allowed * (1 + 1e-12))

    def show(self, value: Any) -> str:
        """Format a recomputed value with one digit more than the paper prints."""
        if value is None or isinstance(value, str):
            return value or "–"
        if self.precision is None:
            return f"{value:g}"
        digits = max(0, 1 - round(math.log10(self.precision)))
        return f"{value:.{digits}f}" if digits < 9 else f"{value:.4e}"

    def __str__(self) -> str:
        digits = len(self.text.partition(".")[2])
        return self.text if self.interval is None else f"{self.text} ± {self.interval:.{digits}f}"


def read(chapter: str) -> dict[str, dict[Key, Printed]]:
    """Return a chapter's printed numbers by table, in the order of the file."""
    path = sources.root() / "data" / "published" / f"{chapter}.csv"
    tables: dict[str, dict[Key, Printed]] = {}
    if not path.is_file():
        return tables
    lines = path.read_text(encoding="utf-8").splitlines()
    for entry in csv.DictReader(line for line in lines if not line.startswith("#")):
        precision = None if entry["precision"] == "exact" else float(entry["precision"])
        interval = float(entry["interval"]) if entry.get("interval") else None
        printed = Printed(entry["printed"], precision, interval)
        table, key = tables.setdefault(entry["table"], {}), (entry["row"], entry["column"])
        if key in table:
            raise InputError(f"{path.name} lists {entry['table']}, {key} twice.")
        if precision is not None and not math.isclose(precision, _last_digit(printed.text)):
            raise InputError(
                f"{path.name} gives {printed.text} the precision {precision:g}, but it must be one "
                f"unit of the last printed digit, {_last_digit(printed.text):g}."
            )
        table[key] = printed
    return tables


def _last_digit(text: str) -> float:
    mantissa, _, exponent = text.lower().partition("e")
    return 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))
