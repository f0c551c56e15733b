"""From the times of arrivals to the intervals between them: order, and equal timestamps."""

import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapkit import checks
from mapkit.checks import Array
from mapkit.errors import InputError

TIE_RULES = ("spread", "keep", "merge")

# A log is written as requests end, so it is often a little out of order. It still counts as
# ordered if no more than this share of its rows is far from its sorted place, which is further
# than this share of its length.
_STRAYS, _FAR = 0.02, 0.05
# With more ties than this share, leaving the lone arrivals on the ticks would bias the scv.
_COARSE = 0.1


def count_of(n: int, noun: str) -> str:
    """Return ``1 row`` or ``2,000 rows``."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def as_vector(name: str, values: Any) -> tuple[NDArray[Any], str]:
    """Return a vector and what it holds: "number", or "date" or "duration" in NumPy's types."""
    if getattr(getattr(values, "dtype", None), "tz", None) is not None:
        values = values.to_numpy(f"M8[{values.dtype.unit}]")  # In UTC.
    if isinstance(values, str | bytes) or hasattr(values, "__fspath__"):
        raise InputError(f"{name} must be numbers, not text. To read a file, use read_trace(path).")
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries. Drop them first, with .compressed().")
    try:
        array = np.asarray(list(values) if hasattr(values, "__next__") else values)
    except ValueError:
        raise InputError(f"{name} must be one column of numbers, but its rows differ.") from None
    if not array.ndim or (array.size and array.size != max(array.shape)):
        raise InputError(
            f"{name} must be one row or column of numbers, but its shape is {array.shape}."
        )
    array = array.ravel()
    if array.dtype == object and array.size:
        array = _from_objects(name, array)
    if array.dtype.kind == "b":
        raise InputError(f"{name} must be numbers, but it holds True and False.")
    if array.dtype.kind not in "mM":
        return array, "number"
    if (missing := np.isnat(array)).any():
        raise InputError(f"{name}[{missing.argmax()}] is missing (NaT). Drop it or fill it in.")
    return array, "date" if array.dtype.kind == "M" else "duration"


def _from_objects(name: str, array: NDArray[Any]) -> NDArray[Any]:
    if not isinstance(array[0], datetime.date | datetime.timedelta):
        return array
    import pandas as pd

    try:
        if isinstance(array[0], datetime.timedelta):
            return pd.to_timedelta(array).to_numpy()
        if len({getattr(value, "tzinfo", None) is None for value in array}) == 1:
            return pd.to_datetime(array, utc=True).tz_convert(None).to_numpy()
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"{name} must be all durations, or all date-times, with a time zone on each or on none."
    )


def to_ticks(array: NDArray[Any]) -> tuple[NDArray[np.int64], float]:
    """Return date-times or durations as whole ticks, and the number of ticks in a second."""
    if np.datetime_data(array.dtype)[0] not in ("ms", "us", "ns"):
        array = array.astype(f"{array.dtype.kind}8[s]")
    unit, multiple = np.datetime_data(array.dtype)
    return array.view(np.int64), {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[unit] / multiple


def direction(times: NDArray[Any]) -> int:
    """Return 1 if `times` rise, allowing for a little disorder, -1 if they fall, or else 0."""
    rises, falls = (times[1:] > times[:-1]).sum(), (times[1:] < times[:-1]).sum()
    if not rises or not falls:
        return 1 if rises else -1 if falls else 0
    sample = times[:: max(1, len(times) // 20_000)]
    size = len(sample)
    if size < 10 or not np.subtract(*np.quantile(sample.astype(float), [0.25, 0.75])):
        return 0
    for sign in (1, -1):
        moves = np.abs(np.argsort(sample[::sign], kind="stable") - np.arange(size))
        if (moves > max(_FAR * size, 1 if size < 15 else 3)).mean() <= _STRAYS:
            return sign
    return 0


def gaps_between(times: NDArray[Any]) -> tuple[NDArray[Any], list[str]]:
    """Return the gaps between the sorted `times`, and notes on any change of order."""
    rises, falls = int((times[1:] > times[:-1]).sum()), int((times[1:] < times[:-1]).sum())
    notes = []
    if falls > rises and direction(times) < 0:
        times, falls = times[::-1], rises
        notes.append("The timestamps run from newest to oldest, so they were reversed.")
    if falls:
        times = np.sort(times, kind="stable")
        notes.append(f"The timestamps step back {count_of(falls, 'time')}, so they were sorted.")
    if times.dtype.kind in "iu" and len(times):
        wide = int(times[-1]) - int(times[0]) >= 2**63
        return np.diff(times.astype(float) if wide else times.astype(np.int64, copy=False)), notes
    with np.errstate(over="ignore"):
        return np.diff(times), notes


def settle_ties(gaps: NDArray[Any], per_unit: float, rule: str) -> tuple[Array, list[str]]:
    """Return intervals from gaps that are counted in ticks, `per_unit` of which make a unit.

    "spread" moves arrivals that share a timestamp to uniform random places within that tick of
    the clock, with a fixed seed. This is what a Poisson process would do below the resolution.
    If ties are common, the lone arrivals are moved within their ticks too.
    """
    checks.choice("ties", rule, TIE_RULES)
    tied = gaps == 0
    if not tied.any() or tied.all():
        return gaps / per_unit, []
    count = int(tied.sum())
    found = f"{count_of(count, 'arrival')} ({count / len(gaps):.1%}) had the time of the one before"
    if rule == "keep":
        return gaps / per_unit, [f"{found}; the intervals of length zero were kept."]
    if rule == "merge":
        return gaps[~tied] / per_unit, [f"{found}; each group was merged into one arrival."]
    tick = np.gcd.reduce(gaps) if gaps.dtype.kind == "i" else gaps[~tied].min()
    coarse = count > _COARSE * len(gaps)
    moved = np.append(tied, coarse) | np.append(coarse, tied) | coarse
    group = np.append(0, np.cumsum(~tied))[moved]
    places = np.random.default_rng(0).random(len(group))
    # The first and last arrivals stay where they are, so that the mean is unchanged.
    first, last = (group == 0), (group == len(gaps) - count)
    places[first], places[last] = 0.5 + places[first] / 2, places[last] / 2
    shifts = np.zeros(len(moved))
    shifts[moved] = np.sort(group + 1j * places).imag - 0.5
    shifts[[0, -1]] = 0
    who = "every arrival was placed" if coarse else "each group was spread"
    note = f"{found}; {who} at random within its tick of the clock, {tick / per_unit:g} long."
    return (gaps + tick * np.diff(shifts)) / per_unit, [note]
