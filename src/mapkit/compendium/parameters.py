"""A chapter's parameters: their defaults, and other values from the command line or a file."""

import ast
import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat

from mapkit.compendium import sources
from mapkit.errors import InputError
from mapkit.io.document import Bare, Document, read_text

_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_WORDS = {"true": True, "false": False, "null": None, "none": None, "": None}
# Digits that name something, such as 007 or 2024_03. Nobody writes a quantity so.
_LABEL = re.compile(r"0\d+|(?!\d{1,3}(_\d{3})+$)\d+(_\d+)+")


@dataclass(frozen=True)
class Parameter:
    """One assignment in a notebook's ``parameters`` cell, and the comment above it."""

    default: Any
    description: str


def declared(notebook: nbformat.NotebookNode) -> dict[str, Parameter]:
    """Return the parameters of a notebook by name."""
    result = {}
    for cell in notebook.cells:
        if "parameters" not in sources.tags(cell):
            continue
        lines, done = cell.source.splitlines(), 0
        for statement in ast.parse(cell.source).body:
            if not isinstance(statement, ast.Assign):
                raise InputError("A parameters cell holds only lines of the form name = literal.")
            comment = " ".join(line.lstrip("# ") for line in lines[done : statement.lineno - 1])
            value = ast.literal_eval(statement.value)
            result[ast.unparse(statement.targets[0])] = Parameter(value, comment.strip())
            done = statement.end_lineno or 0
    return result


def changed(known: Mapping[str, Parameter], values: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of `values` that are parameters and are not at their default."""

    def plain(value: Any) -> Any:
        return json.loads(json.dumps(value, default=repr))

    return {
        name: values[name]
        for name, parameter in known.items()
        if name in values and plain(values[name]) != plain(parameter.default)
    }


def split_assignment(known: Mapping[str, Parameter], text: str) -> tuple[str, str]:
    """Return the name, which must be a parameter, and the value text of ``NAME=VALUE``."""
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"{text!r} is not of the form NAME=VALUE.")
    return _known_name(known, name.strip()), value.strip()


def _known_name(known: Mapping[str, Parameter], name: str) -> str:
    if name not in known:
        raise sources.unknown("parameter", name, known)
    return name


def from_assignments(known: Mapping[str, Parameter], texts: Iterable[str]) -> dict[str, Any]:
    """Read ``NAME=VALUE`` words. A list is written ``a,b,c`` or ``[a, b, c]``."""
    values = {}
    for name, text in (split_assignment(known, text) for text in texts):
        default = known[name].default
        if isinstance(default, str):
            value: Any = text
        elif isinstance(default, list | tuple) and not text.startswith("["):
            value = _parse(f"[{text}]", f"The value of {name}")
        elif text.startswith(("[", "{")) or (text and default is not None):
            value = _parse(text, f"The value of {name}")
        else:
            value = Bare(text)
        values[name] = conform(name, value, default)
    return values


def from_grid(known: Mapping[str, Parameter], texts: Iterable[str]) -> dict[str, list[Any]]:
    """Read ``NAME=a,b,c`` words. Each value may itself be a list in brackets."""
    grid: dict[str, list[Any]] = {}
    for name, text in (split_assignment(known, text) for text in texts):
        default = known[name].default
        if name in grid:
            raise InputError(f"{name} is in the grid twice. List all its values once.")
        items = _parse(f"[{text}]", f"The values of {name}")
        values = [conform(name, item, default) for item in items]
        grid[name] = [value for i, value in enumerate(values) if value not in values[:i]]
        if not values:
            raise InputError(f"The grid gives no value for {name}. Write {name}=a,b,c.")
    return grid


def from_file(known: Mapping[str, Parameter], path: Path) -> dict[str, Any]:
    """Read a YAML or JSON mapping from names to values."""
    # JSON may be laid out with tabs, which YAML forbids.
    document = Document(path, read_text(path, "a parameter file").expandtabs())
    values = {}
    for name, (key, node) in document.mapping(document.root, "A parameter file").items():
        value = document.plain(node, name)
        try:
            default = known[_known_name(known, name)].default
            nothing = isinstance(default, str) and isinstance(value, Bare) and value == "null"
            values[name] = "" if nothing else conform(name, value, default)
        except InputError as error:
            raise document.error(key, error) from None
    return values


def _parse(text: str, what: str) -> Any:
    document = Document(what, text.expandtabs())
    return document.plain(document.root, "It")


def _meaning(text: Bare, default: Any) -> Any:
    """Read unquoted text. Where the default is text, it stays as it was typed."""
    if isinstance(default, str):
        return str(text)
    if default is None and _LABEL.fullmatch(text):
        return str(text)
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return _WORDS.get(text.lower(), str(text))


def _example(default: Any, key: int | str) -> Any:
    """Return what an item of a list or a mapping must be like, or None if it may be anything."""
    if isinstance(default, dict):
        # Only text is binding here: a whole number in a mapping may well stand for any number.
        like = [default[key]] if key in default else list(default.values())
        return _only_text(like[0]) if len(set(map(type, like))) == 1 else None
    if not isinstance(default, list | tuple):
        return None
    if len(set(map(type, default))) == 1:
        return default[0]
    return _only_text(dict(enumerate(default)).get(int(key)))


def _only_text(example: Any) -> Any:
    if isinstance(example, list | tuple) and example:
        return example if all(isinstance(item, str) for item in example) else None
    return example if isinstance(example, str | dict) else None


def conform(name: str, value: Any, default: Any) -> Any:
    """Return `value` as the kind of thing that `default` is. An empty default allows any."""
    if isinstance(default, list | tuple) and not isinstance(value, list):
        value = [value]
    if isinstance(value, Bare):
        value = _meaning(value, default)
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{name} must be finite, not {value}.")
    if isinstance(value, list) and type(default) not in (dict, *_KINDS):
        if default and not value:
            raise InputError(f"{name} needs at least one value, such as {default!r}.")
        each = name if name.startswith("Each of") else f"Each of {name}"
        return [conform(each, item, _example(default, k)) for k, item in enumerate(value)]
    if isinstance(value, dict) and type(default) not in _KINDS:
        return {k: conform(f"{k} of {name}", v, _example(default, k)) for k, v in value.items()}
    if isinstance(default, dict):
        raise InputError(f"{name} must be a mapping, such as {default!r}, not {value!r}.")
    if type(default) not in _KINDS or type(value) is type(default):
        return value
    if type(default) is float and type(value) is int:
        return float(value)
    if type(default) is int and type(value) is float and value.is_integer():
        return int(value)
    raise InputError(f"{name} must be {_KINDS[type(default)]}, such as {default!r}, not {value!r}.")
