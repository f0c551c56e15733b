"""What leaves a station, together with the streams that share a chain with its arrivals."""

from collections.abc import Mapping, Sequence

import numpy as np

from mapkit import checks
from mapkit.checks import Array
from mapkit.markov.algebra import kron, off_diagonal, with_diagonal
from mapkit.networks.audience import Audience
from mapkit.networks.bands import Bands, by_node, solve_both_ways
from mapkit.networks.calibration import calibrate
from mapkit.networks.clustering import cluster
from mapkit.networks.streams import Labels, Outlook, Stream, from_flux
from mapkit.queues.queue import Queue

_NEVER = 1e-24


class Outflow:
    """The infinite chain of (level, state of `stream`, service phase), whose steps down depart.

    `queue` is the solved station, fed by the customers of `stream` for the target `station`. Those
    for other targets pass by. Each method takes `chances`: for each target of interest, the
    probability that a departure goes there, which is zero for one that only passers-by go to.
    """

    def __init__(self, queue: Queue, stream: Stream, station: int) -> None:
        self._bands, service = Bands(queue._chain), queue._chain.service
        nodes, phases = self._bands.mass.shape
        what = f"The departures of a station with {phases:,} phases"
        checks.require_memory(10 * nodes * phases**2, what, "Lower max_states.")
        same_state, same_service = np.eye(stream.order), np.eye(service.order)
        self._passing = {t: kron(block, same_service) for t, block in stream.marked.items()}
        self._up = self._passing.pop(station)
        self._down, self._serving = kron(same_state, service.D1), kron(same_state, service.D0)
        self._silent = kron(stream.blocks[0], same_service)

    def streams(
        self, groups: Sequence[Mapping[int, float]], audience: Audience, budget: int
    ) -> list[Stream]:
        """Return a stream of at most `budget` states for each group of targets, in rising order."""
        whole = self.outlook({t: p for group in groups for t, p in group.items()}, audience.scales)
        weights = self._bands.mass.ravel()
        used, streams, start = weights > _NEVER, [], 0
        for chances in groups:
            outlook = whole.part(used, slice(start, start := start + len(chances)))
            care = audience.care(chances, outlook)
            labels = np.zeros(len(weights), dtype=np.intp)
            labels[used] = cluster(outlook, weights[used], care, budget)
            labels[~used] = labels[weights.argmax()]
            streams.append(calibrate(self.grouped(chances, labels).lumped(), outlook, care))
        return streams

    def outlook(self, chances: Mapping[int, float], scales: Array) -> Outlook:
        """Return the outlook from each (band, phase).

        It is found by Galerkin's method, with functions that are linear on each band. Unlike
        merging a band's levels, that keeps the speed at which the queue crosses it.
        """
        same, rising, falling = map(self._bands.overlaps, (0, 1, -1))
        mass = by_node(same.sum(axis=2))
        leaving, entering = by_node(falling.sum(axis=2)), by_node(falling.sum(axis=1))
        marks = [(self._passing.get(t, 0 * self._up), p * self._down) for t, p in chances.items()]
        sending = [mass * by.sum(axis=1) + leaving * out.sum(axis=1) for by, out in marks]
        sent = [mass @ by + entering @ out for by, out in marks]
        rates = np.sum(sending, axis=(1, 2))
        sides = np.moveaxis([sending, sent], 1, 3) - mass[..., None] * rates

        scale = (mass > _NEVER) / np.sqrt(np.maximum(mass, _NEVER))
        blocks, masses = self._system(same, rising, falling, scale)
        values = scale[..., None] * np.array(
            [
                solve_both_ways(blocks, [s * m for m in masses], scale[..., None] * sides)
                for s in scales
            ]
        )
        covariance = np.einsum("tmk,stml->skl", sides[1], values[:, 0])
        after, before = np.stack([values, np.roll(values, -1, axis=2)], axis=3).swapaxes(0, 1)
        still, fell = (np.einsum("stamk,tabm->sktbm", before, w) for w in (same, falling))
        skew = [
            np.einsum("sktbm,stbml->skl", still @ by + fell @ out - rate * still, after)
            for (by, out), rate in zip(marks, rates, strict=True)
        ]
        averages = self._bands.averages(values).reshape(len(scales), 2, -1, len(rates))
        return Outlook(scales, rates, averages[:, 0], averages[:, 1], covariance, np.stack(skew, 1))

    def _system(
        self, same: Array, rising: Array, falling: Array, scale: Array
    ) -> tuple[list[Array], list[Array]]:
        """Return Galerkin's forms of -Q and of the identity, scaled on both sides by `scale`."""
        busy = same.copy()
        busy[0] = 0
        idle = with_diagonal(sum(self._passing.values(), self._silent), self._up.sum(axis=1))
        moves = -np.stack([idle, self._serving, self._up, self._down], axis=1)
        weights = np.stack([same, busy, rising, falling], axis=4)
        blocks, masses = [], []
        for weight, rows, columns in (
            (by_node(weights[:, [0, 1], [0, 1]]), scale, scale),
            (weights[:-1, 0, 1], scale[:-1], scale[1:]),
            (weights[:-1, 1, 0], scale[1:], scale[:-1]),
        ):
            by_phase = (weight * rows[..., None]).swapaxes(0, 1) @ moves
            blocks.append(by_phase.swapaxes(0, 1) * columns[:, None])
            masses.append(weight[..., 0] * rows * columns)
        masses[0] += scale == 0
        return blocks, masses

    def grouped(self, chances: Mapping[int, float], labels: Labels) -> Stream:
        """Merge the (band, phase) pairs that share a label, weighting each by its probability."""
        bands, count = self._bands, labels.max() + 1
        grid = labels.reshape(bands.mass.shape)

        def flux(weights: Array, block: Array, shift: int = 0) -> Array:
            i, j = np.nonzero(block)
            cells = grid[:, i] * count + np.roll(grid, -shift, axis=0)[:, j]
            amounts = np.maximum(weights, 0)[:, i] * block[i, j]
            return np.bincount(cells.ravel(), amounts.ravel(), count**2).reshape(count, count)

        busy, wide = (np.arange(len(grid)) > 0)[:, None], (bands.steps < 1)[:, None]
        up = flux(wide * (bands.mass - bands.last), self._up) + flux(bands.last, self._up, 1)
        down = flux(wide * (bands.mass - bands.first), self._down)
        down = down + flux(busy * bands.first, self._down, -1)
        passing = {target: flux(bands.mass, block) for target, block in self._passing.items()}
        marked = [p * down + passing.pop(target, 0) for target, p in chances.items()]
        silent = sum(passing.values(), up + max(0, 1 - sum(chances.values())) * down)
        silent = silent + flux(bands.mass, self._silent)
        silent = silent + flux(busy * bands.mass, off_diagonal(self._serving))
        weights = np.bincount(labels, bands.mass.ravel())
        return from_flux(tuple(chances), np.array([silent, *marked]), weights)
