"""Three moments by an acyclic phase-type distribution of least order.

Bobbio, Horváth and Telek showed that two shapes reach all that acyclic distributions of order n
reach and those of order n − 1 do not. Both join an Erlang of order k = n − 1 and an exponential,
and skip one of the two with some probability. Here the mean is one, x is the mean of each Erlang
phase, y that of the exponential, and p the probability of skipping nothing.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from mapkit.distributions.ph import PH
from mapkit.errors import InfeasibleError
from mapkit.fit.moments.erlang_mixture import MAX_ORDER, three_moments
from mapkit.fit.moments.renewal import series
from mapkit.fit.moments.two_phases import EDGE, require_moderate
from mapkit.fit.result import Fit, matches
from mapkit.fit.target import Target, as_target
from mapkit.fit.unmatched import reports_unmatched

_MAX_PHASES = 2 * MAX_ORDER


@dataclass(frozen=True)
class _Shape:
    """One part that may be skipped, then one that is not: each as (phases, mean of a phase)."""

    p: float
    optional: tuple[int, float]
    certain: tuple[int, float]

    def has(self, scv: float, skewness: float) -> bool:
        (i, a), (j, b), p = self.optional, self.certain, self.p
        m1, m2, m3 = (p * math.perm(i + r - 1, r) * a**r for r in (1, 2, 3))
        mean, variance = m1 + j * b, m2 - m1**2 + j * b**2
        third = m3 - 3 * m1 * m2 + 2 * m1**3 + 2 * j * b**3
        pairs = (mean, 1), (variance / scv, 1), (third / scv**1.5, skewness)
        return min(a, b) > EDGE and all(abs(u - v) <= EDGE * max(abs(v), 1) for u, v in pairs)

    def distribution(self, mean: float) -> PH:
        (i, a), (j, b) = self.optional, self.certain
        alpha = np.zeros(i + j)
        alpha[[0, i]] = self.p, 1 - self.p
        return series(alpha, 1 / (mean * np.repeat([a, b], [i, j])))


def _roots(coefficients: list[float]) -> list[float]:
    """Return the real parts, since rounding may split a double root into a complex pair.

    The eigenvalue solver finds large roots best, so it is given the polynomial in the reciprocal.
    """
    return sorted(
        float((1 / root).real) for root in polynomial.polyroots(coefficients[::-1]) if root
    )


def _optional_exponential(k: int, scv: float, third: float) -> Iterator[_Shape]:
    """Solve for u = p y. The cumulants left by the Erlang, u, v and 2w, obey 4uw = 3v² + u⁴."""
    rest, w = scv - 1 / k, third / 2 - 1 / k**2
    quartic = [
        3 * rest**2,
        12 * rest / k - 4 * w,
        -6 * rest / k,
        0.0,
        1 - 1 / k**2,
    ]
    for u in _roots(quartic):
        variance = scv - (1 - u) ** 2 / k
        if 0 < u < 1 and variance > EDGE * scv:
            y = (variance / u + u) / 2
            yield _Shape(min(u / y, 1), (1, y), (k, (1 - u) / k))


def _optional_erlang(k: int, scv: float, third: float) -> Iterator[_Shape]:
    """Solve for y. The moments left by the exponential obey g1 g3 (k + 1) = g2² (k + 2)."""
    m2, m3, ratio = 1 + scv, 1 + 3 * scv + third, (k + 2) / (k + 1)
    for y in _roots([m3 - ratio * m2**2, (4 * ratio - 3) * m2 - m3, 3 * m2 - 4 * ratio]):
        if 0 < y < 1 and m2 > 2 * y:
            x = (m2 - 2 * y) / ((k + 1) * (1 - y))
            yield _Shape(min((1 - y) / (k * x), 1), (k, x), (1, y))


def _least(scv: float, skewness: float) -> _Shape:
    if scv * _MAX_PHASES < 1:
        raise InfeasibleError(
            f"The target has scv {scv:.6g}, but {_MAX_PHASES:,} phases reach only scv ≥ "
            f"{1 / _MAX_PHASES:g}. For nearly constant intervals use PH.erlang(k, k / mean)."
        )
    for order in range(max(2, math.ceil((1 - EDGE) / scv)), _MAX_PHASES + 1):
        for solve in (_optional_exponential, _optional_erlang):
            for shape in solve(order - 1, scv, skewness * scv**1.5):
                if shape.has(scv, skewness):
                    return shape
    raise InfeasibleError(
        f"scv {scv:.6g} with skewness {skewness:.6g} needs more than {_MAX_PHASES:,} phases. The "
        f"number grows without limit as the skewness falls to {math.sqrt(scv) - scv**-0.5:.6g}; "
        "raise it, or match two moments with fit.two_moments."
    )


@reports_unmatched
def aph(target: Target | PH) -> Fit[PH]:
    """Match three moments with an acyclic phase-type distribution of the fewest phases.

    This is the method of Bobbio, Horváth and Telek. It reaches any three moments that a positive
    variable with a density can have, up to a limit of 1,000 phases.

    Parameters
    ----------
    target : MAP, PH, Trace or Descriptors
        Only its first three moments are used.

    Examples
    --------
    >>> target = mk.Descriptors(mean=1, scv=0.4, skewness=1.5)
    >>> mk.fit.aph(target).model.order, mk.fit.meco(target).model.order
    (4, 6)
    """
    target = as_target(target)
    wanted = three_moments(target)
    require_moderate(target)
    k = max(round(1 / max(target.scv, 1 / _MAX_PHASES)), 1)
    if matches("scv", target.scv, 1 / k):
        model = PH.erlang(k, k / target.mean)
        note = f"These are the moments of an Erlang distribution of order {k}."
        if (erlang := Fit("aph", model, wanted, three_moments(model), (note,))).exact:
            return erlang
    shape = _least(target.scv, target.skewness)
    model = shape.distribution(target.mean)
    parameters = {"skip_probability": 1 - shape.p, "skipped_phases": shape.optional[0]}
    return Fit("aph", model, wanted, three_moments(model), (), parameters)._verified()
