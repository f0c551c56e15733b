"""The G(m, α)/M/1 queue for any marginal, solved without simulation or complex roots.

Looking back from an arrival, let a walk rise by one for each earlier arrival and fall by the
services that fit into its interval. The arrival finds n or more customers if the walk ever reaches
n. The walk is i.i.d. from block to block, which gives the ladder of `exponential`, and it rises by
single steps, so the ballot theorem gives its first passages inside a block. Together they leave m
linear equations for u(1), …, u(m). Time is counted in mean service times throughout.
"""

import math

import numpy as np
from scipy.linalg import solve
from scipy.special import gammainc, gammaln

from mapkit import checks
from mapkit.checks import Array
from mapkit.distributions import quadrature
from mapkit.errors import ConvergenceError, TooLargeError
from mapkit.markov.absorption import UNDERFLOW
from mapkit.markov.algebra import matmul
from mapkit.markov.logarithms import log
from mapkit.processes.block_renewal import BlockProcess
from mapkit.queues.exponential import ExponentialServer, continued, decay_rate
from mapkit.queues.ladder import ladder_heights, reductions

_LONGEST_BLOCK = 2000
_MOST_COUNTS = 2**19
_TOLERANCE = 1e-12
# The time that a solution takes, for each place in a block and count of services.
_SECONDS_PER_COUNT = 7e-7
# `_tied_passages` leaves out paths rarer than 1e-19, which would show in a chance below this.
_RARELY_REACHED = 1e-7
# This share of a probability is lost in rounding, even if it is left out at every place in a block.
_UNNOTICED = 1e-20


class BlockSolution(ExponentialServer):
    """The `Solution` of G(m, α)/M/1."""

    def __init__(self, arrivals: BlockProcess, service_rate: float) -> None:
        m = arrivals.m if arrivals.alpha else 1
        if m > _LONGEST_BLOCK:
            raise TooLargeError(
                f"m is {m:,}, but the exact solver takes at most {_LONGEST_BLOCK:,}, as its time "
                "grows like m³. Use simulate_series."
            )
        size, what = 45 * m + 50, f"A queue with blocks of {m:,}"
        while True:
            checks.require_memory(6 * m * size, what, "Lower m.")
            checks.require_time(_SECONDS_PER_COUNT * m * size, what, "Lower m.", checks.LONG)
            counts = _ServiceCounts(arrivals, service_rate, m, size)
            ladder, residual, iterations = ladder_heights(counts.per_block, m, counts.decay)
            table = reductions(ladder, size + 1, counts.least)
            # How far u is from geometric where the counts are cut, times the chance to get there.
            drift = abs(table[-m] - math.exp(-counts.decay) * table[-m - 1]).sum()
            if (error := drift * counts.chance_of_cut()) <= _TOLERANCE:
                break
            if size > _MOST_COUNTS:
                raise ConvergenceError(
                    f"The queue's tail is not yet geometric at {size:,} customers, as happens if "
                    "almost all intervals are zero. Merge such arrivals, or use simulate_series."
                )
            size *= 2
        self._set(
            service_rate=service_rate,
            throughput=arrivals.rate,
            residual=max(residual, float(error)),
            iterations=iterations,
            _found=_over_all_places(counts, _at_block_ends(counts, table[:-1]), ladder),
            _ladder=ladder,
            _decay=counts.decay,
        )


