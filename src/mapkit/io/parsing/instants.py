"""From the fields of date-times to points in time: day or month first, years, and time zones."""

import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapkit.io.parsing import dates
from mapkit.io.parsing.options import Options
from mapkit.io.parsing.values import Values
from mapkit.traces.timestamps import count_of

Whole = NDArray[np.int64]

_HOUR, _DAY = 3600, 86400
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def to_instants(values: Values, options: Options) -> tuple[Whole, float]:
    """Return the date-times as whole ticks from some origin, and the ticks in a second."""
    records = values.data
    if records.dtype.kind == "M":
        whole = records.astype("M8[s]")
        seconds, nanos = whole.view(np.int64), (records - whole).astype("m8[ns]").view(np.int64)
        zones = np.zeros(len(records), np.int16)
    else:
        seconds, nanos = np.divmod(records["nanos"], 10**9)
        seconds += _days(values, options.date_order) * _DAY
        seconds -= records["offset"].astype(np.int32) * 60
        zones = records["zone"]
    _settle_zones(values, seconds, zones, options.timezone)
    seconds -= seconds.min()
    per_second = 10**9 if seconds.max() < 9e9 else 10**3 if seconds.max() < 9e15 else 1
    seconds *= per_second
    seconds += nanos // (10**9 // per_second)
    return seconds, float(per_second)


