"""The base of mapkit's immutable models."""

from typing import Any, NoReturn, Self

import numpy as np


class Frozen:
    """An object whose attributes and arrays cannot change, so that its caches stay true.

    Threads may share one. So a cache is published whole, by one assignment, and is never extended
    in place; work that grows, such as a walk along a chain, belongs to a single call.
    """

    def _set(self, **fields: Any) -> Self:
        for value in fields.values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
        self.__dict__.update(fields)
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A {type(self).__name__} cannot be changed; make a new one instead.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)
