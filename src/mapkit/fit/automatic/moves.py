"""Ways to give a `BranchChain` more phases. Each is a rough guess, for least squares to refine.

The numbers here are empirical: the ranges and the odds of random draws. None binds the result,
since every parameter is refined afterwards. A wider range reaches more kinds of trace, and wastes
more of the draws on each.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mapkit.checks import Array
from mapkit.fit.automatic.chain import BranchChain
from mapkit.fit.automatic.goal import Goal, Score


def propose(goal: Goal, score: Score, rng: np.random.Generator) -> list[list[BranchChain]]:
    """Return random variations of a chain, one list for each kind of move."""
    # Moves with more to choose get more draws. Each draw costs one solution of the queues.
    counts = {_burst: 8, _regime: 12, _split: 10, _stage: 5, _reshape: 5}
    return [[move(goal, score, rng) for _ in range(count)] for move, count in counts.items()]


def _burst(goal: Goal, score: Score, rng: np.random.Generator) -> BranchChain:
    """Add a run of quick arrivals, sized to fill the queue at a load where it is too short."""
    chain, errors = score.chain, (score.misses * goal.tolerances)[-len(goal.loads) :]
    # The floors of 0.1 give every load a chance, and a burst some size, even where nothing lacks.
    lacking = np.maximum(-score.misses[-len(goal.loads) :], 0.1)
    at = rng.choice(len(goal.loads), p=lacking / lacking.sum())
    deficit = goal.queue[at] * max(-math.expm1(errors[at]), 0.1)
    mean, share = goal.loads[at] * rng.uniform(0.5, 1), _log_uniform(rng, 0.01, 0.3)
    # Such a run lifts the queue by its length times (1 - mean / load).
    length = 1 + deficit / (share * max(1 - mean / goal.loads[at], 0.1))
    source = _pick(chain, rng)
    anywhere = rng.random() < 0.5
    enter = np.ones(len(chain.orders)) if anywhere else np.eye(len(chain.orders))[source]
    enter = np.minimum(enter * share / (length * (enter @ chain.shares)), 0.5)
    leave = enter * chain.shares / (enter @ chain.shares) / length
    switch = np.block(
        [[chain.switch * (1 - enter[:, None]), enter[:, None]], [leave, 1 - 1 / length]]
    )
    order = chain.orders[source] if rng.random() < 0.5 else 1
    return _extended(chain, switch, np.array([order]), np.array([mean]))


def _regime(goal: Goal, score: Score, rng: np.random.Generator) -> BranchChain:
    """Copy some branches at another speed, and switch slowly between the two sets."""
    chain, group = score.chain, _group(score.chain, rng)
    # A stay lasts at most a fifth of the trace, or the trace could not show it recurring.
    length = _log_uniform(rng, 2, max(4, goal.size / 5))
    enter = min(_log_uniform(rng, 0.05, 2) / length, 0.5)
    pairs = np.eye(len(chain.orders))[:, group]
    inner = chain.switch[np.ix_(group, group)]
    inner = inner / inner.sum(axis=1, keepdims=True)
    stay = chain.switch * (1 - enter * pairs.sum(axis=1, keepdims=True))
    switch = np.block(
        [[stay, enter * pairs @ inner], [chain.switch[group] / length, inner * (1 - 1 / length)]]
    )
    # Regular intervals leave room for only a small change of speed.
    factor = rng.choice([-1, 1]) * _log_uniform(rng, 0.2, 2) * min(1, math.sqrt(goal.scv))
    return _extended(chain, switch, chain.orders[group], chain.means[group] * math.exp(factor))


def _split(goal: Goal, score: Score, rng: np.random.Generator) -> BranchChain:
    """Split a branch into a shorter and a longer one, which may tend to alternate."""
    chain, source = score.chain, _pick(score.chain, rng)
    size, order = len(chain.orders), chain.orders[source]
    parents, twins = np.append(np.arange(size), source), [source, size]
    switch = chain.switch[np.ix_(parents, parents)]
    share = rng.uniform(0.1, 0.9)
    switch[:, twins] *= [share, 1 - share]
    switch *= np.exp(rng.normal(0, rng.choice([0.2, 1.0]), switch.shape))
    switch[twins, twins] *= rng.choice([0.1, 1.0])
    orders, means = chain.orders[parents], chain.means[parents]
    # The twins part by about the branch's own coefficient of variation.
    spread = _log_uniform(rng, 0.5, 2.5) / math.sqrt(order)
    means[twins] *= np.exp([-spread * (1 - share) * 2, spread * share])
    orders[twins] = [max(1, round(order * f)) for f in rng.choice([0.5, 1, 1, 1, 2, 3], 2)]
    return BranchChain.of(orders, switch, means, chain.shapes)


def _stage(goal: Goal, score: Score, rng: np.random.Generator) -> BranchChain:
    """Make the stay in some branches more regular, by going through two copies in turn."""
    chain = score.chain
    # Halving a stay doubles the chance of leaving, which only a branch that lasts has room for.
    lasting = np.flatnonzero(chain.switch.diagonal() > 0.7)
    groups = list(lasting[:, None]) if rng.random() < 0.3 else [_group(chain, rng)]
    for group in groups:
        size = len(chain.orders)
        parents = np.append(np.arange(size), group)
        inner, out = chain.switch[np.ix_(group, group)], chain.switch[group]
        out[:, group] = 0
        leave = out.sum(axis=1, keepdims=True) + 1e-9
        faster = np.minimum(2 * leave, 0.95)
        inner /= inner.sum(axis=1, keepdims=True)
        switch = np.zeros((len(parents), len(parents)))
        switch[:size, :size] = chain.switch
        # A hundredth of the old exits stays, since the search cannot revive a probability of zero.
        switch[group, :size] = out / 100
        switch[np.ix_(group, group)] = switch[size:, size:] = inner * (1 - faster)
        switch[group, size:] = inner * faster
        switch[size:, :size] = out * faster / leave
        chain = _extended(chain, switch, chain.orders[group], chain.means[group])
    return chain


def _reshape(goal: Goal, score: Score, rng: np.random.Generator) -> BranchChain:
    """Lengthen one branch or all, for more regular intervals, or shorten one to free its phases."""
    chain, draw = score.chain, rng.random()
    orders, shapes = chain.orders.copy(), chain.shapes.copy()
    if draw > 0.3:
        longer = slice(None) if draw > 0.75 else _pick(chain, rng)
        orders[longer] = np.ceil(orders[longer] * rng.uniform(1.05, 2.5))
        # Going through 82% of the phases softens the change, and leaves the search a steep slope.
        shapes[longer] = 1.5
    if draw < 0.5:
        shorter = rng.choice(len(orders), p=chain.orders / chain.order)
        orders[shorter] = math.ceil(chain.orders[shorter] * rng.uniform(0.3, 0.8))
    return BranchChain.of(orders, chain.switch, chain.means, shapes)


def _extended(
    chain: BranchChain, switch: Array, orders: NDArray[np.intp], means: Array
) -> BranchChain:
    orders, means = np.append(chain.orders, orders), np.append(chain.means, means)
    return BranchChain.of(orders, switch, means, chain.shapes)


def _group(chain: BranchChain, rng: np.random.Generator) -> NDArray[np.intp]:
    """Draw one branch, those that it soon leads to, or all."""
    source, size = _pick(chain, rng), len(chain.orders)
    # Soon is about eight steps. The threshold is off 1/20, so that rounding settles no tie.
    visits = np.linalg.matrix_power((chain.switch + np.eye(size)) / 2, 16)[source]
    neighbours = np.union1d([source], np.flatnonzero(visits > 0.051))
    return [np.array([source]), neighbours, np.arange(size)][rng.integers(3)]


def _pick(chain: BranchChain, rng: np.random.Generator) -> int:
    """Draw a branch, favouring those that hold many of the arrivals or much of the time."""
    weights = np.sqrt(chain.shares * (1 + chain.means))
    return int(rng.choice(len(weights), p=weights / weights.sum()))


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))
