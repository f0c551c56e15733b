"""A phase-type distribution from a mean and an scv, by the classical recipes."""

import math
from collections.abc import Callable

import numpy as np

from mapkit import checks
from mapkit.checks import Array
from mapkit.distributions.ph import PH
from mapkit.errors import InfeasibleError
from mapkit.fit.result import Fit
from mapkit.fit.target import Target, as_target
from mapkit.fit.unmatched import reports_unmatched
from mapkit.markov.validation import require_order

# An scv this close to 1/k, relatively, is that of an Erlang-k.
_ROUNDING = 1e-9


def series(alpha: Array, rates: Array) -> PH:
    """Return phases in series with these `rates`, entered according to `alpha`."""
    exits = rates * np.eye(1, len(rates), len(rates) - 1)[0]
    return PH._from_rates(alpha, np.diag(rates[:-1], 1), exits)


def _order(least: float, scv: float) -> int:
    k = math.ceil(min(least, 1e18))
    require_order(k, f"A distribution with scv {scv:.3g}", "Choose an scv nearer to 1.")
    return k


def _balanced(scv: float) -> PH:
    """Two exponential branches that contribute equally to the mean."""
    rare = 1 / ((scv + 1) * (1 + math.sqrt((scv - 1) / (scv + 1))))
    return PH.hyperexponential([1 - rare, rare], [2 * (1 - rare), 2 * rare])


def _consecutive_erlangs(scv: float) -> PH:
    """An Erlang-k that skips its first phase with some probability."""
    k = _order(1 / scv, scv)
    skip = (k * scv - math.sqrt(k * (1 - (k - 1) * scv))) / (1 + scv)
    return series(np.pad([1 - skip, skip], (0, k - 2)), np.full(k, k - skip))


def _generalized_erlang(scv: float) -> PH:
    """An Erlang-k that stops after its first phase with some probability."""
    k = _order(1 / scv if scv < 1 else 2 * scv * (1 + math.sqrt(1 - scv**-2)), scv)
    root = math.sqrt(max(k**2 + 4 - 4 * k * scv, 0))
    stop = (2 * k * scv + k - 2 - root) / (2 * (k - 1) * (1 + scv))
    return PH.coxian(np.full(k, k - stop * (k - 1)), [1 - stop, *[1] * (k - 2)])


def _marie(scv: float) -> PH:
    """Two phases in series that contribute equally to the mean."""
    onward = min(1 / (2 * scv), 1)
    return PH._from_rates(
        np.array([1.0, 0.0]),
        np.array([[0, 2 * onward], [0, 0]]),
        np.array([2 * (1 - onward), 2 * onward]),
    )


# Each family's distribution of mean one, and its least and greatest scv.
_FAMILIES: dict[str, tuple[Callable[[float], PH], float, float]] = {
    "hyperexponential": (_balanced, 1, math.inf),
    "erlang": (_consecutive_erlangs, 0, 1),
    "generalized_erlang": (_generalized_erlang, 0, math.inf),
    "coxian": (_marie, 0.5, math.inf),
}


@reports_unmatched
def two_moments(target: Target | PH, *, family: str = "auto") -> Fit[PH]:
    """Match the mean and the scv with a phase-type distribution.

    Every family gives the exponential at scv 1, and the Erlang-k at scv 1/k if it reaches that.

    Parameters
    ----------
    target : MAP, PH, Trace or Descriptors
        Its mean and scv are used.
    family : {"auto", "hyperexponential", "erlang", "generalized_erlang", "coxian"}
        - "hyperexponential": two branches with balanced means, for scv ≥ 1.
        - "erlang": a mixture of Erlangs of orders k − 1 and k with one rate, for scv ≤ 1.
        - "generalized_erlang": a mixture of orders 1 and k with one rate, for any scv.
        - "coxian": Marie's two phases in series, for scv ≥ 1/2.
        - "auto": the first two, which have the fewest phases possible.

    Examples
    --------
    >>> mk.fit.two_moments(mk.Descriptors(mean=2, scv=0.3)).model
    PH(order=4, mean=2, scv=0.3)
    >>> mk.fit.two_moments(mk.Descriptors(mean=1, scv=2), family="coxian").model.T
    array([[-2. ,  0.5],
           [ 0. , -0.5]])
    """
    target, family = as_target(target), checks.choice("family", family, ("auto", *_FAMILIES))
    mean, scv = target.mean, target.scv
    if scv < 1e-15:
        raise InfeasibleError(
            "The target has scv 0, but a phase-type distribution needs scv > 0. For nearly "
            "constant intervals use PH.erlang(k, k / mean) with a large k."
        )
    if family == "auto":
        family = "hyperexponential" if scv > 1 + _ROUNDING else "erlang"
    build, low, high = _FAMILIES[family]
    if not low * (1 - _ROUNDING) <= scv <= high * (1 + 2 * _ROUNDING):
        reach = f"≥ {low:g}" if low else f"≤ {high:g}"
        raise InfeasibleError(
            f"The target has scv {scv:.10g}, but the family {family!r} reaches only scv {reach}. "
            "Leave out family= to have one chosen."
        )
    k = round(1 / scv)
    shape = PH.erlang(_order(k, scv), k) if abs(k * scv - 1) <= 2 * _ROUNDING else build(scv)
    model = shape.rescale(mean=mean)
    wanted, achieved = {"mean": mean, "scv": scv}, {"mean": model.mean(), "scv": model.scv}
    return Fit("two_moments", model, wanted, achieved, (), {"family": family})._verified()
