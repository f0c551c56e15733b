"""Three moments by a mixture of two Erlang distributions of common order (MECO).

The method is Johnson and Taaffe's; equation numbers are those of Johnson (1998).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mapkit import checks
from mapkit.checks import Array
from mapkit.distributions.ph import PH
from mapkit.errors import InfeasibleError
from mapkit.fit.result import Fit
from mapkit.fit.target import Target, as_target
from mapkit.fit.unmatched import reports_unmatched
from mapkit.markov.validation import require_order

# The largest Erlang order that is chosen automatically.
MAX_ORDER = 500
_ON_THE_EDGE = 1e-9


@dataclass(frozen=True)
class Branches:
    """Two Erlang distributions of one order, the first with the smaller mean."""

    order: int
    weights: tuple[float, float]
    means: tuple[float, float]

    def phases(self) -> tuple[Array, Array, Array]:
        """Return the matrices of `erlang_branches`."""
        require_order(2 * self.order, "A mixture of two Erlangs", "Use a lower order.")
        return erlang_branches([self.order] * 2, self.order / np.array(self.means))

    def distribution(self) -> PH:
        """Return the mixture."""
        rates, exits, entries = self.phases()
        return PH._from_rates(np.array(self.weights) @ entries, rates, exits.sum(axis=1))


def erlang_branches(orders: Sequence[int], rates: Array) -> tuple[Array, Array, Array]:
    """Return the rates between phases, the exit rates by branch, and each branch's entry."""
    last, onward = np.cumsum(orders) - 1, np.repeat(rates, orders)
    onward[last], identity = 0, np.eye(len(onward))
    return np.diag(onward[:-1], 1), identity[:, last] * rates, identity[last + 1 - np.array(orders)]


def two_points(variance: float, tilt: float) -> tuple[float, float]:
    """Return how far below and above its mean a law on two points lies.

    `tilt` is its third central moment over its variance.
    """
    far = (abs(tilt) + math.sqrt(max(tilt**2 + 4 * variance, 0))) / 2
    return (variance / far, far) if tilt >= 0 else (far, variance / far)


def skewness_bound(order: int, c: float) -> float:
    """Return the skewness that a MECO of this order and coefficient of variation exceeds, (5)."""
    return (1 / c**3 + (1 - order) / c + (2 + order) * c) / (1 + order)


def minimum_order(scv: float, skewness: float, margin: float = 0.0) -> int:
    """Return the least order whose bounds (4) and (5) the target clears by `margin`."""
    if scv <= 0:
        raise InfeasibleError(
            "The target has scv 0, but a mixture of Erlangs needs scv > 0. For nearly constant "
            "intervals use PH.erlang(k, k / mean) with a large k."
        )
    c, margin = math.sqrt(scv), max(margin, _ON_THE_EDGE)
    room = skewness - margin - (c - 1 / c)
    if c <= margin or room <= 0:
        raise InfeasibleError(
            f"No order reaches scv {scv:.6g} with skewness {skewness:.6g}: that needs skewness > "
            f"{c - 1 / c + margin:.6g} and scv > {margin**2:.3g}."
        )
    by_skewness = (margin - skewness + 1 / c**3 + 1 / c + 2 * c) / room
    return math.floor(max(1 / (c - margin) ** 2, by_skewness)) + 1


def branches(target: Target, order: int) -> Branches:
    """Return the mixture of a feasible order with the target's first three moments.

    Dividing out the moments of an Erlang of mean one leaves those of the branch mean, and three
    moments determine a law on two points.
    """
    scv, n = target.scv, order
    variance = (n * scv - 1) / (n + 1)
    third = (1 + 3 * scv + target.skewness * scv**1.5) * n**2 / ((n + 1) * (n + 2))
    below, above = two_points(variance, (third - 1 - 3 * variance) / variance)
    weights = above / (above + below), below / (above + below)
    return Branches(n, weights, (target.mean * (1 - below), target.mean * (1 + above)))


def single_erlang(target: Target) -> int | None:
    """Return k if the target has the three moments of an Erlang-k, where the branches coincide."""
    k = round(1 / target.scv) if target.scv > 0.5 / MAX_ORDER else 0
    if k and max(abs(k * target.scv - 1), abs(target.skewness - 2 / math.sqrt(k))) < 1e-8:
        return k
    return None


def choose_order(target: Target, order: int | None, margin: float) -> int:
    """Return `order` if it is feasible, or the minimum order if it is None."""
    margin = checks.number("margin", margin, 0)
    least = minimum_order(target.scv, target.skewness, margin if order is None else 0)
    shape = f"scv {target.scv:.6g} with skewness {target.skewness:.6g}"
    if order is None and least > MAX_ORDER:
        raise InfeasibleError(
            f"{shape} needs Erlangs of order {least:,}, and no more than {MAX_ORDER} is chosen "
            f"automatically. Pass order={least} if you want a model that large."
        )
    if order is not None and (order := checks.integer("order", order)) < least:
        raise InfeasibleError(f"order is {order}, but {shape} needs an order of at least {least}.")
    return order or least


def three_moments(source: Target | PH) -> dict[str, float]:
    """Return the mean, scv and skewness by name."""
    mean = source.mean() if isinstance(source, PH) else source.mean
    if source.scv and not math.isfinite(source.skewness):
        raise InfeasibleError(
            "The target has no finite third moment, and every phase-type distribution has one. "
            "For a heavy tail, use fit.feldmann_whitt."
        )
    return {"mean": mean, "scv": source.scv, "skewness": source.skewness}


@reports_unmatched
def meco(target: Target | PH, order: int | None = None, *, margin: float = 0.0) -> Fit[PH]:
    """Match three moments with a mixture of two Erlang distributions of common order.

    Parameters
    ----------
    target : MAP, PH, Trace or Descriptors
        Its mean, scv and skewness are used.
    order : int, optional
        The order of each Erlang, so half the number of phases. By default the least feasible.
    margin : float
        How far inside an order's bounds on the coefficient of variation and the skewness the
        target must lie for that order to be chosen. Johnson uses 0.05.

    Examples
    --------
    >>> mk.fit.meco(mk.Descriptors(mean=1, scv=0.4, skewness=1.5)).model
    PH(order=6, mean=1, scv=0.4)
    """
    target = as_target(target)
    wanted = three_moments(target)
    if (k := single_erlang(target)) and order in (None, k):
        model = PH.erlang(k, k / target.mean)
        note = f"These are the moments of one Erlang of order {k}, so no mixture is needed."
        return Fit("meco", model, wanted, three_moments(model), (note,), {"order": k})._verified()
    mixture = branches(target, choose_order(target, order, margin))
    model = mixture.distribution()
    return Fit("meco", model, wanted, three_moments(model), (), vars(mixture).copy())._verified()
