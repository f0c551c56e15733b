"""Read descriptors that come by lag, order or window: from a list, a mapping or a pandas Series."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

from mapkit import checks
from mapkit.errors import InputError, MapkitWarning


def by_key(
    name: str, values: Any, low: float = -math.inf, high: float = math.inf
) -> dict[Any, float]:
    """Return a mapping, or a Series by its index, with every value in [low, high]."""
    if values is None:
        return {}
    if not _labelled(values := _column(name, values)):
        raise InputError(
            f"{name} must be a mapping or a pandas Series, but it is a {type(values).__name__}."
        )
    table = {key: checks.number(f"{name}[{key}]", v, low, high) for key, v in values.items()}
    if len(table) < len(values):
        raise InputError(f"The index of {name} has a label twice. Give each one value.")
    return table


def by_window(name: str, values: Any, low: float = -math.inf) -> dict[Any, float]:
    """Return values by the length of a window. For idi and idc, a lone number is the limit."""
    if name in ("idi", "idc") and values is not None and not _labelled(values):
        return {math.inf: checks.number(name, values, low)}
    table = by_key(name, values, low)
    if name == "idi":
        checks.integers("The horizons of idi", list(table), 1, infinite=True)
    else:
        checks.horizons(f"The windows of {name}", list(table))
    return table


def by_powers(name: str, values: Any) -> dict[Any, float]:
    """Return joint moments by their tuples of powers."""
    table = by_key(name, values, 0)
    for key in table:
        if not isinstance(key, tuple):
            raise InputError(f"{name} has the key {key!r}, but it needs powers, such as (1, 2).")
        checks.integers(f"The powers {key} of {name}", key)
    return table


def by_count(name: str, counted: str, values: Any, low: float, high: float) -> dict[Any, float]:
    """Return values by their lag or order, which is what is `counted`.

    A sequence counts from 1. So does a Series whose index is only its row numbers, unless it
    starts with the autocorrelation at lag 0. Lag 0 and order 0 hold 1, and are dropped.
    """
    if values is None:
        return {}
    values = _column(name, values)
    if not _labelled(values) or _is_a_list(name, values):
        row = (
            checks.real_array(name, values).ravel()
            if name == "acf"
            else checks.vector(name, values)
        )
        values = dict(enumerate(row.tolist(), start=1))
    table = by_key(name, values, low, high)
    keys = checks.integers(f"The {counted}s of {name}", list(table))
    table = dict(sorted(zip(map(int, keys), table.values(), strict=True)))
    if not math.isclose(at_zero := table.pop(0, 1), 1):
        raise InputError(
            f"{name} is {at_zero:g} at {counted} 0, where it can only be 1. Number the {counted}s "
            "from 1, or give a plain list."
        )
    return table


def _labelled(values: Any) -> bool:
    return hasattr(values, "items")


def _column(name: str, values: Any) -> Any:
    """Return the one column of a DataFrame, and anything else as it is."""
    if not hasattr(values, "columns") or not _labelled(values):
        return values
    if len(values.columns) != 1:
        raise InputError(f"{name} is a table of {len(values.columns)} columns. Choose one.")
    return values.iloc[:, 0]


def _is_a_list(name: str, series: Any) -> bool:
    """Say whether the index of a Series holds no lags or orders."""
    if isinstance(series, Mapping) or not len(series):
        return False
    labels = list(series.keys())
    if name == "moments" and all(isinstance(x, str) and not x.isdigit() for x in labels):
        return True
    if labels != list(range(len(labels))):
        return False
    if not math.isclose(checks.real_array(name, series)[0], 1):
        return True
    if name == "moments":
        warnings.warn(
            "moments is a Series that holds 1 at index 0. That was read as the mean, and the rest "
            "as E[X²] and so on. If it is E[X⁰], drop it; if not, number the index from 1.",
            MapkitWarning,
            stacklevel=4,
        )
    return name == "moments"
