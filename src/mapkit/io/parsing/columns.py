"""Choose the column that holds the arrivals, or say why the user must."""

import re

import numpy as np

from mapkit.errors import InputError
from mapkit.io.parsing import grouping
from mapkit.io.parsing import vocabulary as say
from mapkit.io.parsing.column import Column
from mapkit.io.parsing.meaning import epoch_unit
from mapkit.io.parsing.options import Options


def choose(file: str, columns: list[Column], options: Options) -> tuple[Column, list[str]]:
    """Return the column to read, and a note on any that were passed over."""
    if options.columns:
        found = [_find(file, columns, key) for key in options.columns]
        if chosen := found[0] if len(found) == 1 else grouping.as_one(found):
            return chosen, []
        raise InputError(
            f"Several columns must make a date and a time, but {_listing(found)} of {file} do not."
        )
    usable = [column for column in grouping.with_times_joined(columns) if column.form != "text"]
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
        raise InputError(
            f"{file} has {problem} hold the arrivals: {_listing(best or usable)}. "
            + _advice(columns, (best or usable)[0])
        )
    if not options.kind:
        _refuse_counts(file, best[0], usable)
    _refuse_half_a_time(file, best[0], usable)
    unused = [column for column in usable if column is not best[0]]
    return best[0], [f"Not used: {_listing(unused)}. To read another, pass column=."] * bool(unused)


def _advice(columns: list[Column], example: Column) -> str:
    """Columns with no names may also be the parts of a date, or one series."""
    advice = f"Choose one by its name or number, as in column={_key(example)}."
    if any(c.name for c in columns):
        return advice
    for end in range(min(len(columns), 6), 2, -1):
        if (whole := grouping.as_one(columns[:end])) and _is_calendar(whole):
            return f"If they are the parts of a date, pass column={_key(whole)}. If not: {advice}"
    if all(c.form == "number" or not any(c.cells) for c in columns):
        return f'If it is one series, several values to a line, pass column="all". If not: {advice}'
    return advice


def _is_calendar(column: Column) -> bool:
    return column.roles[0] == "year" and bool((column.parts[1].sample <= 12).all())


def _key(column: Column) -> str:
    keys = [
        f'"{c.name}"' if c.name.isidentifier() else str(c.fields[0] + 1)
        for c in column.parts or [column]
    ]
    return keys[0] if len(keys) == 1 else f"[{', '.join(keys)}]"


def _refuse_counts(file: str, chosen: Column, columns: list[Column]) -> None:
    """Evenly spaced times beside other numbers are counts per period, and not arrivals."""
    steps = np.abs(np.diff(chosen.times))
    others = [c for c in columns if c is not chosen and len(set(c.cells)) > 1]
    if len(steps) < 5 or not others or say.hint(chosen.name) == "intervals":
        return
    usual = np.median(steps)
    even = np.isclose(steps, usual, rtol=1e-6, atol=0).mean() * (usual > 0)
    # A query that counts leaves out the periods with no arrival.
    counted = steps.all() and any(say.names_count(c.name) for c in others)
    if even > (0.5 if counted else 0.9) and chosen.in_order:
        raise InputError(
            f"The times in {chosen.label} of {file} are evenly spaced, so its rows seem to be "
            "counts per period. A trace needs the time of each arrival: export those, or, to place "
            "them at random in their periods, call Trace.from_timestamps(np.repeat(times, counts))"
            f". Only if each row is one arrival, pass column={_key(chosen)}."
        )


def _refuse_half_a_time(file: str, chosen: Column, columns: list[Column]) -> None:
    """A time of day means little without the date beside it, if that changes."""
    parts = [c for c in columns if say.part_of(c.name)[1] in ("year", "month", "day")]
    parts = [c for c in parts if c is not chosen and len(set(c.cells)) > 1]
    if parts and chosen.form == "duration" and say.hint(chosen.name) != "intervals":
        raise InputError(
            f"{file} has part of a date in {_listing(parts)}, which cannot be joined to "
            f"{chosen.label}. Give it a column of whole dates, or columns of whole numbers named "
            f"year, month and day. To do without the date, pass column={_key(chosen)}."
        )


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


def _most_plausible(columns: list[Column], kind: str | None) -> list[Column]:
    hints = {id(column): say.hint(column.name) for column in columns}
    varied = [
        c
        for c in columns
        if len(set(filter(None, c.cells))) > 1 or c.form == "date" or say.names_time(c.name)
    ]
    if kind != "intervals":
        rising, spans = _rising_and_spans(columns)
        named = any(c.has_time if c.form == "date" else say.names_time(c.name) for c in rising)
        # A plain "time" may be the time of day that a date lacks, or the intervals themselves.
        likely = any(c.form == "date" or c.is_clock for c in rising)
        if named or (likely and not any(say.is_plain(c.name) for c in spans)):
            varied = [c for c in varied if c not in spans]
        elif rising and spans and "intervals" not in hints.values():
            return rising + spans
    gaps = [c for c in varied if hints[id(c)] == "intervals" and c.form != "date"]
    stamps = [c for c in varied if c not in gaps and (c.form == "date" or say.names_time(c.name))]
    if kind == "intervals":
        stamps = [c for c in stamps if not gaps and c.form != "date" and not c.is_clock]
    elif kind == "timestamps":
        gaps = []
    if len(stamps) > 1:
        stamps = [c for c in stamps if say.names_arrival(c.name)] or stamps
        ordered = [c for c in stamps if c.in_order]
        if len(ordered) == 1 and say.is_plain(ordered[0].name):
            stamps = ordered
    if len(gaps) == len(stamps) == 1 and _are_differences(gaps[0], stamps[0]):
        return gaps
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


def _rising_and_spans(columns: list[Column]) -> tuple[list[Column], list[Column]]:
    """Return the columns that may be timestamps, and those like ``run_time`` that are in no order.

    Beside the former, the latter say how long something took.
    """
    rising = [
        c
        for c in columns
        if c.form == "date"
        or (
            (say.hint(c.name) not in ("other", "intervals") and len(c.sample) >= 3)
            and (c.in_order or epoch_unit(c.sample))
            and (say.names_time(c.name) or not c.is_counter)
        )
    ]
    spans = [
        c
        for c in columns
        if say.hint(c.name) in ("time", "wait", "arrival") and c not in rising and not c.in_order
    ]
    return rising, spans


def _are_differences(gaps: Column, stamps: Column) -> bool:
    """Say whether one column holds the steps of another, in any unit, so that either will do."""
    steps = np.diff(stamps.times) % (86400 if stamps.form == "date" else np.inf)
    for part in (gaps.sample[-len(steps) :], gaps.sample[: len(steps)]):
        if len(part) == len(steps) > 1 and np.isfinite(steps).all() and steps.any() and part.any():
            with np.errstate(all="ignore"):
                if (
                    np.abs(np.cumsum(part) / part.sum() - np.cumsum(steps) / steps.sum()).max()
                    < 0.1 / len(steps) ** 0.5
                ):
                    return True
    return False