def _days(values: Values, order: str | None) -> Whole:
    """Return each row's day since 1970. Rows come in runs of one date, and each is read once."""
    codes, styles = values.data["date"], values.data["style"]
    starts = np.flatnonzero(
        np.append(True, (codes[1:] != codes[:-1]) | (styles[1:] != styles[:-1]))
    )
    fields = np.array(
        [codes[starts] // 10**8, codes[starts] // 10**4 % 10**4, codes[starts] % 10**4]
    )
    styles = styles[starts]
    if (yearless := styles == dates.NO_YEAR).any():
        if not yearless.all():
            raise values.error(
                starts[(yearless != yearless[0]).argmax()], "only some dates have a year."
            )
        fields[0] = _years(*fields[1:])
        values.notes.append(
            "The dates have no year. A new one starts where January follows December, and "
            "29 February is counted only if it appears."
        )
    loose = styles >= dates.SLASHED
    orders = [order] if order else list(_ORDERS) if loose.any() else ["ymd"]
    readings = {name: _calendar(fields, loose, name) for name in orders}
    valid = {name: days for name, (days, real) in readings.items() if real.all()}
    if not valid:
        name = max(readings, key=lambda name: readings[name][1].sum())
        first = readings[name][1].argmin()
        how = f", read {_ORDERS[name]} like the others" if loose[first] else ""
        raise values.error(starts[first], f"there is no such date{how}.")
    name = _choose_order(values, valid, starts[loose.argmax()], (styles == dates.DOTTED).any())
    if loose.any():
        values.notes.append(f"The dates were read {_ORDERS[name]}.")
    return np.repeat(valid[name], np.diff(starts, append=len(codes)))


def _years(month: Whole, day: Whole) -> Whole:
    steps = np.diff(month, prepend=month[0])
    years = np.cumsum((steps < -6).astype(int) - (steps > 6))
    leap = (month == 2) & (day == 29)
    return years + (2000 - years[leap.argmax()] if leap.any() else 2001 - years.min())


def _calendar(
    fields: Whole, loose: NDArray[np.bool_], order: str
) -> tuple[Whole, NDArray[np.bool_]]:
    """Return days since 1970, and which dates exist, if the `loose` ones are in this `order`."""
    year, month, day = np.where(loose, fields[[order.index(part) for part in "ymd"]], fields)
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    months = (year - 1970) * 12 + month - 1
    first, following = (
        m.astype("M8[M]").astype("M8[D]").view(np.int64) for m in (months, months + 1)
    )
    return first + day - 1, (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)


def _choose_order(values: Values, valid: dict[str, Whole], row: int, dotted: bool) -> str:
    """Choose among the orders in which every date exists, or ask."""
    if len(valid) > 1:
        # Taking the day for a two-digit year stretches a month over decades.
        shortest = min(np.ptp(days) for days in valid.values())
        valid = {name: days for name, days in valid.items() if np.ptp(days) <= 200 * shortest}
    if dotted and "dmy" in valid:
        return "dmy"
    (name, days), *others = valid.items()
    if all((np.diff(days) == np.diff(other)).all() for _, other in others):
        return name
    readings = " or ".join(f"{np.datetime64(int(d[0]), 'D')}" for d in valid.values())
    choices = " or ".join(f'date_order="{name}" ({_ORDERS[name]})' for name in valid)
    raise values.error(
        row, f"the dates are ambiguous: they may start on {readings}. Pass {choices}."
    )


def _settle_zones(values: Values, seconds: Whole, zones: NDArray[Any], name: str | None) -> None:
    """Turn the local times among `seconds` into UTC, in place, where the zone is known."""
    local = zones == dates.NO_ZONE
    if name and local.any():
        rows = np.flatnonzero(local)
        seconds[rows] = _localised(values, seconds[rows], rows, name)
        zones = np.where(local, dates.KNOWN_ZONE, zones)
        values.notes.append(f"Times without a zone were read as {name}.")
    if (other := zones != zones[0]).any():
        problem = (
            "some times have a time zone and some have none. Pass timezone= for the latter."
            if local.any() and not name
            else "the time zone changes, and its offset is unknown. Write offsets, such as +05:30."
        )
        raise values.error(other.argmax(), problem)
    if not name and local.all() and (seconds[:1000] % _DAY).any():
        _refuse_clock_change(values, seconds)
        if _spans_clock_change(seconds):
            values.notes.append(
                "The times have no zone and were read as if the clocks never changed. If they are "
                "local times with daylight saving, pass timezone=."
            )


def _heading(times: Whole) -> int:
    """Return 1 if most steps are forward, and -1 if the newest row comes first."""
    return 1 if np.sign(np.diff(times)).sum() >= 0 else -1


def _localised(values: Values, local: Whole, rows: NDArray[np.intp], zone: str) -> Whole:
    import pandas as pd

    outside = (local < -9e9) | (local > 9e9)
    if outside.any():
        raise values.error(rows[outside.argmax()], "the year is too far off to have a time zone.")
    index = pd.DatetimeIndex(local.view("M8[s]"))
    both = [index.tz_localize(zone, np.full(len(local), dst), "NaT") for dst in (True, False)]
    if (missing := both[0].isna()).any():
        raise values.error(
            rows[missing.argmax()],
            f"{index[missing.argmax()]} did not exist in {zone}, where the clocks skipped it. "
            "Check timezone=.",
        )
    early, late = np.sort([times.as_unit("s").asi8 for times in both], axis=0)
    twice = np.flatnonzero(early != late)[:: _heading(local)]
    for night in np.split(twice, 1 + np.flatnonzero(abs(np.diff(local[twice])) > _DAY)):
        steps = np.diff(local[night])
        # A step of a few seconds is a log's usual disorder, and not the clocks going back.
        if steps.min(initial=0) < -60:
            second_pass = night[steps.argmin() + 1 :]
            early[second_pass] = late[second_pass]
        elif len(night):
            values.notes.append(
                f"The hour of {index[night[0]]} came twice, and the order of the rows does not "
                f"show which is meant. The first was taken for {count_of(len(night), 'row')}."
            )
    return early


def _is_change_day(day: int, forward: bool) -> bool:
    """Say whether the clocks change this way on this day in Europe, America or Australia."""
    if not -25_000 < day < 100_000:
        return False
    date = datetime.date(1970, 1, 1) + datetime.timedelta(day)
    week = "last" if date.day > 24 else (date.day + 6) // 7
    weeks = [(3, 2), (3, "last"), (10, 1)] if forward else [(10, "last"), (11, 1), (4, 1)]
    return date.weekday() == 6 and (date.month, week) in weeks


def _spans_clock_change(seconds: Whole) -> bool:
    days = range(int(seconds.min()) // _DAY, int(seconds.max()) // _DAY + 1)[:366]
    return any(_is_change_day(day, True) or _is_change_day(day, False) for day in days)


def _refuse_clock_change(values: Values, seconds: Whole) -> None:
    """Stop at a jump of an hour, in a busy log, on a night when clocks change."""
    sign = _heading(seconds)
    times = seconds[::sign]
    steps = np.diff(times)
    for i in np.flatnonzero((steps < -_HOUR / 4) | (steps >= _HOUR))[:10_000].tolist():
        day, clock = divmod(int(times[i]), _DAY)
        if clock > 4 * _HOUR or not _is_change_day(day, steps[i] > 0):
            continue
        usual = (
            np.abs(np.delete(steps[max(i - 20, 0) : i + 21], min(i, 20))).mean()
            if len(steps) > 1
            else 0
        )
        skipped = (clock // _HOUR + 2) * _HOUR <= clock + steps[i] <= clock + _HOUR + 10 * usual
        if (skipped and usual < _HOUR / 4) or -_HOUR <= steps[i] < -2 * usual:
            raise values.error(
                i + 1 if sign > 0 else len(times) - 1 - i,
                f"the time jumps from {np.datetime64(int(times[i]), 's')} to "
                f"{np.datetime64(int(times[i + 1]), 's')}, on a night when clocks change for "
                'daylight saving. Pass the zone, as in timezone="Europe/Berlin", or '
                'timezone="UTC" if this clock never changes.',
            )
