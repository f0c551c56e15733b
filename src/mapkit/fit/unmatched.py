"""Say what a matching method left out of its target.

Each method aims at a few descriptors. `Descriptors` are a finite list, all of which the user asked
for, so a fit is exact only if its model has every one. A process or a trace has endlessly many, and
choosing the method chooses among them: there exact means exact in those, and a note shows where
the model differs in the usual others.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from mapkit.distributions.ph import PH
from mapkit.errors import MapkitError
from mapkit.fit.result import Fit, matches
from mapkit.fit.target import Descriptors, rate_moments
from mapkit.processes.map import MAP

Arguments = ParamSpec("Arguments")
Model = TypeVar("Model")

# The descriptors by which a process is usually summed up, as (table, key) of `Descriptors`.
_USUAL = (("shape", "scv"), ("shape", "skewness"), ("acf", 1), ("idi", math.inf))
# A note lists this many descriptors, so that a long autocorrelation function does not flood it.
_MOST_LISTED = 6
# With more phases than these, each window takes over a second to work out, so it goes unchecked.
_MOST_PHASES = {"idc": 1000, "third_count_moments": 300}


def with_unmatched(fit: Fit[Model], target: Any) -> Fit[Model]:
    """Return the fit with an account of the rest of its target."""
    if isinstance(target, Descriptors):
        left = _differences(fit, target._typed())
        note = "Given, but not matched by this method: {}."
        fit = replace(fit, unmatched=tuple(left))
    elif fit.exact and (isinstance(target, PH) or hasattr(target, "idi")):
        usual = {item: _measure(target, *item) for item in _USUAL}
        left = _differences(fit, {item: x for item, x in usual.items() if math.isfinite(x)})
        note = "Exact only in the descriptors listed. The target also has {}."
    else:
        return fit
    listed = list(left.values())[:_MOST_LISTED]
    if more := len(left) - len(listed):
        listed.append(f"and {more} more")
    note = note.format(", ".join(listed))
    # A method that hands over to another has the note already.
    return replace(fit, notes=(*fit.notes, note)) if left and note not in fit.notes else fit


def reports_unmatched(method: Callable[Arguments, Fit[Model]]) -> Callable[Arguments, Fit[Model]]:
    """Apply `with_unmatched` to every result of a method whose first argument is `target`."""

    @wraps(method)
    def fit(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Fit[Model]:
        return with_unmatched(method(*args, **kwargs), args[0] if args else kwargs["target"])

    return fit


def _differences(fit: Fit[Any], values: dict[tuple[str, Any], float]) -> dict[str, str]:
    """Describe, by name, the `values` that the method did not aim at and the model lacks."""
    # An autocorrelation may be given at thousands of lags, which are far quicker all at once.
    found, lags = {}, [key for table, key in values if table == "acf"]
    many = len(lags) > 1 and isinstance(fit.model, MAP)
    acf = dict(zip(lags, fit.model.acf(lags), strict=True)) if many else {}
    for (table, key), wanted in values.items():
        name = _name(table, key)
        if name in fit.target and matches(name, wanted, fit.target[name]):
            continue
        achieved = acf[key] if many and table == "acf" else _measure(fit.model, table, key)
        if not matches(name, wanted, achieved):
            digits = next((d for d in range(4, 12) if f"{wanted:.{d}g}" != f"{achieved:.{d}g}"), 12)
            wanted, achieved = (0 if matches(name, 0, x) else x for x in (wanted, achieved))
            has = "not computed" if math.isnan(achieved) else f"{achieved:.{digits}g}"
            found[name] = f"{name} = {wanted:.{digits}g} (model: {has})"
    return found


def _name(table: str, key: Any) -> str:
    if table == "shape":
        return {"rate_variance": "variance(rate)", "rate_skewness": "skewness(rate)"}.get(key, key)
    return table.removesuffix("s") + (str(key) if isinstance(key, tuple) else f"({key:g})")


def _measure(process: Any, table: str, key: Any) -> float:
    """Return a descriptor, or NaN if this kind of process cannot give it."""
    if table == "idc" and key == math.inf:
        table = "idi"
    if getattr(process, "order", 0) > _MOST_PHASES.get(table, math.inf):
        return math.nan
    if isinstance(process, PH):
        # Independent intervals need none of the algebra of a MAP, which is slow at a high order.
        if table in ("acf", "idi"):
            return 0.0 if table == "acf" else process.scv
        process = process if key in ("scv", "skewness") else MAP.renewal(process)
    try:
        if key in ("rate_variance", "rate_skewness"):
            return rate_moments(process)[key == "rate_skewness"]
        if table == "third_count_moments":
            return float(process.count_moment(key, 3, central=True))
        if table == "shape":
            return float(getattr(process, key))
        return float(getattr(process, table.removesuffix("s"))(key))
    except (AttributeError, MapkitError):
        return math.nan
