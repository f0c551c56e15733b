"""A simulated mean with its confidence interval."""

import math
import re
from dataclasses import dataclass

from numpy.typing import ArrayLike

from mapkit import checks
from mapkit.errors import InputError

_FORMAT = re.compile(r"^(.?[<>=^])?([-+ ]?z?)0?(\d*)(.*)", re.DOTALL)


@dataclass(frozen=True, repr=False)
class Estimate:
    """A mean estimated from independent replications.

    ``float`` and ``round`` give its mean, and it takes the formats of a float.

    Attributes
    ----------
    mean : float
    half_width : float
        Half the length of the 95% confidence interval, by Student's t.
    replications : int

    Examples
    --------
    >>> estimate = Estimate.from_replications([9.0, 10.0, 11.0])
    >>> estimate, 12.0 in estimate, float(estimate)
    (10.0 ± 2.5, True, 10.0)
    >>> f"{estimate:>+15.2f}"
    '  +10.00 ± 2.48'
    """

    mean: float
    half_width: float
    replications: int

    @classmethod
    def from_replications(cls, means: ArrayLike) -> "Estimate":
        """Return the estimate from one mean per independent replication."""
        from scipy.special import stdtrit

        values = checks.real_array("means", means)
        if values.ndim != 1 or len(values) < 2:
            raise InputError(
                "A confidence interval needs a vector of at least 2 replication means, but the "
                f"shape is {values.shape}."
            )
        unit = abs(values).max() or 1.0  # so that no square overflows
        error = unit * (values / unit).std(ddof=1) / math.sqrt(len(values))
        half_width = stdtrit(len(values) - 1, 0.975) * error
        return cls(float(values.mean()), float(half_width), len(values))

    @property
    def low(self) -> float:
        """The lower end of the 95% confidence interval."""
        return self.mean - self.half_width

    @property
    def high(self) -> float:
        """The upper end of the 95% confidence interval."""
        return self.mean + self.half_width

    def __contains__(self, value: float) -> bool:
        return bool(self.low <= value <= self.high)

    def __float__(self) -> float:
        return self.mean

    def __round__(self, ndigits: int | None = None) -> float:
        return round(self.mean, ndigits)

    def __format__(self, spec: str) -> str:
        """Take a float's format: the digits are for both numbers, and the width for the whole."""
        align, sign, width, digits = _FORMAT.findall(spec)[0]
        text = f"{self.mean:{sign}{digits}} ± {self.half_width:{digits}}" if sign + digits else self
        return f"{text!s:{align.replace('=', '>') or '>'}{width}}"

    def __repr__(self) -> str:
        """Show two digits of the half-width, and the mean to the same place."""
        if not 1e-7 < self.half_width < 1e7:
            return f"{self.mean:.6g} ± {self.half_width:.2g}"
        return format(self, f".{max(0, 1 - math.floor(math.log10(self.half_width)))}f")
