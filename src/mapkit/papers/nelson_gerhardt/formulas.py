"""The survey's formulas in its own notation, as our copy reads them.

Where that reading is wrong, `corrected` switches to the form that holds. Nothing here is shared
with the fitting methods, so each is a check on the other.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.linalg import inv, matrix_power
from scipy.linalg import expm, null_space
from scipy.special import lambertw

from mapkit.checks import Array
from mapkit.processes.bmap import BMAP
from mapkit.processes.map import MAP


@dataclass(frozen=True)
class Embedded:
    """A MAP in the survey's form: the rates v, and the probabilities A1 and α."""

    v: Array
    A1: Array
    alpha: Array

    @classmethod
    def map2(
        cls, v1: float, v2: float, a1: float, a2: float, alpha1: float, alpha2: float
    ) -> "Embedded":
        """Return the MAP(2) of section 4.1. It is an SPP if α1 = α2 = 1."""
        alpha = np.array([[alpha1, 1 - alpha1], [1 - alpha2, alpha2]])
        return cls(np.array([v1, v2]), np.array([[0, a1], [a2, 0]]), alpha)

    @property
    def A2(self) -> Array:
        """Equation (6)."""
        return np.diag(1 - self.A1.sum(axis=1))

    def process(self) -> MAP:
        """Return the same process as matrices (D0, D1)."""
        A = np.block([[self.A1, self.A2], [self.alpha, 0 * self.alpha]])
        return BMAP.from_embedded(A, self.v).events

    def _parts(self) -> tuple[Array, Array, Array]:
        """Return β, the chain at arrival instants, and U(A1 − I)."""
        identity = np.eye(len(self.v))
        chain = inv(identity - self.A1) @ self.A2 @ self.alpha
        beta = null_space((chain - identity).T, rcond=1e-9)[:, 0]
        return beta / beta.sum(), chain, np.diag(self.v) @ (self.A1 - identity)

    def cdf(self, t: float) -> float:
        """G(t), before (4)."""
        beta, _, generator = self._parts()
        return 1 - (beta @ expm(generator * t)).sum()

    def moment(self, i: int) -> float:
        """Equation (4)."""
        beta, _, generator = self._parts()
        return math.factorial(i) * (beta @ matrix_power(-generator, -i)).sum()

    def acf(self, k: int) -> float:
        """Equation (5)."""
        beta, chain, generator = self._parts()
        left, right, identity = beta @ inv(generator), inv(generator).sum(axis=1), np.eye(len(beta))
        covariance = left @ (identity - beta) @ matrix_power(chain, k) @ right
        return covariance / (left @ (2 * identity - beta) @ right)


def lucantoni(A: Array, v: Array) -> list[Array]:
    """Equations (2) and (3), entry by entry."""
    n = len(v)
    return [np.diag(v) @ (A[:n, :n] - np.eye(n))] + [
        np.array([[v[j] * A[j, k + j] * A[k + j, h] for h in range(n)] for j in range(n)])
        for k in range(n, len(A), n)
    ]


def markov_meco(n: int, rate1: float, rate2: float, p: float, p21: float) -> Embedded:
    """The Markov MECO of section 4.1."""
    p12, alpha = p21 * (1 - p) / p, np.zeros((2 * n, 2 * n))
    alpha[np.ix_([n - 1, -1], [0, n])] = [[1 - p12, p12], [p21, 1 - p21]]
    onward = np.diag(np.arange(1, 2 * n) != n, 1).astype(float)
    return Embedded(np.repeat([rate1, rate2], n), onward, alpha)


def plus_poisson(spp: Embedded, rate: float) -> Embedded:
    """An SPP merged with a Poisson process, in section 4.2."""
    return Embedded(spp.v + rate, spp.A1 * (spp.v / (spp.v + rate))[:, None], spp.alpha)


def identical_spps(spp: Embedded, z: int) -> Embedded:
    """Equation (7)."""
    (v1, v2), a1, a2, j = spp.v, spp.A1[0, 1], spp.A1[1, 0], np.arange(1, z + 2)
    v = (j - 1) * v1 + (z - j + 1) * v2
    down, up = (j - 1) * v1 * a1 / v, (z - j + 1) * v2 * a2 / v
    return Embedded(v, np.diag(down[1:], -1) + np.diag(up[:-1], 1), np.eye(z + 1))


def heffes(m1: float, variance: float, mu3: float, tau: float) -> list[float]:
    """Section 4.2.1. Like the other SPP fits, it returns ℓ1, ℓ2, h1, h2."""
    phi = 1 + mu3 / 2 * (mu3 - math.sqrt(4 + mu3**2))
    h1 = 1 / (tau * (1 + phi))
    return [m1 + math.sqrt(variance / phi), m1 - math.sqrt(variance * phi), h1, 1 / tau - h1]


