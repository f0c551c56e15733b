"""Independent checks for the chapter on Toyoizumi, Shanthikumar and Wolff (1998)."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from mapkit import checks
from mapkit.checks import Array
from mapkit.errors import InputError, UnstableQueueError
from mapkit.markov.stationary import stationary

#: Pairs of intervals with their probabilities. The two places have different laws.
LOPSIDED_PAIRS = {(0.0, 2.0): 0.3, (0.4, 0.3): 0.4, (2.5, 1.0): 0.3}


def check_parameters(
    rates: Sequence[float],
    switching: Sequence[float],
    service_rate: float,
    loads: Sequence[float],
    slowdowns: Sequence[float],
) -> None:
    """Refuse the chapter's impossible parameters by name, before its plain code meets them."""
    if (checks.vector("rates", rates, 2) < 0).any() or not any(rates):
        raise InputError(f"rates is {rates}, but neither may be negative, and one must be above 0.")
    checks.vector("switching", switching, 2)
    checks.positive("service_rate", service_rate)
    for name, values in {"switching": switching, "slowdowns": slowdowns}.items():
        if not values or min(values) <= 0:
            raise InputError(f"{name} is {values}, but it must list numbers above 0.")
    if not loads or not 0 < min(loads) <= max(loads) < 1:
        raise InputError(f"loads is {loads}, but it must list numbers above 0 and below 1.")


def sweep_table(varied: str, rows: Mapping[float, Mapping[str, float]]) -> pd.DataFrame:
    """Return the points of a sweep at which the server keeps up, and refuse to return none."""
    if not rows:
        raise UnstableQueueError(
            f"The server is too slow for every source in the sweep of {varied}. Raise service_rate."
        )
    return pd.DataFrame.from_dict(dict(rows), orient="index")


def transform(pairs: Mapping[tuple[float, float], float], s: Any, t: Any) -> Any:
    """Return the joint transform G*(s, t) of finitely many pairs."""
    return sum(p * np.exp(-s * x - t * y) for (x, y), p in pairs.items())


def roots_in_disc(pairs: Mapping[tuple[float, float], float], service_rate: float) -> int:
    """Count the roots of Lemma 2 with |σ| < 0.999, by the argument principle."""
    circle = 0.999 * np.exp(2j * np.pi * np.linspace(0, 1, 20_001))
    s = service_rate * (1 - circle)
    angle = np.unwrap(np.angle(circle**2 - transform(pairs, s, s)))
    return round((angle[-1] - angle[0]) / (2 * math.pi))


def one_interval(mean_services: float, size: int) -> Array:
    """Return the chain of the number found, over one interval of fixed length, on `size` states."""
    before, after = np.arange(size)[:, None], np.arange(size)
    matrix = stats.poisson.pmf(np.arange(-size, size + 1), mean_services)[before + 1 - after + size]
    matrix[:, 0] = stats.poisson.sf(before[:, 0], mean_services)
    matrix[-1, -1] += math.exp(-mean_services)
    return matrix


def brute_force(
    pairs: Mapping[tuple[float, float], float], service_rate: float, size: int = 300
) -> tuple[Array, Array]:
    """Return the laws of the number that even and odd customers find, from a truncated chain."""
    steps = {x: one_interval(service_rate * x, size) for pair in pairs for x in pair}
    block = np.sum([p * steps[x] @ steps[y] for (x, y), p in pairs.items()], axis=0)
    even = stationary(block)
    return even, np.sum([p * even @ steps[x] for (x, _), p in pairs.items()], axis=0)
