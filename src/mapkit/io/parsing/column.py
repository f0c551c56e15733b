"""A column of a table, and what a sample of its cells shows."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mapkit.checks import Array
from mapkit.io.parsing import numbers
from mapkit.io.parsing import vocabulary as say
from mapkit.io.parsing.dates import SLASHED, match_date, parse_dates
from mapkit.io.parsing.joining import join
from mapkit.io.parsing.meaning import epoch_unit
from mapkit.io.parsing.shapes import as_cells
from mapkit.traces.timestamps import direction


@dataclass
class Column:
    """A column with a sample of its cells. A time in parts makes one, of several `fields`."""

    fields: list[int]
    name: str
    cells: list[str]
    unit: str = ""
    roles: list[str] = field(default_factory=lambda: [""])
    parts: list["Column"] = field(default_factory=list)

    @cached_property
    def form(self) -> str:
        """What most cells are: "number", "duration", "date", or else "text"."""
        counts = Counter(say.form_of(cell) for cell in self.cells if not say.is_missing(cell))
        if counts["number"] > counts["date"] / 10:  # Some numbers, like 20240105, look like dates.
            bare = sum(
                say.form_of(c) == "date" and bool(numbers.marks_that_fit(c)) for c in self.cells
            )
            counts.update(number=bare, date=-bare)
        form = max(("number", "duration", "date"), key=counts.__getitem__)
        return form if counts[form] >= max(1, counts["text"]) else "text"

    @cached_property
    def sample(self) -> Array:
        """The values of the sample, if they are numbers or durations."""
        parse = numbers.parse_numbers if self.form == "number" else numbers.parse_durations
        records = parse(as_cells(self.cells), numbers.decimal_mark(self.cells, [], "") or ".")
        return records["value"][records["ok"]]

    @property
    def label(self) -> str:
        """The column's number and name, for a message."""
        places = " and ".join(", ".join(str(i + 1) for i in self.fields).rsplit(", ", 1))
        return f"column{'s' * (len(self.fields) > 1)} {places}" + f" ({self.name[:40]!r})" * bool(
            self.name
        )

    def joined(self, other: "Column") -> "Column":
        """Return this column with another appended to each cell, as their roles say."""
        parts, roles = (self.parts or [self]) + (other.parts or [other]), self.roles + other.roles
        cells = join(roles, [as_cells(part.cells) for part in parts]).tolist()
        texts = [cell.decode(errors="replace").strip() for cell in cells]
        name = f"{self.name} {other.name}".strip()
        return Column(self.fields + other.fields, name, texts, "", roles, parts)

    def acting_as(self, role: str) -> "Column":
        """Return this column with a role in a joined one; see `joining`."""
        return self if self.parts else replace(self, roles=[role])

    @property
    def heading(self) -> str:
        """The name and what stands under it in a row of units. Joined columns have none."""
        return "" if self.parts else f"{self.name} {self.unit}".strip()

    @cached_property
    def times(self) -> Array:
        """The sample as numbers. Dates are right within a month, which will do to compare steps."""
        if self.form != "date":
            return self.sample
        records = parse_dates(as_cells(self.cells))
        records = records[records["ok"]]
        return (records["date"] - records["date"][:1]) * 86400.0 + records["nanos"] / 1e9

    @cached_property
    def in_order(self) -> bool:
        """Whether the values rise or fall. Dates such as 01/02/2024 are judged within each day."""
        x = self.times
        if self.form == "date" and (parse_dates(as_cells(self.cells))["style"] >= SLASHED).any():
            signs = np.sign(np.diff(x))[np.diff(x // 86400) == 0]
            return bool(abs(signs.sum()) >= 0.7 * np.abs(signs).sum())
        passes_midnight = self.form == "duration" and direction(np.unwrap(x, period=86400))
        return bool(direction(x) or passes_midnight)

    @property
    def has_time(self) -> bool:
        """Whether any cell is a date with a time of day."""
        return any((match := match_date(cell)) and match["hour"] for cell in self.cells)

    @property
    def is_counter(self) -> bool:
        """Whether the values go up or down by one, as row numbers do."""
        steps = np.diff(self.sample) if self.form == "number" else np.zeros(0)
        return len(steps) > 0 and max((steps == 1).mean(), (steps == -1).mean()) >= 0.9

    @property
    def is_clock(self) -> bool:
        """Whether the values are in order and too fine or too large to be identifiers."""
        x = self.sample
        fine = (x != np.round(x)).any() or self.form == "duration" or epoch_unit(x)
        return len(x) >= (3 if epoch_unit(x) else 5) and bool(fine) and direction(x) != 0
