"""Heffes's SPP fit to the moments of the arrival rate: section 4.2.1 of Nelson and Gerhardt."""

import math
from dataclasses import replace

from mapkit import checks
from mapkit.distributions.ph import PH
from mapkit.errors import InfeasibleError
from mapkit.fit.moments.two_phases import as_poisson
from mapkit.fit.result import Fit, matches
from mapkit.fit.target import Descriptors, Target, as_target, rate_moments
from mapkit.fit.two_state.counts import heffes_lucantoni, require_bursty
from mapkit.fit.two_state.spp import SPP
from mapkit.fit.unmatched import reports_unmatched
from mapkit.processes.map import MAP


def _measure(source: MAP | Descriptors) -> dict[str, float]:
    variance, skewness = rate_moments(source)
    limit = source.idc(math.inf)
    return {
        "mean": source.mean,
        "variance(rate)": variance,
        "skewness(rate)": skewness,
        "idc(inf)": limit,
    }


@reports_unmatched
def heffes(target: Target | PH, *, window: float | None = None) -> Fit[MAP]:
    """Match three moments and the time constant of the rate with a switched Poisson process.

    The moments are those of the *rate* of a doubly stochastic Poisson process, not of its
    intervals. With the rate's mean m and variance V, the time constant τ is equivalent to the
    limiting index of dispersion, 1 + 2Vτ/m.

    Parameters
    ----------
    target : MAP, PH, Trace or Descriptors
        Descriptors need `mean`, `rate_variance`, `rate_skewness`, and `time_constant` or `idc`.
        A MAP that is no MMPP has moments of the rate through the density of coincident arrivals.
    window : float, optional
        Infer the moments of the rate from counts in windows of this length, allowing for Poisson
        noise and for switches within a window. A trace does not show its rate, so it is always
        fitted this way, by default with a window of one mean interval.

    Examples
    --------
    >>> target = mk.Descriptors(mean=0.25, rate_variance=4, rate_skewness=0, time_constant=2.5)
    >>> mk.fit.heffes(target).model.D1
    array([[6., 0.],
           [0., 2.]])
    """
    target = as_target(target, needs="count_moment")
    if window is not None or not isinstance(target, MAP | Descriptors):
        return _from_counts(
            target, checks.positive("window", target.mean if window is None else window)
        )
    wanted = _measure(target)
    if poisson := as_poisson("heffes", wanted, _measure):
        return poisson
    mean, variance, skewness, limit = wanted.values()
    require_bursty(limit)
    if variance <= 0:
        raise InfeasibleError(
            f"The target's rate has variance {variance:.6g}, but an SPP needs a positive one: over "
            "very short times the target is no burstier than a Poisson process. Pass window= to "
            "look at a longer time."
        )
    scv = variance * mean**2
    least = math.sqrt(scv) - 1 / math.sqrt(scv)
    if not matches("skewness", skewness, max(skewness, least)):
        raise InfeasibleError(
            f"The target's rate has skewness {skewness:.6g}, but with its mean and variance an "
            f"SPP reaches only {least:.6g} or more; less needs a negative arrival rate. "
            "fit.gusella leaves that skewness free."
        )
    spp = SPP.from_third_moment(scv, 2 * scv / (limit - 1), skewness * scv**1.5)
    return spp.fit("heffes", wanted, _measure)._verified()


def _from_counts(target: Target, window: float) -> Fit[MAP]:
    """An SPP with the target's second and third count moments has the rate that they imply."""
    try:
        fit = heffes_lucantoni(target, window, window)
    except InfeasibleError as error:
        raise InfeasibleError(
            f"The counts in windows of {window:g} imply no rate that an SPP can have. {error}"
        ) from None
    note = f"The moments of the rate were inferred from counts in windows of {window:g}."
    return replace(fit, method="heffes", notes=(note, *fit.notes))
