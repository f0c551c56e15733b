"""Seeded synthetic traces, and the replayed queues by which `traces.py` judges a fit to them."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import signal, special

import mapkit as mk
from mapkit.checks import Array
from mapkit.processes.map import as_map
from mapkit.simulation.replay import sojourn_moments

#: Service times of mean one, with scv 1, 1/4 and 4.
SERVICES = {
    "exponential": mk.PH.exponential(1),
    "Erlang-4": mk.PH.erlang(4, 4),
    "hyperexponential": mk.fit.two_moments(mk.Descriptors(mean=1, scv=4)).model,
}


def fractional_noise(n: int, hurst: float, rng: Generator) -> Array:
    """Return standard fractional Gaussian noise, by embedding its covariance in a circle."""
    # The second difference of k^2H / 2, in a form that does not cancel at long lags.
    k, power = np.arange(2.0, n + 1), 2 * hurst
    far = k**power * (np.expm1(power * np.log1p(1 / k)) + np.expm1(power * np.log1p(-1 / k))) / 2
    covariance = np.concatenate([[1, 2 ** (power - 1) - 1], far])
    spectrum = np.fft.rfft(np.concatenate([covariance, covariance[-2:0:-1]])).real
    white = np.fft.rfft(rng.standard_normal(2 * n))
    return np.fft.irfft(white * np.sqrt(np.maximum(spectrum, 0)))[:n]


def _negatively_correlated(n: int, rng: Generator) -> Array:
    """Exponential intervals whose ranks follow a Gaussian AR(1) process with coefficient -0.6."""
    return -special.log_ndtr(signal.lfilter([0.8], [1, 0.6], rng.standard_normal(n)))


def _on_off(n: int, rng: Generator) -> Array:
    """Poisson bursts of Pareto size (index 1.6, mean 27), with lognormal pauses between them."""
    intervals = rng.exponential(size=n)
    ends = np.cumsum(10 * (1 + rng.pareto(1.6, n // 10 + 1))).astype(int)
    ends = ends[ends < n]
    intervals[ends] += rng.lognormal(3.5, 1, len(ends))
    return intervals


def _long_memory(n: int, rng: Generator) -> Array:
    """Exponential intervals whose log mean is fractional Gaussian noise with H = 0.85."""
    return rng.exponential(size=n) * np.exp(0.7 * fractional_noise(n, 0.85, rng))


def _batches(n: int, rng: Generator) -> Array:
    """Poisson batches of 1 to 8 arrivals at one instant."""
    intervals, ends = np.zeros(n), np.cumsum(rng.integers(1, 9, n))
    ends = ends[ends < n]
    intervals[ends] = rng.exponential(size=len(ends))
    return intervals


def _cyclic(n: int, rng: Generator) -> Array:
    """A Poisson process whose rate swings by ±50% with a period of 10,000 arrivals."""
    times = np.cumsum(rng.exponential(1 / 1.5, 2 * n + 100))
    kept = 1.5 * rng.random(len(times)) < 1 + 0.5 * np.sin(2 * np.pi * times / 10_000)
    return np.diff(times[kept])[:n]


#: Sources of intervals. None but the first is a MAP.
SOURCES: dict[str, Callable[[int, Generator], Array]] = {
    "Poisson": lambda n, rng: rng.exponential(size=n),
    "smooth": lambda n, rng: rng.uniform(0.3, 1.7, n),
    "negatively correlated": _negatively_correlated,
    "heavy-tailed": lambda n, rng: rng.pareto(1.8, n),
    "on-off": _on_off,
    "long memory": _long_memory,
    "batches": _batches,
    "cyclic": _cyclic,
}


def synthetic(source: str, n: int, rng: int) -> mk.Trace:
    """Return `n` intervals from one of the `SOURCES`."""
    return mk.Trace(SOURCES[source](n, np.random.default_rng(rng)))


def replayed(trace: mk.Trace, loads: Sequence[float], customers: int = 4_000_000) -> pd.DataFrame:
    """Return the mean number in a queue that replays the trace, by load and by service."""
    points, rng = np.asarray(loads), np.random.default_rng(1)
    columns = {
        name: sojourn_moments(trace, service, points, customers, rng)[0]
        for name, service in SERVICES.items()
    }
    return pd.DataFrame(columns, index=pd.Index(points, name="load"))


def queue_errors(model: mk.MAP | mk.PH, truth: pd.DataFrame) -> pd.DataFrame:
    """Return a model's relative error in each cell of a table from `replayed`."""
    model = as_map("model", model).rescale(mean=1)
    predicted = [
        [mk.Queue(model, SERVICES[name].rescale(mean=load)).mean_number for name in truth]
        for load in truth.index
    ]
    return np.array(predicted) / truth - 1
