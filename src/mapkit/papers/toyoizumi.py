"""Checks and experiments for Toyoizumi, Shanthikumar and Wolff (1998)."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from mapkit import checks
from mapkit.checks import Array
from mapkit.distributions.ph import PH
from mapkit.errors import UnstableQueueError
from mapkit.fit.blocks import block_renewal
from mapkit.markov.stationary import stationary
from mapkit.processes.map import MAP
from mapkit.queues.queue import Queue

#: Pairs of intervals with their probabilities. The two places have different laws.
LOPSIDED_PAIRS = {(0.0, 2.0): 0.3, (0.4, 0.3): 0.4, (2.5, 1.0): 0.3}


def mmpp2(rates: Sequence[float], leaving: Sequence[float]) -> MAP:
    """Return the MMPP(2) of section 7, from (λ₀, λ₁) and the rates of leaving each phase."""
    r0, r1 = checks.vector("The switching rates", leaving, 2)
    return MAP.mmpp([[-r0, r0], [r1, -r1]], rates)


def compare(source: MAP, service_rate: float) -> dict[str, float]:
    """Return the time-average number for a source and its two approximations, and the fit."""
    server, model = PH.exponential(service_rate), block_renewal(source).model
    arrivals: dict[str, Any] = {"MMPP": source, "G(m, α)": model, "renewal": source.marginal}
    numbers = {name: Queue(process, server).mean_number for name, process in arrivals.items()}
    return {"load": source.rate / service_rate, "β": model.beta, "m": model.m, **numbers}


def sweep(sources: Mapping[float, MAP], service_rate: float) -> pd.DataFrame:
    """Return `compare` for each source that the server can keep up with, one row each."""
    stable = {x: source for x, source in sources.items() if source.rate < 0.999 * service_rate}
    if not stable:
        least = min(source.rate for source in sources.values())
        raise UnstableQueueError(
            f"service_rate is {service_rate:g}, but no source in this sweep is slower than "
            f"{least:g}. Raise service_rate above that."
        )
    rows = [compare(source, service_rate) for source in stable.values()]
    return pd.DataFrame(rows, list(stable), ["load", "β", "m", "MMPP", "G(m, α)", "renewal"])


def errors(table: pd.DataFrame) -> pd.DataFrame:
    """Return the relative errors of the two approximations in rows of `compare`."""
    return table[["G(m, α)", "renewal"]].div(table["MMPP"], axis=0) - 1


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
