"""The way back from invariants to an MMPP(3), in closed form."""

from collections.abc import Iterator, Sequence

import numpy as np

from mapkit.processes.map import MAP
from mapkit.processes.order3 import extended
from mapkit.processes.order3.algebra import SGA
from mapkit.processes.order3.extended import Matrix, Real, mp
from mapkit.processes.order3.rounding import MMPP_RATES, nearest_map

# Rounding splits a double root of a cubic by the square root of the error.
_MAYBE_REPEATED = 1e-3


def find_mmpp(p: SGA, horizons: Sequence[float] = ()) -> MAP | None:
    """Return the MMPP(3) with these invariants, its arrival rates increasing, if there is one."""
    for Q, rates in _candidates(p):
        pair = np.array(extended.balanced(Q, np.diag(rates)))
        if model := nearest_map(pair, p, horizons, MMPP_RATES):
            return model
    return None


def _candidates(p: SGA) -> Iterator[tuple[Matrix, Sequence[Real]]]:
    rates = extended.cubic_roots(p.A0, p.A1, p.A2)
    gaps = [abs(rates[1] - rates[0]), abs(rates[2] - rates[1])]
    if min(gaps) > 1e-25 * p.A2 and not any(x.imag for x in rates):
        Q = _distinct(p, rates)
        if Q is not None:
            yield Q, rates
    if min(gaps) < _MAYBE_REPEATED * max(gaps):
        low_pair = gaps[0] < gaps[1]
        single = rates[2 if low_pair else 0].real
        double = (p.A2 - single) / 2
        Q = _repeated(p, single, double)
        if Q is not None:
            order = [1, 2, 0] if low_pair else [0, 1, 2]
            yield Q[np.ix_(order, order)], sorted([single, double, double])


def _distinct(p: SGA, rates: Sequence[Real]) -> Matrix | None:
    """The invariants give each phase's probability and outflow; Γ33 gives the circulation."""
    cycle = [(0, 1, 2), (1, 2, 0), (2, 0, 1)]
    pi, outflow = [], []
    for i, j, k in cycle:
        x, y, z = rates[i], rates[j], rates[k]
        pi.append((p.G22 - (y + z) * p.G12 + y * z * p.S1) / (p.S1 * (x - y) * (x - z)))
        outflow.append(pi[i] * (p.S2 * x**2 - p.G11 * x + p.G21) / ((x - y) * (x - z)))
    if min(pi) <= 0:
        return None
    circulation = p.G33 / (2 * p.S1 * mp.fprod(rates[i] - rates[j] for i, j, _ in cycle))
    Q = extended.extend(np.zeros((3, 3)))
    for i, j, k in cycle:
        exchange = (outflow[i] + outflow[j] - outflow[k]) / 2
        Q[i, j], Q[j, i] = (exchange + circulation) / pi[i], (exchange - circulation) / pi[j]
    return Q


def _repeated(p: SGA, single: Real, double: Real) -> Matrix | None:
    """Two phases with one arrival rate act as one with a PH(2) sojourn; give it in series form.

    The sojourn's transform is (density s + product) / (s² + total s + product).
    """
    leave = (p.G11 - (single + double) * p.S2) / (double - single)
    total, product = p.S2 - leave, (p.G12 - double * p.S1) / (single - double)
    if min(leave, total, product) <= 0:
        return None
    density = total - (p.S1 - product) / leave
    fast = (total + mp.sqrt(max(total**2 - 4 * product, 0))) / 2
    skip = density / fast
    return extended.extend(
        [[0, leave * (1 - skip), leave * skip], [0, 0, total - fast], [fast, 0, 0]]
    )
