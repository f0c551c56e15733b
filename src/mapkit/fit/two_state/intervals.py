"""The SPP fit of Ferng and Chang, as in Appendix E of Nelson and Gerhardt."""

from mapkit.distributions.ph import PH
from mapkit.errors import InfeasibleError
from mapkit.fit.moments.two_phases import EDGE, TwoPhases, as_poisson, moments_and_lag1
from mapkit.fit.result import Fit
from mapkit.fit.target import Target, as_target
from mapkit.fit.two_state.spp import SPP
from mapkit.fit.unmatched import reports_unmatched
from mapkit.processes.map import MAP

_ADVICE = "fit.amap2 and fit.markov_meco reach further."


@reports_unmatched
def ferng_chang(target: Target | PH) -> Fit[MAP]:
    """Match three moments and the lag-1 autocorrelation with a switched Poisson process.

    It reaches the moments of `h2`, with 0 ≤ ρ1 < (scv − 1) / (2 scv). Where it applies it gives
    the same process as `amap2`, written as an MMPP.

    Parameters
    ----------
    target : MAP, PH, Trace or Descriptors
        Its mean, scv, skewness and ``acf(1)`` are used.

    Examples
    --------
    >>> source = mk.MAP.mmpp([[-0.1, 0.1], [0.3, -0.3]], [5, 1])
    >>> mk.fit.ferng_chang(source).model.D1.round(10)
    array([[5., 0.],
           [0., 1.]])
    """
    target = as_target(target)
    wanted = moments_and_lag1(target)
    if poisson := as_poisson("ferng_chang", wanted, moments_and_lag1):
        return poisson
    if target.scv < 1 + EDGE:
        raise InfeasibleError(
            f"The target has scv {target.scv:.6g}, but an SPP has scv > 1 unless it is a Poisson "
            f"process. {_ADVICE}"
        )
    phases = TwoPhases.of(target, "an SPP", "fit.markov_meco matches any three moments.")
    decay = phases.decay(wanted["acf(1)"], (0, 1), "an SPP", _ADVICE)
    # The determinant of D0, which is ℓ1 ℓ2 + d; the first term's share of it is ξ.
    total = 1 / (phases.slow * phases.fast)
    spp = SPP(total * (target.scv - 1) / 2, total * (1 - decay), total * decay)
    return spp.fit("ferng_chang", wanted, moments_and_lag1)._verified()
