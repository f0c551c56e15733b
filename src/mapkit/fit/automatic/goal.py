"""What `auto` measures on a trace, and how far a model is from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mapkit.checks import Array
from mapkit.distributions.ph import PH
from mapkit.fit.automatic import measures
from mapkit.fit.automatic.chain import BranchChain
from mapkit.processes.map import MAP
from mapkit.queues.queue import Queue
from mapkit.simulation.replay import sojourn_moments
from mapkit.traces.trace import Trace

# The queue is always fitted at these loads, which crowd where it rises fastest, and at up to
# _MORE_LOADS others where it bends sharply. Each costs a Riccati equation at every step.
# None is a multiple of 0.05, so round loads are a fair test.
_LOADS = np.array([16, 26, 34, 42, 48, 54, 59, 64, 69, 73, 77, 81, 84, 87, 89, 91]) / 100
_ALL_LOADS = np.array([percent for percent in range(16, 92) if percent % 5]) / 100
_MORE_LOADS = 6
# Every short lag and then twelve a decade, since a MAP's autocorrelation is a sum of geometric
# terms. Lags stop at a tenth of the trace, where the estimate's bias reaches 10%.
_LAGS = np.union1d(np.arange(1, 13), np.round(np.logspace(1, 4, 37))).astype(np.intp)
# The body of an interval's law, and one point in each decade of its tail.
_QUANTILES = np.array([0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 0.999, 0.9999])
# The length of the replay, and the length of trace that a model given as the target counts as. The
# error of an M/M/1 queue's mean is then about 1% at the highest load, well within the tolerance.
_CUSTOMERS = _AS_GOOD_AS_EXACT = 10_000_000
#: Intervals below this share of the mean are alike to a queue at these loads, and count as this.
SHORTEST = 1e-3

# A model is good enough within these: relative for the scv and the queue, absolute for the acf.
# They are a choice, not a result: tighter ones take more phases and more time.
_SCV, _ACF, _QUEUE = 0.02, 0.022, 0.055
# No tolerance is tighter than so many standard errors. Chance exceeds 3.5 at one of 50 lags in 2%
# of traces. The queues at all loads err together, so they need fewer.
_ACF_ERRORS, _QUEUE_ERRORS = 3.5, 2.5
#: A difference is taken as real beyond this many standard errors, which chance hardly ever gives.
SIGNIFICANT = 4
# The guides' scales: the sojourn's second moment gets this many times the queue's tolerance, and a
# tail probability p this times 1 - log p. Empirical: tighter guides give better percentiles, and
# compete with what must be met.
_SQUARES, _TAIL = 6, 0.15
# Beyond this many tolerances, the pull of an autocorrelation or a guide fades. Empirical: lower
# gives up sooner on what is hard, and higher lets what is impossible spoil the rest.
_KNEE = 2.0
# The height of the extra penalty for missing a tolerance, and where it is half way up. Empirical:
# a higher step meets more tolerances, and makes more local minima.
_STEP, _STEP_AT = 2.5, 1.3


class Goal:
    """The trace's descriptors and queue, in units of its mean interval, with their tolerances.

    Residuals come in this order: the scv, the autocorrelations, and the mean queue lengths, all
    of which a model must meet; then the second moments of the sojourn time, and the survival
    function of an interval, which only guide it.
    """

    def __init__(self, source: Trace | MAP, rng: np.random.Generator) -> None:
        n = len(source) if isinstance(source, Trace) else _AS_GOOD_AS_EXACT
        self.size, self.scv = n, source.scv
        self.lags = _LAGS[: np.searchsorted(_LAGS, max(1, n // 10), side="right")]
        self.acf = np.nan_to_num(source.acf(self.lags))
        if isinstance(source, Trace):
            self.loads, moments = _replayed(source, rng)
            self.points, tails = _survival_points(source)
        else:
            source, self.loads = source.rescale(mean=1), _LOADS.copy()
            delays = [Queue(source, PH.exponential(1 / load)).sojourn for load in self.loads]
            moments = np.array([[delay.moment(k) for delay in delays] for k in (1, 2)])
            self.points, tails = source.marginal.ppf(_QUANTILES), 1 - _QUANTILES
        self.queue, self.squares = moments
        # A tenth is added to both sides of a tail's ratio, to keep its logarithm finite.
        self._floors = np.concatenate(
            [np.zeros(1 + len(self.lags) + 2 * len(self.loads)), tails / 10]
        )
        self._wanted = np.concatenate([[self.scv], self.acf, *moments, tails])

        #: Standard errors for independent intervals. No more than that is asked of a short trace.
        self.acf_noise = 1 / math.sqrt(n)
        self.queue_noise = self.loads / (1 - self.loads) * math.sqrt(min(self.scv, 1) / n)
        #: How far from 1 the scv of a Poisson sample may be: 3.5 standard errors of 2/√n.
        self.poisson_scv = float(np.clip(7 / math.sqrt(n), _SCV, 0.5))
        acf = np.full(len(self.lags), max(_ACF, _ACF_ERRORS * self.acf_noise))
        queue = np.maximum(_QUEUE, _QUEUE_ERRORS * self.queue_noise)
        self.tolerances = np.concatenate([[_SCV], acf, queue])
        guides = _SQUARES * queue, _TAIL * (1 - np.log(tails))
        # The scv is one residual among a hundred, so it is weighted double.
        self._scales = np.concatenate([[_SCV / 2], acf, queue, *guides])
        kinds = np.repeat(range(5), [1, len(acf), len(queue), len(queue), len(tails)])
        self._relative, self._forgiving = kinds != 1, np.isin(kinds, (1, 3, 4))

    def score(self, chain: BranchChain) -> "Score":
        """Return how far this chain is from the goal."""
        with np.errstate(all="ignore"):
            try:
                parts = (
                    measures.second_order(chain, self.lags),
                    measures.sojourn(chain, self.loads),
                    measures.survival(chain, self.points),
                )
                values = np.concatenate([values for values, _ in parts])
            except np.linalg.LinAlgError:
                values = np.full(len(self._wanted), np.nan)
            ratios = (values + self._floors) / (self._wanted + self._floors)
            errors = np.where(self._relative, np.log(ratios), values - self._wanted)
            residuals, slopes = self._weigh(errors / self._scales)

        def jacobian() -> Array:
            factors = slopes / self._scales / np.where(self._relative, values + self._floors, 1)
            with np.errstate(all="ignore"):
                rows = factors[:, None] * np.vstack([chain.jacobian(by()) for _, by in parts])
            return np.nan_to_num(rows, posinf=0, neginf=0)

        misses = errors[: len(self.tolerances)] / self.tolerances
        return Score(chain, residuals, misses, jacobian)

    def _weigh(self, scaled: Array) -> tuple[Array, Array]:
        """Return the residuals for errors in units of their scales, and their slopes."""
        # What cannot be met, such as a spike at one lag, must not drag the rest along with it.
        residuals = np.where(self._forgiving, _KNEE * np.arcsinh(scaled / _KNEE), scaled)
        slopes = np.where(self._forgiving, 1 / np.hypot(1, scaled / _KNEE), 1)
        # A smooth step at the tolerance makes one near miss cost more than many small errors.
        hard = scaled[: len(self.tolerances)]
        below = 1 / (1 + (hard / _STEP_AT) ** 4)
        residuals[: len(hard)] += _STEP * np.sign(hard) * (1 - below)
        slopes[: len(hard)] += _STEP * 4 * abs(hard / _STEP_AT) ** 3 * below**2 / _STEP_AT
        return residuals, slopes

    def allows_poisson(self) -> bool:
        """Say whether the trace is within tolerance, or sampling error, of a Poisson process."""
        queue = np.log(self.queue * (1 - self.loads) / self.loads)
        return bool(
            abs(self.scv - 1) <= self.poisson_scv
            and (abs(self.acf) <= max(_ACF, SIGNIFICANT * self.acf_noise)).all()
            and (abs(queue) <= np.maximum(_QUEUE, SIGNIFICANT * self.queue_noise)).all()
        )


@dataclass(frozen=True)
class Score:
    """A chain with its weighted `residuals`, and its `misses` in units of the tolerances."""

    chain: BranchChain
    residuals: Array
    misses: Array
    jacobian: Callable[[], Array]

    @cached_property
    def cost(self) -> float:
        """The sum of squares; infinite if the chain's queue could not be solved."""
        cost = float(self.residuals @ self.residuals)
        return cost if math.isfinite(cost) else math.inf

    @property
    def good(self) -> bool:
        """Whether every tolerance is met."""
        return bool((abs(self.misses) <= 1).all())


