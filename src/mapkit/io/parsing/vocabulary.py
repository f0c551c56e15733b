"""What a cell holds, and what a column's name says about it."""

import re
from functools import lru_cache

from mapkit.io.parsing import dates, numbers

_COMMENT = re.compile(r'\s*"?(?:#(?!N/A|(?:VALUE|REF|DIV/0|NUM|NULL|NAME|NV|WERT)[!?])|%|//)')
_MISSING = re.compile(r"(?i)\W*(?:nan|na|n/a|nat|null|none|nil|missing|\\n)?\W*|#\S+")


def _any_word(text: str) -> frozenset[str]:
    return frozenset(text.split())


_INTERVAL = _any_word(
    "interval intervals interarrival interarrivals inter iat iats ia ipt ipd gap gaps delta dt "
    "diff between headway headways spacing intervall abstand zwischenankunftszeit "
    "intervalle intervalo"
)
_STAMP = _any_word(
    "timestamp timestamps stamp ts epoch unix unixtime date dates datetime datum zeitstempel "
    "zeitpunkt horodatage fecha at created"
)
_ARRIVAL = _any_word(
    "arrival arrivals arrived arrive ankunft ankunftszeit arrivée submit submitted"
)
_TIME = _any_word("time times t zeit uhrzeit temps heure tiempo hora tempo время")
_WAIT = _any_word("duration wait waiting delay")
_SPAN = _any_word("service response latency rtt processing taken sojourn cpu talk hold handle")
_OTHER = _any_word(
    "id idx index no nr num number seq sequence row rownames unnamed line size bytes len length "
    "port status code count counts rate pid uid user weight price amount year month day hour "
    "minute flags protocol priority"
)
_UNIT = _any_word("s sec secs seconds ms us ns min minutes h hours days in")
_COUNT = _any_word("n count counts arrivals calls requests hits events total volume anzahl")
_PARTS = {
    word: part
    for part, text in {
        "year": "year yr yyyy jahr année año",
        "month": "month mon mo monat mois mes",
        "day": "day dd dy doy tag jour día",
        "hour": "hour hr hh stunde",
        "minute": "minute min mi",
        "second": "s ss sec secs second seconds sekunde sekunden",
        "ms": "ms msec msecs millis millisecond milliseconds",
        "us": "us μs usec usecs micros microsecond microseconds",
        "ns": "ns nsec nsecs nanos nanosecond nanoseconds",
    }.items()
    for word in text.split()
}


@lru_cache(maxsize=2**14)
def form_of(cell: str) -> str:
    """Return "number", "duration", "date", "text", or "" for an empty cell."""
    if not cell.strip():
        return ""
    if len(cell.strip()) > 128 or not re.search("[0-9]", cell):
        return "text"
    if dates.match_date(cell):
        return "date"
    if numbers.CLOCK.fullmatch(cell):
        return "duration"
    if marks := numbers.marks_that_fit(cell):
        return "number" if numbers.NUMBER[marks[0]].fullmatch(cell) else "duration"
    return "text"


def is_value(cell: str) -> bool:
    """Say whether a cell is a number, a duration or a date."""
    return form_of(cell) not in ("", "text")


def is_comment(line: str) -> bool:
    """Say whether a line is a comment. A spreadsheet's error value, such as #N/A, is not."""
    return bool(_COMMENT.match(line))


def is_filler(row: list[str]) -> bool:
    """Say whether a row is blank, a comment or a ruled line."""
    text = "".join(row).strip()
    ruled = len(text) >= 3 and (not text.strip("-=+_|:*~ \t") or text.startswith("```"))
    return text in ("", "[", "]") or ruled or is_comment(row[0])


def is_missing(cell: str) -> bool:
    """Say whether a cell stands for a missing value."""
    return len(cell) < 99 and bool(_MISSING.fullmatch(cell.strip()))


def words(name: str) -> list[str]:
    """Return the words of a name such as ``arrivalTime_ms``."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def is_unit(cell: str) -> bool:
    """Say whether a cell is only a unit, as in the row under a header."""
    bracketed = cell.startswith(("[", "(")) and cell.endswith(("]", ")"))
    return not re.search("[0-9]", cell) and (bracketed or set() < set(words(cell)) <= _UNIT)


def part_of(name: str) -> tuple[str, str]:
    """Return ``("start", "year")`` for ``start_year``: a stem, and the part of a time, if any."""
    *stem, last = words(name) or [""]
    return " ".join(stem), _PARTS.get(last, "")


def unit_of(heading: str) -> str | None:
    """Return the unit, a second or less, in which a heading such as ``time (us)`` ends."""
    part = part_of(re.sub(r"(?i)[\s_]since[\s_].*", "", heading))[1]
    return {"second": "s", "ms": "ms", "us": "us", "ns": "ns"}.get(part)


def clock_unit(heading: str) -> str | None:
    """Return "min" if a heading says that 12:34 is minutes and seconds, or "h" if hours."""
    if re.search(r"(?i)(?<![a-z])(?:hh?|hrs?|hours?)(?::|\W*$)|hh_?mm", heading):
        return "h"
    minutes = r"(?i)(?<![a-z])(?:(?:mm?|mins?|minutes?)[:_ ]?s(?:s|ec\w*)|m:s|min\w*\W*$)"
    return "min" if re.search(minutes, heading) else None


def is_plain(name: str) -> bool:
    """Say whether a name means the time and no more, as ``ts`` does and ``run_time`` does not."""
    return names_time(name) and set(words(name)) <= _STAMP - {"created"} | _TIME | _UNIT


def names_arrival(name: str) -> bool:
    """Say whether a name speaks of arriving."""
    return "arriv" in name.casefold() or bool(set(words(name)) & _ARRIVAL)


def names_count(name: str) -> bool:
    """Say whether a name suggests a number of arrivals."""
    return bool(set(words(name)[-1:]) & _COUNT)


def hint(name: str) -> str:
    """Return what a name suggests: "intervals", "timestamps", "arrival", "time", "other" or "".

    A "wait" may be the time to the next arrival, or time spent in a queue.
    """
    found = set(words(name))
    if found & _INTERVAL or {"since", "previous"} <= found or {"since", "last"} <= found:
        return "intervals"
    if found & _STAMP:
        return "timestamps"
    if found & _SPAN or (found & _OTHER and not found & _TIME) or name.strip() == "#":
        return "other"
    if found & _WAIT:
        return "wait"
    return "arrival" if found & _ARRIVAL else "time" if found & _TIME else ""


def names_time(name: str) -> bool:
    """Say whether a name suggests intervals or timestamps."""
    return hint(name) not in ("", "other", "wait") and not is_value(name)
