"""The way back from invariants to a general MAP(3): a search for a basis with no negative rate.

Every MAP(3) with given moments is (B D0 B⁻¹, B D1 B⁻¹) for one known pair and some B whose rows
sum to one. The search maximises the least of the 15 rates over the six free entries of B.
"""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from scipy.optimize import minimize

from mapkit.checks import Array
from mapkit.processes.map import MAP
from mapkit.processes.order3 import algebra, extended
from mapkit.processes.order3.algebra import ABC, SGA
from mapkit.processes.order3.extended import Matrix, Real, mp
from mapkit.processes.order3.modulated import find_mmpp
from mapkit.processes.order3.rounding import MAP_RATES, SLACK, drift, nearest_map

STARTS = 40
_I = np.eye(3)
_OFF_DIAGONAL = MAP_RATES[0]
# The six ways to change B that keep its row sums.
_MOVES = np.array([np.outer(_I[i], _I[j] - _I[i]) for i, j in np.argwhere(_OFF_DIAGONAL)])


def obstacle(p: SGA) -> str | None:
    """Name a condition that every MAP(3) meets and these invariants break, if there is one."""
    a0, a1, a2 = p.G12 + p.G21 + p.A0, p.S1 + p.G11 + p.A1, p.S2 + p.A2
    # The second bound is that on the eigenvalues of any 3 × 3 matrix of rates.
    if min(a0, a1, a2) <= 0 or 3 * a1 > a2**2 * (1 + SLACK):
        return "the five moments of one interval are not those of any PH(3)"
    if p.G12 <= 0 or -SLACK * a2 * p.G12 > p.G22:
        return "they imply a negative probability or density"
    if min(p.S1, p.S2) <= 0 or 3 * p.S1 > p.S2**2 * (1 + SLACK):
        return "they imply eigenvalues of D0 + D1 that no chain with three states has"
    if -SLACK * a2 > p.A2 or p.A2**2 + SLACK * a2**2 < 3 * p.A1:
        return "they imply eigenvalues of D1 that no non-negative matrix has"
    return None


def failure(p: SGA, what: str) -> str:
    """Say why `find_map` returned nothing."""
    if reason := obstacle(p):
        return f"No MAP(3) has {what}: {reason}."
    return (
        f"No MAP(3) was found with {what}: each of {STARTS} searches ended with a negative rate, "
        "which suggests, but does not prove, that there is none."
    )


def find_map(p: SGA, horizons: Sequence[float] = (), starts: int = STARTS) -> MAP | None:
    """Return a MAP(3) with these invariants, an MMPP if possible, or None if none is found."""
    if obstacle(p):
        return None
    mmpp = find_mmpp(p, horizons)
    if mmpp and drift(mmpp, p) < 1e-6:
        return mmpp
    # Each of these has the moments. One that needed no correction also has the exact time scales.
    models = [mmpp] if mmpp else []
    for model in islice(_models(p, horizons, starts), 5):
        if drift(model, p) < 1e-9:
            return model
        models.append(model)
    return min(models, key=lambda model: drift(model, p), default=None)


def _models(p: SGA, horizons: Sequence[float], starts: int) -> Iterator[MAP]:
    c = algebra.coefficients_of_invariants(p)
    pair = np.array(algebra.similar_pair(algebra.moments_of_coefficients(c)))
    forms = [form for basis in _bases(pair, c) if (form := _in_basis(pair, basis)) is not None]
    for form in forms:
        if model := nearest_map(form, p, horizons):
            yield model
    for form, B in islice(_starts(forms), starts):
        # A promising result is improved again from where it ended, with fresh weights.
        for threshold in (-1e-2, -SLACK, -SLACK):
            B, least = _improve((form / c.a2).astype(float), B)
            if not least > threshold:
                break
            exact = extended.extend(B)
            exact /= exact.sum(axis=1, keepdims=True)
            form, B = exact @ form @ extended.inverse(exact), _I
            if model := nearest_map(form, p, horizons):
                yield model


