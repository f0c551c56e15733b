"""Maximum likelihood for the Markov-modulated Poisson process."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mapkit import checks
from mapkit.checks import Array, Seed
from mapkit.distributions.ph import PH
from mapkit.fit.em.driver import Run, Setup, fit_by_em, spread_means
from mapkit.fit.em.forward_backward import BLOCK, ForwardBackward, Sample
from mapkit.fit.result import Fit
from mapkit.markov.algebra import off_diagonal, with_diagonal
from mapkit.markov.stationary import stationary
from mapkit.processes.map import MAP
from mapkit.traces.trace import Trace

# The E-step works in the eigenvectors of D0. This floor on the rates, relative to the mean arrival
# rate, keeps every term far above the rounding errors of that change of basis.
_LEAST_RATE = 1e-10
_SAME_EIGENVALUE = 1e-7


@dataclass(frozen=True)
class _Modulated:
    """The parameters are the logs of the switching rates, and on the diagonal of the rates."""

    order: int

    @property
    def freedom(self) -> int:
        return self.order**2

    def step(self, sample: Sample, logs: Array) -> tuple[float, Array]:
        jumps, rates = off_diagonal(np.exp(logs)), np.exp(logs.diagonal())
        start = stationary(jumps, np.arange(self.order)) * rates
        start /= start.sum()
        roots, basis = np.linalg.eig(with_diagonal(jumps, rates))
        if not roots.imag.any():  # NumPy 2.5 returns them as complex, which slows every pass
            roots, basis = roots.real.copy(), basis.real.copy()
        inverse, slowest = np.linalg.inv(basis), roots.real.max()

        def fill(block: slice, out: Array) -> float:
            x = sample.x[block]
            exponents = np.outer(roots - slowest, x)
            np.maximum(exponents.real, -200, out=exponents.real)
            np.exp(exponents, out=out[:, : len(x)])
            return float(slowest * x.sum())

        step = inverse * rates @ basis
        passes = ForwardBackward(sample, fill, start @ basis, step, inverse.sum(axis=1))
        early, late, equal, arrivals = np.zeros((4, *step.shape), step.dtype)
        with np.errstate(all="ignore"):
            for x, *arrays in passes.blocks():
                before, decay, after, ahead = (array[:, : len(x)] for array in arrays)
                before = before / (before * decay * after).sum(axis=0)
                decayed = before * decay
                early += decayed @ after.T
                late += before @ (decay * after).T
                equal += (decayed * x) @ after.T
                arrivals += decayed @ ahead.T
            # ∫ exp(as + b(x - s)) ds over [0, x] is (exp(ax) - exp(bx)) / (a - b), or x exp(ax).
            gaps = roots[:, None] - roots
            same = abs(gaps) <= _SAME_EIGENVALUE * abs(roots)
            flows = (inverse.T @ np.where(same, equal, (early - late) / gaps) @ basis.T).real
            first, last = start * (basis @ passes.first).real, (passes.last @ inverse).real
            # As in erlang_hmm, the end leads back to the start, so that flows balance.
            counts = jumps * flows + np.outer(last / last.sum(), first / first.sum())
            np.fill_diagonal(counts, rates * (inverse.T @ arrivals @ basis.T).real.diagonal())
            new = np.log(np.maximum(counts / flows.diagonal()[:, None], _LEAST_RATE))
        sound = np.isfinite(new).all() and abs(flows.trace() / sample.x.sum() - 1) < 1e-4
        return passes.log_likelihood if sound else -np.inf, new

    def result(self, logs: Array, unit: float) -> tuple[MAP, dict[str, Any]]:
        ascending = np.argsort(logs.diagonal())
        values = np.exp(logs[np.ix_(ascending, ascending)]) / unit
        Q, rates = with_diagonal(values), values.diagonal().copy()
        return MAP.mmpp(Q, rates), {"Q": Q, "rates": rates}


def mmpp(
    trace: Trace | ArrayLike | MAP | PH,
    order: int = 2,
    *,
    max_iter: int = 200,
    tol: float = 1e-7,
    restarts: int = 3,
    rng: Seed = 0,
    executor: Executor | None = None,
    progress: bool = False,
) -> Fit[MAP]:
    """Fit by EM a Markov-modulated Poisson process with `order` states.

    The other arguments are those of `erlang_hmm`. The result's ``parameters`` hold the generator
    ``Q`` and the ascending arrival ``rates``. An MMPP is never more regular than Poisson.

    Examples
    --------
    >>> source = mk.MAP.mmpp([[-0.1, 0.1], [0.3, -0.3]], [5, 1])
    >>> mk.fit.mmpp(source.sample(50_000, rng=1)).parameters["rates"].round(1)
    array([1., 5.])
    """
    order = checks.integer("order", order)
    checks.require_memory(24 * order * (order + BLOCK), "This MMPP", "Lower the order.")
    starts = partial(_starts, order)
    return fit_by_em("mmpp", starts, trace, max_iter, tol, restarts, rng, executor, progress)


def _starts(order: int, setup: Setup) -> list[Run]:
    """Start with visits of 10 arrivals to each state, and then at random with 2 to 300."""
    trace, sample, restarts, rng, notes = setup
    if trace.scv < 0.9:
        notes.append(
            f"The trace's scv is {trace.scv:.3g}, and an MMPP's is at least 1. erlang_hmm and auto "
            "can be more regular."
        )
    starts = []
    for restart in range(restarts if order > 1 else 1):
        rates = 1 / spread_means(sample, order, rng if restart else None)
        arrivals_per_visit = 10 ** rng.uniform(0.3, 2.5) if restart else 10
        values = np.tile(rates[:, None] / (order * arrivals_per_visit), order)
        np.fill_diagonal(values, rates)
        starts.append(Run(_Modulated(order), np.log(values)))
    return starts
