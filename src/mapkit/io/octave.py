"""Read the real matrices of the text that Octave's ``save`` writes by default.

Each variable starts with the lines ``# name:`` and ``# type:``. The parts of a cell array or a
struct follow it as variables of their own.
"""

import math
import re
from collections.abc import Callable, Iterator
from itertools import islice, pairwise

import numpy as np

from mapkit.checks import Array

START = re.compile(rb"# Created by Octave.*\s+# name: .*\n# type: ")

_HEAD = re.compile(rb"^# name: (.*)\n# type: (?:global )?(.*)\n((?:# (?!name:).*\n)*)", re.M)
_REAL = re.compile(r"(?:(?:float|u?int\d+|bool|sparse|sparse bool|diagonal) )?(?:matrix|scalar)")

Variable = tuple[re.Match[bytes], memoryview]


def variables(data: bytes, reserve: Callable[[int], None]) -> Iterator[tuple[str, Array]]:
    """Yield each real matrix with its name. `reserve` is told its size before it is built."""
    heads = [*_HEAD.finditer(data), None]
    rest = (
        (head, memoryview(data)[head.end() : following and following.start()])
        for head, following in pairwise(heads)
        if head
    )
    for variable in rest:
        yield from _matrices(variable, "", rest, reserve)


def _matrices(
    variable: Variable, owner: str, rest: Iterator[Variable], reserve: Callable[[int], None]
) -> Iterator[tuple[str, Array]]:
    head, body = variable
    name, kind, lines = (part.decode("latin-1").strip() for part in head.groups())
    label = owner if name == "<cell-element>" else owner + name
    facts = {key: int(value) for key, value in re.findall(r"# (\w+): (\d+)", lines)}
    words = (b"NaN" if word[0] == b"NA" else word[0] for word in re.finditer(rb"\S+", body))
    shape = [int(word) for word in islice(words, facts.get("ndims", 0))]
    shape = shape or [facts.get("rows", 1), facts.get("columns", 1)]
    if kind == "cell":
        for k, part in enumerate(islice(rest, math.prod(shape)), start=1):
            yield from _matrices(part, f"{label}{{{k}}}", rest, reserve)
    elif kind.endswith("struct"):
        for part in islice(rest, facts.get("length") or int([*words][-1])):
            yield from _matrices(part, f"{label}.", rest, reserve)
    elif _REAL.fullmatch(kind):
        reserve(math.prod(shape))
        values = np.fromiter(map(float, words), float)
        if "ndims" in facts:
            yield label, values.reshape(shape, order="F")
        elif kind.startswith(("sparse", "diagonal")):
            matrix = np.zeros(shape)
            if "nnz" in facts:
                rows, columns, entries = values.reshape(facts["nnz"], 3).T
                matrix[rows.astype(int) - 1, columns.astype(int) - 1] = entries
            else:
                np.fill_diagonal(matrix, values.reshape(min(shape)))
            yield label, matrix
        else:
            yield label, values.reshape(shape)
