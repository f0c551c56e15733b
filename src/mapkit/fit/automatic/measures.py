"""What `auto` compares with the trace, for a `BranchChain`, with exact derivatives.

Each function returns values, and a function that gives their derivatives when they are wanted.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincc, gammaln

from mapkit.checks import Array
from mapkit.fit.automatic.chain import BranchChain, Partials

Measured: TypeAlias = tuple[Array, Callable[[], Partials]]

# A queue that needs more doublings than this holds over 10^10 customers.
_MAX_DOUBLINGS = 40
# The product of three probabilities above this is still a normal double.
_NEGLIGIBLE = 1e-100
# Doubling squares what is left, so after a step from below these the error is 1e-16 in a value, and
# 1e-12 in a derivative.
_VALUE_LEFT, _SLOPE_LEFT = 1e-8, 1e-6


def survival(chain: BranchChain, points: Array) -> Measured:
    """Return P(X > x) at each of `points`."""
    x = points[:, None] * chain.rates[chain.branch]
    tails, shares = gammaincc(chain.remaining, x), chain.shares[chain.branch]

    def partials() -> Partials:
        by = chain.no_partials(len(points))
        slopes = np.exp(chain.remaining * np.log(x) - x - gammaln(chain.remaining))
        by.log_rates = -(slopes * shares * chain.entries) @ chain.membership
        by.shares, by.entries = (tails * chain.entries) @ chain.membership, tails * shares
        return by

    return tails @ (shares * chain.entries), partials


def second_order(chain: BranchChain, lags: NDArray[np.intp]) -> Measured:
    """Return the scv, and then the autocorrelation at each of the ascending `lags`."""
    shares, means, rates = chain.shares, chain.means, chain.rates[chain.branch]
    squares = chain.remaining * (chain.remaining + 1) / rates**2
    second = (chain.entries * squares) @ chain.membership
    scv = shares @ second - 1
    # The covariance at lag k is left P^k right.
    left, right = shares * (means - 1), means - 1
    powers = [chain.switch]
    while 2 ** len(powers) <= lags[-1]:
        powers.append(powers[-1] @ powers[-1])
    after = np.tile(right, (len(lags), 1))
    for bit, power in enumerate(powers):
        after = np.where((lags[:, None] >> bit) & 1, after @ power.T, after)
    acf = after @ left / scv

    def partials() -> Partials:
        rows, columns = left[None], right[None]
        for power in powers:
            rows = np.vstack([rows, rows[: lags[-1] + 1 - len(rows)] @ power])
            columns = np.vstack([columns, columns[: lags[-1] + 1 - len(columns)] @ power.T])
        backwards = np.ascontiguousarray(columns[::-1])
        by = chain.no_partials(1 + len(lags))
        by_means = (shares * after + rows[lags]) / scv
        by.switch[1:] = [rows[:lag].T @ backwards[-lag:] / scv for lag in lags]
        by.shares[1:] = after * right / scv
        by.log_rates[1:] = -by_means * means
        by.entries[1:] = by_means[:, chain.branch] * chain.remaining / rates
        by_scv = np.append(1, -acf / scv)[:, None]
        by.shares += by_scv * second
        by.log_rates -= by_scv * 2 * shares * second
        by.entries += by_scv * shares[chain.branch] * squares
        return by

    return np.append(scv, acf), partials


def sojourn(chain: BranchChain, loads: Array) -> Measured:
    """Return E[V] at each load and then E[V²], for the sojourn time V with exponential service.

    Looking back from an arrival, V is the highest point of a walk that rises by each service time
    and falls by each interval. So V is phase-type, with generator μ(EΨ - I), where E holds the
    entries, and Ψ gives the branch in which the walk regains a height from which it starts to
    fall. It solves the Riccati equation D0 Ψ + C + μ Ψ (EΨ - I) = 0, with C the onward rates.
    """
    D0, onward, entries = chain.blocks(chain.switch)
    mu, identity = 1 / loads[:, None, None], np.eye(len(entries))
    resolvent = np.linalg.inv(mu * np.eye(chain.order) - D0)
    psi = _regain(mu * resolvent, resolvent @ onward, entries)
    ladder = entries @ psi
    times = np.linalg.inv(identity - ladder) / mu
    # Index 0 or 1 on the first axis: the first or the second power of `times`.
    after = np.stack([times, times @ times]).sum(axis=3)
    before = chain.shares @ np.stack([times, times @ times])

    def partials() -> Partials:
        def outer(i: int, j: int) -> Array:
            return before[i][:, :, None] * after[j][:, None, :]

        by_ladder = mu * np.stack([outer(0, 0), 2 * (outer(0, 1) + outer(1, 0))])
        # The adjoint of the linearised Riccati equation, summed by doubling.
        falling = np.linalg.inv(np.eye(chain.order) - D0 / mu - psi @ entries).mT
        adjoint, rising = falling @ entries.T @ by_ladder / mu, ladder.mT.copy()
        active = np.arange(len(loads))
        for _ in range(_MAX_DOUBLINGS):
            adjoint[:, active] += falling @ adjoint[:, active] @ rising
            keep = rising.max(axis=(1, 2)) > _SLOPE_LEFT
            if not keep.any():
                break
            active, falling, rising = active[keep], falling[keep], rising[keep]
            falling, rising = _flushed(falling @ falling), _flushed(rising @ rising)
        by_entries = (by_ladder + mu * psi.mT @ adjoint) @ psi.mT
        by_rates = (adjoint * (D0 @ psi + onward)).sum(axis=3) @ chain.membership
        return Partials(
            switch=np.concatenate(adjoint[:, :, chain.last] * chain.rates[:, None]),
            shares=np.concatenate([after[0], 2 * after[1]]),
            log_rates=np.concatenate(by_rates),
            entries=np.concatenate(by_entries[:, :, chain.branch, np.arange(chain.order)]),
        )

    return np.concatenate([after[0] @ chain.shares, 2 * after[1] @ chain.shares]), partials


def _regain(fall: Array, regain: Array, entries: Array) -> Array:
    """Return Ψ at each load by structure-preserving doubling, or NaN where that does not end.

    A band of heights is described by four matrices: entering from above, the walk may `fall`
    through it or `regain` the top; entering from below, it may `rise` through or `drop` back.
    Each step stacks two bands, until no rise gets through.
    """
    rise, drop = entries @ regain, entries @ fall
    psi, active = np.full(regain.shape, np.nan), np.arange(len(regain))
    for _ in range(_MAX_DOUBLINGS):
        bounces = np.linalg.inv(np.eye(len(entries)) - drop @ regain)
        up, down = bounces @ rise, bounces @ (drop @ fall)
        regain, before = regain + fall @ (regain @ up), regain
        done = rise.max(axis=(1, 2)) < _VALUE_LEFT
        fall = _flushed(fall @ (fall + before @ down))
        rise, drop = _flushed(rise @ up), drop + rise @ down
        if done.any():
            psi[active[done]] = regain[done]
            if done.all():
                break
            active, fall, regain, rise, drop = (
                m[~done] for m in (active, fall, regain, rise, drop)
            )
    return psi


def _flushed(matrices: Array) -> Array:
    """Drop probabilities whose products would be subnormal, and slow."""
    matrices[matrices < _NEGLIGIBLE] = 0
    return matrices
