"""The block renewal fit of Toyoizumi, Shanthikumar and Wolff (1998, section 3)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mapkit import checks
from mapkit.distributions.marginals import Marginal
from mapkit.distributions.ph import PH
from mapkit.errors import InfeasibleError, InputError, MissingDescriptorError
from mapkit.fit.result import Fit
from mapkit.fit.target import Target, as_target
from mapkit.fit.unmatched import with_unmatched
from mapkit.processes.block_renewal import AntitheticPairs, BlockProcess, BlockRenewal
from mapkit.traces.trace import Trace

# The block length jumps where 2β is whole, so rounding must not decide on which side β lies.
_ROUNDING = 1e-9


def block_renewal(
    target: Target | PH | ArrayLike,
    *,
    m: int | None = None,
    beta: float | None = None,
    marginal: Marginal | None = None,
    antithetic: bool = False,
) -> Fit[BlockProcess]:
    """Match the whole marginal and the index of global autocorrelation β with a G(m, α) process.

    β is the sum of the autocorrelations from lag 0 on, or (1 + idi(∞)/scv)/2. The block length m
    is the least integer above 2β - 1, and α = 2(β - 1)/(m - 1).

    Observed intervals give their empirical distribution, and the estimate `Trace.beta`. That takes
    idi(∞) from the variance of sums of n intervals, at the n where it levels off. Summing the
    sample autocorrelations at all lags would not do: they add up to 1/2 for any data.

    Parameters
    ----------
    target : MAP, PH, Trace, observed intervals or Descriptors
    m : int, optional
        A longer block than the least, with a smaller α.
    beta : float, optional
        The β to match, in place of the target's.
    marginal : PH, frozen scipy.stats distribution or array_like, optional
        The marginal to use in place of the target's. `Descriptors` have none of their own.
    antithetic : bool
        Answer β < 1, which no G(m, α) has, with `AntitheticPairs`.

    Examples
    --------
    >>> source = mk.MAP.mmpp([[-0.2, 0.2], [0.2, -0.2]], [1, 5])
    >>> mk.fit.block_renewal(source).model
    BlockRenewal(m=4, alpha=0.782473, rate=3, scv=2.29032)
    """
    observed = isinstance(target, list | tuple) or hasattr(target, "__array__")
    given: Any = target
    source = Trace(given) if observed and not isinstance(given, Trace) else as_target(given)
    law = _own_marginal(source) if marginal is None else marginal
    notes = _estimation_notes(source) if beta is None else []
    beta = _own_beta(source) if beta is None else checks.number("beta", beta)
    if beta >= 1 - _ROUNDING:
        model: BlockProcess = _repeating(law, beta, m)
    else:
        model = _antithetic(law, beta, m, antithetic)
    wanted = {"mean": source.mean, "scv": source.scv, "beta": beta}
    achieved = {name: getattr(model, name) for name in wanted}
    parameters = {"m": model.m, "alpha": model.alpha}
    fit = Fit("block_renewal", model, wanted, achieved, tuple(notes), parameters)
    may_miss = () if marginal is None else ("mean", "scv")
    return with_unmatched(fit._verified(may_miss), source)


def _own_marginal(source: Target) -> Marginal:
    if isinstance(source, Trace):
        return source.intervals
    if not hasattr(source, "marginal"):
        raise MissingDescriptorError(
            "block_renewal keeps the whole law of an interval, which Descriptors do not hold. "
            "Pass marginal=, such as fit.two_moments(target).model."
        )
    return source.marginal


def _own_beta(source: Target) -> float:
    if not 0 < source.scv < np.inf:
        raise InfeasibleError(
            f"The target has scv {source.scv:g}, but β needs a positive, finite variance."
        )
    return (1 + source.idi(math.inf) / source.scv) / 2


def _estimation_notes(source: Target) -> list[str]:
    if not isinstance(source, Trace):
        return []
    notes = [f"β is estimated from the variance of long sums among {len(source):,} intervals."]
    if not source._limit[1]:
        notes.append("That variance is still growing at the longest sums, so β is understated.")
    return notes


def _repeating(law: Marginal, beta: float, m: int | None) -> BlockRenewal:
    span = max(2 * beta - 1, 1)
    m = math.floor(span * (1 + _ROUNDING)) + 1 if m is None else checks.integer("m", m)
    if m * (1 + _ROUNDING) < span:
        raise InfeasibleError(
            f"m is {m}, which reaches β from 1 to {(m + 1) / 2:g}. For β = {beta:.6g}, m must be "
            f"at least {math.ceil(span)}."
        )
    alpha = (span - 1) / max(m - 1, 1) if span > 1 + _ROUNDING else 0.0
    return BlockRenewal(law, m, min(alpha, 1))


def _antithetic(law: Marginal, beta: float, m: int | None, allowed: bool) -> AntitheticPairs:
    if not allowed:
        raise InfeasibleError(
            f"β is {beta:.6g}, but a G(m, α) process has β of at least 1. Pass antithetic=True for "
            "negatively correlated pairs, or beta=1 if the shortfall is sampling noise."
        )
    if m not in (None, 2):
        raise InputError(
            f"m is {m!r}, but β = {beta:.6g} needs antithetic pairs, which have m = 2."
        )
    least = AntitheticPairs(law).beta
    if beta < least - _ROUNDING:
        raise InfeasibleError(
            f"β is {beta:.6g}, but antithetic pairs with this marginal reach β from {least:.6g} "
            "to 1."
        )
    return AntitheticPairs(law, min((1 - beta) / (1 - least), 1))
