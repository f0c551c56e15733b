"""Kim's formulas, as our copy reads and as repaired, tested against the matrices.

The formulas come from `mapkit.order3` or are written out here. What they should equal comes from
(D0, D1) by ordinary linear algebra, or from a formula that is itself tested in that way.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mapkit.fit.three_state.equations import Equations
from mapkit.processes.map import MAP
from mapkit.processes.order3 import Coefficients, Invariants, algebra
from mapkit.processes.order3.algebra import ABC, SGA, R
from mapkit.processes.order3.extended import extend
from mapkit.processes.order3.reading import exact_moments

#: A formula holds if its relative error is below this on every process.
TOLERANCE = 1e-9
# The arguments at which transforms and I(t) are evaluated.
Z, S, T = 0.6, 0.7, 1.3


class Case:
    """One MAP(3), with its parameters as floats."""

    def __init__(self, m: MAP) -> None:
        self.m, self.Q, self.invariants = m, m.D0 + m.D1, Invariants.of(m)
        self.p = SGA._make(map(float, self.invariants._exact))
        self.c = ABC._make(map(float, Coefficients.of(m)._exact))
        self.r = R._make(
            m.joint_moment(k) / math.prod(map(math.factorial, k)) for k in algebra.POWERS
        )
        self.limit = m.idc(math.inf)
        self.Ma = -self.p.S2 * m.rate**2 + self.p.G11 * m.rate - self.p.G21
        self.Md = (self.c.b2 - self.c.a2) * m.rate**2 + self.c.a1 * m.rate - self.c.a0
        self.L = m.rate * (m.rate - self.c.b2)
        self.U = self.p.S2 * self.Ma / self.p.S1 + self.L

    def resolvent(self, s: float, z: float = 0) -> Any:
        return np.linalg.inv(s * np.eye(3) - self.m.D0 - z * self.m.D1)

    def derivative(self, k: int) -> float:
        """Return the k-th derivative in z, at z = 1, of the transform of the counts."""
        step = np.linalg.matrix_power(self.m.D1 @ self.resolvent(S, 1), k)
        return math.factorial(k) * (self.m.stationary @ step).sum() / S


Sides = Callable[[Case], tuple[Any, Any]]


@dataclass(frozen=True)
class Formula:
    """A formula and the truth, as `sides`. If there is a `repair`, these are the repaired form.

    `as_read` is then the formula in our copy, unless that cannot be evaluated.
    """

    statement: str
    sides: Sides
    repair: str = ""
    as_read: Callable[[Case], Any] | None = None
    repeated_root: bool = False

    def errors(self, cases: list[Case]) -> tuple[float, float]:
        """Return the largest relative error as read (NaN if unreadable), and as repaired."""

        def worst(formula: Callable[[Case], Any]) -> float:
            pairs = [(np.array(formula(x), dtype=float), self.sides(x)[1]) for x in cases]
            return max(float(np.max(abs(value / truth - 1))) for value, truth in pairs)

        repaired = worst(lambda x: self.sides(x)[0])
        if not self.repair:
            return repaired, repaired
        return worst(self.as_read) if self.as_read else math.nan, repaired


def cases(count: int, repeated_root: bool) -> list[Case]:
    """Return random MAP(3)s. Cycles whose rates are as 1, 1 and 4 have a repeated eigenvalue."""
    rng, result = np.random.default_rng(2017), []
    for _ in range(count):
        D0, D1 = rng.uniform(0.1, 1, (2, 3, 3))
        D1 *= np.where(np.eye(3), 10, 1)
        if repeated_root:
            cycle = np.roll(np.diag([1, 1, 4]), 1, axis=1) * rng.integers(1, 9) / 8
            D0, D1 = 0.75 * cycle, 0.25 * cycle + np.diag(D1.diagonal())
        result.append(Case(MAP(D0, D1, repair=True)))
    return result


def _joint_transform(x: Case) -> tuple[float, float]:
    row = x.m.marginal.alpha @ x.resolvent(S) @ x.m.D1 @ x.resolvent(T) @ x.m.D1
    return Coefficients.of(x.m).transform(S, T), row.sum()


def _count_transform_as_read(x: Case) -> float:
    p, w = x.p, 1 - Z
    first = S**3 + p.S2 * S**2 + p.S1 * S + w**3 * p.A0
    rest = w**2 * (p.A1 * S + p.G21) + w * (p.A2 * S**2 + p.G11 * S + p.G12)
    return x.invariants.count_transform(Z, S) * p.S1 * (first + rest) / (p.S1 * first + rest)


def _derivatives(x: Case) -> list[float]:
    S1, S2, G11, G12, G21, G22, A0, A1, A2, _ = x.p
    r1, b2, rate, d = x.r.r1, x.c.b2, x.m.rate, S**2 + S2 * S + S1
    psi1 = G11 - r1 * G21
    psi2 = G11**2 + G12 * A2 + r1 * (A0 * S1 - G11 * G21) + G22 - G21 * S2 - A1 * S1
    psi3 = G11 * (b2 + A2) - G21 - A1 * S2 + r1 * (A0 * S2 - G21 * A2)
    second = np.polyval([b2, psi1, G12], S) / (S**3 * d)
    third = np.polyval([x.c.c22, psi3, psi2, 2 * G12 * psi1, G12**2], S) / (S**4 * d**2)
    return [rate / S**2, 2 * rate * second, 6 * rate * third]


def _idc_as_read(x: Case) -> float:
    p = x.p
    root = np.sqrt(complex(p.S2**2 - 4 * p.S1))
    first, second = np.exp(-T * (root + p.S2) / 2), np.exp(-T * (root - p.S2) / 2)
    odd = x.Ma * (root / p.S1 + 2 / root) + x.L * p.S2 / root
    return (x.limit + ((first + second - 2) * x.U - (first - second) * odd) / (T * p.G12)).real


def _transient(x: Case) -> float:
    """Return the last term of (20), before its factor."""
    p = x.p
    return math.exp(-T * p.S2 / 2) * (2 * x.Ma * (p.S2 / p.S1 + T) + x.L * (2 + T * p.S2))


def _covariance(x: Case) -> tuple[list[float], float]:
    p, a0, scv, scale = x.p, x.c.a0, x.m.scv, x.r.r1**2 / x.c.a0
    first = scale * (x.Ma - (p.G12 - p.A0) * x.Md / a0)
    second = scale / 2 * (p.G12 * (x.limit - scv) + p.A0 * (scv - 1))
    return [first, second], x.m.acf(1) * scv * x.r.r1**2


def _r11(x: Case) -> float:
    r = exact_moments(x.m)
    return Equations({**r._asdict(), "limit": extend(x.limit)}).moments(r.r22).r11


def _of_moments(x: Case) -> SGA:
    return algebra.invariants_of_moments(exact_moments(x.m))


FORMULAS = {
    "2.3": Formula("The joint transform of two intervals, with (7) to (11).", _joint_transform),
    "(2)–(6)": Formula(
        "The moments from (a, b, c).", lambda x: (algebra.moments_of_coefficients(x.c), x.r)
    ),
    "2.4, Σ": Formula(
        "Σ₁ = Tr(−Q) and Σ₂ = (Tr(Q²) − Tr(Q²))/2 are coefficients of det(sI − Q).",
        lambda x: (x.p[:2], np.poly(x.Q).real[[2, 1]]),
        "The two are interchanged, and one Tr(Q²) stands for Tr(Q)².",
        lambda x: (-x.Q.trace(), 0),
    ),
    "2.4, Γ₂₁": Formula(
        "Γ₂₁ = det D₀ − det D₁ − Γ₁₂ satisfies (7).",
        lambda x: (x.p.G21 + x.p.G12 + x.p.A0, np.poly(x.m.D0).real[3]),
        "It needs det(−D₀).",
        lambda x: np.linalg.det(x.m.D0),
    ),
    "2.4, A₁": Formula(
        "A₁ = (Tr(D₁) − Tr(D₁²))/2 is a coefficient of det(sI − D₁).",
        lambda x: (x.p.A1, np.poly(x.m.D1).real[2]),
        "The first trace must be squared.",
        lambda x: (x.m.D1.trace() - (x.m.D1 @ x.m.D1).trace()) / 2,
    ),
    "(12)–(18)": Formula(
        "(a, b, c) from the moments.",
        lambda x: (algebra.coefficients_of_moments(exact_moments(x.m)), x.c),
    ),
    "3.1, transform": Formula(
        "The transform of the counts.",
        lambda x: (x.invariants.count_transform(Z, S), (x.m.stationary @ x.resolvent(S, Z)).sum()),
        "A bracket closes early: Σ₁ multiplies the whole denominator.",
        _count_transform_as_read,
    ),
    "3.1, ψ₁": Formula(
        "The first two derivatives of the transform of the counts.",
        lambda x: (_derivatives(x)[:2], [x.derivative(1), x.derivative(2)]),
    ),
    "3.1, ψ₃": Formula(
        "The third derivative of the transform of the counts.",
        lambda x: (_derivatives(x)[2], x.derivative(3)),
        "The undefined Γ₁ and Γ₃ in ψ₃ are Γ₁₁ and Γ₂₁.",
    ),
    "(19)": Formula(
        "I(t), and the second factorial moment, for distinct roots.",
        lambda x: (x.invariants.idc(T), x.m.idc(T)),
        "The second exponent must be −t(Σ₂ − R)/2.",
        _idc_as_read,
    ),
    "3.1, g⁽²⁾": Formula(
        "The second factorial moment for a repeated root.",
        lambda x: (
            (x.m.rate * T) ** 2 + (2 * x.Ma * T - 2 * x.U + _transient(x)) / x.p.S1,
            x.m.count_moment(T, 2) - x.m.rate * T,
        ),
        repeated_root=True,
    ),
    "(20)": Formula(
        "I(t) for a repeated root.",
        lambda x: (x.invariants.idc(T), x.m.idc(T)),
        "The last term has a factor 2 too many.",
        lambda x: x.limit + 2 * (_transient(x) - x.U) / (T * x.p.G12),
        repeated_root=True,
    ),
    "3.2": Formula(
        "The short forms of c² and I(∞).",
        lambda x: ([1 + 2 * x.Md / x.c.a0, 1 + 2 * x.Ma / x.p.G12], [x.m.scv, x.limit]),
    ),
    "(21), (22)": Formula("The covariance of adjacent intervals, in both forms.", _covariance),
    "4.1": Formula(
        "Γ₁₂, A₀ and Σ₂ from the moments.",
        lambda x: (np.array(_of_moments(x))[[3, 6, 1]], [x.p.G12, x.p.A0, x.p.S2]),
    ),
    "4.1, r₁₁": Formula(
        "r₁₁ from I(∞).",
        lambda x: (_r11(x), x.r.r11),
        "The brackets do not balance: the last term belongs to the denominator.",
    ),
    "4.1, Γ₁₁": Formula(
        "Γ₁₁ from the moments.",
        lambda x: (_of_moments(x).G11, x.p.G11),
        "It must begin with −2Σ₁, not −2Σ₂.",
        lambda x: _of_moments(x).G11 + 2 * (x.p.S1 - x.p.S2),
    ),
    "4.1, Γ₂₂": Formula(
        "Γ₂₂ = a₄Γ₁₂.", lambda x: (_of_moments(x).G22, x.p.G22), "The undefined a₄ is b₂."
    ),
}


def check_all(count: int = 20) -> dict[str, tuple[float, float]]:
    """Return the errors of each formula, as read and as repaired, on `count` random processes."""
    drawn = {repeated: cases(count, repeated) for repeated in (False, True)}
    return {label: f.errors(drawn[f.repeated_root]) for label, f in FORMULAS.items()}
