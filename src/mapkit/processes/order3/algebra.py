"""Conversions among the minimal representations. Equation numbers and symbols are Kim's."""

from typing import NamedTuple

import numpy as np

from mapkit.errors import InfeasibleError
from mapkit.processes.order3 import extended
from mapkit.processes.order3.extended import NEGLIGIBLE, Matrix, Real, mp


class R(NamedTuple):
    """The reduced moments r_i = E[T^i] / i! and r_ij = E[T1^i T2^j] / (i! j!)."""

    r1: Real
    r2: Real
    r3: Real
    r4: Real
    r5: Real
    r11: Real
    r12: Real
    r21: Real
    r22: Real


class ABC(NamedTuple):
    """The coefficients of the joint transform of two adjacent intervals."""

    a0: Real
    a1: Real
    a2: Real
    b1: Real
    b2: Real
    c11: Real
    c12: Real
    c21: Real
    c22: Real


class SGA(NamedTuple):
    """The invariants (Σ, Γ, A), and Γ33, of which the other nine fix only the square."""

    S1: Real
    S2: Real
    G11: Real
    G12: Real
    G21: Real
    G22: Real
    A0: Real
    A1: Real
    A2: Real
    G33: Real


#: The powers of the two intervals in each reduced moment.
POWERS = ((1, 0), (2, 0), (3, 0), (4, 0), (5, 0), (1, 1), (1, 2), (2, 1), (2, 2))


def moments_of_rates(D0: Matrix, D1: Matrix) -> R:
    """Return the nine moments of an irreducible MAP of any order."""
    Q, pi = D0 + D1, extended.extend(np.ones(len(D0)))
    pi[:-1] = extended.solve_left(extended.factorize(-Q[:-1, :-1]), Q[-1, :-1])
    lu = extended.factorize(-D0)

    def powers(row: Matrix, count: int) -> list[Matrix]:
        return [row := extended.solve_left(lu, row) for _ in range(count)]

    start = pi @ D1
    rows = powers(start / start.sum(), 5)
    joint = [row for i in (1, 2) for row in powers(rows[i] @ D1, 2)]
    return R(*(row.sum() for row in rows + joint))


def invariants_of_rates(D0: Matrix, D1: Matrix) -> SGA:
    """Return the invariants of a MAP(3) by their definitions in section 2.4."""
    Q = D0 + D1
    minors, rates = extended.adjugate(Q).diagonal(), D1.sum(axis=1)
    a0, a1, _ = extended.characteristic(-D0)
    A0, A1, A2 = extended.characteristic(D1)
    S1, G12, G22 = minors.sum(), minors @ rates, minors @ D1 @ rates
    G33 = extended.characteristic(D1 @ Q - Q @ D1)[0]
    return SGA(S1, -Q.trace(), a1 - S1 - A1, G12, a0 - G12 - A0, G22, A0, A1, A2, G33)


def _hankel(r: R) -> Real:
    """Return r_b, which vanishes if the interval distribution has an order below three."""
    r1, r2, r3, r4, r5 = r[:5]
    positive, negative = r3**3 + r1 * r4**2 + r2**2 * r5, r3 * (2 * r2 * r4 + r1 * r5)
    if abs(positive - negative) <= NEGLIGIBLE * abs(positive):
        raise InfeasibleError(
            "The five moments of one interval are those of a distribution of order 1 or 2, so "
            "the nine moments do not determine a MAP(3). If the process itself has order 1 or 2, "
            "fit.map3 returns it; otherwise try fit.markov_meco, which matches three moments."
        )
    return positive - negative


def marginal_coefficients(r: R) -> tuple[Real, Real, Real, Real, Real]:
    """Return (a0, a1, a2, b1, b2) by (12) to (14)."""
    r1, r2, r3, r4, r5 = r[:5]
    rb = _hankel(r)
    a0 = (r2**3 + r3**2 + r1**2 * r4 - r2 * (2 * r1 * r3 + r4)) / rb
    a1 = (r2**2 * r3 - r1 * r3**2 + r3 * r4 + r1**2 * r5 - r2 * (r1 * r4 + r5)) / rb
    a2 = (1 + a1 * r2 - a0 * r3) / r1
    return a0, a1, a2, a1 - a0 * r1, a0 * r2 - a1 * r1 + a2


def coefficients_of_moments(r: R) -> ABC:
    """Apply (12) to (18)."""
    a0, a1, a2, b1, b2 = marginal_coefficients(r)
    shared = a2 * (b1 - a1) + a1 * (b2 + a0 * r.r11)
    c11 = a0**2 * r.r11 - a1**2 + 2 * a1 * b1
    c22 = a0**2 * r.r22 - a2**2 + 2 * a2 * b2 + a1**2 * r.r11 - a1 * a0 * (r.r12 + r.r21)
    return ABC(a0, a1, a2, b1, b2, c11, shared - a0**2 * r.r12, shared - a0**2 * r.r21, c22)


