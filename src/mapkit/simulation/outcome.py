"""From the tallies of the replications to means with intervals, and to distributions."""

from dataclasses import replace
from typing import Any

import numpy as np

from mapkit.checks import Array
from mapkit.distributions.histogram import Bins, DelayHistogram, NumberHistogram
from mapkit.errors import InputError
from mapkit.simulation.estimate import Estimate
from mapkit.simulation.system import System
from mapkit.simulation.tally import (
    ABANDONED,
    LOST,
    SERVED,
    WAITED,
    WASTED,
    WORKED,
    Tally,
    pooled,
)

# An event that was never seen may still come three times in such a run, with 95% confidence.
_UNSEEN = 3


class Outcome:
    """The result of a run, with its `warmup` in customers, and the warnings that it gave."""

    def __init__(
        self,
        system: System,
        tallies: list[Tally],
        durations: Array,
        bins: Bins,
        clusters: list[float],
        warmup: int,
        notes: tuple[str, ...],
    ) -> None:
        self.warmup, self.notes = warmup, notes
        self._system, self._durations, self._bins = system, durations, bins
        self._clusters = clusters
        self._totals = np.array([tally.totals for tally in tallies])
        self._delays = pooled([tally.delays for tally in tallies])
        self._numbers = pooled([tally.numbers for tally in tallies])

    def station(self, j: int, kind: int | None = None) -> dict[str, Any]:
        """Return the measures of a station, or of one class there, under the names of a `Queue`."""
        station, unit = self._system.stations[j], self._system.units[j]
        classes = slice(None) if kind is None else slice(kind, kind + 1)
        totals, time = self._sums(j, classes)
        served, waited, worked = totals[[SERVED, WAITED, WORKED]]
        offered = served + totals[LOST] + totals[ABANDONED]
        cluster = self._clusters[j]
        lost = 0 if station.capacity is None else cluster
        abandoned = 0 if station.patience is None else cluster
        wait = 0 if station.capacity == station.servers else max(cluster / station.servers, 1)
        found: dict[str, Any] = {
            "throughput": _mean(served, time, lost + abandoned),
            "utilization": _mean(worked / station.servers, time),
            "loss_probability": _mean(totals[LOST], offered, lost),
            "abandonment_probability": _mean(totals[ABANDONED], offered, abandoned),
            "mean_number": _mean(waited + worked + totals[WASTED], time),
            "mean_sojourn": _mean(waited + worked, served),
            "mean_waiting": _mean(waited, served, unit * wait),
        }
        if self._delays.size:
            for name, counts in zip(
                ("waiting", "sojourn"), self._delays[j, classes].sum(axis=0), strict=True
            ):
                found[name] = DelayHistogram(counts, self._bins, unit, found[f"mean_{name}"].mean)
        if self._numbers.size and kind is None:
            found["number"] = NumberHistogram(self._numbers[j], offered.sum())
        return found

    def mean_time(self) -> Estimate:
        """Return the mean time from entering the system to leaving it, by Little's law."""
        sums = (self._sums(j, slice(None)) for j in range(len(self._system.stations)))
        numbers = [_ratios(totals[[WAITED, WORKED, WASTED]].sum(axis=0), t) for totals, t in sums]
        return Estimate.from_replications(np.sum(numbers, axis=0) / self._system.entering)

    def _sums(self, j: int, classes: slice) -> tuple[Array, Array]:
        """Return a station's totals by column and replication, and the times that they stand for.

        Where the arrival rate is known, that time is the arrivals over the rate. This takes the
        chance number of arrivals out of the error, and keeps Little's law exactly.
        """
        system, totals = self._system, self._totals[:, j, classes].sum(axis=1).T
        if not totals[SERVED].any():
            raise InputError(
                f"No customer was served at {system.stations[j].name} while it was measured. Check "
                "that all times are in one unit, or simulate for longer."
            )
        upstream = system.onward @ system.visits[:, j] > 0
        if any(system.stations[i].loses for i in np.flatnonzero(upstream)):
            return totals, self._durations
        offered = totals[[SERVED, LOST, ABANDONED]].sum(axis=0)
        return totals, offered / system.rates[j, classes].sum()


def _ratios(sums: Array, counts: Array) -> Array:
    """Return one value per replication, with the mean and the error of sum(sums) / sum(counts).

    This is the delta method. The mean of the replications' own ratios would be biased, as one with
    more customers has longer queues.
    """
    if np.count_nonzero(counts) == 1:  # It would find no error at all.
        return sums / counts.mean()
    ratio = sums.sum() / counts.sum()
    return ratio + (sums - ratio * counts) / counts.mean()


def _mean(sums: Array, counts: Array, event: float = 0) -> Estimate:
    """Estimate a ratio. If the sums may be made of rare events, `event` is the size of one."""
    found = Estimate.from_replications(_ratios(sums, counts))
    return replace(found, half_width=float(found.half_width + _UNSEEN * event / counts.sum()))
