"""Streams of customers on their way to stations, as one Markov chain with marked transitions."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mapkit.checks import Array
from mapkit.kmeans import Labels
from mapkit.markov.algebra import kron_sum, off_diagonal, with_diagonal
from mapkit.markov.stationary import stationary
from mapkit.networks.decomposition.marks import Marking, Routes, marking_for, thinnings_of
from mapkit.processes.map import MAP

# Rates that agree to this many binary digits count as equal in exact lumping. That leaves 17 of a
# double's 53 to the rounding of sums and of the stationary vector.
_BITS = 36
#: A probability is taken as at least this where it divides a difference that has rounding error.
LEAST_DIVISOR = 1e-16
# A share of a kind that is smaller than this is the rounding error of 1 minus a sum.
_ROUNDING = 1e-12


class Cumulants(NamedTuple):
    """The cumulants of a stream's counts, and the expected counts given each state.

    Counts are discounted at each of several rates s, so that they span a time of about 1/s.

    Attributes
    ----------
    scales, rates
        The discount rates, and the rate of each kind of customer.
    future, past : (scales, states, kinds) arrays
        The expected count, less its mean, after and before a moment spent in the state.
    covariance : (scales, kinds, kinds) array
        The rate of customers of one kind, times the excess count of another that follows each.
        For one kind of rate λ, 1 + 2 covariance / λ is a smoothed index of dispersion.
    skew : (scales, kinds, kinds, kinds) array
        The same for three customers in a row: what the third cumulant of counts adds to the second.
    """

    scales: Array
    rates: Array
    future: Array
    past: Array
    covariance: Array
    skew: Array

    @property
    def mixes(self) -> Array:
        """The counts that matter, as rows of weights: each kind's and, of several, their sum."""
        each = np.eye(len(self.rates))
        return each if len(each) == 1 else np.vstack([each, each.sum(axis=0)])

    def variance(self, mixes: Array) -> Array:
        """Return the variance per unit of time of each weighted count, by scale."""
        later = np.einsum("skl,ck,cl->sc", self.covariance, mixes, mixes)
        return mixes**2 @ self.rates + 2 * later

    def remarked(self, mix: Array) -> "Cumulants":
        """Return the cumulants for new kinds of customer, as in `Marking`."""
        return Cumulants(
            self.scales,
            mix @ self.rates,
            self.future @ mix.T,
            self.past @ mix.T,
            mix @ self.covariance @ mix.T,
            np.einsum("aj,sjbc->sabc", mix, mix @ self.skew @ mix.T),
        )


