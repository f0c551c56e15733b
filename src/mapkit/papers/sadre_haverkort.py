"""The examples of Sadre and Haverkort (2001): two queues in series with Erlang-2 service."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from mapkit import checks
from mapkit.distributions.ph import PH
from mapkit.errors import InputError, UnstableQueueError
from mapkit.fit.moments.renewal import two_moments
from mapkit.fit.target import Descriptors
from mapkit.processes.map import MAP
from mapkit.processes.superposition import superpose
from mapkit.queues.queue import Queue

# Near the smallest float, with room for the phases that share a level's probability.
_UNDERFLOW = 1e-280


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

    def automatic(self, max_order: int) -> float:
        """Return the mean number at the second queue under the automatic grouping."""
        return self.second(self.first.departures(max_order=max_order))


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


def check_parameters(
    arrival_rate: float,
    arrival_scv: float,
    service_rates: Sequence[float],
    service_scv: float,
    groupings: str,
    clipping_levels: Sequence[int],
) -> None:
    """Refuse what the chapter's plain NumPy code would answer with nonsense, or not at all."""
    if len(service_rates) != 2:
        raise InputError(
            f"service_rates has {len(service_rates)} entries, but a tandem needs exactly 2."
        )
    checks.positive("arrival_rate", arrival_rate)
    checks.positive("arrival_scv", arrival_scv)
    checks.positive("service_scv", service_scv)
    if min(service_rates) <= arrival_rate:
        raise UnstableQueueError(
            f"service_rates holds {min(service_rates):g}, but each must be above arrival_rate, "
            f"{arrival_rate:g}, or that queue grows for ever."
        )
    if not groupings.split() or not clipping_levels:
        raise InputError("groupings and clipping_levels each need at least one entry, such as 33.")
    checks.integers("clipping_levels", clipping_levels, 1)
    first = Queue(law(arrival_rate, arrival_scv), law(service_rates[0], service_scv))
    for scheme in groupings.split():
        top = grouping(scheme)[-1]
        if first.number.sf(top) < _UNDERFLOW:
            raise InputError(
                f"The scheme {scheme} clips at level {top}, which the first queue never reaches: "
                "the probability underflows. Clip lower."
            )
