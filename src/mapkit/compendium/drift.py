"""The comparison with ourselves: stored expectations, and how a run differs from them."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mapkit.compendium import verdicts
from mapkit.errors import InputError
from mapkit.files import write_atomically
from mapkit.io import checked

FORMAT_VERSION = 2
#: A result has drifted if |new - stored| > ATOL + RTOL |stored|, unless it states other values.
RTOL, ATOL = 1e-7, 1e-10
#: Bytes; a thousand times the results of a chapter.
_LARGEST_FILE = 200_000_000
_COMPARED = ("kind", "rtol", "atol", "data")

Results = Mapping[str, Mapping[str, Any]]


def dumps(results: Results, **header: Any) -> str:
    """Return results in the stored format, with one row or panel a line so that diffs read well."""

    def lines(value: Any, depth: int) -> str:
        if (
            not depth
            or not isinstance(value, dict)
            or not any(isinstance(v, dict) for v in value.values())
        ):
            return json.dumps(value, ensure_ascii=False, allow_nan=False)
        indent = "\n" + " " * (6 - depth)
        items = (f"{lines(key, 0)}: {lines(item, depth - 1)}" for key, item in value.items())
        return "{" + indent + f",{indent}".join(items) + indent[:-1] + "}"

    kept = {name: {key: result[key] for key in _COMPARED} for name, result in results.items()}
    document = {"format": "mapkit-results", "version": FORMAT_VERSION, **header, "results": kept}
    return lines(document, 5) + "\n"


def store(path: Path, results: Results) -> None:
    """Write the expectations of one chapter."""
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, dumps(results, chapter=path.stem))


def load(path: Path) -> Results:
    """Read stored results; a missing file holds none."""
    if not path.exists():
        return {}
    wanted = "a file of stored results. Restore it, or delete it and run with --update."
    content = checked.read_bytes(path, _LARGEST_FILE, "stored results")
    document = checked.json_fields(path, content, "mapkit-results", FORMAT_VERSION, wanted)
    try:
        results = {name: {k: r[k] for k in _COMPARED} for name, r in document["results"].items()}
        if document["version"] == 1:
            for result in (r for r in results.values() if r["kind"] == "verdicts"):
                result["data"] = {k: verdicts.from_version_1(v) for k, v in result["data"].items()}
    except (KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is not {wanted}") from None
    return results


def differences(expected: Results, actual: Results) -> list[str]:
    """Name every result that is missing, extra or changed, with both values."""
    found = [f"{name}: this result is missing" for name in expected if name not in actual]
    for name, new in actual.items():
        if name not in expected:
            found.append(f"{name}: this result is new, with no stored expectation")
            continue
        old = expected[name]
        settings = [key for key in _COMPARED[:3] if old[key] != new[key]]
        found += [f"{name}, {key}: expected {old[key]!r}, got {new[key]!r}" for key in settings]
        found += _walk(name, old["data"], new["data"], new["rtol"], new["atol"])
    return found


def _walk(place: str, old: Any, new: Any, rtol: float, atol: float) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            if key not in new:
                yield f"{place} > {key}: expected {old[key]!r:.80}, but it is missing"
            elif key not in old:
                yield f"{place} > {key}: got {new[key]!r:.80}, with no stored expectation"
            else:
                yield from _walk(f"{place} > {key}", old[key], new[key], rtol, atol)
    elif isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            yield f"{place}: expected {len(old)} entries, got {len(new)}"
            return
        pairs = enumerate(zip(old, new, strict=True))
        inner = [line for i, (a, b) in pairs for line in _walk(f"{place}[{i}]", a, b, rtol, atol)]
        if inner:
            yield inner[0] + (f" (and {len(inner) - 1} more entries)" if len(inner) > 1 else "")
    else:
        numbers = type(old) in (int, float) and type(new) in (int, float)
        if not (abs(new - old) <= atol + rtol * abs(old) if numbers else repr(old) == repr(new)):
            yield f"{place}: expected {old!r}, got {new!r}"