def _replayed(trace: Trace, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return loads between which the queue is nearly predictable, and its moments at them."""
    moments = sojourn_moments(trace, PH.exponential(1), _ALL_LOADS, _CUSTOMERS, rng)
    excess, used = np.log(moments[0] * (1 / _ALL_LOADS - 1)), np.isin(_ALL_LOADS, _LOADS)
    for _ in range(_MORE_LOADS):
        surprise = abs(excess - np.interp(_ALL_LOADS, _ALL_LOADS[used], excess[used]))
        # A load is added if interpolation alone would use up half of its tolerance.
        used[surprise.argmax()] |= surprise.max() > _QUEUE / 2
    return _ALL_LOADS[used], moments[:, used]


def _survival_points(trace: Trace) -> tuple[Array, Array]:
    """Return quantiles, and the share of intervals beyond each, with near ties counted as half."""
    # A quantile needs five intervals on each side, the usual least count for a frequency.
    levels = _QUANTILES[np.minimum(_QUANTILES, 1 - _QUANTILES) * len(trace) >= 5]
    ordered = np.sort(trace.intervals)
    ordered /= trace.mean
    points = np.maximum(ordered[(levels * len(trace)).astype(int)], SHORTEST)
    below = np.searchsorted(ordered, np.outer([1 - 1e-9, 1 + 1e-9], points)).mean(axis=0)
    return points, np.maximum(1 - below / len(trace), 1 / len(trace))
