"""Numbers and durations as people write them, read without losing a digit."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapkit.checks import Array
from mapkit.io.parsing.options import SECONDS
from mapkit.io.parsing.shapes import Cells, Group, cell_pattern, groups

#: A value is also ``ticks / 10**places`` exactly, unless `places` is -1.
RECORD = np.dtype([("ok", "?"), ("value", "f8"), ("ticks", "i8"), ("places", "i1")])

_EXTENDED = np.finfo(np.longdouble).nmant in (63, 112)
_POWERS = np.cumprod(np.array([1] + [10] * 27, np.longdouble))

_UNITS = {
    **SECONDS,
    **dict.fromkeys(("µs", "μs", "usec"), 1e-6),
    **dict.fromkeys(("sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("hour", "hours"), 3600.0),
    **dict.fromkeys(("day", "days"), 86400.0),
    "msec": 1e-3,
}


def _number(mark: str, other: str) -> str:
    return rf"""
        (?:(?P<minus>[-−–])|\+)? (?=[{mark}]?[0-9])
        (?P<whole> (?P<grouped>
            [0-9]{{1,3}} (?P<gap>[{other}\ '’_\u00a0\u202f\u2009]) [0-9]{{3}}
            (?:(?P=gap)[0-9]{{3}})*
            | [0-9]{{1,2}} (?:,[0-9]{{2}})+ ,[0-9]{{3}}  # as in India
        ) | [0-9]*)
        (?:[{mark}](?P<fraction>[0-9]*))?
        (?:[ed](?:(?P<small>[-−])|\+)?(?P<exponent>[0-9]{{1,4}}))?
    """


_BODIES = {".": _number(".", ","), ",": _number(",", ".")}
NUMBER = {mark: cell_pattern(body) for mark, body in _BODIES.items()}
MEASURE = {
    mark: cell_pattern(rf"{body} \s? (?P<unit>(?-i:{'|'.join(_UNITS)}))")
    for mark, body in _BODIES.items()
}
CLOCK = cell_pattern(
    r"""(?:(?P<days>[0-9]{1,4})\ days?,?\ )?
    (?P<first>[0-9]{1,5}) : (?P<second>[0-9]{2}) (?::(?P<third>[0-9]{2}))?
    (?:[.,](?P<fraction>[0-9]+))? (?:\s?(?P<half>[ap])\.?m\.?)?"""
)


def marks_that_fit(text: str) -> str:
    """Return the decimal marks with which `text` is a number, perhaps with a unit."""
    matches = {m: NUMBER[m].fullmatch(text) or MEASURE[m].fullmatch(text) for m in ".,"}
    return "".join(m for m, x in matches.items() if x and (x["grouped"] or "1")[0] != "0")


def decimal_mark(cells: Sequence[str], others: Sequence[str], delimiter: str) -> str | None:
    """Return a column's decimal mark, or None if its numbers, like 1,234, could have either.

    `others` are cells of the other columns, which decide when the column itself does not.
    """
    fits = [marks_that_fit(cell) for cell in cells]
    for evidence in (fits, [marks_that_fit(cell) for cell in others]):
        if evidence.count(".") != evidence.count(","):
            return max(".,", key=evidence.count)
    numbers = [cell for cell, fit in zip(cells, fits, strict=True) if fit]
    # Among 987 and 650, 1.234 may well be a thousand; among 2.718 and 3.142 it is not.
    if any(re.fullmatch(r"\D*[1-9][0-9]{2}\D*", cell) for cell in numbers):
        return None if any("." in cell or "," in cell for cell in numbers) else "."
    if any("," in cell for cell in numbers):
        return "," if delimiter == ";" else None
    return "."


def parse_numbers(cells: Cells, decimal: str) -> NDArray[Any]:
    """Return a `RECORD` for each cell."""
    result = np.zeros(len(cells), RECORD)
    for group in groups(cells, NUMBER[decimal]):
        value, ticks, places = _read(group)
        _store(result, group, _well_formed(group, value), value, ticks, places)
    return result


def parse_durations(cells: Cells, decimal: str, first: str | None = None) -> NDArray[Any]:
    """Return a `RECORD`, in seconds, for cells such as ``12 ms``, ``0:01:30`` or ``2:15 pm``.

    `first` is the unit of the 12 in 12:34, "h" or "min". With none, it is hours unless decimals
    follow.
    """
    result = np.zeros(len(cells), RECORD)
    for group in groups(cells, CLOCK, MEASURE[decimal]):
        match = group.match
        if match.re is not CLOCK:
            value = _read(group)[0]
            with np.errstate(over="ignore"):
                value *= _UNITS[match["unit"]]
            _store(result, group, _well_formed(group, value), value, 0, -1)
            continue
        hours, minutes, seconds = group["first"], group["second"], group["third"]
        ok = (minutes < 60) & (seconds <= 60)
        if is_short(match) and (first == "min" or (match["fraction"] and not first)):
            hours, minutes, seconds = 0 * hours, hours, minutes
        if match["half"]:
            ok &= hours <= 12
            hours = hours % 12 + 12 * (match["half"] in "pP")
        seconds = ((group["days"] * 24 + hours) * 60 + minutes) * 60 + seconds
        ticks = seconds * 10**9 + group.nanoseconds("fraction") * (
            60 if first == "h" and not match["third"] else 1
        )
        _store(result, group, ok, ticks / 1e9, ticks, 9)
    return result


def is_short(match: re.Match[str] | None) -> bool:
    """Say whether a match of `CLOCK` is like 12:34, which may start with hours or with minutes."""
    return bool(match and not (match["third"] or match["half"] or match["days"]))


def _store(result: NDArray[Any], group: Group, *fields: Any) -> None:
    for name, field in zip(RECORD.names or (), fields, strict=True):
        result[name][group.rows] = field


def _well_formed(group: Group, value: Array) -> NDArray[np.bool_]:
    """0,123 has no thousands."""
    if group.match["grouped"]:
        return np.isfinite(value) & (group.number(group.places("whole")[:1]) > 0)
    return np.isfinite(value)


def _read(group: Group) -> tuple[Array, Any, Any]:
    """Return the nearest floats and, where they fit in 64 bits, the exact ticks and places."""
    match, digits = group.match, group.places("whole", "fraction")
    places = len(group.places("fraction"))
    plain = not match["exponent"] and len(digits) <= 19
    ticks = group.number(digits)
    if plain and (len(digits) <= 15 or not places):
        value = ticks.view(np.uint64) / 10.0**places  # Only one step rounds.
    else:
        exponents = group["exponent"] * (-1 if match["small"] else 1) - places
        value = _nearest_floats(group.matrix[:, digits], ticks.view(np.uint64), exponents)
    exact = np.where(value < 9e18 / 10.0**places, places, -1) if plain else -1
    return (0.0 - value, -ticks, exact) if match["minus"] else (value, ticks, exact)


def _nearest_floats(digits: NDArray[np.uint8], whole: NDArray[np.uint64], exponents: Any) -> Array:
    """Return each row of `digits` times ten to its exponent, correctly rounded.

    In extended precision, 19 digits and a power up to 27 are exact. Rounding their product twice
    is harmless unless it lands halfway between two floats. The rest go through text.
    """
    value, slow = np.empty(len(whole)), np.ones(len(whole), bool)
    if _EXTENDED:
        powers = _POWERS[np.minimum(abs(exponents), 27)]
        wide = np.divide(whole, powers, where=exponents < 0, out=whole * powers)
        value = wide.astype(float)
        rest = np.abs((wide - value).astype(float)) / np.spacing(value)
        slow = (rest == 0.5) | (rest == 0.25) | (abs(exponents) > 27)
        slow |= (digits[:, :-19] != ord("0")).any(axis=1)
    texts = np.ascontiguousarray(digits[slow]).view(f"S{digits.shape[1]}").ravel().tolist()
    pairs = zip(texts, exponents[slow].tolist(), strict=True)
    value[slow] = [float(b"%se%d" % pair) for pair in pairs]
    return value


def exact_ticks(records: NDArray[Any]) -> tuple[NDArray[np.int64], float] | None:
    """Return the values as whole ticks, with the ticks in a unit, if they all fit in 64 bits."""
    places, most = records["places"], int(records["places"].max())
    largest = max(records["value"].max(), -records["value"].min())
    if places.min() < 0 or most > 18 or largest >= 9e18 / 10**most:
        return None
    scale = 1 if places.min() == most else (10 ** np.arange(most + 1))[most - places]
    return records["ticks"] * scale, 10.0**most
