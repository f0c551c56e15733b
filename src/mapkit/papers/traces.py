"""The traces chapter's checks of its inputs, and its measure of a fit's autocorrelation."""

from collections.abc import Sequence

import numpy as np

from mapkit import checks
from mapkit.distributions.ph import PH
from mapkit.errors import InputError
from mapkit.processes.map import MAP, as_map
from mapkit.traces.trace import Trace


def check_experiment(length: int, loads: Sequence[float]) -> None:
    """Refuse parameters with which the chapter cannot run."""
    # Each half must be ten times as long as lag 100, which the chapter estimates.
    checks.integer("length", length, 2000)
    points = checks.vector("loads", loads)
    if not 0 < points.min() <= points.max() < 1:
        raise InputError(f"loads are {list(loads)}, but each must be between 0 and 1.")


def check_halves(*halves: Trace) -> None:
    """Refuse a record whose halves have no autocorrelations to fit."""
    # Lags go up to a tenth of a half, and the chapter quotes lag 5.
    if (size := sum(map(len, halves))) < 100:
        raise InputError(f"The file has {size} intervals, but this chapter needs at least 100.")
    if not all(half.scv for half in halves):
        raise InputError(
            "In one half of the file all intervals are equal: there is nothing to fit."
        )


def acf_error(model: MAP | PH, trace: Trace) -> float:
    """Return the largest error at 50 log-spaced lags, up to 10,000 or a tenth of the trace."""
    lags = np.unique(np.round(np.geomspace(1, np.clip(len(trace) // 10, 1, 10_000), 50)))
    return float(abs(as_map("model", model).acf(lags) - np.nan_to_num(trace.acf(lags))).max())
