"""What the EM fits share: the setup, the iteration, restarts and the result."""

import math
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from mapkit import checks
from mapkit.checks import Array, Seed
from mapkit.distributions.ph import PH
from mapkit.errors import ConvergenceError, MapkitWarning
from mapkit.fit.data import observed
from mapkit.fit.em.forward_backward import FLOOR, Sample
from mapkit.fit.result import Fit
from mapkit.fit.unmatched import with_unmatched
from mapkit.parallel import run_all
from mapkit.processes.map import MAP, as_map
from mapkit.progress import bar
from mapkit.traces.trace import Trace

# Many starts are first run this long, on this many intervals, to this tolerance. Empirical: a
# longer trial ranks them better, and its time is multiplied by the number of starts.
_TRIAL_STEPS, _TRIAL_SIZE, _TRIAL_TOLERANCE = 25, 20_000, 1e-5


class Family(Protocol):
    """A kind of model, whose parameters are an array of logarithms."""

    @property
    def freedom(self) -> int:
        """The number of free parameters."""

    def step(self, sample: Sample, logs: Array) -> tuple[float, Array]:
        """Return the log-likelihood of these parameters, and the next ones by EM."""

    def result(self, logs: Array, unit: float) -> tuple[MAP | PH, dict[str, Any]]:
        """Return the model on a clock whose mean interval is `unit`, and its parameters."""


@dataclass(frozen=True)
class Run:
    """A start, or where EM went from it, with the log-likelihood at each iteration."""

    family: Family
    logs: Array
    history: tuple[float, ...] = ()
    converged: bool = False

    def bic(self, size: int) -> float:
        """Return the Bayesian information criterion, for a sample of this `size`."""
        return self.family.freedom * math.log(size) - 2 * self.history[-1]


def climb(sample: Sample, max_iter: int, tol: float, progress: bool, start: Run) -> Run:
    """Run EM, with longer strides while they pay. Each iteration is one pass over the data.

    A step is kept only if the likelihood does not fall. Near the top a plain EM step can fail
    that by a hair, because the first state is tied to the stationary distribution. It is then
    shortened, and when that fails too the run has converged.
    """
    family, logs, stride, converged = start.family, start.logs, 1.0, False
    value, aim = family.step(sample, logs)
    if not math.isfinite(value):
        return Run(family, logs, (-math.inf,))
    history = [value]
    with bar(max_iter, show=bool(progress), desc="EM") as shown:
        while len(history) <= max_iter and not converged:
            # Ending on a plain step gives the model the mean of the data.
            stride = stride if len(history) < max_iter else min(stride, 1)
            beyond = (stride - 1) * (aim - logs)
            trial = aim + (np.clip(beyond, -3, 3) if stride > 1 else beyond)
            value, next_aim = family.step(sample, trial)
            if value >= history[-1]:
                slow = value - history[-1] < tol * len(sample.x)
                logs, aim, converged = trial, next_aim, slow and stride <= 1
                stride = 1 if slow else max(stride * 1.5, 1)
            else:
                value, converged = history[-1], stride < 0.1
                stride = 1 if stride > 1 else stride / 4
            history.append(value)
            shown.update()
    return Run(family, logs, tuple(history), converged)


class Setup(NamedTuple):
    """What a method chooses its starts from. It may add to the `notes`."""

    trace: Trace
    sample: Sample
    restarts: int
    rng: np.random.Generator
    notes: list[str]


def fit_by_em(
    method: str,
    starts_for: Callable[[Setup], Sequence[Run]],
    data: Any,
    max_iter: int,
    tol: float,
    restarts: int,
    rng: Seed,
    executor: Executor | None,
    progress: bool,
) -> Fit[Any]:
    """Run EM from the most promising of the starts.

    The result has the least BIC, rounded so that the order of the starts settles a near tie.
    """
    max_iter, restarts = checks.integer("max_iter", max_iter), checks.integer("restarts", restarts)
    tol, random = checks.number("tol", tol, 0), checks.generator(rng)
    trace, notes = observed(data, random)
    sample = Sample.of(trace, notes)
    starts = starts_for(Setup(trace, sample, restarts, random, notes))
    if len(starts) > restarts:
        head = Sample(sample.x[:_TRIAL_SIZE])
        trial = partial(climb, head, _TRIAL_STEPS, _TRIAL_TOLERANCE, False)

        def promise(run: Run) -> float:
            scaled = run.history[-1] * len(sample.x) / len(head.x)
            return round(Run(run.family, run.logs, (scaled,)).bic(len(sample.x)), 3)

        starts = sorted(run_all(trial, starts, executor), key=promise)[:restarts]
    runs = run_all(partial(climb, sample, max_iter, tol, progress), starts, executor)
    best = min(runs, key=lambda run: round(run.bic(len(trace)), 3))
    if not math.isfinite(best.history[-1]):
        raise ConvergenceError(
            f"{method} found no model under which these intervals have a likelihood that double "
            "precision can hold. Look for a wrong value among the longest intervals."
        )
    model, parameters = best.family.result(best.logs, trace.mean)
    shift = len(trace) * math.log(trace.mean)
    history = np.array(best.history) - shift
    parameters |= {
        "log_likelihood": float(history[-1]),
        "bic": best.bic(len(trace)) + 2 * shift,
        "iterations": len(history) - 1,
        "history": history,
    }
    if not best.converged:
        gain = np.diff(history[-4:]).mean() / len(trace)
        notes.append(
            f"EM had not converged after {max_iter} iterations: the last ones each added "
            f"{gain:.2g} per interval to the log-likelihood. Raise max_iter to go on."
        )
        warnings.warn(notes[-1], MapkitWarning, stacklevel=3)
    lags = isinstance(model, MAP) and trace.scv > 0
    wanted, achieved = (
        {"mean": p.mean, "scv": p.scv} | ({"acf(1)": p.acf(1)} if lags else {})
        for p in (trace, as_map("model", model))
    )
    fit = Fit(method, model, wanted, achieved, tuple(notes), parameters, best.converged)
    return with_unmatched(fit, trace)


def spread_means(sample: Sample, count: int, rng: np.random.Generator | None) -> Array:
    """Return ascending means that cover the data: evenly, or with `rng` at random."""
    x = np.sort(sample.x[:: 1 + len(sample.x) // _TRIAL_SIZE])
    shares = np.full(count, 1 / count) if rng is None else rng.dirichlet(np.ones(count))
    knots = np.append(0, np.cumsum(shares)) * len(x)
    means = np.diff(np.interp(knots, np.arange(len(x) + 1), np.append(0, np.cumsum(x))))
    # Equal means would stay equal for ever.
    return np.maximum(means / np.diff(knots), FLOOR) * np.linspace(0.95, 1.05, count)
