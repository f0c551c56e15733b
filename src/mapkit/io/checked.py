"""The checks that every small file passes: its size, its encoding, its keys and its version.

Model files, networks, parameters and stored results all come through here. `document` builds on
this for YAML.
"""

import codecs
import json
import os
import re
from collections import Counter
from pathlib import Path
from typing import Any

from mapkit.errors import InputError, TooLargeError


def as_path(path: Any) -> Path:
    """Return a file's name as a path, with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"path must be a file name, but it is {path!r:.60}.")
    return Path(os.path.expanduser(path))


def read_bytes(path: Path, limit: int, what: str) -> bytes:
    """Return a file of at most `limit` bytes. `what` is its kind, as in "a model"."""
    data = bytearray()
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            # A pipe has no size, and one read of `limit` bytes would reserve them all.
            while max(size, len(data)) <= limit and (block := file.read(2**20)):
                data += block
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if max(size, len(data)) > limit:
        raise TooLargeError(f"{path} exceeds {limit / 1e6:g} MB, the limit for {what}.")
    return bytes(data)


def decode(path: Path, data: bytes, errors: str = "strict") -> str:
    """Return Unicode text. A byte-order mark, or a first character in ASCII, tells its encoding."""
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8"):
        first = codecs.decode(data[: len("a".encode(encoding))], encoding, "replace")
        if first == "\ufeff" or "\t" <= first <= "~":
            break
    try:
        return data.decode(encoding, errors).lstrip("\ufeff").rstrip("\x1a")
    except UnicodeDecodeError as error:
        line = 1 + data[: error.start].count(b"\n")
        raise InputError(
            f"{path}, line {line}: This is not {encoding.upper()} text. Save the file with the "
            "encoding UTF-8."
        ) from None


def json_fields(path: Path, data: bytes, form: str, version: int, wanted: str) -> dict[str, Any]:
    """Return a JSON object whose "format", if given, is `form`, and "version" is at most `version`.

    Of any other file the error says that it "is not" `wanted`.
    """

    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(fields := dict(pairs)) < len(pairs):
            ((name, _),) = Counter(name for name, _ in pairs).most_common(1)
            raise InputError(f"{path} gives {name!r:.60} twice. Remove one of the two.")
        return fields

    # A comment in a legacy code page does the numbers no harm.
    text = decode(path, data, "replace")
    try:
        fields = json.loads(text, object_pairs_hook=once_each)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        if isinstance(error, json.JSONDecodeError) and re.search(r"(?m)^ *\{", text[:4096]):
            raise InputError(
                f"{path}, line {error.lineno}, column {error.colno} is not valid JSON: {error.msg}."
            ) from None
        fields = None
    if not isinstance(fields, dict) or fields.get("format", form) != form:
        raise InputError(f"{path} is not {wanted}")
    return fields | {"version": check_version(path, fields.get("version", version), version)}


def check_version(place: object, given: Any, version: int) -> int:
    """Return a format version from 1 to `version`. It may be written as 1, 1.0 or "1"."""
    text = str(given).strip().removesuffix(".0")
    if text not in map(str, range(1, version + 1)):
        later = text[:1].isdecimal() and text != "0"
        advice = "If a newer mapkit wrote it, upgrade." if later else f"Write {version} there."
        raise InputError(
            f"{place}: This is format version {text if later else repr(given):.20}, but this "
            f"mapkit reads version {version}{' and earlier' * (version > 1)}. {advice}"
        )
    return int(text)
