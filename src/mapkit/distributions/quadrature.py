"""Expectations under any marginal, as weighted sums that are good to about twelve digits.

A continuous law is integrated over its quantiles, from both ends inwards, so that a singular
density, a narrow peak and a heavy tail all look alike. Panels are halved wherever the quantile
function is not a polynomial to within rounding.
"""

from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eigh_tridiagonal

from mapkit.checks import Array
from mapkit.distributions.base import RAREST
from mapkit.distributions.marginals import Empirical, Marginal
from mapkit.distributions.ph import PH
from mapkit.errors import ConvergenceError
from mapkit.shared_settings import ignoring_warnings

_PANEL_NODES = 20
_GAUSS_NODES = 12
_MAX_PANELS = 100_000
_LISTED_INTEGERS = 2**20
# No rule looks further into the upper tail than this probability.
_RAREST_HIGH = 1e-99
#: A transform below this owes its digits to values too rare for `atoms`, which ends near 1e-17.
NEEDS_RARE = 1e-5
# A panel of `rare_atoms` spans this much of the logarithm of the probability.
_LOG_PANEL = 2.5


def atoms(marginal: Marginal, edges: Array | None = None) -> tuple[Array, Array]:
    """Return values and weights for functions that are smooth between successive `edges`.

    Without edges the rule serves powers and decaying exponentials.
    """
    if _is_discrete(marginal):
        return _discrete_atoms(marginal)
    low, high, weights = _quantile_pairs(marginal, edges)
    return np.concatenate([low, high]), np.tile(weights, 2)


def antithetic_atoms(marginal: Marginal) -> tuple[Array, Array, Array]:
    """Return the quantiles at u and at 1 - u, with weights that integrate over u in (0, 1/2)."""
    if not _is_discrete(marginal):
        return _quantile_pairs(marginal, None)
    values, weights = _discrete_atoms(marginal)
    below, above = np.cumsum(weights), np.cumsum(weights[::-1])
    steps = np.unique(np.minimum(np.concatenate([[0], below, above]), 0.5))
    low = values[np.searchsorted(below, steps[:-1], "right")]
    return low, values[::-1][np.searchsorted(above, steps[:-1], "right")], np.diff(steps)


def rare_atoms(marginal: Marginal, least: float = RAREST) -> tuple[Array, Array, Array]:
    """Return values too short for `atoms`, their weights, and their levels, down to about `least`.

    These shortest intervals decide how often a queue at a light load is long.
    """
    if _is_discrete(marginal):
        return np.zeros(0), np.zeros(0), np.zeros(0)
    nodes, shares, _ = _lobatto()
    with np.errstate(all="ignore"), ignoring_warnings("scipy"):
        # Neither a level nor its value may leave the range of doubles.
        least = max(least, RAREST, marginal.cdf(RAREST) - marginal.cdf(0))
        first, last = np.log([_tail_probabilities(marginal)[0], least])
        u = np.exp(np.arange(first, last + _LOG_PANEL, -_LOG_PANEL)[:, None] - _LOG_PANEL * nodes)
        values = marginal.ppf(u)
    known = np.isfinite(values)
    return values[known], (_LOG_PANEL * u * shares)[known], u[known]


def compress(values: Array, weights: Array, edges: Array) -> tuple[Array, Array]:
    """Replace the atoms between successive `edges` by their own Gaussian rule, if it is shorter."""
    order = np.argsort(values, kind="stable")
    order = order[weights[order] > 0]
    values, weights = values[order], weights[order]
    cuts = np.unique(np.concatenate([[0, len(values)], np.searchsorted(values, edges)]))
    rules = [_gauss_rule(values[a:b], weights[a:b]) for a, b in pairwise(cuts)]
    values, weights = map(np.concatenate, zip(*rules, strict=True))
    return values, weights / weights.sum()


def _gauss_rule(values: Array, weights: Array) -> tuple[Array, Array]:
    """Run the Lanczos process on the atoms (Golub and Welsch)."""
    if len(values) <= 2 * _GAUSS_NODES:
        return values, weights
    mass, span = weights.sum(), values[-1] - values[0]
    unit = (values - values[0]) / (span or 1)
    basis = np.empty((_GAUSS_NODES + 1, len(values)))
    basis[0] = np.sqrt(weights / mass)
    diagonal, beside = [], []
    for k in range(_GAUSS_NODES):
        column = unit * basis[k]
        diagonal.append(column @ basis[k])
        for _ in range(2):
            column -= (basis[: k + 1] @ column) @ basis[: k + 1]
        beside.append(np.linalg.norm(column))
        if beside[-1] < 1e-10:
            break
        basis[k + 1] = column / beside[-1]
    nodes, vectors = eigh_tridiagonal(diagonal, beside[:-1])
    return values[0] + span * np.clip(nodes, 0, 1), mass * vectors[0] ** 2


@cache
def _lobatto() -> tuple[Array, Array, Array]:
    """Return nodes and weights on [0, 1], and the map from values to their last coefficients.

    The nodes include both ends, so that no jump of the integrand can hide beside one.
    """
    last = legendre.Legendre.basis(_PANEL_NODES - 1)
    nodes = np.concatenate([[-1], last.deriv().roots().real, [1]])
    weights = 1 / last(nodes) ** 2
    roughness = np.linalg.inv(legendre.legvander(nodes, _PANEL_NODES - 1))[-2:].T
    return (nodes + 1) / 2, weights / weights.sum(), roughness


