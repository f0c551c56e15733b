"""Find the columns that together make one time."""

import re
from functools import reduce
from itertools import takewhile

from mapkit.io.parsing import vocabulary as say
from mapkit.io.parsing.column import Column
from mapkit.io.parsing.joining import CALENDAR
from mapkit.io.parsing.meaning import epoch_unit

_AFTER_TIME = re.compile(r"(?i:[ap]\.?m\.?)|[-+]\d\d:?\d\d|UTC|GMT|[A-Z]{1,2}[ESD]S?T")
_FRACTIONS = ("ms", "us", "ns")


def with_times_joined(columns: list[Column]) -> list[Column]:
    """Return the columns with the parts of each time as one."""
    complete = any(
        c.has_time or (say.names_time(c.name) and say.hint(c.name) == "intervals") or _is_epoch(c)
        for c in columns
    )
    return _days_joined(_suffixes_joined(columns if complete else _parts_joined(columns)))


def as_one(columns: list[Column]) -> Column | None:
    """Return the time that these columns make, if they do."""
    tries = [_days_joined(_suffixes_joined(_parts_joined(columns)))]
    if len(columns) >= 3 and columns[0].form == "number":
        numbers = list(takewhile(lambda column: column.form == "number", columns))[:6]
        leading = _in_roles(dict(zip(CALENDAR, numbers, strict=False)))
        tries.append([reduce(Column.joined, columns[len(numbers) :], leading)])
    first, *others = columns
    tries.append([reduce(Column.joined, [_as_clock(others[0]) or others[0], *others[1:]], first)])
    whole = (c for c, *_ in tries if len(c.fields) == len(columns))
    return next((c for c in whole if c.form == "date" or (c.form != "text" and c.roles[0])), None)


def _is_epoch(column: Column) -> bool:
    named = say.names_time(column.name) and not say.part_of(column.name)[1]
    return named and column.form == "number" and bool(epoch_unit(column.sample))


def _in_roles(parts: dict[str, Column]) -> Column:
    return reduce(Column.joined, (column.acting_as(role) for role, column in parts.items()))


def _instead(columns: list[Column], joined: Column) -> list[Column]:
    kept = [column for column in columns if column.fields[0] not in joined.fields]
    return sorted([*kept, joined], key=lambda column: column.fields[0])


def _parts_joined(columns: list[Column]) -> list[Column]:
    """Join year, month and day; hour, minute and second; and seconds and their fraction."""
    stems: dict[str, dict[str, Column]] = {}
    for column in columns:
        stem, part = say.part_of(column.name)
        if part and (column.form == "number" or part == "month"):
            stems.setdefault(stem, {})[part] = column
    for named in stems.values():
        fraction = [part for part in _FRACTIONS if part in named][:1]
        date = list(takewhile(named.__contains__, CALENDAR[:3]))
        start = 3 if "hour" in named else 5
        clock = list(takewhile(named.__contains__, [*CALENDAR[start:], *fraction]))
        for roles in (date * (len(date) == 3), clock * (len(clock) > 1)):
            if roles and (joined := _in_roles({r: named[r] for r in roles})).form != "text":
                columns = _instead(columns, joined)
    return columns


def _suffixes_joined(columns: list[Column]) -> list[Column]:
    """Join a time to an AM, a PM or a zone that follows it."""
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
    return result


def _as_clock(column: Column) -> Column | None:
    """Return a column in its role as the time of day, if it can be that."""
    if column.form == "date":
        return None
    if column.form == "number" and not column.parts:
        x, longest = column.sample, max(map(len, column.cells))
        if say.part_of(column.name)[1] == "hour":
            return column.acting_as("hour")
        if len(x) and not (x % 1).any() and (x % 100 < 60).all() and 3 <= longest <= 6:
            return column.acting_as("hhmm" if longest <= 4 else "hhmmss")
    return column.acting_as("clock")


def _days_joined(columns: list[Column]) -> list[Column]:
    """Join a date, or else the number of a day, to its time of day."""
    days = [c for c in columns if c.form == "date" and not c.has_time]
    clocks = [
        clock
        for c in columns
        if c.parts or say.hint(c.name) not in ("other", "wait", "intervals")
        if any(":" in cell for cell in c.cells[:5]) or say.names_time(c.name)
        if (clock := _as_clock(c))
    ]
    numbered = [c for c in columns if c.form == "number" and say.part_of(c.name)[1] == "day"]
    if not any(c.form == "date" for c in columns):
        days = [c.acting_as("days") for c in numbered]
        clocks = [c for c in clocks if c.form == "duration"]
    hours = [c.acting_as("hour") for c in columns if say.part_of(c.name)[1] == "hour"]
    for day in days:
        form = "date" if day.form == "date" else "duration"
        joined = [both for c in clocks if (both := day.joined(c)).form == form]
        joined = joined or [both for c in hours if (both := day.joined(c)).form == form]
        if len(days) > 1:
            joined = [c for c in joined if c.fields[len(day.fields)] == max(day.fields) + 1]
        joined = [both for both in joined if both.in_order] or joined
        used = {field for both in joined for field in both.fields}
        columns = [c for c in columns if c.has_time or c.fields[0] not in used] + joined
    return sorted(columns, key=lambda column: column.fields)
