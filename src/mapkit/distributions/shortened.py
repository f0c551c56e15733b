"""The curves of a PH that leaves out phases which are almost never entered.

The delay of a queue with a large capacity has phases for every place in the line. Keeping only the
likely ones makes it quick, but its far tail comes from the others, so they are fetched on demand.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from mapkit.checks import Array
from mapkit.distributions.base import Mask
from mapkit.markov.absorption import CDF, PDF, UNDERFLOW, Curves

# What is left out may be exp(-25), or 1e-11, of a result.
_DIGITS = 25.0


class Shortened:
    """`Curves` that turn to `fuller` ones where the mass left out could show.

    `left_out` is the logarithm of that mass, and `speed` the greatest rate, which bounds a density.
    """

    def __init__(
        self, curves: Curves, left_out: float, speed: float, fuller: Callable[[], Curves]
    ) -> None:
        self._curves, self._left_out, self._speed = curves, left_out, speed
        self._fuller = cache(fuller)

    def _doubtful(self, logs: Array, curves: Any) -> Mask:
        # The phases left out are the slowest to end, so they never matter to the lower tail.
        scale = np.where(curves == PDF, math.log(self._speed), 0)
        return (curves != CDF) & (logs < self._left_out + scale + _DIGITS)

    def values(self, times: Array, curves: Any, least: Any = UNDERFLOW) -> Array:
        values = self._curves.values(times, curves, least)
        if (again := self._doubtful(np.log(np.maximum(values, least)), curves) & (times > 0)).any():
            parts = (x[again] for x in np.broadcast_arrays(times, curves, least))
            values[again] = self._fuller().values(*parts)
        return values

    def logs(self, times: Array, curve: int) -> Array:
        logs = self._curves.logs(times, curve)
        if (again := self._doubtful(logs, curve) & (times > 0)).any():
            logs[again] = self._fuller().logs(times[again], curve)
        return logs
