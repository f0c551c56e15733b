"""Superposition of independent MAPs."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import reduce
from itertools import combinations, pairwise

import numpy as np

from mapkit.checks import Array
from mapkit.distributions.ph import PH
from mapkit.errors import InputError
from mapkit.markov.algebra import kron_sum, off_diagonal
from mapkit.markov.validation import require_order
from mapkit.processes.map import MAP, as_map


def superpose(*processes: MAP | PH, compact: bool = True) -> MAP:
    """Return the merged arrivals of independent processes. A PH stands for its renewal process.

    The order is the product of the orders, except that k identical components of n phases share
    C(k + n - 1, k) states, which count how many are in each phase. Pass ``compact=False`` for
    the plain Kronecker sum.

    Examples
    --------
    >>> source = mk.PH.erlang(3, 1.0)
    >>> mk.superpose(*[source] * 4).order, mk.superpose(*[source] * 4, compact=False).order
    (15, 81)
    """
    if not processes:
        raise InputError("superpose needs at least one process.")
    if isinstance(processes[0], list | tuple):
        raise InputError("superpose takes each process as an argument: write superpose(*sources).")
    parts = [as_map(f"Argument {i}", process) for i, process in enumerate(processes, start=1)]
    first: dict[bytes, MAP] = {}
    if compact:
        twins = (first.setdefault(m.D0.tobytes() + m.D1.tobytes(), m) for m in parts)
        groups = list(Counter(twins).items())
    else:
        groups = [(m, 1) for m in parts]
    order = math.prod(math.comb(k + m.order - 1, k) for m, k in groups)
    require_order(order, "This superposition", "Fit a smaller MAP to part of it first.")
    D0, D1 = zip(*(_copies(m, k) for m, k in groups), strict=True)
    return MAP(reduce(kron_sum, D0), reduce(kron_sum, D1), repair=True)


def _copies(process: MAP, k: int) -> tuple[Array, Array]:
    """Return the rates of `k` copies, on states that count the copies in each phase."""
    if k == 1:
        return process.D0, process.D1
    index = {state: i for i, state in enumerate(_occupancies(k, process.order))}
    lumped = np.zeros((2, len(index), len(index)))
    for result, rates in zip(lumped, (off_diagonal(process.D0), process.D1), strict=True):
        for state, row in index.items():
            for i in np.flatnonzero(state):
                for j in np.flatnonzero(rates[i]):
                    after = list(state)
                    after[i] -= 1
                    after[j] += 1
                    result[row, index[tuple(after)]] += state[i] * rates[i, j]
    return lumped[0], lumped[1]


def _occupancies(k: int, n: int) -> Iterator[tuple[int, ...]]:
    """Yield each way to put k copies in n phases, starting with all in the first."""
    for bars in combinations(range(k + n - 1), n - 1):
        yield tuple(b - a - 1 for a, b in pairwise((-1, *bars, k + n - 1)))[::-1]
