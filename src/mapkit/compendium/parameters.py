"""A chapter's parameters: their defaults, and other values from the command line or a file."""

import ast
import codecs
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat
import yaml

from mapkit.compendium import sources
from mapkit.errors import InputError

_LARGEST_FILE = 1_000_000
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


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
            values[name] = text
            continue
        listed = isinstance(default, list | tuple) and not text.startswith("[")
        if default is None and not text.startswith(("[", "{")):
            value = _scalar(text)
        else:
            value = _parse(f"[{text}]" if listed else text, f"The value of {name}")
        values[name] = conform(name, value, default)
    return values


def from_grid(known: Mapping[str, Parameter], texts: Iterable[str]) -> dict[str, list[Any]]:
    """Read ``NAME=a,b,c`` words. Each value may itself be a list in brackets."""
    grid: dict[str, list[Any]] = {}
    for name, text in (split_assignment(known, text) for text in texts):
        default = known[name].default
        if name in grid:
            raise InputError(f"{name} is in the grid twice. List all its values once.")
        items = _parse(f"[{text}]", f"The values of {name}", as_text=isinstance(default, str))
        values = [conform(name, item, default) for item in items]
        grid[name] = [value for i, value in enumerate(values) if value not in values[:i]]
        if not values:
            raise InputError(f"The grid gives no value for {name}. Write {name}=a,b,c.")
    return grid


def from_file(known: Mapping[str, Parameter], path: Path) -> dict[str, Any]:
    """Read a YAML or JSON mapping from names to values."""
    if not path.is_file():
        raise InputError(f"There is no parameter file {path}.")
    if path.stat().st_size > _LARGEST_FILE:
        raise InputError(f"{path} is over 1 MB, which is too large for a parameter file.")
    content = path.read_bytes()
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"{path} is not Unicode text. Save it as UTF-8.") from None
    values = _parse(text, str(path))
    if not isinstance(values, dict):
        raise InputError(f"{path} must hold lines of the form 'name: value'.")
    names = [_known_name(known, str(name)) for name in values]
    return {name: conform(name, values[name], known[name].default) for name in names}


def _parse(text: str, what: str, as_text: bool = False) -> Any:
    """Read YAML's structure, but leave scalars to `_scalar`: YAML takes 1e6 for text."""

    def build(node: Any) -> Any:
        if id(node) in seen:
            raise InputError(f"{what} uses a YAML alias. Write the value out.")
        seen.add(id(node))
        if isinstance(node, yaml.SequenceNode):
            return [build(item) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            keys = [str(key.value) for key, _ in node.value]
            if twice := [key for key in keys if keys.count(key) > 1]:
                raise InputError(f"{what} sets {twice[0]!r} twice. Keep one.")
            return {key: build(item) for key, (_, item) in zip(keys, node.value, strict=True)}
        return node.value if node.style or as_text else _scalar(node.value)

    seen: set[int] = set()
    try:
        node = yaml.compose(text.expandtabs(), Loader=yaml.SafeLoader)
        return None if node is None else build(node)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark and "\n" in text else ""
        problem = getattr(error, "problem", None) or "it is not YAML or JSON text"
        raise InputError(f"{what}{place} cannot be read: {problem}.") from None


def _scalar(text: str) -> Any:
    words = {"true": True, "false": False, "null": None, "none": None, "": None}
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return words.get(text.lower(), text)


def conform(name: str, value: Any, default: Any) -> Any:
    """Return `value` as the kind of thing that `default` is. An empty default allows any."""
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{name} must be finite, not {value}.")
    if isinstance(default, list | tuple):
        items = value if isinstance(value, list) else [value]
        if default and not items:
            raise InputError(f"{name} needs at least one value, such as {default!r}.")
        uniform = len({type(item) for item in default}) == 1
        each = name if name.startswith("Each of") else f"Each of {name}"
        return [conform(each, item, default[0] if uniform else None) for item in items]
    if isinstance(default, dict) and not isinstance(value, dict):
        raise InputError(f"{name} must be a mapping, such as {default!r}, not {value!r}.")
    if type(default) not in _KINDS or type(value) is type(default):
        return value
    if type(default) is float and type(value) is int:
        return float(value)
    if type(default) is int and type(value) is float and value.is_integer():
        return int(value)
    if type(default) is str and not isinstance(value, list | dict):
        return "" if value is None else str(value)
    raise InputError(f"{name} must be {_KINDS[type(default)]}, such as {default!r}, not {value!r}.")