def appendix_a(six: Array, corrected: bool) -> tuple[Array, Array]:
    """Return the c_ρ and ξ of each MAP(2), whose v1, v2, a1, a2, α1, α2 are a column."""
    v1, v2, a1, a2, alpha1, alpha2 = six
    k1 = ((1 - a1) * (1 - alpha1) + a1 * alpha2 * (1 - a2)) / (1 - a1 * a2)
    k2 = ((1 - a2) * (1 - alpha2) + a2 * alpha1 * (1 - a1)) / (1 - a1 * a2)
    d1 = v1 * (k2 * a1 + k1) * ((k1 + 2 * k2) * (v2 * a2 + v1) - k2 * (v2 + v1 * a1))
    d2 = v2 * (k2 + k1 * a2) * ((2 * k1 + k2) * (v2 + v1 * a1) - k1 * (v2 * a2 + v1))
    top = (v1 * k2 * (k2 * a1 + k1) - v2 * k1 * (k2 + k1 * a2)) * (v2 * (1 - a2) - v1 * (1 - a1))
    return (-1 if corrected else k1 + k2) * top / (d1 + d2), 1 - k1 - k2


def appendix_b(m1: float, m2: float, m3: float, rho1: float, eta: float) -> Embedded:
    """The AMAP(2). Its α may hold numbers that are no probabilities."""
    h2, h3 = m2 / (2 * m1**2) - 1, (2 * m3 * m1 - 3 * m2**2) / (12 * m1**4)
    h4, xi = h3 + h2**2 - h2, (2 * h2 + 1) * rho1 / h2
    h5 = math.copysign(math.sqrt(h4**2 + 4 * h2**3), h2)
    bottom = (1 - eta) * (2 * h2 + h4 - h5) + 2 * h5
    h6 = ((1 - eta) * (2 * h2 * xi + h4 - h5) + xi * (h4 + h5) - (h4 - h5)) / bottom
    h7 = (xi - 1) * (h4 - h5) / bottom
    v1, v2 = (2 * h2 + h4 - h5) / (2 * m1 * h3), (2 * h2 + h4 + h5) / (2 * m1 * h3)
    return Embedded.map2(v1, v2, 1 - eta, 0, h6 / eta, 1 - h7)


def a2_root(limit: float, early: float, t1: float) -> float:
    """The positive root d1 of (A.2), through Lambert's function."""
    b = (limit - 1) / (limit - early)
    return (b + lambertw(-b * math.exp(-b)).real) / t1


def f3(m1: float, limit: float, d1: float, C: float, t2: float) -> float:
    """The right-hand side of the equation for C in Appendix C."""
    k, decayed = limit - 1, math.exp(-d1 * t2)
    return (
        (t2 / m1) ** 3
        + 3 * k * t2**2 / m1**2
        + 3 * k * t2 / (d1 * m1) * (C / d1 - 1 / m1)
        + 3 * k * t2 * decayed / (d1**2 * m1) * (C + d1 / m1)
        - 6 * C * k / (d1**3 * m1) * (1 - decayed)
    )


def appendix_c(m1: float, limit: float, d1: float, C: float, corrected: bool) -> list[float]:
    """The rates of Heffes and Lucantoni."""
    if C == 0:
        gap = math.sqrt(d1 * (limit - 1) / (2 * m1)) if corrected else d1 / 2 * (limit - 1)
        return [1 / m1 + gap, 1 / m1 - gap, d1 / 2, d1 / 2]
    d2 = (limit - 1) * d1**3 / (2 * C**2 * m1)
    h1 = d1 / 2 * (1 + 1 / math.sqrt(4 * d2 + 1))
    h2 = d1 - h1
    l2 = 1 / m1 - C * h2 / (d1 * (h1 - h2))
    return [C / (h1 - h2) + l2, l2, h1, h2]


def a3_scv(m1: float, limit: float, d1: float, l2: float) -> float:
    """The right-hand side of (A.3)."""
    shared, K = 2 * m1 * l2**2 + l2 * (2 * m1 * d1 - 2), m1 * d1 * (limit - 1)
    return (shared + l2 * K - 2 * d1 * limit) / (shared - l2 * K - 2 * d1)


def appendix_d(m1: float, limit: float, d1: float, l2: float, corrected: bool) -> list[float]:
    """The rates of Gusella."""
    K = m1 * d1 * (limit - 1)
    bottom = 2 + K - 4 * m1 * l2 + 2 * m1**2 * l2**2
    h2 = 2 * d1 * (m1 * l2 ** (1 if corrected else 2) - 1) ** 2 / bottom
    return [(2 + K - 2 * m1 * l2) / (2 * m1 - 2 * m1**2 * l2), l2, d1 * K / bottom, h2]


def appendix_e(m1: float, m2: float, m3: float, rho1: float, corrected: bool) -> list[float]:
    """The rates of Ferng and Chang."""
    d1, covariance = 1 / m1, rho1 * (m2 - m1**2)
    d2 = covariance / (m1 * ((m2 - 2 * m1**2) / 2 - covariance))
    d3 = ((m2 - 2 * m1**2) * (d1 + d2) + 2 * d2 * m1**2) / (2 * d1 * m1**2)
    bottom = m3 * d1 * (d1 + d2) ** 2 - 3 * m2 * d1 * (d1 + d2) - 6 * (d3 + d3**2)
    d4 = 6 * (d1 * d3 - d2) / bottom
    d5, d6, d7 = d1 * d4, d2 * d4, d1 + d3 * d4
    l1, l2 = (d7 + math.sqrt(d7**2 - 4 * d6)) / 2, (d7 - math.sqrt(d7**2 - 4 * d6)) / 2
    return [l1, l2, (d4 * l1 - d5) / (l1 - l2), (d5 - d4 * (l2 if corrected else l1)) / (l1 - l2)]
