"""Give a stream whose states were merged its variance and skewness back, at every time scale.

Merging states with their stationary weights keeps every rate, but makes slow fluctuations fade too
soon. The merged chain's transitions are therefore tilted, each by a factor of its own, as little as
is needed (Levenberg and Marquardt's method). A tilt keeps rates positive, so the result is a MAP.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mapkit.checks import Array
from mapkit.networks.streams import Outlook, Stream

_STEPS, _TRIES = 12, 4
_CLOSE_ENOUGH = 2e-3
_FIRST_DAMPING, _LEAST_DAMPING = 0.1, 1e-3
_LARGEST_TILT = 0.7
# What an error in the skew, and one in a rate, count for beside a relative error in the variance.
_SKEW_WEIGHT, _RATE_WEIGHT = 6, 10


def calibrate(stream: Stream, exact: Outlook, care: Array) -> Stream:
    """Return the stream, on the same states, with its cumulants close to the `exact` ones.

    `care` is the importance of each time scale.
    """
    goal, damping = Goal(exact, care), _FIRST_DAMPING
    stream, outlook, gaps = goal.assess(stream)
    for _ in range(_STEPS):
        if abs(gaps).max() < _CLOSE_ENOUGH:
            break
        tilted = _step(stream, goal.slopes(stream, outlook), gaps)
        for _ in range(_TRIES):
            trial = goal.assess(tilted(damping))
            if trial[2] @ trial[2] < gaps @ gaps:
                stream, outlook, gaps = trial
                damping = max(damping / 5, _LEAST_DAMPING)
                break
            damping *= 10
        else:
            break
    return stream


def _step(stream: Stream, slopes: Array, gaps: Array) -> Callable[[float], Stream]:
    """Return, by damping, the least tilt that closes the gaps and keeps each state in balance."""
    moves: Any = np.nonzero(stream.flux)
    # Rare transitions have steep slopes. Tilted freely, they would buy the fit with a false tail.
    give = 1 / np.sqrt(1 + (slopes[: -len(stream.fans)] ** 2).sum(axis=0))
    states = np.arange(stream.order)[:, None]
    rows = np.vstack([slopes, 1.0 * (moves[1] == states) - (moves[2] == states)])
    weighted = rows * np.sqrt(give * stream.flux[moves] / stream.rates.sum())
    gram, wanted = weighted @ weighted.T, np.append(gaps, np.zeros(stream.order))

    def tilted(damping: float) -> Stream:
        ridge = 1e-7 * gram.diagonal() + 1e-100
        ridge[: len(gaps)] = damping
        size = np.sqrt(gram.diagonal() + ridge)
        pulls = np.linalg.solve((gram + np.diag(ridge)) / size / size[:, None], wanted / size)
        tilt = give * (pulls / size @ rows)
        blocks = stream.blocks.copy()
        blocks[moves] *= np.exp(_LARGEST_TILT * np.tanh(tilt / _LARGEST_TILT))
        return Stream(stream.fans, blocks)

    return tilted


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

    def assess(self, stream: Stream) -> tuple[Stream, Outlook, Array]:
        """Return the stream at the right total rate, its outlook, and what each statistic lacks."""
        stream = stream.faster(self.exact.rates.sum() / stream.rates.sum())
        outlook = stream.outlook(self.exact.scales)
        return stream, outlook, self.wanted - self.statistics(outlook)

    def slopes(self, stream: Stream, outlook: Outlook) -> Array:
        """Return each statistic's derivative by each non-zero flux, measured in the total rate.

        It holds for changes that keep the states' probabilities and the kinds' rates.
        """
        kind, a, b = np.nonzero(stream.flux)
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
