"""Give a stream whose states were merged its variance and skewness back, at every time scale.

Merging states with their stationary weights keeps every rate, but makes slow fluctuations fade too
soon. The merged chain's transitions are therefore tilted, each by a factor of its own, as little as
is needed (Levenberg and Marquardt's method). A tilt keeps rates positive, so the result is a MAP.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mapkit.checks import Array
from mapkit.markov.stationary import stationary
from mapkit.networks.decomposition.streams import Outlook, Stream

# The steps are shared among the kinds of customer, since each kind makes a step dearer.
_STEPS, _TRIES = 36, 5
_CLOSE_ENOUGH = 2e-3
_FIRST_DAMPING, _LEAST_DAMPING = 0.1, 1e-3
# The most that one step changes a rate by, and that all together change a state's probability by.
_LARGEST_TILT, _LARGEST_SHIFT = 0.7, 3.0
# What an error in the skew, and one in a rate, count for beside a relative error in the variance.
_SKEW_WEIGHT, _RATE_WEIGHT = 3, 10
# How far a step may upset a state's balance, and the rate at which it sends customers. Keeping that
# rate keeps a server from seeming to work faster than it can.
_BALANCE_SLACK, _SENDING_SLACK = 1e-9, 1e-2


class Trial(NamedTuple):
    """A stream, and what each of its statistics lacks."""

    stream: Stream
    outlook: Outlook
    gaps: Array

    @property
    def misfit(self) -> float:
        """The sum of squares to be minimized."""
        return float(self.gaps @ self.gaps)


def calibrate(stream: Stream, exact: Outlook, care: Array) -> Stream:
    """Return the stream, on the same states, with its cumulants close to the `exact` ones.

    `care` is the importance of each time scale.
    """
    goal, damping = Goal(exact, care), _FIRST_DAMPING
    best, step = goal.assess(stream), _Tilting(stream)
    for _ in range(_STEPS // len(stream.fans)):
        if abs(best.gaps).max() < _CLOSE_ENOUGH:
            break
        step.start_from(best.stream, goal.slopes(best.stream, best.outlook))
        for _ in range(_TRIES):
            tilt = step.tilt(best.gaps, damping)
            trial = goal.assess(step.take(tilt))
            if trial.misfit > best.misfit / 4:
                # The way down is curved. A second tilt along the same slopes follows the bend.
                bent = goal.assess(step.take(tilt + step.tilt(trial.gaps, damping)))
                trial = bent if bent.misfit < trial.misfit else trial
            now, first = trial.stream.stationary, stream.stationary
            near = (now <= _LARGEST_SHIFT * first) & (first <= _LARGEST_SHIFT * now)
            if trial.misfit < best.misfit and near.all():
                best, damping = trial, max(damping / 3, _LEAST_DAMPING)
                break
            damping *= 5
        else:
            break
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

    def start_from(self, stream: Stream, slopes: Array) -> None:
        """Linearize at this stream."""
        self._stream, self._slopes = stream, slopes
        # Rare transitions have steep slopes. Tilted freely, they would buy a fit with a false tail.
        self._give = (1 + (slopes[: -len(stream.fans)] ** 2).sum(axis=0)) ** -0.25
        weights = self._give * stream.flux[self._moves] / stream.rates.sum()
        kept = self._kept.copy()
        kept.data *= weights[kept.indices]
        across, within = kept @ slopes.T, (kept @ self._kept_by_move).toarray()
        size = np.sqrt(within.diagonal() + 1e-100)[:, None]
        self._undo = np.linalg.solve(within / size / size.T + self._slack, across / size) / size
        self._gram = (slopes * weights) @ slopes.T - across.T @ self._undo

    def tilt(self, gaps: Array, damping: float) -> Array:
        """Return the least tilt that closes the gaps, or with more damping, a part of them."""
        pulls = np.linalg.solve(self._gram + damping * np.eye(len(gaps)), gaps)
        return self._give * (pulls @ self._slopes - self._kept_by_move @ (self._undo @ pulls))

    def take(self, tilt: Array) -> Stream:
        """Return the tilted stream."""
        blocks = self._stream.blocks.copy()
        blocks[self._moves] *= 1 + _LARGEST_TILT * np.tanh(tilt / _LARGEST_TILT)
        # It has the same transitions, so the same states recur.
        pi = stationary(blocks.sum(axis=0), np.flatnonzero(self._stream.stationary))
        return Stream.knowing(self._stream.fans, blocks, pi)


class Goal:
    """The statistics to match, each over the unit in which its error is judged.

    They are all the covariances, the skew of each kind's count and of their sum, and the rates.
    """

    def __init__(self, exact: Outlook, care: Array) -> None:
        self.exact = exact
        mixed = exact.variance(exact.mixes)
        spread = np.sqrt(mixed[:, : len(exact.rates)] / care[:, None])
        skew = mixed**1.5 / (np.sqrt(exact.scales) * care)[:, None] / _SKEW_WEIGHT
        pairs = spread[:, :, None] * spread[:, None] / 2
        self.units = np.concatenate([pairs.ravel(), skew.ravel(), exact.rates / _RATE_WEIGHT])
        self.wanted = self.statistics(exact)

    def statistics(self, outlook: Outlook) -> Array:
        """Return the statistics of a stream, in their units."""
        skew = np.einsum("sjkl,cj,ck,cl->sc", outlook.skew, *[outlook.mixes] * 3)
        values = np.concatenate([outlook.covariance.ravel(), skew.ravel(), outlook.rates])
        return values / self.units

    def assess(self, stream: Stream) -> Trial:
        """Return the trial of a stream, run at the right total rate."""
        stream = stream.faster(self.exact.rates.sum() / stream.rates.sum())
        outlook = stream.outlook(self.exact.scales)
        return Trial(stream, outlook, self.wanted - self.statistics(outlook))

    def slopes(self, stream: Stream, outlook: Outlook) -> Array:
        """Return each statistic's derivative by each non-zero flux, measured in the total rate.

        It holds for changes that keep the states' probabilities and the kinds' rates.
        """
        kind, a, b = np.nonzero(stream.blocks)
        sends = kind == np.arange(1, len(stream.blocks))[:, None]
        past, future = outlook.past.swapaxes(1, 2), outlook.future.swapaxes(1, 2)
        before, after = past[:, :, None, a], future[:, None, :, b]
        covariance = before * (after - future[:, None, :, a] + sends) + sends[:, None] * after

        # The skew is v B u, with B the centred flux of customers. u2 and v2 carry u and v past B.
        pi, mixes, resolvents = stream.stationary, outlook.mixes, stream.resolvents(outlook.scales)
        u, v = mixes @ future, mixes @ past
        centred = stream.blocks[1:] - stream.rates[:, None, None] * np.eye(stream.order)
        centred = np.tensordot(mixes, centred, 1)
        u2 = np.einsum("cab,scb->sca", centred, u) @ resolvents.swapaxes(1, 2)
        v2 = np.einsum("cab,sca->scb", centred, v * pi) @ resolvents / np.maximum(pi, 1e-16)
        u2, v2 = (x - (x @ pi)[..., None] for x in (u2, v2))
        skew = (
            (mixes @ sends) * (v[..., a] * u[..., b] + v2[..., a] + u2[..., b])
            + v2[..., a] * (u[..., b] - u[..., a])
            + v[..., a] * (u2[..., b] - u2[..., a])
        )
        rows = np.vstack([covariance.reshape(-1, len(a)), skew.reshape(-1, len(a)), sends])
        return rows * (stream.rates.sum() / self.units)[:, None]
