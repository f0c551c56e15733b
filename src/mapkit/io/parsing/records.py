"""JSON objects, one to a line or in a list, as a table whose columns are their keys."""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from mapkit.errors import InputError
from mapkit.io.parsing.dates import DATE_TIME
from mapkit.io.parsing.layout import Table
from mapkit.io.parsing.sources import Text

Key = tuple[str, ...]

_START = re.compile(r'\s*+\[?\s*+\{\s*+"')
_BETWEEN = re.compile(r"[\s,\[\]]*")
_NEXT = re.compile(r"\n(?=[ \t]*\{)|\Z")
#: Numbers stay text, so that no digit is lost.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
_PLAIN = str.maketrans('\t\n"', "  '")
_LONGEST, _SAMPLE, _MOST_KEYS, _DEPTH = 2**20, 400, 200, 4


def holds_records(head: str) -> bool:
    """Say whether a text starts with a JSON object, or most of its first lines do.

    Lines with date-times that only resemble JSON are left to be read as a log.
    """
    lines = head.split("\n", 40)[:40]
    if not (_START.match(head) or 2 * sum(s.startswith('{"') for s in lines) > len(lines)):
        return False
    sample = list(islice(_objects(iter([head])), _SAMPLE))
    return 2 * sample.count(None) < len(sample) or not DATE_TIME.search(head[:4096])


class Records:
    """The objects of a text, with a `table` of the first ones."""

    def __init__(self, text: Text, skip_rows: int) -> None:
        self._text, self._skip = text, skip_rows
        sample = list(islice(_objects(text.chunks(), skip_rows), _SAMPLE))
        if sum(isinstance(record, dict) for record in sample) < 2:
            raise InputError(
                f"{text.name} is JSON, but neither a list of objects nor one object to a line. If "
                "it is a model, read it with load; if it is a log, load it with the json module "
                "and pass the times to Trace.from_timestamps."
            )
        self._keys = list(dict.fromkeys(chain.from_iterable(map(_keys, sample))))[:_MOST_KEYS]
        rows = [[_cell(record, key) for key in self._keys] for record in sample]
        names = [".".join(key) for key in self._keys]
        self.table = Table("\t", 1, names, len(names), ["\t".join(row) for row in rows], rows)

    def lines(self, fields: list[int]) -> Iterator[str]:
        """Yield the whole table as text, with only these `fields` filled in."""
        objects = _objects(self._text.chunks(), self._skip)
        while batch := list(islice(objects, 2000)):
            columns = [[""] * len(batch)] * len(self._keys)
            for i in fields:
                columns[i] = [_cell(record, self._keys[i]) for record in batch]
            yield "\n".join(map("\t".join, zip(*columns, strict=True))) + "\n"


def _objects(chunks: Iterator[str], skip: int = 0) -> Iterator[Any]:
    """Yield each object after `skip` lines, or None for what is not one."""
    text, place = "", 0
    for chunk in chain(chunks, [None]):
        *above, text = (text[place:] + (chunk or "")).split("\n", skip)
        skip, place = skip - len(above), 0
        end = 0 if skip else len(text) - (0 if chunk is None else _LONGEST)
        while (place := _BETWEEN.match(text, place).end()) < end:  # type: ignore[union-attr]
            try:
                record, place = _DECODER.raw_decode(text, place)
            except (ValueError, RecursionError):
                record = None
            if not isinstance(record, dict):
                record, place = None, _NEXT.search(text, place).end()  # type: ignore[union-attr]
            yield record


def _keys(value: Any, above: Key = ()) -> Iterator[Key]:
    if isinstance(value, dict) and len(above) < _DEPTH:
        for name, inner in value.items():
            yield from _keys(inner, (*above, name))
    elif above:
        yield above


def _cell(value: Any, key: Key) -> str:
    if value is None:
        return "broken JSON"
    for name in key:
        value = value.get(name) if isinstance(value, dict) else None
    if not isinstance(value, str) or not value.strip():
        return "null"
    return value if value.isprintable() and '"' not in value else value.translate(_PLAIN)
