"""Three moments by a mixture of two exponential distributions."""

from mapkit.distributions.ph import PH
from mapkit.errors import InfeasibleError
from mapkit.fit.moments.erlang_mixture import three_moments
from mapkit.fit.moments.two_phases import EDGE, TwoPhases
from mapkit.fit.result import Fit
from mapkit.fit.target import Target, as_target
from mapkit.fit.unmatched import reports_unmatched

_ADVICE = "fit.aph and fit.meco match any three moments."


@reports_unmatched
def h2(target: Target | PH) -> Fit[PH]:
    """Match three moments with a hyperexponential distribution of two branches.

    It reaches scv > 1 with 2 E[X] E[X³] > 3 E[X²]², and the exponential itself.

    Parameters
    ----------
    target : MAP, PH, Trace or Descriptors
        Its mean, scv and skewness are used.

    Examples
    --------
    >>> model = mk.fit.h2(mk.Descriptors(moments=[1, 3, 15])).model
    >>> model.alpha.round(3), -model.T.diagonal().round(3)
    (array([0.5, 0.5]), array([3.414, 0.586]))
    """
    target = as_target(target)
    wanted = three_moments(target)
    model = PH.exponential(1 / target.mean)
    note = "These are the moments of an exponential distribution, so one branch is enough."
    if (single := Fit("h2", model, wanted, three_moments(model), (note,))).exact:
        return single
    if target.scv < 1 + EDGE:
        skew = f" and skewness {target.skewness:.6g}" if target.scv else ""
        raise InfeasibleError(
            f"The target has scv {target.scv:.6g}{skew}, but a hyperexponential has scv > 1, or "
            f"scv 1 with skewness 2. {_ADVICE}"
        )
    phases = TwoPhases.of(target, "a hyperexponential", _ADVICE)
    gap = phases.above + phases.below
    weights = phases.above / gap, phases.below / gap
    rates = 1 / (phases.fast * target.mean), 1 / (phases.slow * target.mean)
    model = PH.hyperexponential(weights, rates)
    parameters = {"weights": weights, "rates": rates}
    return Fit("h2", model, wanted, three_moments(model), (), parameters)._verified()
