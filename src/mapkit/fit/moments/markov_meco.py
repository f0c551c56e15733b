"""The Markov MECO of Johnson (1998), whose equation numbers are cited here."""

import math

import numpy as np

from mapkit import checks
from mapkit.distributions.ph import PH
from mapkit.errors import InfeasibleError
from mapkit.fit.moments.erlang_mixture import (
    MAX_ORDER,
    Branches,
    branches,
    choose_order,
    single_erlang,
    three_moments,
)
from mapkit.fit.result import Fit, matches
from mapkit.fit.target import Target, as_target
from mapkit.fit.unmatched import reports_unmatched
from mapkit.processes.map import MAP

_DESCRIPTOR = {"lag1": "acf(1)", "idi": "idi(inf)"}
# The paper keeps p21 this far from both ends of its range (section 3.4).
EPSILON = 0.001


class _Dependence:
    """The one degree of freedom, p21, of the chain that picks each interval's branch."""

    def __init__(self, mixture: Branches, scv: float, match: str, epsilon: float) -> None:
        self.p1, self.p2 = mixture.weights
        self.scv, self.match = scv, match
        # The share of the variance that lies between the branches; ρ_k is this times λ2^k, (21).
        self.between = (mixture.order * scv - 1) / ((mixture.order + 1) * scv)
        # The ends give way to the renewal value p1, which must always be within reach.
        self.least = min(epsilon, self.p1)
        self.most = max(min(1, self.p1 / self.p2) - epsilon, self.p1)

    def value(self, p21: float) -> float:
        """Return ρ1 by (21) or c∞² by (22)."""
        if self.match == "lag1":
            return self.between * (1 - p21 / self.p1)
        return self.scv * (1 + 2 * self.between * (self.p1 - p21) / p21)

    def reach(self) -> tuple[float, float]:
        return self.value(self.most), self.value(self.least)

    def nearest(self, wanted: float) -> float:
        """Return the p21 of (24) or (25) for the reachable value nearest to `wanted`."""
        low, high = self.reach()
        if not low < wanted < high:
            return self.most if wanted <= low else self.least
        if self.match == "lag1":
            return self.p1 * (1 - wanted / self.between)
        return self.p1 / (1 + (wanted / self.scv - 1) / (2 * self.between))


def markov_meco_process(mixture: Branches, p21: float) -> MAP:
    """Return the MAP that leaves the second branch for the first with probability `p21`."""
    p12 = p21 * mixture.weights[1] / mixture.weights[0]
    rates, exits, entries = mixture.phases()
    switch = np.maximum([[1 - p12, p12], [p21, 1 - p21]], 0)
    return MAP(rates, exits @ switch @ entries, repair=True)


def _measure(source: Target, match: str) -> dict[str, float]:
    values = three_moments(source)
    if match != "none":
        values[_DESCRIPTOR[match]] = source.acf(1) if match == "lag1" else source.idi(math.inf)
    return values


def _epsilon(epsilon: float) -> float:
    return checks.positive("epsilon", checks.number("epsilon", epsilon, 0, 0.5))


def markov_meco_range(
    target: Target | PH, match: str = "lag1", order: int | None = None, *, epsilon: float = EPSILON
) -> tuple[float, float]:
    """Return the least and greatest ρ1 or c∞² of a Markov MECO with the target's three moments.

    The arguments are those of `markov_meco`.

    Examples
    --------
    >>> target = mk.Descriptors(mean=1, scv=2, skewness=3 / 2**0.5 * 4 / 3)
    >>> np.round(mk.fit.markov_meco_range(target, epsilon=1e-9), 4)
    array([-0.25,  0.25])
    """
    target, match = as_target(target), checks.choice("match", match, tuple(_DESCRIPTOR))
    mixture = branches(target, choose_order(target, order, 0))
    return _Dependence(mixture, target.scv, match, _epsilon(epsilon)).reach()


