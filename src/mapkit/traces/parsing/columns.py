"""Choose the column that holds the arrivals, or say why the user must."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mapkit.checks import Array
from mapkit.errors import InputError
from mapkit.traces.parsing import numbers
from mapkit.traces.parsing import vocabulary as say
from mapkit.traces.parsing.dates import match_date, parse_dates
from mapkit.traces.parsing.meaning import epoch_unit
from mapkit.traces.parsing.options import Options
from mapkit.traces.parsing.shapes import as_cells
from mapkit.traces.timestamps import direction

_AFTER_TIME = re.compile(r"(?i:[ap]\.?m\.?)|[-+]\d\d:?\d\d|UTC|GMT|[A-Z]{1,2}[ESD]S?T")


@dataclass
class Column:
    """A column with a sample of its cells. A date and a time apart make one, of two `fields`."""

    fields: list[int]
    name: str
    cells: list[str]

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
        places = " and ".join(str(i + 1) for i in self.fields)
        return f"column{'s' * (len(self.fields) > 1)} {places}" + f" ({self.name[:40]!r})" * bool(
            self.name
        )

    def joined(self, other: "Column") -> "Column":
        """Return this column with another appended to each cell."""
        cells = [f"{a} {b}".strip() for a, b in zip(self.cells, other.cells, strict=False)]
        return Column(self.fields + other.fields, f"{self.name} {other.name}".strip(), cells)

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


def choose(file: str, columns: list[Column], options: Options) -> tuple[Column, list[str]]:
    """Return the column to read, and a note on any that were passed over."""
    if options.columns:
        chosen, *others = (_find(file, columns, key) for key in options.columns)
        for other in others:
            chosen = chosen.joined(other)
        if len(chosen.fields) > 1 and chosen.form != "date":
            raise InputError(
                f"Several columns must make a date and a time, but {chosen.label} of {file} do not."
            )
        return chosen, []
    usable = [column for column in _with_times_joined(columns) if column.form != "text"]
    if not usable:
        raise InputError(
            f"{file} has no column of numbers or date-times. It has {_listing(columns)}."
        )
    alone = sum(any(column.cells) for column in columns) == 1
    if len(usable) == 1 and (
        len(columns) == 1 or usable[0].form == "date" or (alone and not usable[0].is_counter)
    ):
        return usable[0], []
    best = _most_plausible(usable, options.kind)
    if len(best) != 1:
        problem = "several columns that could" if best else "no column that seems to"
        example = (best or usable)[0]
        key = f'"{example.name}"' if example.name.isidentifier() else example.fields[0] + 1
        raise InputError(
            f"{file} has {problem} hold the arrivals: {_listing(best or usable)}. Choose one by "
            f"its name or number, as in column={key}."
        )
    unused = [column for column in usable if column is not best[0]]
    return best[0], [f"Not used: {_listing(unused)}. To read another, pass column=."] * bool(unused)


def _listing(columns: list[Column]) -> str:
    more = f" and {len(columns) - 12} more" * (len(columns) > 12)
    return ", ".join(column.label for column in columns[:12]) + more


def _find(file: str, columns: list[Column], key: str | int) -> Column:
    if isinstance(key, str):
        for tidy in (str, lambda name: " ".join(name.casefold().split())):
            named = [column for column in columns if tidy(column.name) == tidy(key)]
            if len(named) > 1:
                raise InputError(f"{file} has {_listing(named)}. Pass column= with a number.")
            if named:
                return named[0]
    if re.fullmatch("[0-9]{1,9}", str(key)) and 1 <= int(key) <= len(columns):
        return columns[int(key) - 1]
    raise InputError(f"{file} has no column {key!r}. Counting from 1, it has {_listing(columns)}.")


def _with_times_joined(columns: list[Column]) -> list[Column]:
    """Join a date to its time of day, and either to an AM, a PM or a zone that follows it."""
    result: list[Column] = []
    for column in columns:
        filled = [cell for cell in column.cells if cell]
        suffix = filled and sum(bool(_AFTER_TIME.fullmatch(c)) for c in filled) > 0.9 * len(filled)
        if suffix and result and result[-1].form in ("date", "duration"):
            both = result[-1].joined(column)
            if both.form == result[-1].form:
                result[-1] = both
                continue
        result.append(column)
    days = [c for c in result if c.form == "date" and not any(map(_has_time, c.cells))]
    for day in days:
        clocks = [
            c
            for c in result
            if c.form != "date" and say.hint(c.name) not in ("other", "wait", "intervals")
        ]
        clocks = [
            c for c in clocks if any(":" in cell for cell in c.cells[:5]) or say.names_time(c.name)
        ]
        joined = [(c, both) for c in clocks if (both := day.joined(c)).form == "date"]
        beside = [pair for pair in joined if pair[0].fields[0] == day.fields[0] + 1]
        for clock, both in beside if len(days) > 1 else joined:
            result = [both if c is clock else c for c in result if c is not day]
    return result


def _has_time(cell: str) -> bool:
    match = match_date(cell)
    return bool(match and match["hour"])


def _most_plausible(columns: list[Column], kind: str | None) -> list[Column]:
    hints = {id(column): say.hint(column.name) for column in columns}
    varied = [
        c
        for c in columns
        if len(set(filter(None, c.cells))) > 1 or c.form == "date" or say.names_time(c.name)
    ]
    gaps = [c for c in varied if hints[id(c)] == "intervals" and c.form != "date"]
    stamps = [c for c in varied if c not in gaps and (c.form == "date" or say.names_time(c.name))]
    if kind == "intervals":
        stamps = [c for c in stamps if not gaps and c.form != "date" and not c.is_clock]
    elif kind == "timestamps":
        gaps = []
    if len(stamps) > 1:
        stamps = [c for c in stamps if "arriv" in c.name.casefold()] or stamps
    if len(gaps) == len(stamps) == 1 and _are_differences(gaps[0], stamps[0]):
        return gaps
    if len(stamps) == 1 and not gaps and _is_period(stamps[0]) and len(varied) > 1 and not kind:
        return varied
    if gaps or stamps:
        return sorted(gaps + stamps, key=lambda column: column.fields)
    rest = [c for c in varied if hints[id(c)] != "other" and not c.is_counter]
    clocks = [c for c in rest if c.is_clock]
    if kind == "intervals":
        return [c for c in rest if c not in clocks]
    if len(clocks) == 1:
        # Beside a clock, whole numbers are sizes or codes; other numbers may be the intervals.
        rivals = [c for c in rest if c is not clocks[0] and (c.sample != np.round(c.sample)).any()]
        if kind or all(_are_differences(rival, clocks[0]) for rival in rivals):
            return clocks
    return rest


def _times(column: Column) -> Array:
    """Return a sample as numbers; for dates, the time of day is enough to compare steps."""
    if column.form != "date":
        return column.sample
    records = parse_dates(as_cells(column.cells))
    return records["nanos"][records["ok"]] / 1e9


def _is_period(column: Column) -> bool:
    """Evenly spaced times beside other numbers are counts per period, and not arrivals."""
    steps = np.diff(_times(column))
    return (
        len(steps) >= 5
        and steps[0] != 0
        and np.isclose(steps, steps[0], rtol=1e-6, atol=0).mean() > 0.9
    )


def _are_differences(gaps: Column, stamps: Column) -> bool:
    """Say whether one column holds the steps of another, in any unit, so that either will do."""
    steps = np.diff(_times(stamps)) % (86400 if stamps.form == "date" else np.inf)
    for part in (gaps.sample[-len(steps) :], gaps.sample[: len(steps)]):
        if len(part) == len(steps) > 1 and np.isfinite(steps).all() and steps.any() and part.any():
            with np.errstate(all="ignore"):
                if (
                    np.abs(np.cumsum(part) / part.sum() - np.cumsum(steps) / steps.sum()).max()
                    < 0.1 / len(steps) ** 0.5
                ):
                    return True
    return False
