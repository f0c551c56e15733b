"""The MAP(3) fits of Kim, "Counting Process of MAP(3)s and Moment Fittings"."""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mapkit import checks
from mapkit.distributions.ph import PH
from mapkit.errors import (
    ConvergenceError,
    InfeasibleError,
    InputError,
    MapkitWarning,
    MissingDescriptorError,
)
from mapkit.fit.result import Fit
from mapkit.fit.target import Descriptors, Target, as_target
from mapkit.fit.three_state import inputs
from mapkit.fit.three_state.equations import Equations
from mapkit.fit.three_state.reach import explain
from mapkit.fit.two_state.acyclic import amap2
from mapkit.fit.unmatched import reports_unmatched
from mapkit.processes.map import MAP
from mapkit.processes.order3 import Invariants, modulated, rounding, search
from mapkit.processes.order3.extended import Real
from mapkit.processes.order3.reading import three_phases

_ALWAYS = ("r1", "r2", "r3", "r4", "r5", "r12", "r21")
_DATA = {
    "moments": (*_ALWAYS, "r11", "r22"),
    "idc_limit": (*_ALWAYS, "limit", "r22"),
    "idc": (*_ALWAYS, "r11", "idc"),
    "idc_and_limit": (*_ALWAYS, "limit", "idc"),
}
# Descriptors that are this close differ only by the rounding of floats.
_SAME = 1e-11


@reports_unmatched
def map3(target: Target | PH, match: str = "moments", t: float | None = None) -> Fit[MAP]:
    """Match nine descriptors exactly with a MAP of three phases, by the methods of Kim.

    Every choice matches five moments of an interval, E[X₀ X₁²] and E[X₀² X₁]. The model is an MMPP
    if it can be. A target that is really of order 1 or 2 gives that smaller process, with a note.

    Parameters
    ----------
    target : MAP, PH, Trace or Descriptors
        Prefer a process to its rounded moments: the algebra can lose ten digits and more, and the
        moments of up to 50 phases are computed to 100. A trace is seldom precise enough. There
        is a warning if rounding or sampling leaves the parameters uncertain by 1% or more.
    match : {"moments", "idc_limit", "idc", "idc_and_limit"}
        The other two descriptors: ``acf(1)`` and E[X₀² X₁²]; ``idc(inf)`` and E[X₀² X₁²];
        ``acf(1)`` and ``idc(t)``; or ``idc(inf)`` and ``idc(t)``.
    t : float, optional
        The window of ``idc(t)``. Descriptors that hold just one need not repeat it.

    Returns
    -------
    Fit
        ``parameters["invariants"]`` is the model's `order3.Invariants`, if it has three phases.
        Several processes may share an ``idc(t)``. The model is the one whose E[X₀² X₁²] is nearest
        to the target's, or if the target has none, to that of independent intervals. The others
        are in ``alternatives``, in the same order.

    Raises
    ------
    InfeasibleError
        If no MAP(3) is found. The nine descriptors leave no freedom, so this is common.

    Examples
    --------
    >>> source = mk.superpose(mk.MAP.ipp(5, 0.2, 0.1), mk.MAP.ipp(2, 0.1, 0.1))
    >>> fitted = mk.fit.map3(source, match="idc", t=10)
    >>> fitted.model.order, round(fitted.model.idc(10), 6), round(source.idc(10), 6)
    (3, 12.618509, 12.618509)
    """
    target = as_target(target, needs="joint_moment")
    match = checks.choice("match", match, tuple(_DATA))
    t = _window(target, match, t)
    data = inputs.read(target, _DATA[match], t)
    _require_variability(data)
    wanted = inputs.describe(data, t)

    def result(model: MAP, *notes: str) -> Fit[MAP]:
        achieved = inputs.describe(inputs.read(model, data, t), t)
        parameters = {"invariants": Invariants.of(model)} if model.order == 3 else {}
        return Fit("map3", model, wanted, achieved, notes, parameters)

    smaller = [result(model) for model in _smaller(data)]
    for fit in smaller:
        if _largest_miss(fit) < _SAME and _same_counts(target, fit.model):
            return result(fit.model, f"The target is really of order {fit.model.order}.")
    models, notes, doubt = _solve(target, Equations(data, t))
    if doubt or not models:
        for fit in smaller:
            if fit.exact:
                return result(fit.model, f"A process of order {fit.model.order} meets the target.")
    if not models:
        raise InfeasibleError(" ".join([*notes, *filter(None, [doubt]), _advice(smaller)]))
    if doubt:
        warnings.warn(doubt, MapkitWarning, stacklevel=3)
        notes.append(doubt)
    others = tuple(result(other)._verified().model for other in models[1:])
    return replace(result(models[0], *notes), alternatives=others)._verified()


