"""SPP fits to counts: Heffes and Lucantoni's and Gusella's.

They are Appendices C and D of Nelson and Gerhardt. Both take the variance and the speed of the
arrival rate from two values of the index of dispersion, and differ in what sets its skewness.
"""

import math

from scipy.special import gammainc

from mapkit import checks
from mapkit.distributions.ph import PH
from mapkit.errors import InfeasibleError
from mapkit.fit.moments.two_phases import EDGE, as_poisson
from mapkit.fit.result import Fit, matches
from mapkit.fit.target import Descriptors, Target, as_target
from mapkit.fit.two_state.spp import SPP
from mapkit.fit.unmatched import reports_unmatched
from mapkit.processes.map import MAP


def _risen(x: float) -> float:
    """Return (I(t) − 1) / (I∞ − 1) at x = dt: 1 − (1 − exp(−x)) / x, without cancellation."""
    return float(gammainc(1, x) - gammainc(2, x) / x)


def require_bursty(limit: float) -> None:
    """Refuse a limiting index of dispersion that no SPP has."""
    if limit < 1 + 1e-14:
        raise InfeasibleError(
            f"The target has idc(inf) = {limit:.6g}, but an SPP has idc(inf) > 1 unless it is a "
            "Poisson process. fit.markov_meco(match='idi') reaches smoother traffic."
        )


def _variance_and_switching(target: Target, t1: float) -> tuple[float, float]:
    """Solve (A.2) for its positive root. Time is in mean intervals."""
    from scipy.optimize import brentq

    limit, early = target.idc(math.inf), target.idc(t1)
    require_bursty(limit)
    share = (early - 1) / (limit - 1)
    if not 1e-12 < share < 1 - 1e-12:
        raise InfeasibleError(
            f"The target has idc({t1:g}) = {early:.6g}, but an SPP with idc(inf) = {limit:.6g} "
            f"has every idc(t) strictly between 1 and that. Choose a "
            f"{'longer' if share < 0.5 else 'shorter'} window."
        )
    x = brentq(lambda x: _risen(x) - share, share, 2 / (1 - share), xtol=1e-300, maxiter=500)
    switching = x * target.mean / t1
    return switching * (limit - 1) / 2, switching


def _halfway(target: Target) -> float:
    """Return the first of the doubling windows over which the IDC passes half of its rise."""
    if isinstance(target, Descriptors):
        return target._only_window("idc", "t1")
    half, t = (1 + target.idc(math.inf)) / 2, target.mean
    if half < 1 + EDGE:
        return t
    while t > target.mean / 1000 and target.idc(t / 2) >= half:
        t /= 2
    while t < 1e15 * target.mean and target.idc(t) < half:
        t *= 2
    return t


def _dispersion(source: Target, t1: float) -> dict[str, float]:
    return {"mean": source.mean, f"idc({t1:g})": source.idc(t1), "idc(inf)": source.idc(math.inf)}


@reports_unmatched
def gusella(target: Target | PH, t1: float | None = None) -> Fit[MAP]:
    """Match the mean, the scv and two indices of dispersion with a switched Poisson process.

    It reaches 1 < I(t1) < I∞ with 1 < scv ≤ I∞, where I is the index of dispersion for counts.

    Parameters
    ----------
    target : MAP, PH, Trace or Descriptors
        Its mean, scv, ``idc(t1)`` and ``idc(inf)`` are used.
    t1 : float, optional
        The window at which the index is matched. By default one over which it makes about half
        of its rise from 1 to I∞, or the only window that the Descriptors have.

    Examples
    --------
    >>> target = mk.Descriptors(mean=1, scv=2, idc={5: 3, math.inf: 8})
    >>> mk.fit.gusella(target, t1=5).model
    MAP(order=2, rate=1, scv=2, lag1=0.214286)
    """
    target = as_target(target, needs="idc")
    window = _halfway(target) if t1 is None else checks.positive("t1", t1)

    def measure(source: Target) -> dict[str, float]:
        return {"mean": source.mean, "scv": source.scv, **_dispersion(source, window)}

    wanted = measure(target)
    if poisson := as_poisson("gusella", wanted, measure):
        return poisson
    variance, switching = _variance_and_switching(target, window)
    scv, limit = target.scv, wanted["idc(inf)"]
    if scv < 1 + EDGE or not matches("scv", scv, min(scv, limit)):
        raise InfeasibleError(
            f"The target has scv {scv:.6g}, but an SPP with idc(inf) = {limit:.6g} reaches only "
            f"1 < scv ≤ {limit:.6g}. fit.heffes_lucantoni leaves the scv free."
        )
    spp = SPP(variance, switching, switching * max(limit - scv, 0) / (scv - 1))
    return spp.fit("gusella", wanted, measure)._verified()


@reports_unmatched
def heffes_lucantoni(
    target: Target | PH, t1: float | None = None, t2: float | None = None
) -> Fit[MAP]:
    """Match the rate and three descriptors of the counts with a switched Poisson process.

    They are the index of dispersion at `t1` and in the limit, which must have 1 < I(t1) < I∞,
    and the third central moment of the number of arrivals in a window of length `t2`.

    Parameters
    ----------
    target : MAP, PH, Trace or Descriptors
    t1 : float, optional
        The window for the index of dispersion; the default is that of `gusella`.
    t2 : float, optional
        The window for the third moment. By default `t1`, or the only one that the Descriptors have.

    Examples
    --------
    >>> source = mk.MAP.mmpp([[-0.1, 0.1], [0.3, -0.3]], [5, 1])
    >>> fitted = mk.fit.heffes_lucantoni(source, t1=1, t2=2)
    >>> np.round(fitted.parameters["rates"], 8), np.round(fitted.parameters["switching_rates"], 8)
    (array([5., 1.]), array([0.1, 0.3]))
    """
    target = as_target(target, needs="idc")
    first = _halfway(target) if t1 is None else checks.positive("t1", t1)
    if t2 is not None:
        second = checks.positive("t2", t2)
    elif isinstance(target, Descriptors):
        second = target._only_window("third_count_moments", "t2")
    else:
        second = first
    name = f"third_count_moment({second:g})"

    def measure(source: Target) -> dict[str, float]:
        third = source.count_moment(second, 3, central=True)
        # A moment of zero has no relative error, so rounding must not hide it.
        return {**_dispersion(source, first), name: third * (abs(third) > EDGE * arrivals)}

    arrivals = second / target.mean
    wanted = measure(target)
    if poisson := as_poisson("heffes_lucantoni", wanted, measure):
        return poisson
    variance, switching = _variance_and_switching(target, first)
    # The third moment of the count is `symmetric` plus `slope` times that of the rate.
    x = switching * arrivals
    symmetric = arrivals * (1 + 3 * (wanted["idc(inf)"] - 1) * _risen(x))
    slope = 6 * float(x * gammainc(2, x) - 2 * gammainc(3, x)) / switching**3
    least = symmetric + slope * variance * (variance - 1)
    if wanted[name] < least and not matches(name, wanted[name], least):
        raise InfeasibleError(
            f"The target has {name} = {wanted[name]:.6g}, but an SPP with its mean and indices "
            f"of dispersion reaches only {least:.6g} or more; less needs a negative arrival "
            "rate. Try other windows, or fit.gusella."
        )
    spp = SPP.from_third_moment(variance, switching, (wanted[name] - symmetric) / slope)
    return spp.fit("heffes_lucantoni", wanted, measure)._verified()
