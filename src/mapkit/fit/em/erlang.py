"""Maximum likelihood for intervals drawn from Erlang branches, independently or by a chain."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, softmax

from mapkit import checks
from mapkit.checks import Array, Seed
from mapkit.distributions.ph import PH
from mapkit.errors import InputError
from mapkit.fit.em.driver import Run, Setup, fit_by_em, spread_means
from mapkit.fit.em.forward_backward import FLOOR, ForwardBackward, Sample
from mapkit.fit.moments.erlang_mixture import erlang_branches
from mapkit.fit.result import Fit
from mapkit.markov.stationary import stationary
from mapkit.markov.validation import require_order
from mapkit.processes.map import MAP
from mapkit.traces.trace import Trace

# Up to this many phases every division into branches is tried.
_EXHAUSTIVE = 8


@dataclass(frozen=True)
class _Branches:
    """Erlang branches. A row of parameters ends with the log of its branch's rate."""

    orders: tuple[int, ...]

    def _terms(self, log_rates: Array) -> Array:
        k = np.array(self.orders)
        return np.column_stack([k * log_rates - gammaln(k), k - 1, np.exp(log_rates)])

    def _log_rates(self, counts: Array, times: Array) -> Array:
        return np.log(np.array(self.orders) * counts / times)


class _Mixture(_Branches):
    """Each row holds the logs of a branch's weight and rate."""

    @property
    def freedom(self) -> int:
        return 2 * len(self.orders) - 1

    def start(self, means: Array, stay: float) -> Array:
        return np.column_stack([np.zeros(len(means)), np.log(np.array(self.orders) / means)])

    def step(self, sample: Sample, logs: Array) -> tuple[float, Array]:
        from mapkit.fit.em.kernels import erlang_densities

        weights, terms = softmax(logs[:, 0]) + FLOOR, self._terms(logs[:, 1])
        value, counts, times = 0.0, np.zeros(len(logs)), np.zeros(len(logs))
        for block in sample.blocks():
            x = sample.x[block]
            densities = np.empty((len(logs), len(x)))
            value += erlang_densities(x, sample.log_x[block], terms, densities)
            mixed = weights @ densities
            value += np.log(mixed).sum()
            counts += densities @ (1 / mixed)
            times += densities @ (x / mixed)
        new_weights = weights * counts / len(sample.x) + FLOOR
        return value, np.column_stack([np.log(new_weights), self._log_rates(counts, times)])

    def result(self, logs: Array, unit: float) -> tuple[PH, dict[str, Any]]:
        weights, rates = softmax(logs[:, 0]), np.exp(logs[:, 1]) / unit
        onward, _, entries = erlang_branches(self.orders, rates)
        model = PH(weights @ entries, onward - np.diag(np.repeat(rates, self.orders)))
        return model, {"orders": self.orders, "weights": weights, "rates": rates}


class _HiddenChain(_Branches):
    """Each row holds the logs of the chances of each next branch, and of the branch's rate."""

    @property
    def freedom(self) -> int:
        return len(self.orders) ** 2

    def start(self, means: Array, stay: float) -> Array:
        switch = stay * np.eye(len(means)) + (1 - stay) / len(means)
        return np.log(np.column_stack([switch, np.array(self.orders) / means]))

    def step(self, sample: Sample, logs: Array) -> tuple[float, Array]:
        from mapkit.fit.em.kernels import erlang_counts, erlang_densities

        size, terms = len(logs), self._terms(logs[:, -1])
        switch = softmax(logs[:, :-1], axis=1) + FLOOR
        shares = stationary(switch, np.arange(size))

        def fill(block: slice, out: Array) -> float:
            return erlang_densities(sample.x[block], sample.log_x[block], terms, out)

        passes = ForwardBackward(sample, fill, shares, switch, np.ones(size))
        sums, final = np.zeros((size, size + 1)), shares
        for back, (x, before, densities, after, ahead) in enumerate(passes.blocks()):
            if not back:
                final = before[:, len(x) - 1] * densities[:, len(x) - 1]
            erlang_counts(x, before, densities, after, ahead, sums)
        pairs, first = sums[:, :-1] * switch, shares * passes.first
        counts = pairs.sum(axis=1)
        # Let the last interval lead back to the first. Flows then balance, so the stationary
        # distribution is the share of the intervals that each branch has.
        pairs += (final / final.sum())[:, None] * (first / first.sum() - switch)
        new_switch = np.maximum(pairs / counts[:, None], FLOOR)
        new = np.column_stack([np.log(new_switch), self._log_rates(counts, sums[:, -1])])
        return passes.log_likelihood, new

    def result(self, logs: Array, unit: float) -> tuple[MAP, dict[str, Any]]:
        switch, rates = softmax(logs[:, :-1], axis=1) + FLOOR, np.exp(logs[:, -1]) / unit
        onward, exits, entries = erlang_branches(self.orders, rates)
        model = MAP(onward, exits @ switch @ entries, repair=True)
        return model, {"orders": self.orders, "switch": switch, "rates": rates}


