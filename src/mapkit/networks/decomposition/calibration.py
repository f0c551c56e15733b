"""Give a stream whose states were merged its variance and skewness back, at every time scale.

Merging states with their stationary weights keeps every rate, but makes slow fluctuations fade too
soon. The merged chain's transitions are therefore tilted, each by a factor of its own, as little as
is needed (Levenberg and Marquardt's method). A tilt keeps rates positive, so the result is a MAP.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mapkit.checks import Array
from mapkit.least_squares import Damping, descend, multipliers
from mapkit.markov.stationary import stationary
from mapkit.networks.decomposition.streams import LEAST_DIVISOR, Cumulants, Stream

# The steps are shared among the kinds of customer, since each kind makes a step dearer. These and
# the damping, which is in squared relative errors, are empirical: they trade time for closeness.
_STEPS, _DAMPING = 36, Damping(first=0.1, least=1e-3, relief=3, tries=5)
# A queue's length is about proportional to the variance, so this is well below the method's error.
_CLOSE_ENOUGH = 2e-3
# A step that leaves more than this share of the cost is worth a second solve (empirical).
_POOR_STEP = 0.25
# The most that one step changes a rate by, which must be below 1 to keep it positive, and the
# factor by which all together may change a state's probability. Empirical: with more room the
# cumulants fit better, but what they do not measure strays from the aggregated chain.
_LARGEST_TILT, _LARGEST_SHIFT = 0.7, 3.0
# What an error in the skew, and one in a rate, count for beside a relative error in the variance.
# One in a rate changes a queue 1 / (1 - load) times as much, so 10 suits a load of 0.9. The skew's
# is empirical: it trades the queue's mean, which the variance sets, against its shape.
_SKEW_WEIGHT, _RATE_WEIGHT = 3, 10
# How far a step may upset a state's balance, and the rate at which it sends customers. The first
# only makes the equations regular. The second (empirical) leaves the fit some freedom, yet keeps a
# server from seeming to work faster than it can.
_BALANCE_SLACK, _SENDING_SLACK = 1e-9, 1e-2
# Rare transitions have steep slopes. Tilted freely, they would buy a fit with a false tail, so each
# is held back by this power of its squared slopes: empirical, and milder than Marquardt's 1.
_RESTRAINT = 0.25


class Iterate(NamedTuple):
    """A stream, what each of its statistics lacks, and the sum of the squares of that."""

    stream: Stream
    cumulants: Cumulants
    residuals: Array
    cost: float


def calibrate(stream: Stream, exact: Cumulants, sensitivity: Array) -> Stream:
    """Return the stream, on the same states, with its cumulants close to the `exact` ones."""
    objective, tilting = Objective(exact, sensitivity), _Tilting(stream)

    def linearize(at: Iterate) -> Callable[[float], Iterate]:
        tilting.start_from(at.stream, objective.jacobian(at.stream, at.cumulants))

        def step(damping: float) -> Iterate:
            tilt = tilting.tilt(at.residuals, damping)
            trial = objective.assess(tilting.take(tilt))
            if trial.cost > _POOR_STEP * at.cost:
                # The way down is curved. A second tilt with the same Jacobian follows the bend.
                bent = objective.assess(tilting.take(tilt + tilting.tilt(trial.residuals, damping)))
                trial = bent if bent.cost < trial.cost else trial
            now, first = trial.stream.stationary, stream.stationary
            near = (now <= _LARGEST_SHIFT * first) & (first <= _LARGEST_SHIFT * now)
            return trial if near.all() else at

        return step

    best = objective.assess(stream)
    path = descend(best, linearize, _DAMPING)
    for _ in range(_STEPS // len(stream.routes)):
        if abs(best.residuals).max() < _CLOSE_ENOUGH:
            break
        best = next(path, best)
    return best.stream


class _Tilting:
    """A stream's statistics, and what must be kept, as linear functions of a tilt of its rates."""

    def __init__(self, stream: Stream) -> None:
        self._moves: Any = np.nonzero(stream.blocks)
        (kind, a, b), order = self._moves, stream.order
        # The first rows are each state's flux out less in, and the rest its flux of each kind.
        signs = np.concatenate([1.0 * (a != b), -1.0 * (a != b), kind > 0])
        places = np.concatenate([a, b, kind * order + a]), np.tile(np.arange(len(a)), 3)
        self._kept = sparse.csr_array((signs, places), (order * len(stream.blocks), len(a)))
        self._kept_by_move = self._kept.T.tocsr()
        rows = np.arange(self._kept.shape[0])
        self._slack = np.diag(np.where(rows < order, _BALANCE_SLACK, _SENDING_SLACK))

    def start_from(self, stream: Stream, jacobian: Array) -> None:
        """Linearize at this stream."""
        self._stream, self._slopes = stream, jacobian
        self._mobility = (1 + (jacobian[: -len(stream.routes)] ** 2).sum(axis=0)) ** -_RESTRAINT
        weights = self._mobility * stream.flux[self._moves] / stream.rates.sum()
        kept = self._kept.copy()
        kept.data *= weights[kept.indices]
        across, within = kept @ jacobian.T, (kept @ self._kept_by_move).toarray()
        # Scale to a unit diagonal. A constraint that no transition touches has a zero there.
        size = np.sqrt(within.diagonal() + 1e-100)[:, None]
        self._projection = (
            np.linalg.solve(within / size / size.T + self._slack, across / size) / size
        )
        self._gram = (jacobian * weights) @ jacobian.T - across.T @ self._projection

    def tilt(self, residuals: Array, damping: float) -> Array:
        """Return the least tilt that closes the residuals, or with more damping, a part of them."""
        duals = multipliers(self._gram, damping, residuals)
        return self._mobility * (
            duals @ self._slopes - self._kept_by_move @ (self._projection @ duals)
        )

    def take(self, tilt: Array) -> Stream:
        """Return the tilted stream."""
        blocks = self._stream.blocks.copy()
        blocks[self._moves] *= 1 + _LARGEST_TILT * np.tanh(tilt / _LARGEST_TILT)
        # It has the same transitions, so the same states recur.
        pi = stationary(blocks.sum(axis=0), np.flatnonzero(self._stream.stationary))
        return Stream.with_stationary(self._stream.routes, blocks, pi)


