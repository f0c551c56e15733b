"""The counting process of a MAP(3), from its invariants (Kim, section 3)."""

from typing import Any

from mapkit.processes.order3.algebra import SGA
from mapkit.processes.order3.extended import Real, mp

# Within this of a repeated root, or of t = 0, the limiting form is the more accurate one.
_CLOSE = mp.mpf("1e-30")


def transform(p: SGA, z: Any, s: Any) -> Any:
    """Return the Laplace transform in t of E[z^N(t)]."""
    S1, S2, G11, G12, G21, G22, A0, A1, A2, _ = p
    w, free = 1 - z, s**2 + S2 * s + S1
    above = S1 * free + w * (S1 * G11 - S2 * G12 + s * (A2 * S1 - G12))
    above += w**2 * (G22 - A2 * G12 + S1 * A1)
    below = s * free + w * (A2 * s**2 + G11 * s + G12) + w**2 * (A1 * s + G21) + w**3 * A0
    return above / (S1 * below)


def excess(p: SGA) -> Real:
    """Return M_a, which is zero for a Poisson process."""
    rate = p.G12 / p.S1
    return -p.S2 * rate**2 + p.G11 * rate - p.G21


def dispersion(p: SGA, t: Real) -> Real:
    """Return I(t) by (19), or by (20) if the generator has a repeated eigenvalue."""
    rate, b2, M = p.G12 / p.S1, p.G22 / p.G12, excess(p)
    limit = 1 + 2 * M / p.G12
    if mp.isinf(t):
        return limit
    if t * (p.S2 + p.A2) < _CLOSE:
        return 1 + (b2 - rate) * t
    L = rate * (rate - b2)
    U, R = p.S2 * M / p.S1 + L, mp.sqrt(p.S2**2 - 4 * p.S1)
    if abs(R) < _CLOSE * p.S2:
        W = mp.exp(-t * p.S2 / 2) * (2 * M * (p.S2 / p.S1 + t) + L * (2 + t * p.S2))
    else:
        fast, slow = mp.exp(-t * (p.S2 + R) / 2), mp.exp(-t * (p.S2 - R) / 2)
        W = (fast + slow) * U - (fast - slow) * (M * (R / p.S1 + 2 / R) + L * p.S2 / R)
    return limit + (W.real - 2 * U) / (t * p.G12)