@reports_unmatched
def markov_meco(
    target: Target | PH,
    match: str = "lag1",
    order: int | None = None,
    *,
    raise_order: bool = False,
    margin: float = 0.05,
    epsilon: float = EPSILON,
) -> Fit[MAP]:
    """Match three moments and one measure of dependence with Johnson's Markov MECO.

    Each interval is one of two Erlangs of common order, and a two-state Markov chain picks which.
    If the order cannot reach the dependence, the result has the nearest value, as in the paper:
    its ``exact`` is False and a note gives the reachable range.

    Parameters
    ----------
    target : MAP, PH, Trace or Descriptors
    match : {"lag1", "idi", "none"}
        The lag-1 autocorrelation ρ1, the limiting index of dispersion c∞², or neither, which
        gives a renewal process.
    order : int, optional
        The order of each Erlang, so half the number of phases. By default the least feasible.
    raise_order : bool
        Raise the order until the dependence is met, and raise an error if no order up to 500 does.
    margin : float
        How far inside an order's bounds the target must lie for it to be the default; see `meco`.
    epsilon : float
        How far the switching probability p21 stays from the ends of its range.

    Examples
    --------
    >>> source = mk.superpose(*[mk.PH.erlang(3, 1.0)] * 4)
    >>> mk.fit.markov_meco(source, match="lag1").model
    MAP(order=6, rate=1.33333, scv=0.671106, lag1=-0.164686)
    >>> mk.fit.markov_meco(source, match="idi").exact
    False
    """
    target, epsilon = as_target(target), _epsilon(epsilon)
    match = checks.choice("match", match, ("none", *_DESCRIPTOR))
    wanted = _measure(target, match)
    if (k := single_erlang(target)) and order in (None, k):
        model = MAP.renewal(PH.erlang(k, k / target.mean))
        note = f"These are the descriptors of a renewal process of Erlang order {k}."
        fit = Fit("markov_meco", model, wanted, _measure(model, match), (note,), {"order": k})
        if fit.exact:
            return fit
    first = _first_order(target, order, margin)
    mixture = branches(target, first)
    p21, notes, missed = mixture.weights[0], [], []
    if match != "none":
        name = _DESCRIPTOR[match]
        if raise_order:
            mixture = _raise_order(target, first, match, wanted[name], epsilon)
            if mixture.order > first:
                notes.append(f"The order was raised from {first} to {mixture.order} for {name}.")
        dependence = _Dependence(mixture, target.scv, match, epsilon)
        p21 = dependence.nearest(wanted[name])
        if not matches(name, wanted[name], dependence.value(p21)):
            low, high = dependence.reach()
            missed.append(name)
            notes.append(
                f"Two Erlangs of order {mixture.order} ({2 * mixture.order} phases in all) reach "
                f"{name} from {low:.6g} to {high:.6g}, so the model has the value nearest to "
                f"{wanted[name]:.6g}. Try raise_order=True."
            )
            if wanted[name] > high:
                notes.append(
                    "At this end of the range the correlation decays very slowly, at a rate set by "
                    "epsilon, so the model can overestimate a queue many times over."
                )
    model = markov_meco_process(mixture, p21)
    parameters = {**vars(mixture), "p21": p21}
    fit = Fit("markov_meco", model, wanted, _measure(model, match), tuple(notes), parameters)
    return fit._verified(may_miss=missed)


def _first_order(target: Target, order: int | None, margin: float) -> int:
    """The margin is a preference: a target that no order clears by it is still fitted."""
    try:
        return choose_order(target, order, margin)
    except InfeasibleError:
        return choose_order(target, order, 0)


def _raise_order(target: Target, first: int, match: str, wanted: float, epsilon: float) -> Branches:
    """Try each order in turn, since the range need not widen as the order grows."""
    lowest, highest, last = math.inf, -math.inf, max(first, MAX_ORDER)
    for order in range(first, last + 1):
        mixture = branches(target, order)
        dependence = _Dependence(mixture, target.scv, match, epsilon)
        if matches(_DESCRIPTOR[match], wanted, dependence.value(dependence.nearest(wanted))):
            return mixture
        low, high = dependence.reach()
        lowest, highest = min(lowest, low), max(highest, high)
    raise InfeasibleError(
        f"No Markov MECO of order {first} to {last} has {_DESCRIPTOR[match]} = {wanted:.6g} with "
        f"these three moments: together they reach {lowest:.6g} to {highest:.6g}. Leave out "
        "raise_order to get the nearest value at one order."
    )
