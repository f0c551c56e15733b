"""Put together a time that is spread over several columns."""

import numpy as np

from mapkit.io.parsing.shapes import Cells

CALENDAR = ("year", "month", "day", "hour", "minute", "second")
#: For each role of a column: what stands before it, and the digits to which it is padded. A column
#: with no role, such as a date or a zone, follows a blank as it is.
_ROLES = {
    "": (b" ", 0),
    "year": (b" ", 0),
    "month": (b"-", 0),
    "day": (b"-", 0),
    "days": (b" ", 0),
    "clock": (b" ", 0),
    "hhmm": (b" ", 4),
    "hhmmss": (b" ", 6),
    "hour": (b" ", 2),
    "minute": (b":", 2),
    "second": (b":", 2),
    "ms": (b".", 3),
    "us": (b".", 6),
    "ns": (b".", 9),
}


def join(roles: list[str], parts: list[Cells]) -> Cells:
    """Return one cell for each row of `parts`. It is empty if a part with a role is."""
    pieces: list[Cells] = []
    whole = np.ones(len(parts[0]), bool)
    if not len(whole):
        return parts[0]
    for role, part in zip(roles, parts, strict=True):
        part = np.strings.strip(part, b'" ')
        whole &= (part != b"") | (not role)
        piece = _written(role, part)
        piece = piece + b":00" if role == "hour" and "minute" not in roles else piece
        pieces.append(_ROLES[role][0] + piece if pieces else piece)
    return np.where(whole, sum(pieces[1:], pieces[0]), b"")


def _written(role: str, part: Cells) -> Cells:
    if role == "days":
        return part + b" days"
    if role == "clock":
        return np.where(np.strings.find(part, b":") == 1, b"0" + part, part)
    if not (digits := _ROLES[role][1]):
        return part
    if role == "second":
        part = np.strings.replace(part, b",", b".")
        return np.where(
            (np.strings.find(part, b".") == 1) | (np.strings.str_len(part) == 1), b"0" + part, part
        )
    fits = np.strings.isdigit(part) & (np.strings.str_len(part) <= digits)
    padded = np.strings.zfill(part.astype(f"S{digits}"), digits).astype(f"S{digits}")
    if role.startswith("hh"):
        first, *pairs = padded.view("S2").reshape(len(part), -1).T
        padded = sum((b":" + pair for pair in pairs), first)
    return np.where(fits, padded, b"?" + part)