@dataclass(frozen=True, eq=False)
class Stream:
    """A marked MAP. Customers for several stations share one chain, and so stay correlated.

    ``blocks[0]`` holds the rates of silent transitions, with a zero diagonal, and ``blocks[k]``
    those that send a customer of the kind that goes to ``routes[k - 1]``.
    """

    routes: tuple[Routes, ...]
    blocks: Array

    @classmethod
    def split(cls, process: MAP, chances: Mapping[int, float]) -> "Stream":
        """Return the arrivals of a MAP, each sent to a station with its chance."""
        process = process._without_transients()
        whole = cls(({},), np.array([off_diagonal(process.D0), process.D1]))
        return whole.remarked(marking_for({t: np.array([p]) for t, p in chances.items()}))

    @classmethod
    def with_stationary(cls, routes: tuple[Routes, ...], blocks: Array, pi: Array) -> "Stream":
        """Return a stream whose stationary vector is known already."""
        stream = cls(routes, blocks)
        vars(stream)["stationary"] = pi
        return stream

    @property
    def order(self) -> int:
        """The number of states."""
        return self.blocks.shape[1]

    @cached_property
    def thinnings(self) -> dict[int, Array]:
        """The stations that the stream goes to, and what each takes of each kind."""
        return thinnings_of(self.routes)

    @cached_property
    def stationary(self) -> Array:
        """The distribution of the state at a random time."""
        return stationary(self.blocks.sum(axis=0))

    @cached_property
    def flux(self) -> Array:
        """The long-run frequency of each transition."""
        return self.stationary[:, None] * self.blocks

    @cached_property
    def rates(self) -> Array:
        """The long-run rate of each kind of customer."""
        return self.flux[1:].sum(axis=(1, 2))

    def remarked(self, marks: Marking) -> "Stream":
        """Return the stream with new kinds of customer. Those of no new kind are made silent."""
        rest = 1 - marks.mix.sum(axis=0)
        blocks = np.tensordot(np.vstack([rest * (rest > _ROUNDING), marks.mix]), self.blocks[1:], 1)
        blocks[0] = off_diagonal(blocks[0] + self.blocks[0])
        return Stream(marks.routes, blocks)

    def only(self, stations: Iterable[int]) -> "Stream":
        """Return the stream of the customers for some stations."""
        return self.remarked(marking_for({t: self.thinnings[t] for t in stations}))

    def to(self, station: int) -> MAP:
        """Return the arrivals at one station."""
        silent, marked = self.only([station]).blocks
        return MAP(silent, marked, repair=True)

    def rescaled(self, factor: float) -> "Stream":
        """Return the stream on a clock that runs `factor` times as fast."""
        return Stream.with_stationary(self.routes, self.blocks * factor, self.stationary)

    def resolvents(self, scales: Array) -> Array:
        """Return (sI - Q)⁻¹ for each s, up to a term that vanishes on centred vectors.

        That term keeps the matrix regular as s nears zero.
        """
        shifted = self.rates.sum() * self.stationary - with_diagonal(self.blocks.sum(axis=0))
        return np.linalg.inv(shifted + scales[:, None, None] * np.eye(self.order))

    def cumulants(self, scales: Array) -> Cumulants:
        """Return the cumulants at these discount rates."""
        pi, resolvents = self.stationary, self.resolvents(scales)
        sent = self.flux[1:].sum(axis=1).T - np.outer(pi, self.rates)
        future = resolvents @ (self.blocks[1:].sum(axis=2).T - self.rates)
        past = resolvents.swapaxes(1, 2) @ sent
        past /= np.maximum(pi, LEAST_DIVISOR)[:, None]
        centred = self.flux[1:] - self.rates[:, None, None] * np.diag(pi)
        skew = past.swapaxes(1, 2)[:, None] @ centred @ future[:, None]
        return Cumulants(scales, self.rates, future, past, sent.T @ future, skew)

    def lumped(self) -> "Stream":
        """Return the same process on fewer states, where that can be done exactly.

        States merge if they send customers and move between the merged groups at equal rates
        (Markovian bisimulation), or if they do so in reversed time.
        """
        stream = self
        for backwards in (False, True):
            pi, blocks = np.maximum(stream.stationary, np.finfo(float).tiny), stream.blocks
            labels = _bisimilar(stream.flux.swapaxes(1, 2) / pi[:, None] if backwards else blocks)
            if labels.max() + 1 < stream.order:
                stream = stream.aggregated(labels)
        return stream

    def aggregated(self, labels: Labels) -> "Stream":
        """Merge the states that share a label, weighting each by its probability."""
        members = np.eye(labels.max() + 1)[labels]
        return from_flux(self.routes, members.T @ self.flux @ members, self.stationary @ members)


def sums_by_label(labels: Labels, values: Array, count: int = 0) -> Array:
    """Return the sum of the values with each label, for at least `count` labels."""
    return np.bincount(labels, values, count).astype(float)


def from_flux(routes: tuple[Routes, ...], flux: Array, weights: Array) -> Stream:
    """Return the stream whose states have these probabilities, and transitions this frequency."""
    used = np.flatnonzero(weights > 0)
    blocks = flux[:, used[:, None], used] / weights[used, None]
    blocks[0] = off_diagonal(blocks[0])
    return Stream(routes, blocks)


def aligned(a: Stream, b: Stream) -> tuple[Stream, Stream]:
    """Return two streams in terms of the same kinds of customer."""
    routes, mix = marking_for(thinnings_of(a.routes + b.routes))
    first, second = np.hsplit(mix, [len(a.routes)])
    return a.remarked(Marking(routes, first)), b.remarked(Marking(routes, second))


def product(a: Stream, b: Stream) -> Stream:
    """Return two independent streams with the same kinds as one."""
    blocks = [kron_sum(x, y) for x, y in zip(a.blocks, b.blocks, strict=True)]
    return Stream(a.routes, np.array(blocks))


def _bisimilar(blocks: Array) -> Labels:
    """Split one group of all states until the states of each group have equal rates."""
    labels = np.zeros(blocks.shape[1], dtype=np.intp)
    while True:
        members = np.eye(labels.max() + 1)[labels]
        into = blocks @ members
        into[0] *= 1 - members
        mantissa, exponent = np.frexp(np.hstack(list(into)))
        rounded = np.ldexp(np.round(mantissa * 2**_BITS), exponent)
        seen: dict[tuple[int, bytes], int] = {}
        rows = zip(labels.tolist(), rounded + 0.0, strict=True)
        finer = np.array([seen.setdefault((old, row.tobytes()), len(seen)) for old, row in rows])
        if finer.max() in (labels.max(), len(labels) - 1):
            return finer
        labels = finer
