"""The traces chapter's checks, and the sources and the contest that its benchmarks run at scale."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, special

from mapkit import checks, fit
from mapkit.checks import Array, Seed
from mapkit.distributions.ph import PH
from mapkit.errors import ConvergenceError, InputError, MapkitWarning
from mapkit.fit.result import Fit
from mapkit.fit.target import Descriptors
from mapkit.parallel import ignoring_warnings
from mapkit.processes.map import MAP, as_map
from mapkit.queues.queue import Queue
from mapkit.simulation.replay import sojourn_moments
from mapkit.traces.trace import Trace

Generator = np.random.Generator

#: Service times of mean one, with scv 1, 1/4 and 4.
SERVICES = {
    "exponential": PH.exponential(1),
    "Erlang-4": PH.erlang(4, 4),
    "hyperexponential": fit.two_moments(Descriptors(mean=1, scv=4)).model,
}


def check_experiment(length: int, loads: Sequence[float]) -> None:
    """Refuse parameters with which the chapter cannot run."""
    # Each half must be ten times as long as lag 100, which the chapter estimates.
    checks.integer("length", length, 2000)
    _loads(loads)


def check_halves(*halves: Trace) -> None:
    """Refuse a record whose halves have no autocorrelations to fit."""
    # Lags go up to a tenth of a half, and the chapter quotes lag 5.
    if (size := sum(map(len, halves))) < 100:
        raise InputError(f"The file has {size} intervals, but this chapter needs at least 100.")
    if not all(half.scv for half in halves):
        raise InputError(
            "In one half of the file all intervals are equal: there is nothing to fit."
        )


def _loads(loads: Sequence[float]) -> Array:
    points = checks.vector("loads", loads)
    if not 0 < points.min() <= points.max() < 1:
        raise InputError(f"loads are {list(loads)}, but each must be between 0 and 1.")
    return points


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


def synthetic(source: str, n: int, rng: Seed) -> Trace:
    """Return `n` intervals from one of the `SOURCES`."""
    draw = SOURCES[checks.choice("source", source, tuple(SOURCES))]
    return Trace(draw(checks.integer("n", n, 100), checks.generator(rng)))


def fit_all(trace: Trace, **auto_options: Any) -> dict[str, Fit[Any]]:
    """Return the fit of each method that can reach this trace."""
    phases = int(np.clip(2 / max(trace.scv, 1e-9), 6, 64))
    methods: dict[str, Callable[[Trace], Fit[Any]]] = {
        "two moments": fit.two_moments,
        "Markov MECO, ρ₁": partial(fit.markov_meco, match="lag1"),
        "Markov MECO, c∞²": partial(fit.markov_meco, match="idi"),
        "AMAP(2)": fit.amap2,
        "Gusella": fit.gusella,
        "EM, MMPP(3)": partial(fit.mmpp, order=3, restarts=1),
        "EM, Erlang HMM": partial(fit.erlang_hmm, orders=phases, restarts=1),
        "auto": partial(fit.auto, **auto_options),
    }
    fits = {}
    with ignoring_warnings("", MapkitWarning):
        for name, method in methods.items():
            try:
                fits[name] = method(trace)
            except (InputError, ConvergenceError):
                if name == "auto":
                    raise
    return fits


def replayed(
    trace: Trace, loads: Sequence[float], customers: int = 4_000_000, rng: Seed = 1
) -> pd.DataFrame:
    """Return the mean number in a queue that replays the trace, by load and by service."""
    points, random = _loads(loads), checks.generator(rng)
    columns = {
        name: sojourn_moments(trace, service, points, customers, random)[0]
        for name, service in SERVICES.items()
    }
    return pd.DataFrame(columns, index=pd.Index(points, name="load"))


def queue_errors(model: MAP | PH, truth: pd.DataFrame) -> pd.DataFrame:
    """Return a model's relative error in each cell of a table from `replayed`."""
    model = as_map("model", model).rescale(mean=1)
    predicted = [
        [Queue(model, SERVICES[name].rescale(mean=load)).mean_number for name in truth]
        for load in truth.index
    ]
    return np.array(predicted) / truth - 1


def acf_error(model: MAP | PH, trace: Trace) -> float:
    """Return the largest error at 50 log-spaced lags, up to 10,000 or a tenth of the trace."""
    lags = np.unique(np.round(np.geomspace(1, np.clip(len(trace) // 10, 1, 10_000), 50)))
    return float(abs(as_map("model", model).acf(lags) - np.nan_to_num(trace.acf(lags))).max())


def scoreboard(trace: Trace, fits: Mapping[str, Fit[Any]], truth: pd.DataFrame) -> pd.DataFrame:
    """Return each fit's size, and its errors in the scv, the autocorrelation and the queue."""
    rows = {}
    for name, fitted in fits.items():
        errors = abs(queue_errors(fitted.model, truth).to_numpy())
        rows[name] = {
            "states": fitted.model.order,
            "c² error": abs(fitted.model.scv / trace.scv - 1) if trace.scv else np.nan,
            "worst ρₖ error": acf_error(fitted.model, trace),
            "mean E[N] error": errors.mean(),
            "worst E[N] error": errors.max(),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")
