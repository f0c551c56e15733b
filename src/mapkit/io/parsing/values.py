"""One column of a file, read but not yet understood."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapkit.errors import InputError


@dataclass
class Values:
    """A column's values, and where each came from.

    `form` is "number", "duration" (in seconds) or "date" (records of `dates.RECORD`, or NumPy
    date-times). `exact` holds numbers again as whole ticks, with the ticks in a unit. `heading`
    is the name with any unit that stands under it.
    """

    file: str
    form: str
    data: NDArray[Any]
    name: str = ""
    label: str = ""
    exact: tuple[NDArray[np.int64], float] | None = None
    lines: NDArray[np.int32] | None = None
    noun: str = "line"
    notes: list[str] = field(default_factory=list)
    heading: str = ""

    def error(self, index: Any, problem: str) -> InputError:
        """Return an error that names the place of the value at `index`."""
        line = index + 1 if self.lines is None else self.lines[index]
        return InputError(f"{self.file}, {self.noun} {line}: {problem}")

    @property
    def title(self) -> str:
        """The column and the file, for a message."""
        return f"{self.label} of {self.file}" if self.label else self.file