def _window(target: Target, match: str, t: float | None) -> float:
    if "idc" not in _DATA[match]:
        if t is not None:
            raise InputError(f'match="{match}" uses no window. Leave out t, or use match="idc".')
        return math.inf
    if t is None and isinstance(target, Descriptors):
        return target._only_window("idc", "t")
    if t is None:
        raise InputError(f'match="{match}" needs t, the window at which to match idc(t).')
    if isinstance(t, float) and t == math.inf:
        raise InputError('t must be finite. For the limit of the IDC, use match="idc_limit".')
    return checks.positive("t", t)


def _require_variability(data: Mapping[str, Real]) -> None:
    scv = float(2 * data["r2"] / data["r1"] ** 2 - 1)
    if scv < (1 - _SAME) / 3:
        raise InfeasibleError(
            f"scv is {max(scv, 0):.6g}, but a MAP(3) reaches only scv of 1/3 or more. "
            "fit.markov_meco reaches further, with more phases."
        )
    if min(data.get("idc", 1), data.get("limit", 1)) <= 0:
        raise InfeasibleError("The target has an IDC of 0, but that of a MAP is positive.")


def _smaller(data: Mapping[str, Real]) -> list[MAP]:
    """Return the only Poisson process, and the only MAP(2), that could have these data."""
    r1, r2, r3 = data["r1"], data["r2"], data["r3"]
    models = [MAP.poisson(float(1 / r1))]
    with suppress(InputError, ConvergenceError, ZeroDivisionError):
        # In a MAP(2), each r_ij - r_i r_j is a fixed multiple of (r_i+1 - r_i r1)(r_j+1 - r_j r1).
        r11 = data.get("r11") or r1**2 + (data["r12"] - r1 * r2) * (r2 - r1**2) / (r3 - r1 * r2)
        moments = [float(x) for x in (r1, 2 * r2, 6 * r3)]
        models.append(amap2(Descriptors(moments=moments, joint_moments={(1, 1): float(r11)})).model)
    return models


def _largest_miss(fit: Fit[MAP]) -> float:
    scales = {name: 1 if name.startswith(("acf", "skew")) else x for name, x in fit.target.items()}
    return max(abs(fit.achieved[name] - x) / scales[name] for name, x in fit.target.items())


def _same_counts(target: Target, model: MAP) -> bool:
    """Moments can miss a very fast phase, which the counts on its own time scale show."""
    if not isinstance(target, MAP):
        return True
    rates = -target.D0.diagonal()
    times = [*np.geomspace(1 / rates.max(), 1 / rates.min(), 4), math.inf]
    return np.allclose(model.idc(times), target.idc(times), rtol=1e-9, atol=0)


def _solve(target: Target, equations: Equations) -> tuple[list[MAP], list[str], str | None]:
    """Return the valid models, best first; notes on them or on their absence; and any doubt."""
    data = equations.given
    own = three_phases(target)
    guess, basis = _expected_r22(target, data)
    try:
        roots = equations.roots(guess)
        candidates = [equations.invariants(root) for root in roots]
    except (InfeasibleError, ZeroDivisionError) as error:
        if own:
            note = "These descriptors determine no one MAP(3), so the model is the target itself."
            return [own], [note], None
        singular = "These data leave the equations of a MAP(3) without a unique solution."
        return [], [str(error) or singular], None
    horizons = [x for name, x in (("idc", equations.t), ("limit", math.inf)) if name in data]
    models, notes = [], []
    if own:
        # The first root is the target itself, whose matrices need no search.
        roots, candidates = roots[1:], candidates[1:]
        mmpp = modulated.find_mmpp(exact := Invariants.of(own)._exact, horizons)
        models.append(mmpp if mmpp and rounding.drift(mmpp, exact) < _SAME else own)
        notes.append("The target has three phases, so the model is the same process.")
    valid = []
    for root, p in zip(roots, candidates, strict=True):
        if model := search.find_map(p, horizons):
            models.append(model)
            valid.append(root)
    if len(models) > 1:
        notes.append(
            f"{len(models)} processes meet the target. The model is the one whose "
            f"joint_moment(2, 2) is nearest to {basis}; the rest are in alternatives."
        )
    if not models:
        notes.append(explain(equations, candidates))
    return models, notes, inputs.doubt(target, equations, next(iter(valid + roots), None))


def _expected_r22(target: Target, data: Mapping[str, Real]) -> tuple[Real, str]:
    try:
        return data.get("r22") or inputs.read(target, ["r22"], math.inf)["r22"], "the target's"
    except MissingDescriptorError:
        return data["r2"] ** 2, "that of independent intervals"


def _advice(smaller: list[Fit[MAP]]) -> str:
    nearest = min(smaller, key=_largest_miss)
    if (miss := _largest_miss(nearest)) < 0.1:
        return f"fit.amap2 gives a smaller process whose largest relative error is {miss:.2g}."
    return "fit.amap2 and fit.markov_meco ask for fewer descriptors and reach more targets."
