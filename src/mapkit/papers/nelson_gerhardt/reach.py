"""Which pairs (scv, ρ1) each family reaches, with the skewness left free."""

import math

import numpy as np
from numpy.random import Generator
from scipy.optimize import differential_evolution, minimize_scalar

from mapkit import MAP, Descriptors, fit
from mapkit.checks import Array
from mapkit.papers.nelson_gerhardt import formulas


def markov_meco(scv: Array, order: float) -> tuple[Array, Array]:
    """Return the bounds on ρ1 for scv ≥ 1/order; the order may be infinite.

    The covariance is that of the two branch means, which are positive with this variance.
    """
    variance = (scv - 1 / order) / (1 + 1 / order)
    return -np.minimum(variance, 1) / scv, variance / scv


def map2(scv: Array) -> tuple[Array, Array]:
    """Return the bounds on ρ1 for scv ≥ 1/2. Below scv 1, both need phases of equal mean, 1 − r."""
    r = np.sqrt(np.maximum(1 - scv, 0) / 2)
    smooth = -((r * (1 - 2 * r)) ** 2) / scv, r**2 * (1 - 2 * r) / scv
    low, high = np.where(scv < 1, smooth, markov_meco(scv, 1))
    return low, high


def spp(scv: Array) -> tuple[Array, Array]:
    """Return the bounds on ρ1 for scv ≥ 1."""
    return 0 * scv, map2(scv)[1]


def lowest_smooth_map2() -> MAP:
    """Return the MAP(2) with the least ρ1 among those with scv < 1."""
    best = minimize_scalar(
        lambda r: map2(1 - 2 * r**2)[0], bounds=(0, 0.5), options={"xatol": 1e-9}
    )
    x = 1 - 2 * best.x
    return formulas.Embedded.map2(1, 1, 1 - x, 0, 1, x).process()


def search_lowest(seed: int) -> float:
    """Return the least ρ1 with scv < 1 that a search over all parameters of a MAP(2) finds."""

    def lag1(point: Array) -> Array:
        six = np.vstack([np.ones_like(point[0]), np.exp(point[0]), *point[1:]])
        coefficient, decay = formulas.appendix_a(six, corrected=True)
        return np.where(coefficient < 0, coefficient * decay, 1)

    bounds = [(-4, 4), (0, 0.999), (0, 0.999), (0, 1), (0, 1)]
    options = {"vectorized": True, "updating": "deferred", "polish": False, "popsize": 40}
    return float(differential_evolution(lag1, bounds, tol=1e-9, rng=seed, **options).fun)


def random_map2s(n: int, rng: Generator) -> tuple[Array, Array]:
    """Return the scv and ρ1 of random MAP(2)s, whose probabilities favour the ends of [0, 1]."""
    probabilities = rng.uniform(-0.5, 1.5, (4, n)).clip(1e-3, 1 - 1e-3)
    six = np.vstack([np.ones(n), 10 ** (3 * rng.uniform(-1, 1, n) ** 5), probabilities])
    coefficient, decay = formulas.appendix_a(six, corrected=True)
    return 1 / (1 - 2 * coefficient), coefficient * decay


def johnson_ranges(target: Descriptors, orders: Array) -> Array:
    """Return the least and greatest ρ1 of the Markov MECO with three given moments, by order."""
    return np.array([fit.markov_meco_range(target, "lag1", n, epsilon=1e-12) for n in orders])


def johnson_limit(skewness: float) -> float:
    """Return the limit of that least ρ1 as the order grows."""
    return -(((math.hypot(skewness, 2) - abs(skewness)) / 2) ** 2)


def antithetic_exponentials(lag1: float, n: int, rng: Generator) -> Array:
    """Return stationary exponential intervals with this ρ1, which is from 1 − π²/6 to 0.

    Each interval either mirrors the quantile of the one before, or is drawn afresh.
    """
    fresh = rng.random(n) >= lag1 / (1 - math.pi**2 / 6)
    index = np.arange(n)
    start = np.maximum.accumulate(index * fresh)
    quantile = rng.random(n)[start]
    return -np.log(np.where((index - start) % 2, 1 - quantile, quantile))
