"""A YAML file as mappings, text and numbers that know their line.

YAML's own guessing of types is not used: it would turn a station called ``no`` into false and the
number ``1e3`` into text. Nothing in the file is constructed or executed.
"""

import codecs
import difflib
import math
import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import yaml

from mapkit.errors import InputError, TooLargeError

MAX_BYTES = 1_000_000
# Aliases let a small file repeat its parts without end, so the reading is bounded as well.
_MAX_VALUES, _MAX_MERGE_DEPTH = 1_000_000, 20
_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(rf"([-+]?{_DECIMAL})(?: ?(%)| ?/ ?({_DECIMAL}))?", re.ASCII)
_PLAIN_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "seq", "map", "int", "float")}


class Entry(NamedTuple):
    """One line of a mapping."""

    key: yaml.Node
    value: yaml.Node


class Document:
    """A parsed file. Each reading method takes `what`, which names the value in an error."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike) or "\0" in str(path):
            raise InputError(f"path must be a file name, but it is {path!r:.60}.")
        self.path, self._values = Path(os.path.expanduser(path)), 0
        self.root = self._parse(self._decode())

    def _decode(self) -> str:
        try:
            with self.path.open("rb") as file:
                data = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}.") from None
        if len(data) > MAX_BYTES:
            raise TooLargeError(
                f"{self.path} exceeds {MAX_BYTES / 1e6:g} MB, the limit for a network file. Keep "
                "large matrices in model files."
            )
        encoding = _encoding(data)
        try:
            return data.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeDecodeError as error:
            line = 1 + data[: error.start].count(b"\n")
            raise InputError(
                f"{self.path}, line {line}: This is not {encoding.upper()} text. Save the file "
                "with the encoding UTF-8."
            ) from None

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
            raise InputError(f"{self.path} is nested too deeply or has a bad escape.") from None
        else:
            if root is None:
                raise InputError(f"{self.path} is empty. It needs sources, stations and routing.")
            return root
        raise InputError(f"{self.path}, line {line + 1}: This is not valid YAML: {problem:.300}.")

    def error(self, node: yaml.Node, problem: str | InputError) -> InputError:
        """Return an error that gives the line of `node`; of the same kind, if `problem` is one."""
        kind = InputError if isinstance(problem, str) else type(problem)
        return kind(f"{self.path}, line {node.start_mark.line + 1}: {problem}")

    def _expect(self, node: yaml.Node, kind: type, what: str, form: str) -> None:
        self._values += 1
        if self._values > _MAX_VALUES:
            raise self.error(node, TooLargeError(f"Aliases repeat over {_MAX_VALUES:,} values."))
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
            if depth == _MAX_MERGE_DEPTH:
                raise self.error(merge.key, "A mapping is merged into itself, or too many deep.")
            several = isinstance(merge.value, yaml.SequenceNode)
            for base in merge.value.value if several else [merge.value]:
                entries = self.mapping(base, what, allowed, depth + 1) | entries
        return entries


def _encoding(data: bytes) -> str:
    """Tell the Unicode encodings apart by a byte-order mark, or by a first character in ASCII."""
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        first = codecs.decode(data[: len("a".encode(encoding))], encoding, "replace")
        if first == "\ufeff" or "\t" <= first <= "~":
            return encoding
    return "utf-8"


def _describe(node: yaml.Node) -> str:
    if isinstance(node, yaml.ScalarNode):
        return f"{node.value!r:.60}" if node.value else "empty"
    return "a list" if isinstance(node, yaml.SequenceNode) else "a mapping"
