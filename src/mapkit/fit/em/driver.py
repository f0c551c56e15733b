"""What the EM fits share: the forward-backward pass, the iteration, restarts and the result."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from tqdm import tqdm

from mapkit import checks
from mapkit.checks import Array
from mapkit.distributions.ph import PH
from mapkit.errors import ConvergenceError, InputError, MapkitWarning
from mapkit.fit.result import Fit
from mapkit.fit.unmatched import with_unmatched
from mapkit.parallel import run_all
from mapkit.processes.map import MAP, as_map
from mapkit.traces.trace import Trace

#: The intervals handled at a time, so that the working arrays stay in the processor's cache.
BLOCK = 4000
#: No probability or rate gets smaller than this, so none is ever lost to underflow.
FLOOR = 1e-30
_MOST_UNROLLED = 8
# Many starts are first run this long, on this many intervals.
_TRIAL_STEPS, _TRIAL_SIZE = 25, 20_000


class Sample:
    """Positive intervals in units of their mean, with their logarithms."""

    def __init__(self, x: Array) -> None:
        self.x, self.log_x = x, np.log(x)

    @classmethod
    def of(cls, trace: Trace, notes: list[str]) -> "Sample":
        """Return a trace's intervals, and add to `notes` if some had to be changed."""
        x = trace.intervals / trace.mean
        if zeros := np.count_nonzero(empty := x < FLOOR):
            x[empty] = x[~empty].min() / 2
            x /= x.mean()
            notes.append(
                f"{zeros:,} intervals are zero, which makes the likelihood unbounded. They were "
                "taken as half the shortest of the others, and all were then shortened to keep the "
                "mean."
            )
        return cls(x)

    def blocks(self) -> list[slice]:
        """Return the slices in which to work through the intervals."""
        return [slice(start, start + BLOCK) for start in range(0, len(self.x), BLOCK)]


class ForwardBackward:
    """The likelihood ``start @ Π diag(dₜ) step @ end``, and each interval's part in it.

    ``fill(block, out)`` writes the factors dₜ of a block of intervals as columns, and returns the
    log of whatever it divided them by. Only the vector at the start of each block is kept, and the
    rest is computed again on the way back, so the memory needed does not grow with the trace.
    """

    def __init__(
        self,
        sample: Sample,
        fill: Callable[[slice, Array], float],
        start: Array,
        step: Array,
        end: Array,
    ) -> None:
        from mapkit.fit.em.kernels import MOST_STATES, forward

        if (size := len(step)) > MOST_STATES:
            raise InputError(
                f"EM takes at most {MOST_STATES} hidden states (branches), but this model has "
                f"{size}. Ask for fewer."
            )
        self._states = (0,) * size if size <= _MOST_UNROLLED else np.zeros(size)
        self._sample, self._fill, self._step = sample, fill, np.ascontiguousarray(step)
        self._work = np.empty((4, size, min(BLOCK, len(sample.x)) + 8), step.dtype)
        before, factors = self._work[:2]
        self._starts, logs = [], []
        for block in sample.blocks():
            count = len(sample.x[block])
            self._starts.append(start)
            before[:, 0] = start
            logs.append(fill(block, factors))
            logs.append(forward(self._states, self._step, factors, count, before))
            start = before[:, count].copy()
        with np.errstate(all="ignore"):
            self.log_likelihood = sum(logs) + float(np.log((start @ end).real))
        #: The last forward vector; and the first backward one, once `blocks` is exhausted.
        self.last, self.first = start, end.astype(step.dtype)

    def blocks(self) -> Iterator[tuple[Array, Array, Array, Array, Array]]:
        """Yield, from the last block to the first, x and the arrays named in `em_kernels`."""
        from mapkit.fit.em.kernels import backward, forward

        before, factors, after, ahead = self._work
        for back, block in enumerate(reversed(self._sample.blocks())):
            x = self._sample.x[block]
            if back:
                before[:, 0] = self._starts[-1 - back]
                self._fill(block, factors)
                forward(self._states, self._step, factors, len(x), before)
            backward(self._states, self._step, factors, len(x), self.first, ahead, after)
            yield x, before, factors, after, ahead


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
    with tqdm(total=max_iter, desc="EM", disable=not progress, leave=False) as bar:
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
            bar.update()
    return Run(family, logs, tuple(history), converged)


@dataclass(frozen=True)
class Options:
    """The arguments that every EM fit takes, checked."""

    max_iter: int
    tol: float
    restarts: int
    executor: Executor | None
    progress: bool

    def __post_init__(self) -> None:
        object.__setattr__(self, "max_iter", checks.integer("max_iter", self.max_iter))
        object.__setattr__(self, "tol", checks.number("tol", self.tol, 0))
        object.__setattr__(self, "restarts", checks.integer("restarts", self.restarts))


def best_fit(
    method: str,
    trace: Trace,
    sample: Sample,
    starts: Sequence[Run],
    options: Options,
    notes: list[str],
) -> Fit[Any]:
    """Run EM from the most promising `starts`, and return the result with the least BIC."""
    if len(starts) > options.restarts:
        head = Sample(sample.x[:_TRIAL_SIZE])
        trials = run_all(partial(climb, head, _TRIAL_STEPS, 1e-5, False), starts, options.executor)

        def promise(run: Run) -> float:
            scaled = run.history[-1] * len(sample.x) / len(head.x)
            return round(Run(run.family, run.logs, (scaled,)).bic(len(sample.x)), 3)

        starts = sorted(trials, key=promise)[: options.restarts]
    task = partial(climb, sample, options.max_iter, options.tol, options.progress)
    runs = run_all(task, starts, options.executor)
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
            f"EM had not converged after {options.max_iter} iterations: the last ones each added "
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