def moments_of_coefficients(c: ABC) -> R:
    """Apply (2) to (6)."""
    a0, a1, a2, b1, b2, c11, c12, c21, c22 = c
    r1 = (a1 - b1) / a0
    r = [1, r1, (a1 * r1 - a2 + b2) / a0]
    for _ in range(3):
        r.append((a1 * r[-1] - a2 * r[-2] + r[-3]) / a0)
    r11 = (c11 - a1 * b1) / a0**2 + a1 * r1 / a0
    shared = a1 * (c11 - a1 * b1) / a0**3 + a2 * b1 / a0**2 + a1 * r[2] / a0
    r22 = (
        a1 * (2 * a1 * b2 - c12 - c21) / a0**3
        + (a1**2 * r11 - a2**2 + c22) / a0**2
        - 2 * a2 * r[2] / a0
    )
    return R._make([*r[1:], r11, shared - c12 / a0**2, shared - c21 / a0**2, r22])


def coefficients_of_invariants(p: SGA) -> ABC:
    """Apply (7) to (11)."""
    S1, S2, G11, G12, G21, G22, A0, A1, A2, G33 = p
    a0, a1, a2, r1 = G12 + G21 + A0, S1 + G11 + A1, S2 + A2, S1 / G12
    b1, b2 = a1 - r1 * a0, G22 / G12
    c11 = a1 * b1 - a0 * (S2 + r1 * (A1 - S1)) + (b2 - a2 + r1 * a1) * (A0 - G12)
    both = 2 * b2 * A1 + G11 * (b2 + A2) + r1 * (S2 * A0 - G21 * A2) - 2 * A0 - G21 - S2 * A1
    c12, c21 = (both + G33 / G12) / 2, (both - G33 / G12) / 2
    return ABC(a0, a1, a2, b1, b2, c11, c12, c21, b2 * A2 - A1 + r1 * A0)


def moments_of_invariants(p: SGA) -> R:
    """Apply (7) to (11), then (2) to (6)."""
    return moments_of_coefficients(coefficients_of_invariants(p))


def invariants_of_moments(r: R) -> SGA:
    """Apply the formulas of section 4.1. Each invariant is linear in r11, and in r22."""
    r1, r2, r3, r4, r5, r11, r12, r21, r22 = r
    (a0, a1, a2, _, b2), rb = marginal_coefficients(r), _hankel(r)

    def linear(constant: Real, of_r11: Real, of_both: Real, of_r22: Real) -> Real:
        return (constant + of_r11 * r11 + of_both * (r12 + r21) + of_r22 * r22) / rb

    G12 = (r3**2 + (r4 - r22) * (r11 - r2) + r12 * r21 - r3 * (r12 + r21)) / rb
    S1 = r1 * G12
    S2 = linear(r4**2 - r3 * r5, r1 * r5 - r3**2, r2 * r3 - r1 * r4, r1 * r3 - r2**2) - a2
    G11 = linear(r3 * r4 - r2 * r5, r1 * r4 - 2 * r2 * r3 + r5, r2**2 - r4, r3 - r1 * r2) - 2 * S1
    A0 = G12 - linear(r3**2 - r2 * r4, r4 - r2**2, r1 * r2 - r3, r2 - r1**2)
    G33 = G12 * a0**2 * (r21 - r12)
    return SGA(S1, S2, G11, G12, a0 - G12 - A0, b2 * G12, A0, a1 - S1 - G11, a2 - S2, G33)


def gamma33_squared(p: SGA) -> Real:
    """Return Γ33² from the other nine invariants. The paper does not give this formula."""
    S1, S2, G11, G12, G21, G22, A0, A1, A2, _ = p
    m = [S1, G12, G22]  # m[k] is Σ1 π D1^k e.
    for _ in range(2):
        m.append(A2 * m[-1] - A1 * m[-2] + A0 * m[-3])
    u = G11 * G12 - G21 * S1 - G22 * S2
    v = G11 * (A2 * G12 + G22) - G21 * (A2 * S1 + G12) + S2 * (A1 * G12 - A0 * S1 - 2 * A2 * G22)
    y = G11 * (A0 * S1 + A2 * G22) - G21 * (A1 * S1 + G22) - S2 * (A2 * m[3] + A0 * G12)
    return v**2 - 4 * u * y + 4 * extended.characteristic(np.array([m[:3], m[1:4], m[2:]]))[0]


def similar_pair(r: R) -> tuple[Matrix, Matrix]:
    """Return matrices similar to the (D0, D1) of any MAP(3) with these moments.

    They are not rates: the vector (1, 0, 0) plays the part of the vector of ones.
    """
    _hankel(r)
    m = [mp.one, *r[:5]]
    first = extended.inverse(np.array([m[1:4], m[2:5], m[3:6]]))
    joint = np.array([m[:3], [r.r1, r.r11, r.r12], [r.r2, r.r21, r.r22]])
    return -first @ np.array([m[:3], m[1:4], m[2:5]]), first @ joint
