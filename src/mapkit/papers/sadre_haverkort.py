"""The examples of Sadre and Haverkort (2001): two queues in series with Erlang-2 service."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from mapkit import checks
from mapkit.distributions.ph import PH
from mapkit.errors import InputError
from mapkit.fit.moments.renewal import two_moments
from mapkit.fit.target import Descriptors
from mapkit.processes.map import MAP
from mapkit.processes.superposition import superpose
from mapkit.queues.queue import Queue


def law(rate: float, scv: float) -> PH:
    """Return a PH with mean 1/rate: Erlang-2 at scv 1/2, and with balanced means above scv 1."""
    return two_moments(Descriptors(mean=1 / checks.positive("A rate", rate), scv=scv)).model


def grouping(scheme: str) -> list[int]:
    """Return the first level of each group of a scheme in the paper's notation.

    "33" clips at 33. "2-64" merges levels in twos from 2 to 64, and "4-40-84" in twos from 4 to 40
    and in fours from there to 84: each dash doubles the width.
    """
    numbers = re.fullmatch(r"\d{1,4}(-\d{1,6})*", str(scheme).strip())
    bounds = [0, *map(int, numbers[0].split("-"))] if numbers else []
    if not bounds or any(a >= b for a, b in pairwise(bounds)):
        raise InputError(
            f"The scheme is {scheme!r}, but it must be a clipping level such as 33, or rising "
            "levels joined by dashes such as 4-40-84, the first from 1 to 9999."
        )
    runs = (range(a, b, 2**i) for i, (a, b) in enumerate(pairwise(bounds)))
    return [*(level for run in runs for level in run), bounds[-1]]


@dataclass(frozen=True)
class Tandem:
    """Two single-server queues in series, and the schemes that are tried on the first."""

    arrivals: MAP | PH
    services: tuple[PH, ...]
    schemes: tuple[str, ...]

    def __post_init__(self) -> None:
        if len(self.services) != 2 or not self.schemes:
            raise InputError(
                f"A tandem needs 2 services and at least 1 scheme, but has {len(self.services)} "
                f"and {len(self.schemes)}."
            )

    @cached_property
    def first(self) -> Queue:
        """The first queue, which is solved exactly."""
        return Queue(self.arrivals, self.services[0])

    def departures(self, scheme: str) -> MAP:
        """Return the first queue's departures under a scheme."""
        return self.first.departures(grouping(scheme))

    def second(self, departures: MAP | PH) -> float:
        """Return the mean number at the second queue when it is fed by `departures`."""
        return Queue(departures, self.services[1]).mean_number

    @cached_property
    def approximations(self) -> dict[str, float]:
        """The mean number at the second queue, by scheme."""
        return {scheme: self.second(self.departures(scheme)) for scheme in self.schemes}

    @property
    def budget(self) -> int:
        """The number of phases of the first scheme."""
        return self.departures(self.schemes[0]).order

    def automatic(self, max_order: int) -> float:
        """Return the mean number at the second queue under the automatic grouping."""
        return self.second(self.first.departures(max_order=max_order))

    def renewal(self) -> float:
        """Return the same for a renewal process with the departures' mean and scv."""
        return self.second(two_moments(self.first.departures(1)).model)

    def clipped(self, levels: Iterable[int]) -> checks.Array:
        """Return the mean number at the second queue for each clipping level."""
        return np.array([self.second(self.first.departures(level)) for level in levels])


def cases() -> dict[str, Tandem]:
    """Return the five tandems of Tables 1 to 4."""
    same = law(1.9, 0.5), law(1.9, 0.5)
    merged = superpose(law(1.4, 8), law(0.4, 0.5))
    return {
        "Table 1": Tandem(law(1.8, 8), same, ("33", "2-64", "4-40-84", "46")),
        "Table 2": Tandem(MAP.poisson(1.86), same, ("33", "4-40-84")),
        "Table 3": Tandem(merged, same, ("33", "2-64", "4-40-84")),
        "Table 4, μ = 1.9": Tandem(law(1.6, 8), same, ("22", "2-42")),
        "Table 4, μ = 1.7": Tandem(law(1.6, 8), (same[0], law(1.7, 0.5)), ("22", "2-42")),
    }


def autocovariance(process: MAP, lags: checks.Array) -> checks.Array:
    """Return the paper's R(k)."""
    return process.acf(lags) * process.scv * process.mean**2