def _in_basis(pair: Matrix, basis: Matrix) -> Matrix | None:
    """Rewrite the pair in a basis, scaled so that its columns sum to (1, 0, 0)."""
    try:
        basis = basis * extended.inverse(basis)[:, 0]
        form = extended.inverse(basis) @ pair @ basis
    except ZeroDivisionError:
        return None
    return form if abs(form).max() < 1e12 * abs(pair[0].trace()) else None


def _bases(pair: Matrix, c: ABC) -> Iterator[Matrix]:
    """Yield bases in which D0 has no negative rate: diagonal, a series, a series with feedback.

    One of the last two kinds fits any renewal process as it stands.
    """
    D0, eye = pair[0], np.eye(3, dtype=int)
    roots = extended.cubic_roots(c.a0, c.a1, c.a2)
    real = not any(x.imag for x in roots)
    if real and min(roots[1] / roots[0], roots[2] / roots[1]) > 1.001:
        yield np.array([extended.adjugate(D0 + x * eye)[:, 0] for x in roots]).T
    spread = mp.sqrt(max(c.a2**2 - 3 * c.a1, 0))
    least, most = roots[2] if real else (c.a2 + spread) / 3, (c.a2 + 2 * spread) / 3
    decay: Real = c.a2 - c.b1 / c.b2 if c.b2 > 0 else least  # -f'(0) / f(0) for the density f
    for last in [least, *([decay] if least < decay < most else []), most]:
        others = c.a2 - last
        middle = (others + mp.sqrt(max(others**2 - 4 * (c.a1 - last * others), 0))) / 2
        columns = [-D0[:, 0]]
        for rate in (last, middle):
            columns.append((D0 + rate * eye) @ columns[-1])
        yield np.array(columns[::-1]).T


def _starts(forms: list[Matrix]) -> Iterator[tuple[Matrix, Array]]:
    """Yield each form as it is, then ever again from a fixed sequence of random bases."""
    yield from ((form, _I) for form in forms)
    rng = np.random.default_rng(0)
    while forms:
        for form in forms:
            steps = rng.normal(size=6) * rng.choice([0.05, 0.3, 1.0])
            yield form, _I + np.tensordot(steps, _MOVES, 1)


def _improve(pair: Array, start: Array) -> tuple[Array, float]:
    """Return the B found from `start`, and its least rate as a share of that row's total."""
    totals = abs(pair[0].diagonal())[:, None] + 1e-300
    # Mixing a fast phase into a slow one changes the slow one's rates the most.
    moves = _MOVES * np.minimum(totals / totals.T, 1)[_OFF_DIAGONAL][:, None, None]
    flat = moves.reshape(6, 9)

    def basis(x: Array) -> Array:
        return start + (x[:6] @ flat).reshape(3, 3)

    def slack(x: Array) -> Array:
        B = basis(x)
        return (B @ pair @ np.linalg.inv(B) / totals)[MAP_RATES] - x[6]

    def slopes(x: Array) -> Array:
        B = basis(x)
        inverse = np.linalg.inv(B)
        E, rates = (moves @ inverse)[:, None], B @ pair @ inverse
        return np.vstack([((E @ rates - rates @ E) / totals)[:, MAP_RATES], -np.ones(15)]).T

    x, gradient = np.zeros(7), -np.eye(7)[6]
    try:
        with np.errstate(all="ignore"):
            x[6] = slack(x).min()
            x = minimize(
                lambda x: -x[6],
                x,
                jac=lambda x: gradient,
                method="SLSQP",
                constraints={"type": "ineq", "fun": slack, "jac": slopes},
                options={"maxiter": 100, "ftol": 1e-15},
            ).x
            return basis(x), float(slack(x).min() + x[6])
    except np.linalg.LinAlgError:
        return start, -np.inf
