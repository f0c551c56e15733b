"""Feldmann and Whitt's hyperexponential fit to a heavy tail, one time scale after another."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mapkit import checks
from mapkit.checks import Array
from mapkit.distributions.ph import PH
from mapkit.errors import InfeasibleError, InputError, MissingDescriptorError
from mapkit.fit.result import Fit
from mapkit.fit.target import Descriptors, as_target
from mapkit.fit.unmatched import with_unmatched
from mapkit.processes.map import MAP
from mapkit.traces.trace import Trace

# By default the fit spans the quantiles that leave these shares below and above.
_BODY, _TAIL = 0.02, 1e-7
# A sample shows its tail as far as this many observations remain.
_LEAST_OBSERVATIONS = 100
# The ratios between neighbouring time scales that are tried. Closer, the recursion breaks down.
_STEPS = (3, 4, 6, 10)
# More time scales are not preferred once the relative error is this small.
_GOOD_ENOUGH = 1e-6
# A time scale at which less than this share of the tail is unexplained needs no branch.
_EXPLAINED = 0.01
_MOST_BRANCHES = 60
# Capped values end in an atom, so their tail is followed to just this short of it, relatively.
_SHORT_OF_CAP = 1e-9


@dataclass(frozen=True)
class _Tail:
    """What the method needs of a distribution. `depth` is the least probability it can trust."""

    sf: Callable[[Any], Any]
    isf: Callable[[Any], Any]
    mean: float
    depth: float = _TAIL


def _tail_of(target: Any) -> _Tail:
    if isinstance(target, MAP):
        target = target.marginal
    if all(hasattr(target, name) for name in ("sf", "isf", "mean")):
        if not target.sf(0) > 1 - 1e-12:
            raise InputError(
                f"The distribution must be positive, but P(X ≤ 0) is {1 - target.sf(0):.3g}."
            )
        return _Tail(target.sf, target.isf, float(target.mean()))
    if isinstance(target, Descriptors):
        raise MissingDescriptorError(
            "feldmann_whitt fits the whole survival function, which Descriptors do not hold. Pass "
            "a scipy.stats distribution or a Trace, or match moments with fit.h2."
        )
    if not isinstance(trace := as_target(target), Trace):
        raise InputError(f"feldmann_whitt cannot find the tail of a {type(target).__name__}.")
    sample, n = np.sort(trace.intervals), len(trace)
    if not sample[int(_BODY * n)]:
        raise InputError(
            f"{np.mean(sample == 0):.1%} of the intervals are zero, and a hyperexponential has "
            "none. Spread or merge the simultaneous arrivals first."
        )
    return _Tail(
        lambda x: 1 - np.searchsorted(sample, x, side="right") / n,
        lambda q: np.quantile(sample, 1 - q),
        trace.mean,
        min(_LEAST_OBSERVATIONS / n, 0.1),
    )


def _span(tail: _Tail, span: tuple[float, float] | None) -> tuple[float, float]:
    if span is None:
        shortest, longest = float(tail.isf(1 - _BODY)), float(tail.isf(tail.depth))
        if not tail.sf(longest) > 0:
            longest *= 1 - _SHORT_OF_CAP
        if not (0 < shortest < longest < math.inf and tail.sf(longest) > 0):
            raise InfeasibleError(
                f"The target's quantiles run from {shortest:g} to {longest:g}, which leaves no "
                "range of times to fit. Pass span=, or use fit.aph if it hardly varies."
            )
        return shortest, longest
    shortest, longest = checks.vector("span", span, 2)
    if not 0 < shortest < longest:
        raise InputError(f"span is {span}, but it must be (shortest, longest), both positive.")
    if not tail.sf(longest) > 0:
        raise InputError(
            f"span ends at {longest:g}, where the target has no tail left. Shorten it."
        )
    return shortest, longest


def _peel(times: Array, survival: Array) -> tuple[Array, Array]:
    """Fit a branch through each pair of `times`, from the longest, to what earlier ones leave.

    The last branch takes the probability that remains, so it passes through one time only.
    """
    weights: list[float] = []
    rates: list[float] = []
    left = survival.copy()
    for i in range(0, len(times), 2):
        room, pair = 1 - sum(weights), slice(i, i + 2)
        if i + 1 == len(times) or left[i + 1] >= room:
            break
        (far, near), (low, high) = times[pair], left[pair]
        if not 0 < low < high or high < _EXPLAINED * survival[i + 1]:
            continue
        rate = math.log(high / low) / (far - near)
        if math.log(high / room) + rate * near >= 0:
            i += 1
            break
        weights.append(high * math.exp(rate * near))
        rates.append(rate)
        left -= weights[-1] * np.exp(-rate * times)
    share = min(max(left[i] / room, 1e-9), 1 - 1e-9)
    return np.array([*weights, room]), np.array([*rates, -math.log(share) / times[i]])


def _refine(
    weights: Array, rates: Array, times: Array, survival: Array, mean: float | None
) -> tuple[Array, Array]:
    """Move all branches together, to least squares in the logarithm of the survival function."""
    from scipy.optimize import least_squares
    from scipy.special import log_softmax, logsumexp, softmax

    # The mean is one more sum of exponentials, and counts as much as all the times together.
    goal = np.log(np.append(survival, mean or 1))
    stress = np.append(np.ones(len(times)), len(times) if mean else 0)

    def terms(step: Array) -> tuple[Array, Array, Array]:
        shares, speeds = log_softmax(np.log(weights) + step[::2]), rates * np.exp(step[1::2])
        exponents = np.vstack([-np.outer(times, speeds), -np.log(speeds)])
        return shares + exponents, np.exp(shares), speeds

    def jacobian(step: Array) -> Array:
        logs, shares, speeds = terms(step)
        parts = softmax(logs, axis=1)
        slopes = np.vstack([np.outer(times, speeds), np.ones(len(speeds))])
        return stress[:, None] * np.dstack([parts - shares, -parts * slopes]).reshape(len(goal), -1)

    def misses(step: Array) -> Array:
        return stress * (logsumexp(terms(step)[0], axis=1) - goal)

    best = least_squares(misses, np.zeros(2 * len(rates)), jacobian, (-15, 15), max_nfev=200)
    return terms(best.x)[1:]


def feldmann_whitt(
    target: Any,
    order: int | None = None,
    *,
    span: tuple[float, float] | None = None,
    refine: bool = True,
    match_mean: bool = True,
    tolerance: float = 0.25,
) -> Fit[PH]:
    """Approximate a heavy-tailed distribution by a mixture of exponentials.

    The slowest branch is fitted to the far tail, the next to what remains at a shorter time, and
    so on. It suits a completely monotone density: a Pareto (Lomax), or a Weibull of shape below 1.
    The survival function is approximated, not matched, so the result is seldom ``exact``;
    ``parameters["error"]`` is its largest relative error over the span.

    Parameters
    ----------
    target : scipy.stats distribution, PH, MAP or Trace
    order : int, optional
        The most phases. The model may have fewer: the best of a few spacings of the time scales
        is kept, and a scale that needs no branch gets none.
    span : (float, float), optional
        The shortest and longest time fitted. By default from the 2% quantile to where the tail
        is 1e-7, or, for a trace, to where 100 observations remain.
    refine : bool
        Follow the published recursion by a least-squares adjustment of all branches together,
        which typically cuts the error tenfold.
    match_mean : bool
        End by rescaling time so that the mean, if it is finite, is exact.
    tolerance : float
        Raise an error if the relative error of the survival function exceeds this.

    Examples
    --------
    >>> from scipy.stats import weibull_min
    >>> fitted = mk.fit.feldmann_whitt(weibull_min(0.3))
    >>> round(fitted.model.mean(), 4), fitted.parameters["error"] < 0.01
    (9.2605, True)
    """
    tolerance, tail = checks.positive("tolerance", tolerance), _tail_of(target)
    shortest, longest = _span(tail, span)
    most = _MOST_BRANCHES if order is None else checks.integer("order", order, 2)
    mean = tail.mean if match_mean and math.isfinite(tail.mean) else None
    width = math.log(longest) - math.log(shortest)
    counts = sorted({min(max(2, 1 + int(width / math.log(step))), most) for step in _STEPS})
    grid = np.geomspace(shortest, longest, 32 + int(8 * width))
    truth, trials = tail.sf(grid), []
    for count in counts:
        times = np.geomspace(longest, shortest, 2 * count - 1)
        weights, rates = _peel(times, np.asarray(tail.sf(times), dtype=float))
        if refine:
            weights, rates = _refine(weights, rates, grid, truth, mean)
        rates = rates * (weights / rates).sum() / mean if mean else rates
        error = float(abs(np.exp(-np.outer(grid, rates)) @ weights / truth - 1).max())
        trials.append((error, weights, rates))
    error, weights, rates = min(trials, key=lambda trial: max(trial[0], _GOOD_ENOUGH))
    if not error <= tolerance:
        capped = mean and not tail.sf(longest * (1 + 2 * _SHORT_OF_CAP)) > 0
        raise InfeasibleError(
            f"The fitted survival function is off by up to {error:.0%}, which is beyond "
            f"tolerance={tolerance:g}. A hyperexponential follows only a tail whose hazard rate "
            "falls. If the target's does, change order=, span= or match_mean=; if not, use "
            "fit.aph or fit.hyper_erlang."
            + (
                f" The values end at {longest:.4g}; a cap calls for match_mean=False."
                if capped
                else ""
            )
        )
    model = PH.hyperexponential(weights, rates)
    shown = {f"sf({t:.4g})": t for t in np.geomspace(shortest, longest, 5)}
    wanted = {name: float(tail.sf(t)) for name, t in shown.items()}
    achieved = {name: float(weights @ np.exp(-rates * t)) for name, t in shown.items()}
    if mean:
        wanted, achieved = {"mean": mean, **wanted}, {"mean": model.mean(), **achieved}
    note = f"The survival function is within {error:.2%} from {shortest:.4g} to {longest:.4g}."
    parameters = {"weights": weights, "rates": rates, "span": (shortest, longest), "error": error}
    fit = Fit("feldmann_whitt", model, wanted, achieved, (note,), parameters)
    return with_unmatched(fit._verified(may_miss=shown), target)
