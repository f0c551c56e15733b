"""Levenberg and Marquardt's method, for models with far more parameters than residuals.

SciPy's version needs at least as many residuals as parameters. Here a step is Jᵀ(JJᵀ + λI)⁻¹r, the
shortest that does the job, so whatever the residuals do not measure stays as it started.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from mapkit.checks import Array

# A failed step multiplies the damping by this. Marquardt's own 10 gives up more of the step.
_CAUTION = 5


class _Costed(Protocol):
    @property
    def cost(self) -> float: ...


Point = TypeVar("Point", bound=_Costed)


class Damping(NamedTuple):
    """The first λ, the least, its divisor after a success, and how many are tried for one step."""

    first: float
    least: float
    relief: float
    tries: int


def multipliers(gram: Array, damping: float, residuals: Array) -> Any:
    """Return (JJᵀ + λI)⁻¹r, given the `gram` matrix JJᵀ."""
    return np.linalg.solve(gram + damping * np.eye(len(gram)), residuals)


def descend(
    point: Point, linearize: Callable[[Point], Callable[[float], Point]], rule: Damping
) -> Iterator[Point]:
    """Yield points of ever lower cost, until no step gains. The caller stops when it has enough.

    ``linearize(point)`` returns the function that takes a step from there with a given damping.
    """
    damping = rule.first
    while True:
        step = linearize(point)
        for _ in range(rule.tries):
            if (trial := step(damping)).cost < point.cost:
                break
            damping *= _CAUTION
        else:
            return
        point, damping = trial, max(damping / rule.relief, rule.least)
        yield point