def erlang_hmm(
    trace: Trace | ArrayLike | MAP | PH,
    orders: int | Sequence[int] | None = None,
    *,
    max_iter: int = 200,
    tol: float = 1e-7,
    restarts: int = 3,
    rng: Seed = 0,
    executor: Executor | None = None,
    progress: bool = False,
) -> Fit[MAP]:
    """Fit by EM a MAP in which a hidden Markov chain picks the Erlang branch of each interval.

    The likelihood never falls from one iteration to the next. It rewards the marginal and the
    short lags, so to predict a queue under long memory, use `auto`.

    Parameters
    ----------
    trace : Trace, array_like, MAP or PH
        The intervals. A model is sampled.
    orders : sequence of int, or int, optional
        The Erlang order of each branch; or the number of phases, whose division into branches is
        searched. By default the number is searched too. The least BIC decides.
    max_iter : int
        If it is reached, the result's ``converged`` is False, with a warning.
    tol : float
        Stop when an iteration adds less than this to the log-likelihood per interval.
    restarts : int
        The number of starting points that are run to the end.
    rng : int, Generator or None
        Seeds the starting points. The default gives the same model at every call.
    executor : concurrent.futures.Executor, optional
        Runs the starts in parallel, with the same result. Threads will do.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Fit
        Its ``parameters`` hold ``orders``, ``rates``, the transition matrix ``switch``,
        ``log_likelihood``, its ``history``, ``iterations`` and ``bic``.

    Examples
    --------
    >>> alternating = np.random.default_rng(1).gamma(3, [1, 10] * 2000)
    >>> fitted = mk.fit.erlang_hmm(alternating, orders=[3, 3])
    >>> fitted.converged, fitted.parameters["switch"].round(2).tolist()
    (True, [[0.0, 1.0], [1.0, 0.0]])
    """
    starts = partial(_starts, _HiddenChain, orders)
    return fit_by_em("erlang_hmm", starts, trace, max_iter, tol, restarts, rng, executor, progress)


def hyper_erlang(
    trace: Trace | ArrayLike | MAP | PH,
    orders: int | Sequence[int] | None = None,
    *,
    max_iter: int = 200,
    tol: float = 1e-7,
    restarts: int = 3,
    rng: Seed = 0,
    executor: Executor | None = None,
    progress: bool = False,
) -> Fit[PH]:
    """Fit by EM a mixture of Erlang distributions, which ignores the order of the intervals.

    The arguments are those of `erlang_hmm`. The result's ``parameters`` hold ``weights`` in
    place of ``switch``.

    Examples
    --------
    >>> values = mk.PH.erlang(4, 2.0).sample(5000, rng=1)
    >>> mk.fit.hyper_erlang(values).parameters["orders"]
    (4,)
    """
    starts = partial(_starts, _Mixture, orders)
    return fit_by_em(
        "hyper_erlang", starts, trace, max_iter, tol, restarts, rng, executor, progress
    )


def _starts(kind: type[_Mixture] | type[_HiddenChain], wanted: Any, setup: Setup) -> list[Run]:
    """Give each list of orders one even start, and the others at random."""
    trace, sample, restarts, rng, _ = setup
    starts = []
    for orders in _candidates(wanted, trace):
        family, size = kind(orders), len(orders)
        starts.append(Run(family, family.start(spread_means(sample, size, None), 0.3)))
        for _ in range(restarts - 1 if size > 1 else 0):
            means = rng.permutation(spread_means(sample, size, rng))
            starts.append(Run(family, family.start(means, rng.uniform(0, 0.95))))
    return starts


def _candidates(orders: Any, trace: Trace) -> list[tuple[int, ...]]:
    if orders is None:
        # A mixture needs branches that are more regular than the whole.
        most = int(np.clip(4 / max(trace.scv, 1e-9), _EXHAUSTIVE, 64))
        totals = sorted({1, 2, 3, 4, 6, _EXHAUSTIVE, most // 2, most})
        single = [(k,) for k in range(1, most + 1) if 0.5 < k * trace.scv < 2 and k not in totals]
        return single + [c for total in totals for c in _divisions(total) if len(c) <= _EXHAUSTIVE]
    given = checks.integers("orders", orders, 1)
    if given.ndim > 1 or not given.size:
        raise InputError(
            f"orders must be a number of phases, or a list with the order of each branch, but its "
            f"shape is {given.shape}."
        )
    require_order(int(given.sum()), "A model")
    return [tuple(map(int, given))] if given.ndim else _divisions(int(given))


def _divisions(total: int) -> list[tuple[int, ...]]:
    """Return ways to divide phases into branches: all, or the even and the lopsided ones."""
    if total <= _EXHAUSTIVE:
        return list(_partitions(total, 1))
    found = set()
    for count in {1, 2, 3, 4, 6, 8, 12, 16, 24, 32} & set(range(total + 1)):
        found.add(tuple((total + i) // count for i in range(count)))
        found.add((1,) * (count - 1) + (total - count + 1,))
    return sorted(found)


def _partitions(total: int, least: int) -> Iterator[tuple[int, ...]]:
    yield (total,)
    for first in range(least, total // 2 + 1):
        yield from ((first, *rest) for rest in _partitions(total - first, first))
