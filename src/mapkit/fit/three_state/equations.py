"""The equations of Kim's section 4, which put the dispersion of counts in place of moments.

The paper solves two equations for (Σ1, Σ2). Here I(∞) gives r11 by (22), which leaves one
equation, I(t) = target, in one unknown, r22. Its range is bounded, so it can be scanned whole.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.optimize import minimize_scalar

from mapkit.processes.order3 import algebra, counting
from mapkit.processes.order3.algebra import SGA, R
from mapkit.processes.order3.extended import Real, mp

# Points of (0, 1) that crowd towards both ends, where Σ1 or Σ2 vanishes and I(t) turns fast.
_GRID = [1 / (1 + mp.exp(-mp.sinh(x))) for x in np.linspace(-4.2, 4.2, 85)]
# The given I(t) is a float, so a value this near to it meets it.
_MEETS = 1e-12


class Equations:
    """The MAP(3) parameters that meet the `given` data.

    These are the reduced moments by name, with "limit" for I(∞) in place of "r11", or "idc" for
    I(t) in place of "r22", or both.
    """

    def __init__(self, given: Mapping[str, Real], t: float = math.inf) -> None:
        self.given, self.t = dict(given), mp.mpf(t)
        self.known = R._make(given.get(name, mp.zero) for name in R._fields)

    def _r11(self, r22: Real) -> tuple[Real, Real]:
        """Return the numerator and the denominator of r11, by section 4.1."""
        r1, r2, r3, r4, _, r11, r12, r21, _ = self.known
        if "limit" not in self.given:
            return r11, mp.one
        # Were the two to share a factor, the roots at its zero would be lost. The nudge parts them.
        limit, scv = self.given["limit"] * (1 + mp.mpf("1e-50")), 2 * r2 / r1**2 - 1
        ra = r2**3 + r3**2 + r1**2 * r4 - r2 * (2 * r1 * r3 + r4)
        rc = r2 * (r4 - r22) + r3 * (r12 + r21) - r3**2
        above = rc * (limit - scv) + (1 - limit) * r12 * r21 - 2 * ra
        above += (1 - scv) * r1 * (r1 * r22 - r2 * (r12 + r21))
        return above, (scv - 1) * r2**2 + (limit - scv) * r4 + (1 - limit) * r22 - 2 * ra / r1**2

    def moments(self, r22: Real) -> R:
        """Return all nine moments for this value of r22."""
        above, below = self._r11(r22)
        return self.known._replace(r11=above / below, r22=r22)

    def invariants(self, r22: Real) -> SGA:
        return algebra.invariants_of_moments(self.moments(r22))

    def miss(self, r22: Real) -> Real:
        """Return the relative error in I(t), or in r22 if that is what was given."""
        if "r22" in self.given:
            return r22 / self.given["r22"] - 1
        return counting.dispersion(self.invariants(r22), self.t) / self.given["idc"] - 1

    def _stretches(self) -> Iterator[tuple[Real, Real]]:
        """Yield the intervals of r22 on which Σ1 > 0 and 0 < Σ2 < 2 a2.

        A MAP has Σ2 ≤ a2 and, by Cauchy and Schwarz, r22 ≤ 6 r4. Times the denominator of r11,
        Σ1 and Σ2 are quadratic in r22, so three values of each locate every change of sign.
        """
        top, most = 6 * self.known.r4, 2 * algebra.marginal_coefficients(self.known)[2]

        def conditions(x: Real) -> list[Real]:
            p = self.invariants(x)
            return [p.S1, p.S2, most - p.S2]

        nodes = [k * top / mp.pi for k in (1, 2, 3)]
        samples = [[self._r11(x)[1] * y for y in [1, *conditions(x)]] for x in nodes]
        ends = [mp.zero, top]
        for left, middle, right in zip(*samples, strict=True):
            zeros = _quadratic_roots((left + right) / 2 - middle, (right - left) / 2, middle)
            ends += [x for zero in zeros if 0 < (x := nodes[1] + zero * nodes[0]) < top]
        for low, high in pairwise(sorted(ends)):
            if high - low > 1e-65 * top and min(conditions((low + high) / 2)) > 0:
                yield low, high

    @cached_property
    def scan(self) -> list[list[tuple[Real, Real]]]:
        """Pairs (r22, miss) across each interval that may hold a root, turning points included."""
        curves = []
        for low, high in self._stretches():
            curve = [(x := low + (high - low) * share, self.miss(x)) for share in _GRID]
            turns = [
                _turning_point(self.miss, a[0], c[0], 1 if b[1] < a[1] else -1)
                for a, b, c in zip(curve, curve[1:], curve[2:], strict=False)
                if (b[1] - a[1]) * (c[1] - b[1]) < 0
            ]
            curves.append(sorted(curve + turns))
        return curves

    def roots(self, guess: Real) -> list[Real]:
        """Return the values of r22 that meet the data, the nearest to `guess` first."""
        if "r22" in self.given:
            return [self.given["r22"]]
        found = []
        for curve in self.scan:
            for (a, at_a), (b, at_b) in pairwise(curve):
                if at_a * at_b <= 0:
                    found.append(_crossing(self.miss, a, b))
            # Rounding can lift a double root clear of zero.
            for (_, before), (x, at), (_, after) in zip(curve, curve[1:], curve[2:], strict=False):
                lowest = at * (before - at) > 0 and at * (after - at) > 0
                if lowest and abs(at) < _MEETS:
                    found.append(x)
        # If I(t) hardly depends on r22, rounding moves the root far from a guess that is right.
        inside = any(curve[0][0] < guess < curve[-1][0] for curve in self.scan)
        if inside and abs(self.miss(guess)) < _MEETS:
            found = [guess, *(x for x in found if abs(self.miss((x + guess) / 2)) > _MEETS)]
        return sorted(found, key=lambda x: abs(x - guess))


def _quadratic_roots(a: Real, b: Real, c: Real) -> list[Real]:
    """Return the real roots of a x² + b x + c, where `a` may be zero."""
    if b**2 < 4 * a * c:
        return []
    q = -(b + (1 if b > 0 else -1) * mp.sqrt(b**2 - 4 * a * c)) / 2
    return [above / below for above, below in ((c, q), (q, a)) if below]


def _crossing(f: Callable[[Real], Real], a: Real, b: Real) -> Real:
    """Close in on a change of sign by the Illinois method. SciPy's solvers work in floats."""
    at_a, at_b = f(a), f(b)
    for _ in range(200):
        if abs(at_b) < 1e-30:
            break
        x = b - at_b * (b - a) / (at_b - at_a)
        at_x = f(x)
        a, at_a = (b, at_b) if at_x * at_b < 0 else (a, at_a / 2)
        b, at_b = x, at_x
    return b


def _turning_point(f: Callable[[Real], Real], a: Real, b: Real, sign: int) -> tuple[Real, Real]:
    """Return the point of (a, b) at which ``sign * f`` is least, and f there."""
    level = f((a + b) / 2)
    share = minimize_scalar(
        lambda u: float(sign * (f(a + (b - a) * u) - level)),
        bounds=(0, 1),
        options={"xatol": 1e-9},
    ).x
    return (x := a + (b - a) * share), f(x)
