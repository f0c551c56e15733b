"""The acyclic MAP(2) of Heindl, Horváth and Gross, as in Appendix B of Nelson and Gerhardt.

The slow phase ends in an arrival with probability η, and otherwise leads to the fast phase. If an
interval starts in the slow phase with probability β, the appendix's formulas reduce to

    β = (1 − fast) / (slow − η fast),    1 − α2 = β (1 − ξ),    α1 = ξ / η + β (1 − ξ).

The ranges of η and ξ below are those that keep α1 and α2 in [0, 1].
"""

import math

import numpy as np

from mapkit import checks
from mapkit.distributions.ph import PH
from mapkit.errors import InfeasibleError
from mapkit.fit.moments.two_phases import EDGE, TwoPhases, as_poisson, moments_and_lag1
from mapkit.fit.result import Fit
from mapkit.fit.target import Target, as_target
from mapkit.fit.unmatched import reports_unmatched
from mapkit.processes.map import MAP

_ADVICE = "fit.markov_meco reaches further, with more phases."


def decay_range(phases: TwoPhases) -> tuple[float, float]:
    """Return the least and greatest ξ of any MAP(2) with this marginal."""
    spare = max(phases.slow - phases.below, 0)
    if phases.scv > 1:
        return -min(spare, phases.below / phases.above), 1.0
    return -spare, (math.sqrt(phases.slow * phases.fast) - math.sqrt((1 - phases.scv) / 2)) ** 2


def eta_range(phases: TwoPhases, decay: float) -> tuple[float, float]:
    """Return the least and greatest η that give a valid process with this reachable ξ."""
    slow, fast, below = phases.slow, phases.fast, phases.below
    spare = max(slow - below, 0)
    if decay <= 0:
        low, high = -decay * slow / (below - decay), (spare + below * decay) / fast
    else:
        middle = (spare + decay) / (2 * fast)
        high = middle + math.sqrt(max(middle**2 - decay * slow / fast, 0))
        low = decay * slow / (fast * high)
    high = min(high, 1.0)
    return min(low, high) + 0.0, high


@reports_unmatched
def amap2(target: Target | PH, *, eta: float | None = None) -> Fit[MAP]:
    """Match three moments and the lag-1 autocorrelation with an acyclic MAP of two phases.

    This reaches every target that any MAP(2) reaches.

    Parameters
    ----------
    target : MAP, PH, Trace or Descriptors
        Its mean, scv, skewness and ``acf(1)`` are used.
    eta : float, optional
        The probability η that the first phase ends in an arrival. It changes the matrices but
        not the process, and only some values give valid matrices: see ``parameters["eta_range"]``
        of the result. By default the greatest of them.

    Examples
    --------
    >>> fitted = mk.fit.amap2(mk.Descriptors(mean=1, scv=4, skewness=5, acf=0.3))
    >>> fitted.model
    MAP(order=2, rate=1, scv=4, lag1=0.3)
    >>> np.round(fitted.parameters["eta_range"], 3)
    array([0.826, 1.   ])
    """
    target = as_target(target)
    eta = None if eta is None else checks.number("eta", eta, 0, 1)
    wanted = moments_and_lag1(target)
    if poisson := as_poisson("amap2", wanted, moments_and_lag1):
        return poisson
    phases = TwoPhases.of(target, "a MAP(2)", _ADVICE)
    decay = phases.decay(wanted["acf(1)"], decay_range(phases), "a MAP(2)", _ADVICE)
    low, high = eta_range(phases, decay)
    if eta is None:
        eta = high
    elif not low - EDGE <= eta <= high + EDGE:
        raise InfeasibleError(
            f"eta is {eta:g}, but this target gives valid matrices only for eta from {low:.6g} "
            f"to {high:.6g}. Leave out eta= to have one chosen."
        )
    to_slow = min(phases.below * (1 - decay) / (1 - eta + phases.above + eta * phases.below), 1)
    stay = min(max(decay + eta * to_slow, 0), eta)
    rates = 1 / (target.mean * np.array([[phases.slow], [phases.fast]]))
    D0, D1 = [[-1, 1 - eta], [0, -1]], [[stay, eta - stay], [to_slow, 1 - to_slow]]
    model = MAP(rates * np.array(D0), rates * np.array(D1), repair=True)
    parameters = {"eta": eta, "eta_range": (low, high), "decay": decay}
    return Fit("amap2", model, wanted, moments_and_lag1(model), (), parameters)._verified()
