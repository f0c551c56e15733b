"""What a MAP(3) fit reads from its target, and how well those numbers determine the answer."""

import math
from collections.abc import Collection, Mapping
from statistics import median
from typing import Any

import numpy as np

from mapkit.errors import InputError
from mapkit.fit.target import Descriptors, Target
from mapkit.fit.three_state.equations import Equations
from mapkit.processes.map import MAP
from mapkit.processes.order3 import algebra
from mapkit.processes.order3.algebra import R
from mapkit.processes.order3.extended import Real, mp
from mapkit.processes.order3.reading import LARGEST_EXTENDED, exact_moments, reduced_moment
from mapkit.traces.trace import Trace

_POWERS = dict(zip(R._fields, algebra.POWERS, strict=True))
#: A fit is in doubt if its input leaves a characteristic coefficient this uncertain.
DOUBTFUL = 0.01


def read(source: Target, names: Collection[str], t: float) -> dict[str, Real]:
    """Return the named data of `Equations`."""
    if isinstance(source, MAP):
        data = {name: x for name, x in exact_moments(source)._asdict().items() if name in names}
    else:
        # The highest moment is asked for first, so that an error names all that is missing.
        asked = sorted((n for n in _POWERS if n in names), key=lambda n: -sum(_POWERS[n]))
        data = {name: reduced_moment(source, *_POWERS[name]) for name in asked}
    if isinstance(source, Trace) and "r11" in data and source.scv:
        # The sample autocorrelation, which the fit reports, treats the two ends differently.
        data["r11"] = data["r1"] ** 2 * (1 + mp.mpf(source.scv) * source.acf(1))
    horizons = {"limit": math.inf, "idc": t}
    return data | {name: mp.mpf(source.idc(x)) for name, x in horizons.items() if name in names}


def _raw(name: str, value: Real) -> Real:
    return value * math.prod(map(math.factorial, _POWERS.get(name, ())))


def describe(data: Mapping[str, Real], t: float) -> dict[str, float]:
    """Return the data under the names of the descriptors."""
    m = {name: _raw(name, value) for name, value in data.items()}
    mean, variance = m["r1"], m["r2"] - m["r1"] ** 2
    shown = {
        "mean": mean,
        "scv": variance / mean**2,
        "skewness": (m["r3"] - 3 * mean * variance - mean**3) / variance**1.5,
        "moment(4)": m["r4"],
        "moment(5)": m["r5"],
        "acf(1)": (m["r11"] - mean**2) / variance if "r11" in m else None,
        **{f"joint_moment{_POWERS[name]}": m.get(name) for name in ("r12", "r21", "r22")},
        f"idc({t:g})": m.get("idc"),
        "idc(inf)": m.get("limit"),
    }
    return {name: float(value) for name, value in shown.items() if value is not None}


def doubt(target: Target, equations: Equations, root: Real | None) -> str | None:
    """Say so if the target's numbers are too rough to determine the fit at this root."""
    if isinstance(target, MAP) and target.order <= LARGEST_EXTENDED:
        return None
    try:
        if isinstance(target, Trace):
            cause = "The trace is too short: judged by its two halves, sampling error"
            remedy = "fit.auto is made for data"
            shifts = [_half_difference(target, equations)]
        else:
            digits, errors = _rounding(target, equations.given)
            cause = f"The moments have about {digits} significant digits, and rounding there"
            remedy = "Give more digits, or give the process itself as the target"
            if digits >= 15:
                remedy = "Some phase has almost no effect on them; fit.amap2 may serve as well"
            shifts = [{name: error} for name, error in errors.items()]
        centre = _coefficients(equations, {}, root)
        changes = np.array([_coefficients(equations, x, root) / centre - 1 for x in shifts])
        spread = abs(changes).sum(axis=0).max()
    except (InputError, ZeroDivisionError):
        return "The data are too few, or too special, to tell how well they determine the fit."
    if spread < DOUBTFUL:
        return None
    size = f"{float(spread):.0%}" if spread < 0.9 else "as much as their own size"
    return f"{cause} can change the fitted parameters by {size}. {remedy}."


def _coefficients(equations: Equations, shifts: Mapping[str, Real], root: Real | None) -> Any:
    """Return (a0, a1, a2) for shifted data, and (Σ1, Σ2) too if there is a root to follow."""
    data = {name: x + shifts.get(name, 0) for name, x in equations.given.items()}
    moved = Equations(data, equations.t)
    values = list(algebra.marginal_coefficients(moved.known)[:3])
    if root is not None:
        h = root * mp.mpf("1e-25")
        left, middle, right = (equations.miss(root + k * h) for k in (-1, 0, 1))
        slope, bend = (right - left) / (2 * h), (right + left - 2 * middle) / h**2
        # Newton's step, held to the square root of the shift at a double root.
        shift = moved.miss(root) - middle
        step = shift / (slope + mp.sign(slope) * mp.sqrt(abs(bend * shift) / 2))
        values += moved.invariants(root - step)[:2]
    return np.array(values)


def _half_difference(trace: Trace, equations: Equations) -> dict[str, Real]:
    """Half the difference between the halves has the sampling error of the whole."""
    halves = trace[: len(trace) // 2], trace[len(trace) // 2 :]
    first, second = (read(half, equations.given, float(equations.t)) for half in halves)
    return {name: (first[name] - second[name]) / 2 for name in first}


def _digits(value: float) -> int:
    """Count significant digits, overlooking the error of a few float operations."""
    return next(
        d for d in range(1, 18) if math.isclose(float(f"{value:.{d}g}"), value, rel_tol=5e-16)
    )


def _rounding(target: Target, data: Mapping[str, Real]) -> tuple[int, dict[str, Real]]:
    """Return the usual number of digits, and half a unit in the last digit of each datum.

    A short number among long ones, such as a mean of 1, is taken to have the usual number. If all
    are small whole numbers, they are taken to be exact.
    """
    raw = {name: float(_raw(name, value)) for name, value in data.items()}
    # Either the raw or the reduced moment may be the one that was rounded.
    shortest = {name: min(raw[name], float(x), key=_digits) for name, x in data.items()}
    exact = all(x.is_integer() and x < 1e9 for x in raw.values())
    usual = 16 if exact else int(median(map(_digits, shortest.values())))

    def relative(x: float) -> float:
        return 0.5 * 10.0 ** (math.floor(math.log10(x)) + 1 - max(_digits(x), usual)) / x

    errors = {name: data[name] * relative(x) for name, x in shortest.items()}
    if "r11" in data and isinstance(target, Descriptors) and (lag1 := abs(target.acf(1))):
        errors["r11"] = max(errors["r11"], relative(lag1) * abs(data["r11"] - data["r1"] ** 2))
    return usual, errors
