"""The switched Poisson process (SPP), or MMPP(2), in the terms that its four fits share."""

import math
from dataclasses import dataclass

from mapkit.fit.moments.erlang_mixture import two_points
from mapkit.fit.moments.two_phases import Measure
from mapkit.fit.result import Fit
from mapkit.processes.map import MAP


@dataclass(frozen=True)
class SPP:
    """An SPP by its arrival rate, which is a random process on two values.

    Time is in mean intervals, so the mean of the rate is one.

    Attributes
    ----------
    variance : float
        The variance of the rate.
    switching : float
        The sum d of the two switching rates. The rate's covariance decays as exp(-dt).
    product : float
        The product of the two arrival rates. The process exists if this is not negative.
    """

    variance: float
    switching: float
    product: float

    @classmethod
    def from_third_moment(cls, variance: float, switching: float, third: float) -> "SPP":
        """Return the SPP with this third central moment of the rate, or the nearest one."""
        return cls(variance, switching, max(1 + third / variance - variance, 0))

    @property
    def skewness(self) -> float:
        """The skewness of the rate."""
        return (self.product + self.variance - 1) / math.sqrt(self.variance)

    def parameters(self, mean: float) -> dict[str, tuple[float, float]]:
        """Return the arrival rates, the higher first, and the rates of leaving each phase."""
        below, above = two_points(self.variance, self.product + self.variance - 1)
        scale = self.switching / (mean * (above + below))
        return {
            "rates": ((1 + above) / mean, self.product / ((1 + above) * mean)),
            "switching_rates": (above * scale, below * scale),
        }

    def process(self, mean: float) -> MAP:
        """Return the process with this mean interval."""
        rates, (down, up) = self.parameters(mean).values()
        return MAP.mmpp([[-down, down], [up, -up]], rates)

    def fit(
        self, method: str, wanted: dict[str, float], measure: Measure, notes: tuple[str, ...] = ()
    ) -> Fit[MAP]:
        """Return the result of a `method` that aimed at `wanted`, not yet verified."""
        mean = wanted["mean"]
        model = self.process(mean)
        parameters = {
            **self.parameters(mean),
            "rate_variance": self.variance / mean**2,
            "rate_skewness": self.skewness,
            "time_constant": mean / self.switching,
        }
        return Fit(method, model, wanted, measure(model), notes, parameters)
