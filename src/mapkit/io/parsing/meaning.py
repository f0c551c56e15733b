"""Decide whether a column holds intervals or timestamps, and make the trace."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapkit.checks import Array
from mapkit.errors import InputError, MapkitWarning
from mapkit.io.parsing import vocabulary as say
from mapkit.io.parsing.instants import to_instants
from mapkit.io.parsing.options import SECONDS, Options
from mapkit.io.parsing.values import Values
from mapkit.traces import timestamps
from mapkit.traces.timestamps import count_of, direction
from mapkit.traces.trace import Trace

#: Times since 1970, in seconds, that fall between 1989 and 2049.
_EPOCH = 6e8, 2.5e9
_EPOCH_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ticks": 10**7, "ns": 10**9}
#: The years 2000 to 2040 in ticks of 100 ns from the year 1 (.NET) and from 1601 (Windows files).
_WINDOWS_TICKS = (6.308e17, 6.435e17), (1.259e17, 1.386e17)
#: The years 2000 to 2036.
_SPREADSHEET_DAYS = 36_526, 50_000
_DAY = 86400


def epoch_unit(x: Array) -> str | None:
    """Return the unit in which nearly all of `x` are plausible times since 1970."""
    if not len(x):
        return None
    low, high = np.quantile(x[:: max(1, len(x) // 10_000)], [0.1, 0.9], method="nearest")
    fits = (
        u for u in _EPOCH_UNITS if _EPOCH[0] <= low * SECONDS[u] <= high * SECONDS[u] <= _EPOCH[1]
    )
    return next(fits, None) if high / 2 < low else None


def make_trace(values: Values, options: Options) -> Trace:
    """Return the trace that a column stands for, with notes that say how it was read."""
    count, unit = len(values.data), "seconds"
    if count < 2:
        raise InputError(
            f"{values.title} has {count_of(count, 'value')}; a trace needs at least 2 intervals."
        )
    if options.unit and values.form == "date":
        raise InputError(f"unit= is for plain numbers, but {values.title} holds {values.form}s.")
    if values.form == "date":
        if options.kind == "intervals":
            raise InputError(
                f"{values.title} holds dates, which cannot be intervals. Check column= and kind=."
            )
        kind, why = "timestamps", "they are dates"
        ticks, per_unit = to_instants(values, options)
    else:
        if values.form == "duration" and options.kind != "intervals":
            _pass_midnight(values)
        kind, why = (options.kind, "you said so") if options.kind else _guess_kind(values)
        given = options.unit if values.form == "number" else None
        if kind == "timestamps" and values.form == "number" and not given:
            given = _named_unit(values) or _windows_ticks(values) or _checked_epoch(values)
            given = given or _day_numbers(values)
        if not given and values.form == "number":
            unit = "the file's own unit"
        ticks, per_unit = (kind == "timestamps" and values.exact) or (values.data, 1.0)
        per_unit *= _PER_SECOND.get(given or "s") or 1 / SECONDS[given or "s"]
    notes = [
        f"Read {count:,} {kind} from {values.title} ({why}). Times are in {unit}.",
        *values.notes,
    ]
    if kind == "timestamps":
        gaps, order_notes = timestamps.gaps_between(ticks)
        notes += order_notes
    else:
        gaps = ticks
        if (negative := gaps < 0).any():
            raise values.error(
                negative.argmax(),
                f"{gaps[negative.argmax()]:g} is negative, so it cannot be an interval.",
            )
    rule = options.ties or ("spread" if kind == "timestamps" else "keep")
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            intervals, tie_notes = timestamps.settle_ties(gaps, per_unit, rule)
        trace = Trace._with_notes(intervals, notes + tie_notes)
    except InputError as error:
        raise InputError(f"{values.title}: {error}") from None
    _warn_of_doubts(values, trace, kind)
    return trace


def _guess_kind(values: Values) -> tuple[str, str]:
    """Return the reading and the reason for it, or ask."""
    x, hint = values.data, say.hint(values.name)
    order, epoch = direction(x), values.form == "number" and epoch_unit(x)

    def ask(problem: str) -> InputError:
        return InputError(
            f"The values in {values.title} {problem}. Say which they are: pass "
            'kind="timestamps" or kind="intervals".'
        )

    if hint == "intervals":
        return "intervals", "the column's name says so"
    if _looks_like_clock_digits(x):
        raise InputError(
            f"The values in {values.title} look like times of day without a colon, such as 1259 "
            "and 1300, so their differences would be wrong. Write them as 12:59, or put a column "
            'of dates beside them. Only if they are plain numbers, pass kind="timestamps".'
        )
    if epoch and (order or hint in ("timestamps", "arrival", "time")):
        fits = say.unit_of(values.heading) in (None, epoch)
        return "timestamps", "they are times since 1970" if fits else "the column's name says so"
    if order and hint in ("timestamps", "arrival"):
        return "timestamps", "they are in order, and the column's name agrees"
    if order:
        few = len(x) < 5 or (len(x) >= 20 and len(np.unique(x[:: max(1, len(x) // 1000)])) < 5)
        if few and hint != "time" and not (len(x) < 5 and x[0] == 0):
            raise ask("are in order, but so few differ that this may be chance")
        if _looks_sorted(x[::order]):
            raise ask("are in order like timestamps, but thin out like intervals that were sorted")
        return "timestamps", 'they are in order; for sorted intervals, pass kind="intervals"'
    if epoch or hint in ("timestamps", "arrival") or _partly_ordered(x):
        back = int((x[1:] < x[:-1]).argmax()) + 1
        line = back + 1 if values.lines is None else values.lines[back]
        if x.min() < x.max():
            raise ask(f"look like timestamps but are out of order, first at {values.noun} {line}")
        raise InputError(
            f"Every value in {values.title} is {x[0]:g}. If they are timestamps, a spreadsheet "
            'may have rounded them; if not, pass kind="intervals".'
        )
    if values.form == "duration" and x.max() <= _DAY and np.median(x) > _DAY / 12:
        raise InputError(
            f"The values in {values.title} look like times of day, but are in no order. If they "
            'span several days, they need their dates; if not, pass kind="timestamps"; and if they '
            'are lengths of time, pass kind="intervals".'
        )
    return "intervals", "they are in no order"


def _looks_sorted(x: Array) -> bool:
    """A sorted sample starts near zero, and its steps grow steadily towards its upper tail."""
    if len(x) < 20 or x[0] < 0 or x[0] > x[-1] / 2:
        return False
    edges = (np.array([0.3, 0.6, 0.8, 0.93, 1]) * (len(x) - 1)).astype(int)
    slopes = np.diff(x[edges]) / np.diff(edges)
    if len(x) < 200:
        slopes = np.array(
            [slopes[0], np.diff(x[edges[[1, 3]]])[0] / (edges[3] - edges[1]), slopes[3]]
        )
    middle, top = (np.median(np.diff(x[a : b + 1])) for a, b in (edges[:2], edges[3:]))
    return bool((np.diff(slopes) > 0).all() and slopes[-1] > 4 * slopes[0] and top >= 3 * middle)


def _partly_ordered(x: Array) -> bool:
    """Say whether the values are in long runs, or follow their position, as intervals do not."""
    rises, falls = int((x[1:] > x[:-1]).sum()), int((x[1:] < x[:-1]).sum())
    moves = rises + falls
    if abs(rises - falls) > max(0.6 * moves, 2.5 * np.sqrt((moves + 2) / 3)):
        return True
    sample = x[:: max(1, len(x) // 10_000)]
    if len(sample) < 12 or len(np.unique(sample)) < len(sample) / 4:
        return False
    ranks = np.argsort(np.argsort(sample, kind="stable"))
    return bool(abs(np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]) > 0.95)


def _looks_like_clock_digits(x: Array) -> bool:
    head = np.unique(x[:5000])
    if len(head) < 30 or head[0] < 0 or head[-1] > 240_000 or (head != np.floor(head)).any():
        return False
    return bool(
        (head % 100 < 60).all()
        and np.ptp(head) > 200
        and (head % 10).any()
        and (direction(x) or _partly_ordered(x))
    )


def _pass_midnight(values: Values) -> None:
    """Add a day to times of day wherever that, and only that, puts them in order."""
    x = values.data
    if not values.exact or x.max() > _DAY or len(x) < 5 or say.hint(values.name) == "intervals":
        return
    steps = np.diff(x, prepend=x[0])
    days = np.cumsum((steps < -_DAY / 2).astype(int) - (steps > _DAY / 2))
    if days.any() and np.ptp(days) <= len(x) / 4 and direction(x + _DAY * days):
        ticks, per_unit = values.exact
        values.data, values.exact = x + _DAY * days, (ticks + days * int(_DAY * per_unit), per_unit)
        values.notes.append(f"The times of day pass midnight {count_of(np.ptp(days), 'time')}.")


def _named_unit(values: Values) -> str | None:
    """A clock that counts from the start of a machine may by chance look like one from 1970."""
    unit = say.unit_of(values.heading)
    if not unit or epoch_unit(values.data) in (None, unit):
        return None
    values.notes.append(
        f"The numbers were read as {_EPOCH_UNITS[unit]}, as the header says. If not, pass unit=."
    )
    return unit


def _windows_ticks(values: Values) -> str | None:
    low, high = values.data.min(), values.data.max()
    if say.unit_of(values.heading) or not any(a < low <= high < b for a, b in _WINDOWS_TICKS):
        return None
    values.notes.append("The numbers were read as Windows' ticks of 100 ns. If not, pass unit=.")
    return "ticks"


def _checked_epoch(values: Values) -> str | None:
    x: NDArray[Any] = values.data
    if not (unit := epoch_unit(x)):
        return None
    if (
        stray := (x < _EPOCH[0] / SECONDS[unit] / 100) | (x > 100 * _EPOCH[1] / SECONDS[unit])
    ).any():
        raise values.error(
            stray.argmax(),
            f"{x[stray.argmax()]:.15g} is not a time in {_EPOCH_UNITS[unit]} since 1970, as the "
            "others are. Remove it; or, if it is right, pass unit=.",
        )
    if (
        not values.exact
        and len(np.unique(x[:1000])) < len(x[:1000]) / 2
        and all(float(f"{v:.5e}") == v for v in x[:1000])
    ):
        raise values.error(
            0,
            f"{x[0]:g} and the rest were rounded to six digits, as a spreadsheet does. "
            "Export them again in full.",
        )
    start = np.datetime64(int(x.min() * SECONDS[unit]), "s")
    values.notes.append(
        f"The numbers were read as {_EPOCH_UNITS[unit]} since 1970, starting at {start} UTC. "
        "If not, pass unit=."
    )
    return unit


def _day_numbers(values: Values) -> str | None:
    """Spreadsheets count days from 1900, but such numbers could also be seconds of one day."""
    low, high = _SPREADSHEET_DAYS
    if say.unit_of(values.heading) or not low <= values.data.min() <= values.data.max() <= high:
        return None
    if {"date", "dates", "datetime", "datum"} & set(say.words(values.name)):
        values.notes.append("The numbers were read as a spreadsheet's days. If not, pass unit=.")
        return "d"
    values.notes.append('If the numbers are dates from a spreadsheet, unit="d" gives seconds.')
    return None


def _warn_of_doubts(values: Values, trace: Trace, kind: str) -> None:
    x, doubt = trace.intervals, ""
    if (
        kind == "intervals"
        and len(x) >= 20
        and direction(x)
        and len(np.unique(x[:: max(1, len(x) // 1000)])) >= 5
    ):
        doubt = (
            f"The intervals in {values.title} are in order of size. If they were sorted, their "
            'correlation means nothing; if they are times of arrival, pass kind="timestamps".'
        )
    elif kind == "timestamps" and len(x) >= 50 and x.max() > 0.8 * trace.duration:
        doubt = (
            f"One gap, after arrival {x.argmax() + 1:,}, takes {x.max() / trace.duration:.0%} of "
            f"the time in {values.title}. Look for a wrong timestamp or a break in the recording."
        )
    if doubt:
        warnings.warn(doubt, MapkitWarning, stacklevel=4)