class _ServiceCounts:
    """The laws of the number of services that fit into j intervals, tied or free.

    Each is an array for the counts 0 to `size`. Its last entry stands for all counts k ≥ size, each
    discounted by σ^(k - size), which is exact against a sequence that is geometric from there on.
    So a heavy tail costs no more than a light one.
    """

    def __init__(self, arrivals: BlockProcess, service_rate: float, m: int, size: int) -> None:
        from scipy.signal import fftconvolve

        self.m, self.alpha, self.size = m, arrivals.alpha, size
        edges = _panel_edges(m, size)
        values, weights = quadrature.atoms(arrivals.marginal, edges / service_rate)
        # The longest queues come from blocks without a service, so their chance sets the scale.
        unserved = float(weights @ np.exp(-m * service_rate * values))
        #: Intervals and counts of services that are rarer than this are left out.
        self.least = max(_UNNOTICED * unserved, UNDERFLOW)
        if unserved < quadrature.NEEDS_RARE:
            shortest, rare, _ = quadrature.rare_atoms(arrivals.marginal, self.least)
            values, weights = np.append(values, shortest), np.append(weights, rare)
            # The chance of no service at all, exp(-mx), then needs narrow panels where it is tiny.
            edges = np.union1d(edges, np.arange(8, -math.log(self.least), 8) / m)
        self.values, self.weights = quadrature.compress(values * service_rate, weights, edges)
        self.decay = decay_rate(self._log_transform, m)
        self.free = free = np.zeros((m + 1, size + 1))
        free[0, 0], free[1] = 1, self.tied(1)[0]
        discounts, low = np.exp(-self.decay * np.arange(size + 1)), 3 * m
        for j in range(2, m + 1 if self.alpha < 1 else 0):
            both = np.maximum(fftconvolve(free[j - 1], free[1]), 0)
            # Rare long queues come from the low counts, which rounding in an FFT would drown.
            both[:low] = np.convolve(free[j - 1, :low], free[1, :low])[:low]
            free[j, :-1], free[j, -1] = both[:size], both[size:] @ discounts
        self.per_tied_block = self.tied(m)[0]
        self.per_block = self.alpha * self.per_tied_block + (1 - self.alpha) * free[m]

    def _log_transform(self, s: float) -> float:
        def log_mean(exponents: Array, weights: Array) -> float:
            if (gap := weights @ np.expm1(exponents)) > -0.5:
                return math.log1p(gap)
            top = exponents[weights > 0].max()
            return top + math.log(weights @ np.exp(np.minimum(exponents - top, 0)))

        tied, one = (log_mean(-j * s * self.values, self.weights) for j in (self.m, 1))
        return log_mean(np.array([tied, self.m * one]), np.array([self.alpha, 1 - self.alpha]))

    def tied(self, j: int, function: Array | None = None) -> tuple[Array, Array]:
        """Return the law for j equal intervals, and the mean of `function` given each value."""
        from mapkit.queues.kernels import poisson_sums

        function = np.zeros(self.size + 1) if function is None else function
        means = j * self.values
        law, expected = poisson_sums(means, self.weights, function[:-1], self.least)
        reached = log(gammainc(self.size, means * math.exp(-self.decay)))
        cut = np.exp(reached + self.size * self.decay + means * math.expm1(-self.decay))
        return np.append(law, self.weights @ cut), expected + cut * function[-1]

    def tied_head(self, j: int, weights: Array) -> Array:
        """Return the law of the counts below j for j equal intervals with these `weights`."""
        from mapkit.queues.kernels import poisson_sums

        return poisson_sums(j * self.values, weights, np.zeros(j), self.least)[0]

    def tied_reach(self) -> Array:
        """Return, at [n - 1], the chance that a tied block lifts the walk to n, however small."""
        reach = np.zeros(self.m)
        for i in range(1, self.m + 1):
            reach[:i] += np.arange(1, i + 1) / i * self.tied_head(i, self.weights)[::-1]
        return reach

    def chance_of_cut(self) -> float:
        """Return a bound on the last entry of any of the laws."""
        return self.m * float(self.weights @ gammainc(self.size, self.m * self.values))


def _panel_edges(m: int, size: int) -> Array:
    """Return interval lengths between which every Poisson probability in use is smooth.

    A panel is four standard deviations of the count in the most intervals that stay below `size`.
    """
    root, far = math.sqrt(size), size + 10 * math.sqrt(size)
    near = np.arange(2, root, 2) ** 2 / m
    steps = math.ceil(math.log(far / near[-1]) * root / 4)
    return np.concatenate([near, np.geomspace(near[-1], far, steps + 1), far * 2 ** np.r_[1:330.0]])