def _quantile_pairs(marginal: Marginal, edges: Array | None) -> tuple[Array, Array, Array]:
    nodes, shares, roughness = _lobatto()
    mean, cuts = marginal.mean(), _tail_probabilities(marginal)
    edges = mean * 0.25 ** np.arange(20) if edges is None else edges
    with np.errstate(all="ignore"):
        extra = np.minimum(marginal.cdf(edges), marginal.sf(edges))
    cuts = np.union1d(cuts, extra[extra > cuts[0]])
    starts, widths, parts = cuts[:-1], np.diff(cuts), []
    while 0 < len(starts) <= _MAX_PANELS:
        u = starts[:, None] + widths[:, None] * nodes
        low, high = marginal.ppf(u), marginal.isf(u)
        error = widths * (abs(low @ roughness) + abs(high @ roughness)).sum(axis=1)
        # The second term is the noise of an isf that is computed as ppf(1 - u).
        done = error <= 1e-13 * mean + 1e-15 * np.ptp(high, axis=1)
        parts.append((low[done], high[done], widths[done, None] * shares))
        starts, widths = starts[~done], widths[~done] / 2
        starts, widths = np.concatenate([starts, starts + widths]), np.tile(widths, 2)
    low, high, weights = (np.concatenate(part).ravel() for part in zip(*parts, strict=True))
    _check_mean(
        weights @ (low + high), mean, cut_short=cuts[0] < 4 * _RAREST_HIGH and not len(starts)
    )
    return low, high, weights


def _tail_probabilities(marginal: Marginal) -> Array:
    """Return rising probabilities, from where the tail no longer adds to the mean up to 1/2."""
    for rarest in (1e-20, _RAREST_HIGH):
        cuts = 0.5 ** np.arange(1, -np.log2(rarest), 2)
        with np.errstate(all="ignore"):
            shares = cuts * marginal.isf(cuts) / marginal.mean()
        useless = ~np.isfinite(shares) | (np.maximum(shares, cuts) < 1e-17)
        if useless.any():
            return cuts[: max(2, useless.argmax())][::-1]
    return cuts[::-1]


def _check_mean(found: float, mean: float, cut_short: bool) -> None:
    """Hold a rule to the known mean, of which it may lack a part if its tail was `cut_short`."""
    if not (abs(found / mean - 1) <= 1e-9 or (cut_short and found < mean)):
        raise ConvergenceError(
            f"The marginal cannot be integrated accurately: its probabilities give the mean "
            f"{found:.12g}, but it states {mean:.12g}. Use a PH fitted to it, or a sample of it."
        )


def _is_discrete(marginal: Marginal) -> bool:
    if isinstance(marginal, PH | Empirical):
        return isinstance(marginal, Empirical)
    return hasattr(marginal.dist, "pmf")


def _discrete_atoms(marginal: Marginal) -> tuple[Array, Array]:
    """Return the values in rising order, and their probabilities."""
    if isinstance(marginal, Empirical):
        values, counts = np.unique(marginal.values, return_counts=True)
        return values, counts / counts.sum()
    family, (lowest, highest), mean = marginal.dist, marginal.support(), marginal.mean()
    if hasattr(family, "xk"):
        return family.xk - family.xk[0] + float(lowest), family.pk / family.pk.sum()
    # Without its shift, the law lives on the integers.
    shapes = {name: value for name, value in marginal.kwds.items() if name != "loc"}
    lattice = family(*marginal.args[: family.numargs], **shapes)
    first, last = map(float, lattice.support())
    shift, spread = lowest - first, np.nan_to_num(40 * lattice.std(), nan=np.inf)
    first = max(first, np.floor(mean - shift - spread))
    for count in (2**10, _LISTED_INTEGERS):
        values = first + np.arange(min(count, last - first + 1))
        weights = lattice.pmf(values)
        if values[-1] >= highest - shift or (
            values[-1] > mean and weights[-count // 2 :] @ values[-count // 2 :] < 1e-18 * mean
        ):
            break
    else:
        # So far out the probabilities vary smoothly, and their sum is an integral.
        nodes, shares, _ = _lobatto()
        cuts = np.unique(np.minimum((values[-1] + 0.5) * 2 ** np.arange(0, 300, 0.5), last + 0.5))
        far = (cuts[:-1, None] + np.diff(cuts)[:, None] * nodes).ravel()
        left = np.minimum(np.floor(far), last - 1)
        with np.errstate(all="ignore"):
            density = lattice.pmf(left) * (1 - (far - left)) + lattice.pmf(left + 1) * (far - left)
        values = np.append(values, far)
        weights = np.append(weights, np.nan_to_num(density) * np.outer(np.diff(cuts), shares).flat)
    values, weights = values[weights > 0] + shift, weights[weights > 0] / weights.sum()
    _check_mean(weights @ values, mean, cut_short=values[-1] > 1e90)
    return values, weights
