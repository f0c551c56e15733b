"""Tables and JSON on the terminal."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def print_table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> None:
    """Print aligned columns: text to the left, and numbers, to five digits, to the right."""
    body = [list(row) for row in rows]
    numeric = [
        any(isinstance(v, int | float) for v in column) for column in zip(*body, strict=True)
    ]
    lines = [[_text(value) for value in row] for row in ([header, *body] if header else body)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines if body else ():
        cells = zip(line, widths, numeric, strict=True)
        print("  ".join(c.rjust(w) if right else c.ljust(w) for c, w, right in cells).rstrip())


def _text(value: object) -> str:
    text = f"{value:.5g}" if isinstance(value, float) else "" if value is None else str(value)
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def print_json(value: Any) -> None:
    """Print strict JSON. NaN and infinities, which JSON lacks, become null."""
    print(json.dumps(_plain(value), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
