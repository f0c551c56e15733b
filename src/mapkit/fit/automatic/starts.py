"""Chains from which the search of `auto` sets out.

A start need only be near a good chain. The numbers of classes, the windows and the other numbers
here are empirical, and spaced to cover a wide range with few starts, each of which costs work.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mapkit.checks import Array
from mapkit.fit.automatic.chain import BranchChain
from mapkit.fit.automatic.goal import SHORTEST
from mapkit.kmeans import k_means
from mapkit.traces.stationarity import strongest_cycle
from mapkit.traces.trace import Trace

# These bound the time spent on counting, whose result least squares refines anyway.
_MOST_INTERVALS, _K_MEANS_STEPS = 1_000_000, 20


def small_chains(scv: float, max_order: int) -> list[BranchChain]:
    """Return the single branch nearest to this `scv`, and above 1 a hyperexponential too."""
    # An scv within 1.5% of an Erlang's is within tolerance of it, and needs no further phase.
    order = math.ceil(min(0.985 / max(scv, 1e-9), max_order))
    chains = [BranchChain.of(np.array([order]), np.ones((1, 1)), np.ones(1))]
    if scv > 1 and max_order > 1:
        rare = (1 - math.sqrt((scv - 1) / (scv + 1))) / 2
        shares = np.array([1 - rare, rare])
        # Nearly the balanced means of `two_moments`, but off their symmetry.
        means = np.array([0.45, 0.55]) / shares
        chains.append(BranchChain.of(np.ones(2, int), np.tile(shares, (2, 1)), means))
    return chains


def labelled_chains(trace: Trace, max_order: int) -> Iterator[BranchChain]:
    """Yield chains counted from the data, by sorting the intervals into classes.

    The classes go by an interval's length, by the pace around it, by the number of arrivals since
    the last pause, or by its place in a cycle.
    """
    # Rounding keeps the classes of equal intervals the same in every time unit.
    x = np.maximum(np.round(trace.intervals[:_MOST_INTERVALS] / trace.mean, 9), SHORTEST)
    # The square root keeps a few long intervals from taking all the classes.
    labellings = [k_means(np.sqrt(x), count, _K_MEANS_STEPS) for count in (2, 3, 4, 6)]
    for window in (2, 8, 64, 512):
        if 8 * window < len(x):
            sums = np.cumsum(np.concatenate([x[-window:], x]))
            pace = np.round(np.log(sums[window:] - sums[:-window]), 6)
            labellings.append(3 * labellings[0] + k_means(pace, 3, _K_MEANS_STEPS))
    pause = labellings[0] > 0
    since = np.arange(len(x)) - np.maximum.accumulate(np.where(pause, np.arange(len(x)), 0))
    for exact in (4, 12, 28):
        # Beyond the counts that are kept exactly, each class is four times as wide as the last.
        wider = np.searchsorted(exact * 4 ** np.arange(1, 6), since)
        labellings.append(np.minimum(since, exact) + wider)
    if cycle := strongest_cycle(trace):
        middles = np.cumsum(trace.intervals[: len(x)]) - trace.intervals[: len(x)] / 2
        place = np.round(middles / cycle.period, 9) % 1
        order = np.argsort(place, kind="stable")
        # 62 stretches leave two of the default 64 phases for the class of very long intervals.
        for count in (8, 16, 32, 62):
            # Stretches of the cycle are short where they hold many arrivals or much time.
            weights = np.cumsum(3 + x[order])
            stretch = np.empty(len(x), np.intp)
            stretch[order] = count * (weights - 1) / weights[-1]
            labellings.append(2 * stretch + (x > 20))
    for labels in labellings:
        labels = np.unique(labels, return_inverse=True)[1]
        size = labels.max() + 1
        for budget in sorted({size, max(size, max_order // 2), max_order}):
            if size <= budget <= max_order:
                yield _counted(x, labels, budget)


def _counted(x: Array, labels: NDArray[np.intp], budget: int) -> BranchChain:
    counts = np.bincount(labels)
    size, means = len(counts), np.bincount(labels, x) / counts
    scvs = np.bincount(labels, x * x) / counts / means**2 - 1
    # Each phase goes where it removes the most variance that the class does not have. A branch
    # stops a fifth short of its class's regularity, since the scv of a class is a rough estimate.
    orders = np.ones(size, np.intp)
    for _ in range(budget - size):
        gains = counts * means**2 / (orders * (orders + 1)) * (orders * scvs < 0.8)
        orders[gains.argmax()] += gains.any()
    pairs = np.bincount(labels * size + np.roll(labels, 1), minlength=size**2)
    # A hundredth of a count in each row keeps the chain irreducible.
    switch: Array = pairs.reshape(size, size).astype(float) + 0.01 / size
    return BranchChain.of(orders, switch, means)
