"""Powers and exponentials of Markov chains at many horizons at once.

Both come from one ladder of squares P, P², P⁴, …, so a horizon of n steps costs log n products.
Each rung is non-negative and is rescaled to be stochastic, so stiff chains lose no accuracy.
"""

import math
from collections.abc import Callable

import numpy as np

from mapkit import checks
from mapkit.checks import Array
from mapkit.markov.algebra import make_stochastic, matmul, with_diagonal
from mapkit.markov.logarithms import log, log_matmul, log_sum

_BLOCK_FLOATS = 2**22
# One step of a continuous chain holds this many uniformized jumps on average, and its series is
# cut after this many terms, which leaves out a probability below 1e-20.
_JUMPS_PER_STEP = 1 / 16
_TERMS = 11
_FACTORIALS = np.array([math.factorial(i) for i in range(_TERMS + 1)], dtype=float)
# A rung is lifted by this factor to be squared. Products of its tiny entries are then normal
# numbers, on which BLAS is quick, and nothing that a double can hold has to be dropped.
_LIFT = 2.0**510
# Room is asked for this many rungs at most, as those after a ladder has settled take none.
_RUNGS_AHEAD = 10
#: A result below this may have lost digits to underflow on the way.
SHALLOW = 1e-300


def with_absorption(rates: Array, exits: Array) -> Array:
    """Append one state that collects the `exits`, with a zero row."""
    result = np.zeros((len(rates) + 1, len(rates) + 1))
    result[:-1, :-1], result[:-1, -1] = rates, exits
    return result


