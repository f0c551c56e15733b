"""What leaves a station, together with the streams that share a chain with its arrivals."""

import warnings
from collections.abc import Sequence

import numpy as np

from mapkit import checks
from mapkit.checks import Array
from mapkit.errors import ConvergenceError, MapkitWarning
from mapkit.kmeans import Labels
from mapkit.markov.algebra import kron, off_diagonal, with_diagonal
from mapkit.networks.decomposition.bands import Bands, by_node, solve_both_ways
from mapkit.networks.decomposition.calibration import calibrate
from mapkit.networks.decomposition.clustering import cluster
from mapkit.networks.decomposition.downstream import SCALE_RATIO, Downstream
from mapkit.networks.decomposition.marks import Thinnings, marking_for
from mapkit.networks.decomposition.streams import Cumulants, Stream, from_flux, sums_by_label
from mapkit.networks.traffic import Traffic
from mapkit.queues.queue import Queue

# A (band, phase) rarer than this is left out. The equations are scaled by the square roots of the
# probabilities, which then span no more than twelve digits.
_NEVER = 1e-24
# Rounding has taken over if a variance breaks its exact bounds by this factor. The bands' own error
# is far less.
_BROKEN = 2


class DepartureProcess:
    """The infinite chain of (level, state of `stream`, service phase), whose steps down depart.

    `queue` is the solved station, fed by what `stream` sends to `station`. The other customers
    pass by. The kinds of customer that leave are those of `stream`, and then the departures.
    """

    def __init__(self, queue: Queue, stream: Stream, station: int) -> None:
        self._load = queue.utilization
        self._bands, service = Bands(queue._chain), queue._chain.service
        nodes, phases = self._bands.mass.shape
        what = f"The departure process of a station with {phases:,} phases"
        # About ten square blocks are held for each node.
        checks.require_memory(10 * nodes * phases**2, what, "Lower max_states.")
        same_state, same_service = np.eye(stream.order), np.eye(service.order)
        self._silent, *sent = (kron(block, same_service) for block in stream.blocks)
        self._taken = stream.thinnings[station]
        self._up = np.tensordot(self._taken, sent, 1)
        self._passing = [(1 - share) * b for share, b in zip(self._taken, sent, strict=True)]
        self._down, self._serving = kron(same_state, service.D1), kron(same_state, service.D0)

    def streams(self, groups: Sequence[Thinnings], traffic: Traffic, budget: int) -> list[Stream]:
        """Return a stream of at most `budget` states for each group of stations.

        A station's thinning covers the kinds of the stream as it arrived, and the departures.
        """
        downstream = Downstream(traffic, [t for group in groups for t in group])
        whole, weights = self.cumulants(downstream.scales), self._bands.mass.ravel()
        self._check_precision(whole)
        used = weights > _NEVER
        whole = whole._replace(future=whole.future[:, used], past=whole.past[:, used])
        left = np.append(np.maximum(1 - self._taken, _NEVER), 1)
        streams = []
        for group in groups:
            marks = marking_for({t: thinning / left for t, thinning in group.items()})
            cumulants = whole.remarked(marks.mix)
            sensitivity = downstream.sensitivity(marks.routes, cumulants)
            labels = np.zeros(len(weights), dtype=np.intp)
            # A joint stream only carries correlation, and its cost grows with its kinds, so it gets
            # three quarters of the budget (empirical).
            states = budget if len(marks.routes) == 1 else budget - budget // 4
            labels[used] = cluster(cumulants, weights[used], sensitivity, states)
            labels[~used] = labels[weights.argmax()]
            streams.append(
                calibrate(self.aggregated(labels).remarked(marks).lumped(), cumulants, sensitivity)
            )
        return streams

    def _check_precision(self, cumulants: Cumulants) -> None:
        """Say so if the queue is too slow for double precision to follow its departures.

        The variance at the discount rate s is the spectrum of the counts averaged under
        s / (s² + ω²). So it is positive, and changes by no larger a factor than s does.
        """
        variance = cumulants.variance(np.eye(len(cumulants.rates))[-1:])[:, 0]
        problem = (
            f"A station at load {self._load:.6g} forgets its past so slowly that rounding errors "
            "swamp its departures over long times."
        )
        if not (variance > 0).all():
            raise ConvergenceError(f'{problem} Lower that load, or use solve("qna").')
        if (abs(np.diff(np.log(variance))) > np.log(_BROKEN * SCALE_RATIO)).any():
            warnings.warn(f"{problem} Distrust the stations after it.", MapkitWarning, stacklevel=2)

    def cumulants(self, scales: Array) -> Cumulants:
        """Return the cumulants, with each (band, phase) as a state.

        They are found by Galerkin's method, with functions that are linear on each band. Unlike
        merging a band's levels, that keeps the speed at which the queue crosses it.
        """
        same, rising, falling = map(self._bands.overlaps, (0, 1, -1))
        mass = by_node(same.sum(axis=2))
        leaving, entering = by_node(falling.sum(axis=2)), by_node(falling.sum(axis=1))
        none = np.zeros_like(self._up)
        marks = [*((block, none) for block in self._passing), (none, self._down)]
        sending = [mass * by.sum(axis=1) + leaving * out.sum(axis=1) for by, out in marks]
        sent = [mass @ by + entering @ out for by, out in marks]
        rates = np.sum(sending, axis=(1, 2))
        sides = np.moveaxis(np.array([sending, sent]), 1, 3) - mass[..., None] * rates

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
        return Cumulants(
            scales, rates, averages[:, 0], averages[:, 1], covariance, np.stack(skew, 1)
        )

    def _system(
        self, same: Array, rising: Array, falling: Array, scale: Array
    ) -> tuple[list[Array], list[Array]]:
        """Return Galerkin's forms of -Q and of the identity, scaled on both sides by `scale`."""
        busy = same.copy()
        busy[0] = 0
        idle = with_diagonal(sum(self._passing, self._silent), self._up.sum(axis=1))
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

    def aggregated(self, labels: Labels) -> Stream:
        """Merge the (band, phase) pairs that share a label, weighting each by its probability."""
        bands, count = self._bands, labels.max() + 1
        grid = labels.reshape(bands.mass.shape)

        def flux(weights: Array, block: Array, shift: int = 0) -> Array:
            i, j = np.nonzero(block)
            cells = grid[:, i] * count + np.roll(grid, -shift, axis=0)[:, j]
            amounts = np.maximum(weights, 0)[:, i] * block[i, j]
            return sums_by_label(cells.ravel(), amounts.ravel(), count**2).reshape(count, count)

        busy, wide = (np.arange(len(grid)) > 0)[:, None], (bands.steps < 1)[:, None]
        up = flux(wide * (bands.mass - bands.last), self._up) + flux(bands.last, self._up, 1)
        down = flux(wide * (bands.mass - bands.first), self._down)
        down = down + flux(busy * bands.first, self._down, -1)
        silent = up + flux(bands.mass, self._silent)
        silent = silent + flux(busy * bands.mass, off_diagonal(self._serving))
        kinds = [*(flux(bands.mass, block) for block in self._passing), down]
        weights = sums_by_label(labels, bands.mass.ravel())
        return from_flux(tuple({} for _ in kinds), np.array([silent, *kinds]), weights)
