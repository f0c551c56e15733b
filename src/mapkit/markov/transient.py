"""Powers and exponentials of Markov chains at many horizons at once.

Both come from one ladder of squares P, P², P⁴, …, so a horizon of n steps costs log n products.
Each rung is non-negative and is rescaled to be stochastic, so stiff chains lose no accuracy.
"""

import math
from typing import Any

import numpy as np
from scipy.special import factorial

from mapkit.checks import Array
from mapkit.markov.algebra import make_stochastic, matmul, with_diagonal

_BLOCK_FLOATS = 2**22
# One step of a continuous chain holds this many uniformized jumps on average, and its series is
# cut after this many terms, which leaves out a probability below 1e-20.
_JUMPS_PER_STEP = 1 / 16
_TERMS = 11


def with_absorption(rates: Array, exits: Array) -> Array:
    """Append one state that collects the `exits`, with a zero row."""
    result = np.zeros((len(rates) + 1, len(rates) + 1))
    result[:-1, :-1], result[:-1, -1] = rates, exits
    return result


class Powers:
    """The powers of a stochastic matrix."""

    def __init__(self, step: Array) -> None:
        self._rungs = [make_stochastic(step.copy())]

    def _rung(self, j: int) -> Array:
        while len(self._rungs) <= j:
            last = self._rungs[-1]
            settled = len(self._rungs) > 1 and np.array_equal(last, self._rungs[-2])
            self._rungs.append(last if settled else make_stochastic(matmul(last, last)))
        return self._rungs[j]

    def project(self, row: Array, counts: Array, columns: Array) -> Array:
        """Return ``row @ P**k @ columns`` for each k in `counts`, one result row each."""
        distinct, place = np.unique(counts, return_inverse=True)
        result = np.empty((len(distinct), columns.shape[1]))
        block = max(1, _BLOCK_FLOATS // len(row))
        for start in range(0, len(distinct), block):
            part = slice(start, start + block)
            result[part] = matmul(self._advance(row, distinct[part]), columns)
        return result[place]

    def _advance(self, row: Array, counts: Array) -> Array:
        """Work from the highest bit down, so that counts with equal leading bits share work."""
        rows, prefixes = row[None, :], np.zeros(1)
        for j in reversed(range(int(counts[-1]).bit_length())):
            longer = np.unique(np.floor(np.ldexp(counts, -j)))
            rows = rows[np.searchsorted(prefixes, np.floor(longer / 2))]
            odd = longer % 2 == 1
            if odd.any():
                rows[odd] = matmul(rows[odd], self._rung(j))
            prefixes = longer
        return rows

    def double_sums(
        self, pi: Array, step_sums: tuple[Array, Array], counts: Array, rest: tuple[Array, Array]
    ) -> Array:
        """Extend a sum S1(t) of P(u) v over u < t, and its own sum S2(t), to whole horizons.

        `step_sums` are S1 and S2 over one step, and `rest` holds, for each horizon, the fraction
        of a step beyond its count and S2 over that fraction as a column. π·v must be zero.
        The rule is S2(a + b) = S2(a) + b S1(a) + P(a) S2(b).
        """
        s1, s2 = step_sums
        lengths, result = (np.array(part) for part in rest)
        for j in range(int(counts.max(initial=0)).bit_length()):
            s1, s2 = s1 - pi @ s1, s2 - pi @ s2
            odd = np.floor(np.ldexp(counts, -j)) % 2 == 1
            moved = matmul(self._rung(j), np.column_stack([s1, s2, result[:, odd]]))
            result[:, odd] = s2[:, None] + s1[:, None] * lengths[odd] + moved[:, 2:]
            lengths[odd] += 2.0**j
            s1, s2 = s1 + moved[:, 0], s2 + 2.0**j * s1 + moved[:, 1]
        return result


class Exponential:
    """The transition matrices exp(Qt) of the chain with these off-diagonal `rates`."""

    def __init__(self, rates: Array) -> None:
        generator = with_diagonal(rates)
        speed = -generator.diagonal().min() or 1.0
        identity = np.eye(len(rates))
        self.step = _JUMPS_PER_STEP / speed
        self._drift = generator * self.step
        self._jump = self._drift + _JUMPS_PER_STEP * identity
        total = identity + self._jump / (_TERMS - 1)
        for i in reversed(range(1, _TERMS - 1)):
            total = identity + matmul(self._jump, total) / i
        self._powers = Powers(total)

    def _split(self, times: Array) -> tuple[Array, Array]:
        with np.errstate(over="ignore"):
            fraction, count = np.modf(np.minimum(times / self.step, 1e100))
        return count, fraction

    def project(self, row: Array, times: Array, columns: Array) -> Array:
        """Return ``row @ exp(Qt) @ columns`` for each t in `times`, one result row each."""
        count, fraction = self._split(times)
        series = np.hstack(_taylor_terms(self._jump, columns))
        terms = self._powers.project(row, count, series).reshape(-1, _TERMS, columns.shape[1])
        weights = np.vander(fraction, _TERMS, increasing=True)
        return (
            np.einsum("ti,tic->tc", weights, terms) * np.exp(-_JUMPS_PER_STEP * fraction)[:, None]
        )

    def mean_integral(self, pi: Array, row: Array, times: Array, column: Array) -> Array:
        """Return the integral of ``(1 - u/t) row @ exp(Qu) @ column`` over u in [0, t].

        π is the stationary vector, and π·column must be zero.
        """
        count, fraction = self._split(times)
        terms = np.hstack(_taylor_terms(self._drift, column[:, None]))
        i = np.arange(_TERMS)
        twice = terms / ((i + 1) * (i + 2))
        rest = twice @ fraction ** (i[:, None] + 2)
        step_sums = (terms / (i + 1)).sum(axis=1), twice.sum(axis=1)
        sums = self._powers.double_sums(pi, step_sums, count, (fraction, rest))
        return (row @ sums) * self.step / np.maximum(count + fraction, math.ulp(0.0))


def _taylor_terms(matrix: Array, columns: Array) -> list[Array]:
    powers = [columns]
    for _ in range(1, _TERMS):
        powers.append(matmul(matrix, powers[-1]))
    return [power / size for power, size in zip(powers, factorial(range(_TERMS)), strict=True)]


class Uniformized:
    """``row @ exp(Qt) @ columns`` for a large sparse absorbing chain, one jump at a time.

    The `rates`, dense or sparse, have a zero diagonal, and the last state absorbs. This
    beats `Exponential` when few jumps lead there.
    """

    def __init__(self, rates: Any, row: Array, columns: Array) -> None:
        from scipy.sparse import csr_array, diags_array

        rates = csr_array(rates)
        speeds = rates.sum(axis=1)
        self._speed = speeds.max()
        self._jump = ((rates + diags_array(self._speed - speeds)) / self._speed).T.tocsr()
        self._row, self._columns = row, columns
        self._seen = [row @ columns]

    def __call__(self, times: Array) -> Array:
        from scipy.stats import poisson

        means = times * self._speed
        reach = 12 * np.sqrt(means) + 60
        needed = (means + reach).max(initial=0)
        while len(self._seen) <= needed and self._row[:-1].any():
            self._row = self._jump @ self._row
            self._row[self._row < 1e-200] = 0
            self._seen.append(self._row @ self._columns)
        seen = np.array(self._seen)
        result = np.tile(self._columns[-1], (len(times), 1))
        for i in np.flatnonzero(means - reach < len(seen)):
            jumps = np.arange(int(max(0, means[i] - reach[i])), int(means[i] + reach[i]))
            weights = poisson.pmf(jumps, means[i])
            result[i] = weights @ seen[np.minimum(jumps, len(seen) - 1)] / weights.sum()
        return result