class Powers:
    """The powers of a stochastic matrix."""

    _times: Callable[[Array, Array], Array] = staticmethod(matmul)

    def __init__(self, step: Array) -> None:
        self._rungs: tuple[Array, ...] = (self._first(step),)

    def _first(self, step: Array) -> Array:
        return make_stochastic(step.copy(), 0)

    def _square(self, rung: Array) -> Array:
        lifted = rung * _LIFT
        return make_stochastic(matmul(lifted, lifted), 0)

    def _rung(self, j: int) -> Array:
        # Threads may share this object. Each extends a ladder of its own, and then publishes it
        # whole, so the worst that can happen is that a rung is computed twice.
        rungs = self._rungs
        while len(rungs) <= j:
            last = rungs[-1]
            if len(rungs) > 1 and (last is rungs[-2] or (last == rungs[-2]).all()):
                rungs += (last,)
            else:
                floats = (3 + min(j - len(rungs), _RUNGS_AHEAD)) * last.size
                checks.require_memory(floats, "The powers of this chain", "Use fewer phases.")
                rungs += (self._square(last),)
            self._rungs = rungs
        return rungs[j]

    def project(self, row: Array, counts: Array, columns: Array) -> Array:
        """Return ``row @ P**k @ columns`` for each k in `counts`, one result row each."""
        _require_columns(columns.shape[1], len(counts))
        distinct, place = np.unique(counts, return_inverse=True)
        result = np.empty((len(distinct), columns.shape[1]))
        block = max(1, _BLOCK_FLOATS // len(row))
        for start in range(0, len(distinct), block):
            part = slice(start, start + block)
            result[part] = self._times(self._advance(row, distinct[part]), columns)
        return result[place]

    def _advance(self, row: Array, counts: Array) -> Array:
        """Work from the highest bit down, so that counts with equal leading bits share work."""
        rows, bits = row[None, :], int(counts[-1]).bit_length()
        if len(counts) == 1:
            for j in reversed(range(bits)):
                rows = self._times(rows, self._rung(j)) if int(counts[0]) >> j & 1 else rows
            return rows
        prefixes = np.zeros(1)
        for j in reversed(range(bits)):
            longer = np.floor(np.ldexp(counts, -j))
            longer = longer[np.concatenate([[True], longer[1:] != longer[:-1]])]
            halves = np.floor(longer / 2)
            rows, odd = rows[np.searchsorted(prefixes, halves)], longer != 2 * halves
            if odd.any():
                rows[odd] = self._times(rows[odd], self._rung(j))
            prefixes = longer
        return rows

    def _prepare(self, counts: Array) -> int:
        """Return the number of rungs that these counts need, having made room for a column each."""
        bits = int(counts.max(initial=0)).bit_length()
        _require_columns(len(self._rung(max(bits - 1, 0))), len(counts))
        return bits

    def sums(self, row: Array, counts: Array, column: Array) -> Array:
        """Return the sum of ``row @ P**i @ column`` over i < k, for each k in `counts`."""
        bits = self._prepare(counts)
        result = np.zeros((len(row), len(counts)))
        for j in range(bits):
            odd = np.floor(np.ldexp(counts, -j)) % 2 == 1
            moved = matmul(self._rung(j), np.column_stack([column, result[:, odd]]))
            result[:, odd] = column[:, None] + moved[:, 1:]
            column = column + moved[:, 0]
        return row @ result

    def double_sums(
        self, pi: Array, step_sums: tuple[Array, Array], counts: Array, rest: tuple[Array, Array]
    ) -> Array:
        """Extend a sum S1(t) of P(u) v over u < t, and its own sum S2(t), to whole horizons.

        `step_sums` are S1 and S2 over one step, and `rest` holds, for each horizon, the fraction
        of a step beyond its count and S2 over that fraction as a column. π·v must be zero.
        The rule is S2(a + b) = S2(a) + b S1(a) + P(a) S2(b).
        """
        bits, (s1, s2) = self._prepare(counts), step_sums
        lengths, result = (np.array(part) for part in rest)
        for j in range(bits):
            s1, s2 = s1 - pi @ s1, s2 - pi @ s2
            odd = np.floor(np.ldexp(counts, -j)) % 2 == 1
            moved = matmul(self._rung(j), np.column_stack([s1, s2, result[:, odd]]))
            result[:, odd] = s2[:, None] + s1[:, None] * lengths[odd] + moved[:, 2:]
            lengths[odd] += 2.0**j
            s1, s2 = s1 + moved[:, 0], s2 + 2.0**j * s1 + moved[:, 1]
        return result


class LogPowers(Powers):
    """`Powers` whose `project` takes and returns logarithms, as does its constructor."""

    _times = staticmethod(log_matmul)

    def _first(self, step: Array) -> Array:
        return step - log_sum(step)[:, None]

    def _square(self, rung: Array) -> Array:
        return self._first(log_matmul(rung, rung))


class Exponential:
    """The transition matrices exp(Qt) of the chain with these off-diagonal `rates`."""

    def __init__(self, rates: Array) -> None:
        what = f"The transition matrix of {len(rates):,} phases"
        checks.require_memory(12 * rates.size, what, "Use fewer phases.")
        generator = with_diagonal(rates)
        speed = -generator.diagonal().min() or 1.0
        identity = np.eye(len(rates))
        self.step = _JUMPS_PER_STEP / speed
        self._drift = generator * self.step
        self._jump = self._drift + _JUMPS_PER_STEP * identity
        self._powers = self._ladder(identity)

    def _ladder(self, identity: Array) -> Powers:
        total = identity + self._jump / (_TERMS - 1)
        for i in reversed(range(1, _TERMS - 1)):
            total = identity + matmul(self._jump, total) / i
        return Powers(total)

    def lost(self, times: Array) -> Array:
        """Return a bound on the chance of the paths with more jumps in a step than it can hold."""
        return (times / self.step + 1) * (_JUMPS_PER_STEP**_TERMS / _FACTORIALS[-1])

    def _split(self, times: Array, most: float = 1e300) -> tuple[Array, Array]:
        with np.errstate(over="ignore"):
            fraction, count = np.modf(np.minimum(times / self.step, most))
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
        # The sums grow like the square of the count, which must not overflow.
        count, fraction = self._split(times, 1e150)
        _require_columns(len(pi) + _TERMS, len(times))
        terms = np.hstack(_taylor_terms(self._drift, column[:, None]))
        i = np.arange(_TERMS)
        twice = terms / ((i + 1) * (i + 2))
        rest = twice @ fraction ** (i[:, None] + 2)
        step_sums = (terms / (i + 1)).sum(axis=1), twice.sum(axis=1)
        sums = self._powers.double_sums(pi, step_sums, count, (fraction, rest))
        return (row @ sums) * self.step / np.maximum(count + fraction, math.ulp(0.0))


class LogExponential(Exponential):
    """`Exponential` whose `project` takes and returns logarithms.

    A path of n phases and Λt jumps more loses a share of about (n + Λt)¹¹ / (11! (16Λt)¹⁰) to the
    cut series, so the times must hold a jump for each phase: Λt ≥ n.
    """

    @staticmethod
    def seconds(n: int) -> float:
        """Return an estimate of the time of one squaring."""
        return 1e-4 + 1e-9 * n**3

    def _ladder(self, identity: Array) -> Powers:
        self._log_jump, total = log(self._jump), log(identity)
        for i in reversed(range(1, _TERMS)):
            total = np.logaddexp(log(identity), log_matmul(self._log_jump, total) - math.log(i))
        return LogPowers(total)

    def project(self, row: Array, times: Array, columns: Array) -> Array:
        count, fraction = self._split(times)
        series = [columns]
        for i in range(1, _TERMS):
            series.append(log_matmul(self._log_jump, series[-1]) - math.log(i))
        terms = self._powers.project(row, count, np.hstack(series))
        weights = log(np.vander(fraction, _TERMS, increasing=True))[:, :, None]
        sums = log_sum(terms.reshape(len(times), _TERMS, -1) + weights, 1)
        return sums - _JUMPS_PER_STEP * fraction[:, None]


def _require_columns(rows: int, points: int) -> None:
    checks.require_memory(
        5 * rows * points, "A curve at so many points", "Ask for fewer at a time."
    )


def _taylor_terms(matrix: Array, columns: Array) -> list[Array]:
    powers = [columns]
    for _ in range(1, _TERMS):
        powers.append(matmul(matrix, powers[-1]))
    return [power / size for power, size in zip(powers, _FACTORIALS, strict=False)]