def _first_passages(free: Array) -> Array:
    """Return, at [n - 1, i - 1], the chance that free intervals first lift the walk to n in i."""
    steps = np.arange(1, len(free))
    n, i = steps[:, None], steps[None, :]
    return np.triu(n / i * free[i, i - n])


def _tied_passages(law: Array, m: int) -> Array:
    """Return, at [n - 1, e - 1], the chance that a tied block reaches n and ends e below it.

    Given their number, the services are spread uniformly over the m equal intervals.
    """
    size = len(law) - 1
    log_factorial = gammaln(np.arange(size) + 1.0)
    result = np.zeros((m, size))
    for i in range(1, m):
        most = min(size, int(m / i * (i + 9 * math.sqrt(i) + 35)))
        before, after = np.arange(i)[::-1, None], np.arange(m - i + 1, most - i + 1)
        splits = log_factorial[before + after]
        splits += before * math.log(i / m) - log_factorial[before]
        splits += after * math.log1p(-i / m) - log_factorial[after]
        result[:i, : len(after)] += (1 - before / i) * np.exp(splits) * law[before + after]
    return result


def _net_falls(laws: Array) -> Array:
    """Return, at [i, e - 1], the chance that a count from ``laws[i]`` is e more than m - 1 - i."""
    result = np.zeros((len(laws), laws.shape[1] - 1))
    for rise, (row, law) in enumerate(zip(result[::-1], laws[::-1], strict=True)):
        row[: len(row) - rise] = law[rise + 1 :]
    return result


def _at_block_ends(counts: _ServiceCounts, table: Array) -> Array:
    """Return u(1), …, u(m) for the arrival that ends a block.

    Row e - 1 of `table` gives u(e) in terms of those. The walk reaches n in its first block, or
    it does not, ends e below n, and starts afresh.
    """
    m, alpha = counts.m, counts.alpha
    tied, passages = _tied_passages(counts.per_tied_block, m), _first_passages(counts.free)
    reach = np.cumsum(counts.per_tied_block)[m - 1 :: -1] + tied.sum(axis=1)
    if reach.min() < _RARELY_REACHED:
        reach = counts.tied_reach()
    reach = alpha * reach + (1 - alpha) * passages.sum(axis=1)
    ends = _net_falls(np.broadcast_to(counts.per_block, (m, counts.size + 1)))
    afresh = matmul(ends - alpha * tied, table)
    afresh -= (1 - alpha) * matmul(passages, matmul(_net_falls(counts.free[m - 1 :: -1]), table))
    return solve(np.eye(m) - afresh, reach)


def _over_all_places(counts: _ServiceCounts, at_ends: Array, ladder: Array) -> Array:
    """Return u(0), …, u(2m), averaged over the arrivals 0 to m - 1 intervals into a block."""
    m, alpha, size = counts.m, counts.alpha, counts.size
    # u(n) is at index n + m - 1, and is 1 for n ≤ 0.
    u = np.concatenate([np.ones(m), continued(at_ends, ladder, size + m)])
    falls = np.zeros(size + m)
    # The chances that a walk at its target, with j intervals of the block left, would miss it.
    tied_misses, free_misses = np.empty((m, len(counts.values))), np.empty(m)
    for j in range(m):
        window = slice(m - 1 - j, m - j + size)
        law, again = counts.tied(j, u[window])
        falls[window] += alpha * law + (1 - alpha) * counts.free[j]
        tied_misses[j], free_misses[j] = 1 - again, 1 - counts.free[j] @ u[window]
    found = np.correlate(u, falls)
    tied_misses, free_misses = np.cumsum(tied_misses, axis=0), np.cumsum(free_misses)
    for i in range(1, m):
        tied = counts.tied_head(i, counts.weights * tied_misses[m - 1 - i])
        law = alpha * tied + (1 - alpha) * free_misses[m - 1 - i] * counts.free[i, :i]
        found[1 : i + 1] += np.arange(1, i + 1) / i * law[::-1]
    return np.append(1, np.maximum(found[1:] / m, 0))
