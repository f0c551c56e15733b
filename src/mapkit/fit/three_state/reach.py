"""Why no MAP(3) meets a target, and what one does reach."""

from mapkit.fit.three_state.equations import Equations
from mapkit.processes.order3 import algebra, counting, search
from mapkit.processes.order3.algebra import SGA, R
from mapkit.processes.order3.extended import mp

# An error should come quickly, so each look at a nearby target is a short one.
_STARTS, _LOOKS = 2, 12


def explain(equations: Equations, candidates: list[SGA]) -> str:
    """Return the reason why none of the solutions of the `equations` is a MAP(3)."""
    data = equations.given
    if not _reached(_weakened(equations.known, 0)):
        return "No MAP(3) meets the target: no PH(3) has its five moments of one interval."
    if candidates:
        hopeful = min(candidates, key=lambda p: search.obstacle(p) is not None)
        reason = search.failure(hopeful, "the target's descriptors")
    else:
        reason = (
            f"No MAP(3) has the target's idc({float(equations.t):g}) with its other descriptors."
        )
    reach = _idc_reach(equations) if "idc" in data else _dependence_reach(equations)
    return f"{reason} {reach}"


def _reached(r: R) -> bool:
    return search.find_map(algebra.invariants_of_moments(r), starts=_STARTS) is not None


def _weakened(r: R, share: float) -> R:
    """Return the moments with this share of each covariance between adjacent intervals."""
    apart = [r[i - 1] * r[j - 1] for i, j in algebra.POWERS[5:]]
    return R._make([*r[:5], *(x + share * (y - x) for x, y in zip(apart, r[5:], strict=True))])


def _dependence_reach(equations: Equations) -> str:
    r = equations.moments(equations.given["r22"])
    share = next((x for x in (0.99, 0.9, 0.75, 0.5, 0.25, 0.1) if _reached(_weakened(r, x))), 0)
    if not share:
        return "Its five moments of one interval are within reach if the intervals are independent."
    p = algebra.invariants_of_moments(weaker := _weakened(r, share))
    lag1 = (weaker.r11 - r.r1**2) / (2 * r.r2 - r.r1**2)
    return (
        f"A MAP(3) does reach the five moments of one interval with {share:.0%} of each covariance "
        f"of adjacent intervals, where acf(1) is {float(lag1):.4g} and idc(inf) is "
        f"{float(counting.dispersion(p, mp.inf)):.4g}."
    )


def _idc_reach(equations: Equations) -> str:
    points = sorted((miss, x) for curve in equations.scan for x, miss in curve)
    points = [(miss, x) for miss, x in points if not search.obstacle(equations.invariants(x))]
    spaced = points[:: len(points) // _LOOKS + 1]
    values = [
        (1 + miss) * equations.given["idc"] for miss, x in spaced if _reached(equations.moments(x))
    ]
    if not values:
        return "Its five moments of one interval are within reach, but not with this dependence."
    # Enough digits to tell these from the target, even in a short window where all are near 1.
    gap = min(abs(x / equations.given["idc"] - 1) for x in values) + 1e-14
    low, high = (mp.nstr(x, max(6, 2 - int(mp.log10(gap)))) for x in (values[0], values[-1]))
    found = f"of {low}" if low == high else f"as low as {low} and as high as {high}"
    return f"A MAP(3) was found with the other descriptors and idc({float(equations.t):g}) {found}."
