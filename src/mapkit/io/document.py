"""A YAML file as mappings, text and numbers that know their line.

YAML's own guessing of types is not used: it would turn a station called ``no`` into false and the
number ``1e3`` into text. Nothing in the file is constructed or executed.
"""

import difflib
import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from mapkit.errors import InputError, TooLargeError
from mapkit.io import checked

MAX_BYTES = 1_000_000
# Aliases let a small file repeat its parts without end, so the reading is bounded as well.
_MAX_VALUES, _MAX_DEPTH = 1_000_000, 20
_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(rf"([-+]?{_DECIMAL})(?: ?(%)| ?/ ?({_DECIMAL}))?", re.ASCII)
_PLAIN_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "seq", "map", "int", "float")}


class Entry(NamedTuple):
    """One line of a mapping."""

    key: yaml.Node
    value: yaml.Node


class Bare(str):
    """Text that stood without quotes, and so may mean a number, a truth value or nothing."""


def read_text(path: Path, what: str) -> str:
    """Return the text of a YAML file. `what` is its kind, as in "a network file"."""
    return checked.decode(path, checked.read_bytes(path, MAX_BYTES, what))


class Document:
    """Parsed YAML, which errors call `name`. Each method's `what` names the value in an error."""

    def __init__(self, name: str | Path, text: str) -> None:
        self.name, self._values = name, 0
        self.root = self._parse(text)

    def _parse(self, text: str) -> yaml.Node:
        # A tab or a no-break space that ends a line cannot be seen, and means nothing.
        text = re.sub(r"\r\n?", "\n", text)
        lines = [line.rstrip(" \t\xa0") for line in text.split("\n")]
        try:
            root = yaml.compose(text := "\n".join(lines), yaml.BaseLoader)
        except yaml.MarkedYAMLError as error:
            mark = error.problem_mark or error.context_mark
            line, problem = (mark.line if mark else 0), error.problem or ""
            if error.context and error.context_mark and error.context_mark.line != line:
                problem += f" ({error.context}, from line {error.context_mark.line + 1})"
            if "\t" in "".join(lines[line : line + 1]):
                problem += ". Use spaces, not tabs"
            if unseen := [k + 1 for k, row in enumerate(lines) if "\xa0" in row]:
                problem += f". Line {unseen[0]} has a no-break space; retype it as a plain one"
        except yaml.reader.ReaderError as error:
            line = text.count("\n", 0, error.position)
            problem = f"it has the control character U+{error.character:04X}"
        except (RecursionError, ValueError, OverflowError):
            raise InputError(f"{self.name} is nested too deeply or has a bad escape.") from None
        else:
            if root is None:
                raise InputError(f"{self.name} is empty. It needs lines of the form 'name: value'.")
            return root
        raise InputError(f"{self.place(line)}: This cannot be read as YAML: {problem:.300}.")

    def place(self, line: int) -> str:
        """Name a line of a file, counted from 0. Text that came from no file has only its name."""
        return f"{self.name}, line {line + 1}" if isinstance(self.name, Path) else self.name

    def error(self, node: yaml.Node, problem: str | InputError) -> InputError:
        """Return an error that gives the line of `node`; of the same kind, if `problem` is one."""
        kind = InputError if isinstance(problem, str) else type(problem)
        return kind(f"{self.place(node.start_mark.line)}: {problem}")

    def _count(self, node: yaml.Node) -> None:
        self._values += 1
        if self._values > _MAX_VALUES:
            raise self.error(node, TooLargeError(f"Aliases repeat over {_MAX_VALUES:,} values."))

    def _expect(self, node: yaml.Node, kind: type, what: str, form: str) -> None:
        self._count(node)
        if node.tag not in _PLAIN_TAGS:
            raise self.error(node, f"{what} has the tag {node.tag!r:.60}. Remove it.")
        if not isinstance(node, kind) or node.value == "":
            raise self.error(node, f"{what} must be {form}, but it is {_describe(node)}.")

    def text(self, node: yaml.Node, what: str) -> str:
        """Return a word or a name."""
        self._expect(node, yaml.ScalarNode, what, "text")
        return str(node.value)

    def number(self, node: yaml.Node, what: str) -> float:
        """Return a finite number, which may be written as 0.25, 2.5e-1, 25% or 1/4."""
        self._expect(node, yaml.ScalarNode, what, "a number")
        if parts := _NUMBER.fullmatch(node.value.strip() if len(node.value) < 400 else ""):
            divisor = 100 if parts[2] else float(parts[3] or 1)
            if divisor and math.isfinite(value := float(parts[1]) / divisor):
                return value
        hint = " Write a decimal point, and no commas." * ("," in node.value)
        raise self.error(
            node, f"{what} must be a finite number, but it is {_describe(node)}.{hint}"
        )

    def numbers(self, node: yaml.Node, what: str) -> list[float]:
        """Return a list of numbers."""
        self._expect(node, yaml.SequenceNode, what, "a list of numbers such as [1, 0]")
        return [self.number(item, f"Each entry of {what}") for item in node.value]

    def matrix(self, node: yaml.Node, what: str) -> list[list[float]]:
        """Return a list of rows."""
        self._expect(node, yaml.SequenceNode, what, "a list of rows such as [[-1, 1], [2, -2]]")
        return [self.numbers(row, f"a row of {what}") for row in node.value]

    def plain(self, node: yaml.Node, what: str, depth: int = 0) -> Any:
        """Return a value of any shape as lists, dicts and text, which is `Bare` if unquoted."""
        self._count(node)
        if depth == _MAX_DEPTH:
            raise self.error(node, f"{what} holds itself, or is nested too deeply.")
        if isinstance(node, yaml.ScalarNode):
            # JSON writes a character above U+FFFF as two escapes, which PyYAML leaves apart.
            text = node.value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
            return text if node.style else Bare(text)
        if isinstance(node, yaml.SequenceNode):
            return [self.plain(item, what, depth + 1) for item in node.value]
        entries = self.mapping(node, what).items()
        return {name: self.plain(entry.value, what, depth + 1) for name, entry in entries}

    def mapping(
        self, node: yaml.Node, what: str, allowed: Collection[str] = (), depth: int = 0
    ) -> dict[str, Entry]:
        """Return a mapping's entries, with those merged in by ``<<``. No key may come twice."""
        self._expect(node, yaml.MappingNode, what, "a mapping of 'name: value' lines")
        entries: dict[str, Entry] = {}
        for key, value in node.value:
            name = self.text(key, "A name")
            if name in entries:
                first = entries[name].key.start_mark.line + 1
                raise self.error(key, f"{name!r:.60} is given twice, here and on line {first}.")
            if name.isdecimal() and value.value == "" and getattr(node, "flow_style", False):
                raise self.error(key, f"{name:.20} has no value. For a decimal comma, use a point.")
            if allowed and name not in allowed and name != "<<":
                close = difflib.get_close_matches(name[:60].lower(), allowed, n=1)
                hint = f"Did you mean {close[0]!r}?" if close else f"Use {', '.join(allowed)}."
                raise self.error(key, f"{what} has the unknown key {name!r:.60}. {hint}")
            entries[name] = Entry(key, value)
        if merge := entries.pop("<<", None):
            if depth == _MAX_DEPTH:
                raise self.error(merge.key, "A mapping is merged into itself, or too many deep.")
            several = isinstance(merge.value, yaml.SequenceNode)
            for base in merge.value.value if several else [merge.value]:
                entries = self.mapping(base, what, allowed, depth + 1) | entries
        return entries


def _describe(node: yaml.Node) -> str:
    if isinstance(node, yaml.ScalarNode):
        return f"{node.value!r:.60}" if node.value else "empty"
    return "a list" if isinstance(node, yaml.SequenceNode) else "a mapping"
