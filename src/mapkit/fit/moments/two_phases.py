"""What the fits with two phases share: the marginal, the autocorrelation and the Poisson case.

Every MAP(2) has the marginal of two exponential phases in series, and the autocorrelation
ρ_k = ξ^k (scv − 1) / (2 scv). So three moments and ρ1 determine the process.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from mapkit.errors import InfeasibleError
from mapkit.fit.moments.erlang_mixture import skewness_bound, three_moments, two_points
from mapkit.fit.result import Fit, matches
from mapkit.fit.target import Target
from mapkit.processes.map import MAP

# A limit that cannot be attained is approached no closer than this, relatively.
EDGE = 1e-9
Measure = Callable[[MAP], dict[str, float]]


def require_moderate(target: Target) -> None:
    """Refuse moments whose powers would overflow."""
    if max(target.scv, target.skewness) > 1e30:
        raise InfeasibleError(
            f"The target has scv {target.scv:.3g} and skewness {target.skewness:.3g}, but double "
            "precision allows this fit only values up to 1e30. Check the moments."
        )


def skewness_range(scv: float) -> tuple[float, float]:
    """Return the skewness that two phases reach. Above scv 1 the lower end is left out."""
    if scv > 1:
        return skewness_bound(1, math.sqrt(scv)), math.inf
    lowest = 6 * scv - 4 + 3 * math.sqrt(2) * (1 - scv) ** 1.5
    return lowest / scv**1.5, (3 * scv - 1) / scv**1.5


@dataclass(frozen=True)
class TwoPhases:
    """A distribution of order two and mean one, by how far its phases' means lie from one."""

    scv: float
    below: float
    above: float

    @classmethod
    def of(cls, target: Target, family: str, advice: str) -> "TwoPhases":
        """Return the phases with the target's scv and skewness; `family` is for the message."""
        scv, skewness = target.scv, target.skewness
        if scv < 0.5 * (1 - EDGE):
            raise InfeasibleError(
                f"The target has scv {scv:.6g}, but {family} reaches only scv ≥ 0.5. {advice}"
            )
        if abs(scv - 1) < EDGE:
            raise InfeasibleError(
                f"With scv 1, {family} can only be a Poisson process, which has skewness 2 and "
                f"no autocorrelation, and the target is not one. {advice}"
            )
        require_moderate(target)
        scv = max(scv, 0.5)
        low, high = skewness_range(scv)
        nearest, variance = min(max(skewness, low), high), (scv - 1) / 2
        below, above = two_points(variance, (nearest * scv**1.5 - 6 * scv + 4) / (6 * variance))
        # The open end needs a phase that takes no time. Only rounding puts two phases there.
        instant = below > 1 - EDGE
        if not matches("skewness", skewness, nearest) or (
            instant and getattr(target, "order", 3) > 2
        ):
            reach = f"> {low:.6g}" if scv > 1 else f"from {low:.6g} to {high:.6g}"
            raise InfeasibleError(
                f"The target has skewness {skewness:.6g}, but with scv {scv:.6g} {family} "
                f"reaches only skewness {reach}. {advice}"
            )
        return cls(scv, 1 - EDGE, variance / (1 - EDGE)) if instant else cls(scv, below, above)

    @property
    def slow(self) -> float:
        """The longer of the two mean times."""
        return 1 + self.above

    @property
    def fast(self) -> float:
        """The shorter of the two mean times."""
        return 1 - self.below

    @property
    def between(self) -> float:
        """The ratio ρ_k / ξ^k."""
        return (self.scv - 1) / (2 * self.scv)

    def decay(self, lag1: float, reach: tuple[float, float], family: str, advice: str) -> float:
        """Return the ξ of this ρ1, if it is within the `reach` of ξ. The value 1 never is."""
        decay = min(max(lag1 / self.between, reach[0]), reach[1], 1 - EDGE)
        beyond = lag1 / self.between >= 1 and not matches("acf", lag1, 0)
        if beyond or not matches("acf", lag1, decay * self.between):
            low, high = sorted(end * self.between + 0.0 for end in reach)
            upper = "up to but not including" if reach[1] == 1 else "to"
            raise InfeasibleError(
                f"The target has acf(1) = {lag1:.6g}, but with these three moments {family} "
                f"reaches only acf(1) from {low:.6g} {upper} {high:.6g}. {advice}"
            )
        return decay


def moments_and_lag1(source: Target) -> dict[str, float]:
    """Return the four descriptors that determine a MAP(2)."""
    return {**three_moments(source), "acf(1)": source.acf(1)}


def as_poisson(method: str, wanted: dict[str, float], measure: Measure) -> Fit[MAP] | None:
    """Return the fit of one phase if that meets the target: the formulas for two give 0/0."""
    model = MAP.poisson(1 / wanted["mean"])
    note = "These are the descriptors of a Poisson process, so one phase is enough."
    fit = Fit(method, model, wanted, measure(model), (note,))
    return fit if fit.exact else None