class Objective:
    """The statistics to match, each over the unit in which its error is judged.

    They are all the covariances, the skew of each kind's count and of their sum, and the rates.
    """

    def __init__(self, exact: Cumulants, sensitivity: Array) -> None:
        self.exact = exact
        mixed = exact.variance(exact.mixes)
        spread = np.sqrt(mixed[:, : len(exact.rates)] / sensitivity[:, None])
        skew = mixed**1.5 / (np.sqrt(exact.scales) * sensitivity)[:, None] / _SKEW_WEIGHT
        pairs = spread[:, :, None] * spread[:, None] / 2
        self.units = np.concatenate([pairs.ravel(), skew.ravel(), exact.rates / _RATE_WEIGHT])
        self.wanted = self.statistics(exact)

    def statistics(self, cumulants: Cumulants) -> Array:
        """Return the statistics of a stream, in their units."""
        skew = np.einsum("sjkl,cj,ck,cl->sc", cumulants.skew, *[cumulants.mixes] * 3)
        values = np.concatenate([cumulants.covariance.ravel(), skew.ravel(), cumulants.rates])
        return values / self.units

    def assess(self, stream: Stream) -> Iterate:
        """Return how far off a stream is, run at the right total rate."""
        stream = stream.rescaled(self.exact.rates.sum() / stream.rates.sum())
        cumulants = stream.cumulants(self.exact.scales)
        residuals = self.wanted - self.statistics(cumulants)
        return Iterate(stream, cumulants, residuals, float(residuals @ residuals))

    def jacobian(self, stream: Stream, cumulants: Cumulants) -> Array:
        """Return each statistic's derivative by each non-zero flux, measured in the total rate.

        It holds for changes that keep the states' probabilities and the kinds' rates.
        """
        kind, a, b = np.nonzero(stream.blocks)
        sends = kind == np.arange(1, len(stream.blocks))[:, None]
        past, future = cumulants.past.swapaxes(1, 2), cumulants.future.swapaxes(1, 2)
        before, after = past[:, :, None, a], future[:, None, :, b]
        covariance = before * (after - future[:, None, :, a] + sends) + sends[:, None] * after

        # The skew is v B u, with B the centred flux of customers. u2 and v2 carry u and v past B.
        pi, mixes, resolvents = (
            stream.stationary,
            cumulants.mixes,
            stream.resolvents(cumulants.scales),
        )
        u, v = mixes @ future, mixes @ past
        centred = stream.blocks[1:] - stream.rates[:, None, None] * np.eye(stream.order)
        centred = np.tensordot(mixes, centred, 1)
        u2 = np.einsum("cab,scb->sca", centred, u) @ resolvents.swapaxes(1, 2)
        v2 = np.einsum("cab,sca->scb", centred, v * pi) @ resolvents / np.maximum(pi, LEAST_DIVISOR)
        u2, v2 = (x - (x @ pi)[..., None] for x in (u2, v2))
        skew = (
            (mixes @ sends) * (v[..., a] * u[..., b] + v2[..., a] + u2[..., b])
            + v2[..., a] * (u[..., b] - u[..., a])
            + v[..., a] * (u2[..., b] - u2[..., a])
        )
        rows = np.vstack([covariance.reshape(-1, len(a)), skew.reshape(-1, len(a)), sends])
        return rows * (stream.rates.sum() / self.units)[:, None]
