"""Compiled products with exp(D0 x), for many different x.

Time is in units of the shortest mean phase. Each x is written in base 16; the exponential of each
digit comes from a table, and that of the remainder from the series of uniformization.

Importing this module loads numba, so import it where it is used.
"""

import math
from typing import Any

import numpy as np

from mapkit.checks import Array
from mapkit.compiling import compiled

BASE = 16
# A series ends when its terms are lost in rounding. By this many, 1/k! is below every double.
_ROUNDING, _MOST_TERMS = 1e-16, 200


@compiled
def _times_sparse(row: Array, matrix: Any, factor: float, out: Array) -> None:
    starts, rows, values = matrix
    for j in range(len(row)):
        total = 0.0
        for k in range(starts[j], starts[j + 1]):
            total += row[rows[k]] * values[k]
        out[j] = total * factor


@compiled
def _series(row: Array, x: float, jumps: Any, term: Array, spare: Array) -> None:
    """Multiply `row` by exp(jumps x), for x of at most one, until every entry has settled."""
    for j in range(len(row)):
        term[j] = row[j]
    for k in range(1, _MOST_TERMS):
        _times_sparse(term, jumps, x / k, spare)
        settled = True
        for j in range(len(row)):
            term[j] = spare[j]
            row[j] += term[j]
            settled &= term[j] <= _ROUNDING * row[j]
        if settled:
            break


@compiled
def _times_table(row: Array, matrix: Array, logs: Array, spare: Array) -> float:
    """Multiply `row` by the matrix whose rows are scaled by exp(`logs`); return the log scale."""
    top = -math.inf
    for i in range(len(row)):
        spare[i] = 0
        if row[i] > 0:
            top = max(top, logs[i])
    for i in range(len(row)):
        if row[i] > 0:
            weight = row[i] * math.exp(logs[i] - top)
            for j in range(len(row)):
                spare[j] += weight * matrix[i, j]
    return top + _normalise(spare, row)


@compiled
def _normalise(row: Array, out: Array) -> float:
    total = 0.0
    for j in range(len(row)):
        total += row[j]
    if total == 0:
        return -math.inf
    for j in range(len(row)):
        out[j] = row[j] / total
    return math.log(total)


@compiled
def _lift(row: Array, floor: float) -> bool:
    """Raise the entries below `floor` to it, and say if there were any."""
    raised = False
    for j in range(len(row)):
        if row[j] < floor:
            row[j], raised = floor, True
    return raised


@compiled
def tabulate(jumps: Any, digits: int) -> tuple[Array, Array]:
    """Return exp(D0 (d + 1) 16^(p - 1)) at [p, d], with rows of sum one, and their log scales."""
    n = len(jumps[0]) - 1
    tables, logs = np.zeros((digits, BASE, n, n)), np.zeros((digits, BASE, n))
    term, spare = np.empty(n), np.empty(n)
    for p in range(digits):
        for d in range(BASE):
            for i in range(n):
                row = tables[p, d, i]
                if p == d == 0:
                    row[i] = 1
                    _series(row, 1 / BASE, jumps, term, spare)
                    logs[p, d, i] = _normalise(row, row) - 1 / BASE
                    continue
                before = (p, d - 1) if d else (p - 1, BASE - 1)
                for j in range(n):
                    row[j] = tables[before][i, j]
                logs[p, d, i] = logs[before][i]
                if d:
                    logs[p, d, i] += _times_table(row, tables[p, 0], logs[p, 0], spare)
    return tables, logs


@compiled
def advance(
    row: Array, x: Array, jumps: Any, arrivals: Any, tables: Array, logs: Array, floor: float
) -> tuple[float, bool]:
    """Carry the phase distribution `row` through the intervals; return their log-likelihood.

    Probabilities are kept from falling below `floor`. The second result says if any had to be.
    """
    total, term, spare, raised = 0.0, np.empty(len(row)), np.empty(len(row)), False
    for interval in x:
        whole = np.floor(interval * BASE)
        rest = interval - whole / BASE
        _series(row, rest, jumps, term, spare)
        log = -rest
        place = 0
        if whole == 0 and rest > 0:
            raised |= _lift(row, floor)
        while whole > 0:
            higher = np.floor(whole / BASE)
            digit = int(whole - higher * BASE)
            if digit > 0:
                log += _times_table(row, tables[place, digit - 1], logs[place, digit - 1], spare)
            whole = higher
            place += 1
            raised |= _lift(row, floor)
        _times_sparse(row, arrivals, 1.0, spare)
        total += log + _normalise(spare, row)
    return total, raised


@compiled
def log_product(a: Array, b: Array) -> Array:
    """Return log(exp(a) @ exp(b))."""
    result = np.full((a.shape[0], b.shape[1]), -math.inf)
    for i in range(a.shape[0]):
        for k in range(a.shape[1]):
            for j in range(b.shape[1]):
                result[i, j] = np.logaddexp(result[i, j], a[i, k] + b[k, j])
    return result


@compiled
def log_series(row: Array, x: float, jumps: Any) -> Array:
    """Return log(exp(row) @ exp(D0 x)), for x of at most one, however small its entries."""
    starts, rows, values = jumps
    total, term = row.copy(), row
    for k in range(1, len(row) + _MOST_TERMS if x > 0 else 0):
        before, term = term, np.full(len(row), -math.inf)
        for j in range(len(row)):
            for at in range(starts[j], starts[j + 1]):
                term[j] = np.logaddexp(term[j], before[rows[at]] + math.log(values[at]))
        term += math.log(x) - math.log(k)
        total = np.logaddexp(total, term)
        if not (term - total > math.log(_ROUNDING)).any():
            break
    return total - x
