"""The nine moments of a process or a fitting target, in extended precision."""

from math import factorial
from typing import Any

from mapkit.distributions.ph import PH
from mapkit.errors import InputError
from mapkit.processes.map import MAP, as_map
from mapkit.processes.order3 import algebra, extended
from mapkit.processes.order3.algebra import R
from mapkit.processes.order3.extended import Real, mp

#: A larger MAP gives its moments in double precision, since 100 digits would take too long.
LARGEST_EXTENDED = 50


def reduced_moment(source: Any, i: int, j: int) -> Real:
    """Return E[T1^i T2^j] / (i! j!) of anything that has moments."""
    raw = source.joint_moment((i, j)) if j else source.moment(i)
    if not 1e-300 < raw < 1e300:
        raise InputError(
            f"The moment of order {(i, j) if j else i} is {raw:g}. It must be positive and within "
            "the range of a float; if the time unit is extreme, choose another."
        )
    return mp.mpf(float(raw)) / (factorial(i) * factorial(j))


def exact_moments(source: Any) -> R:
    """Return the nine moments of a process or a fitting target."""
    if isinstance(source, MAP | PH):
        source = as_map("source", source)
        if source.order <= LARGEST_EXTENDED:
            return algebra.moments_of_rates(*extended.rates_of(source))
    if not hasattr(source, "joint_moment"):
        raise InputError(
            "The source must be a MAP, a PH, a Trace, Descriptors or a minimal representation, "
            f"but it is a {type(source).__name__}."
        )
    return R._make(reduced_moment(source, i, j) for i, j in algebra.POWERS)


def three_phases(source: Any) -> MAP | None:
    """Return the recurrent part of `source` if it is a process and that part has three phases."""
    if not isinstance(source, MAP | PH):
        return None
    process = as_map("source", source)._without_transients()
    return process if process.order == 3 else None
