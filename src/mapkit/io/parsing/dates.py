"""Date-times as logs and spreadsheets write them, taken apart into their fields."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapkit.io.parsing.shapes import Cells, Group, cell_pattern, groups

#: `date` is three fields of four digits each. `style` says in which order they stand, and `zone`
#: whether `offset`, in minutes, is from UTC.
RECORD = np.dtype(
    [
        ("ok", "?"),
        ("date", "i8"),
        ("nanos", "i8"),
        ("offset", "i2"),
        ("style", "i1"),
        ("zone", "i2"),
    ]
)
YEAR_FIRST, NO_YEAR, SLASHED, DOTTED = range(4)
#: Any other `zone` stands for an abbreviation whose offset is unknown.
NO_ZONE, KNOWN_ZONE = range(2)

_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro januari jänner",
    "february februar février febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
# Hours from UTC. CST, IST and others name several zones; only differences matter, so CST and CDT
# are listed as a pair, which is right in America and harmless in China.
_ZONES = {
    **{"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2},
    **{"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9, "AEST": 10},
    **{"AEDT": 11, "NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7},
    **{"MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
}

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,?\ +)?"
_MONTH = rf"(?P<month>{'|'.join(sorted(_MONTHS, key=len, reverse=True))})\.?"
_DAY = r"(?P<day>[0-9]{1,2})(?:st|nd|rd|th)?"
_ZONE_NAMES = "|".join(sorted(_ZONES, key=len, reverse=True))
_ZONE = rf"""
    (?:\ ?(?P<zone>(?-i:{_ZONE_NAMES}|z|(?!GET|PUT|[PH]OST|TEST|LIST)[A-Z]{{2,3}}T))(?![a-z]))?
    (?:\ ?(?P<sign>[-+−])(?P<zone_hour>[0-9]{{1,2}}?)(?::?(?P<zone_minute>[0-9]{{2}}))?(?![0-9])
       (?:\ ?[\[(][a-z][\w\ /+-]*[\])]|\ (?-i:[A-Z]{{1,4}}[TC])\b)?)?
"""
_TIME = rf"""
    (?P<hour>[0-9]{{1,2}})[:.](?P<minute>[0-9]{{2}})
    (?:[:.](?P<second>[0-9]{{2}})(?:[.,:](?P<fraction>[0-9]+))?)?
    (?:\s?(?P<half>[ap])\.?m\b\.?)? {_ZONE}
"""
_THEN_TIME = rf"(?:(?:[T_:-]|,?\s+(?:at\ |-\ )?){_TIME})"
_DATES = (
    r"(?P<year>[0-9]{4})(?P<mark>[-/.])(?P<b>[0-9]{1,2})(?P=mark)(?P<day>[0-9]{1,2})",
    r"(?P<year>[0-9]{4})年(?P<b>[0-9]{1,2})月(?P<day>[0-9]{1,2})日",
    r"(?P<a>[0-9]{1,2})(?P<mark>[-/]|\.\ ?)(?P<b>[0-9]{1,2})(?P=mark)(?P<c>[0-9]{4}|[0-9]{2})",
    rf"{_DAY}\.?[-/\ ]?{_MONTH},?[-/\ ]?(?P<year>[0-9]{{4}}|[0-9]{{2}}(?![0-9:]))",
    rf"{_MONTH}[-\ ]+{_DAY},?[-\ ](?P<year>[0-9]{{4}})",
    rf"(?P<year>[0-9]{{4}})[-/\ ]{_MONTH}[-/\ ]{_DAY}",
)
_SYSLOG = rf"{_MONTH}\ +{_DAY}\ +{_TIME}(?:\ (?P<year>(?:19|20|00)[0-9]{{2}})\b)?"
_PACKED = rf"""
    (?P<year>[0-9]{{4}})(?P<b>[0-9]{{2}})(?P<day>[0-9]{{2}})
    (?:[T_\ -]?(?P<hour>[0-9]{{2}}):?(?P<minute>[0-9]{{2}})
       (?::?(?P<second>[0-9]{{2}})(?:[.,]?(?P<fraction>[0-9]+))?)? {_ZONE})?
"""
_PATTERNS = [
    *(cell_pattern(f"{_WEEKDAY}{date}{_THEN_TIME}?") for date in _DATES),
    cell_pattern(_WEEKDAY + _SYSLOG),
    cell_pattern(_PACKED),
]
_LOOKS_PACKED = re.compile(
    r"\W*(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([T_ -]?([01]\d|2[0-3]):?[0-5]\d.*|\W*)"
)


def _anonymous(pattern: str) -> str:
    return re.sub(r"\(\?P<\w+>", "(?:", pattern.replace("(?P=mark)", r"(?:[-/]|\.\ ?)"))


_FORMS = _anonymous(f"(?:{'|'.join(_DATES)}){_THEN_TIME}|{_SYSLOG}")
#: A date with a time, anywhere in a line.
DATE_TIME = re.compile(rf"(?<![\w.]){_WEEKDAY}(?:{_FORMS})(?![0-9])", re.I | re.X)


def match_date(text: str) -> re.Match[str] | None:
    """Match a cell that is a date, with or without a time. Bare digits must make a real date."""
    for pattern in _PATTERNS:
        match = pattern.fullmatch(text)
        if match and (pattern is not _PATTERNS[-1] or _LOOKS_PACKED.fullmatch(text)):
            return match
    return None


def parse_dates(cells: Cells) -> NDArray[Any]:
    """Return a `RECORD` for each cell. Whether its day exists is judged later."""
    result = np.zeros(len(cells), RECORD)
    for group in groups(cells, *_PATTERNS):
        named = group.match.groupdict()
        hour, minute, second = group["hour"], group["minute"], group["second"]
        ok = (minute < 60) & (second <= 60) & (hour * 60 + minute <= 24 * 60)
        if named.get("half"):
            ok &= hour <= 12
            hour = hour % 12 + 12 * (named["half"] in "pP")
        nanos = ((hour * 60 + minute) * 60 + second) * 10**9 + group.nanoseconds("fraction")
        (date, style), (offset, zone) = _date(group, named), _zone(group, named)
        ok &= abs(offset) <= 15 * 60
        for name, field in zip(
            RECORD.names or (), (ok, date, nanos, offset, style, zone), strict=True
        ):
            result[name][group.rows] = field
    return result


def _date(group: Group, named: dict[str, Any]) -> tuple[NDArray[np.int64], int]:
    if "a" in named:
        first, second, third = group["a"], group["b"], group["c"]
        style = DOTTED if "." in named["mark"] else SLASHED
    else:
        first, third = group["year"], group["day"]
        month = named.get("month")
        second = np.full(len(first), _MONTHS.get(month.lower(), 0)) if month else group["b"]
        style = YEAR_FIRST if named["year"] else NO_YEAR
    return (first * 10_000 + second) * 10_000 + third, style


def _zone(group: Group, named: dict[str, Any]) -> tuple[Any, int]:
    if named["sign"]:
        minutes = group["zone_hour"] * 60 + group["zone_minute"]
        return (minutes if named["sign"] == "+" else -minutes), KNOWN_ZONE
    if not named["zone"]:
        return 0, NO_ZONE
    if (name := named["zone"].upper()) in _ZONES:
        return 60 * _ZONES[name], KNOWN_ZONE
    return 0, 2 + int(name, 36) % 32_003
