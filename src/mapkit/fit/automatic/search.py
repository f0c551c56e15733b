"""The search of `auto`: grow a chain by the move that helps most, until it is good enough."""

import math
from collections.abc import Callable, Iterable
from itertools import zip_longest

import numpy as np

from mapkit.fit.automatic.chain import BranchChain
from mapkit.fit.automatic.goal import Goal, Score
from mapkit.fit.automatic.moves import propose
from mapkit.fit.automatic.starts import labelled_chains, small_chains
from mapkit.least_squares import Damping, descend, multipliers
from mapkit.traces.trace import Trace

# All of these are empirical. Those of effort trade time against the chance of a better chain.

#: The work allowed, in solutions of a small chain's queues: about 20 seconds. Unlike a time limit,
#: it gives the same model on every machine.
BUDGET = 11_000
# Work for finishing the round in which the budget runs out, or its chains would go unrefined.
_OVERDRAFT = 2_500
# The shares of the budget by which growth from a small chain, and then from a counted one, must
# end. Each suits other traces, so neither may use it all.
_SMALL_SHARE, _COUNTED_SHARE = 0.4, 0.7
# The rounds of a knock-out: how many chains take part, and how many steps each gets. A few steps
# show which chains are hopeless, so each round costs about the same.
_KNOCK_OUT = ((8, 4), (3, 10), (1, 30))
# The steps that sort the many counted chains before a knock-out, and that mend a shortened chain.
_SORTING_STEPS, _MENDING_STEPS = 2, 10
# Growth ends after this many rounds without progress, or when a good chain costs this little: about
# a hundred residuals then average under a third of their scales.
_PATIENCE, _CLOSE_ENOUGH = 3, 8.0
# A chain ranks by (cost + _BASE_COST) × order^power, and a round makes progress if it brings that
# below a share of the best. Both pairs are for a chain that misses a tolerance, and for a good one,
# which is outgrown reluctantly. They trade closeness for size; the base makes size decide near 0.
_BASE_COST, _SIZE_POWER, _PROGRESS = 2, (0.2, 0.5), (0.97, 0.8)
# A step changes no rate or odds by more than e², as the linear model is of no use that far out.
_LONGEST_STEP = 2.0
# Refinement ends after so many steps in a row that each gain less than this share and this amount.
_SLOW_STEPS, _SLOW_SHARE, _SLOW_GAIN = 3, 0.005, 0.002


def _charge(cost: float, chain: BranchChain, good: bool = False) -> float:
    return (cost + _BASE_COST) * chain.order ** _SIZE_POWER[good]


def _rank(score: Score) -> tuple[bool, float]:
    """Order chains: good ones first, then by their cost with a charge for size."""
    return not score.good, _charge(score.cost, score.chain, score.good)


def _damping(score: Score) -> Damping:
    """Start with shorter steps the further off a chain is. The unit is a squared tolerance."""
    return Damping(first=1 + score.cost / 10, least=1e-2, relief=4, tries=6)


class Search:
    """One search. `report` is told the work done and the best chain, as they change."""

    def __init__(
        self,
        goal: Goal,
        max_order: int,
        budget: float,
        rng: np.random.Generator,
        report: Callable[[float, Score], object],
    ) -> None:
        self.goal, self.max_order, self.rng, self.report = goal, max_order, rng, report
        # A chain has the square of this many parameters, which leaves four intervals for each.
        self.max_branches = max(2, int(math.sqrt(goal.size) / 2))
        self.budget, self.work = budget, 0.0

    def run(self, trace: Trace) -> Score:
        """Return the best chain that the budget can find."""
        small = self._winner(self._scores(small_chains(self.goal.scv, self.max_order)))
        best = self._grow(small, _SMALL_SHARE * self.budget)
        if not best.good and self.work < self.budget:
            counted = self._scores(labelled_chains(trace, self.max_order))
            if counted := sorted((self._refine(s, _SORTING_STEPS) for s in counted), key=_rank):
                grown = self._grow(self._winner(counted), _COUNTED_SHARE * self.budget)
                best = min(best, grown, key=_rank)
        # Then go on from the best, start afresh with other random moves, and go on again.
        for afresh in (False, True, False):
            if not best.good:
                best = min(best, self._grow(small if afresh else best, self.budget), key=_rank)
        return self._shortened(best)

    def _shortened(self, best: Score) -> Score:
        """Halve the lengths of the branches for as long as that ranks better."""
        while (chain := best.chain).orders.max() > 1:
            shorter = BranchChain.of((chain.orders + 1) // 2, chain.switch, chain.means)
            score = self._refine(self._score(shorter), _MENDING_STEPS)
            if _rank(score) >= _rank(best):
                break
            best = score
        return best

    def _grow(self, best: Score, budget: float) -> Score:
        """Return the best of a line of ever larger chains."""
        current, idle = best, 0
        while self.work < budget and idle < _PATIENCE - best.good:
            self.report(self.work, best)
            if best.good and best.cost < _CLOSE_ENOUGH:
                break
            contenders = self._contenders(current)
            if not contenders:
                break
            current = self._winner(contenders)
            unmet, charge = _rank(best)
            idle = 0 if _rank(current) < (unmet, charge * _PROGRESS[best.good]) else idle + 1
            best = min(best, current, key=_rank) if unmet or not idle else best
        return best

    def _contenders(self, parent: Score) -> list[Score]:
        """Return variations of a chain: the most promising of each kind, then the next, and so on.

        A variation is judged by the part of its residuals that one step of the parent's
        parameters would not remove.
        """
        jacobian = parent.jacobian()
        gram = jacobian @ jacobian.T / _damping(parent).first
        left = np.linalg.inv(np.eye(len(gram)) + gram)

        def promise(score: Score) -> float:
            return _charge(float(score.residuals @ left @ score.residuals), score.chain)

        kinds = [sorted(self._scores(k), key=promise) for k in propose(self.goal, parent, self.rng)]
        return [s for tier in zip_longest(*kinds) for s in sorted(filter(None, tier), key=promise)]

    def _winner(self, scores: list[Score]) -> Score:
        """Refine chains, giving the most steps to those that do best."""
        for count, steps in _KNOCK_OUT:
            scores = sorted((self._refine(score, steps) for score in scores[:count]), key=_rank)
        return scores[0]

    def _scores(self, chains: Iterable[BranchChain]) -> list[Score]:
        """Score the distinct chains that are small enough and can be solved."""
        allowed = {
            (chain.orders.tobytes(), chain.coordinates.tobytes()): chain
            for chain in chains
            if chain.order <= self.max_order and len(chain.orders) <= self.max_branches
        }
        return [score for score in map(self._score, allowed.values()) if score.cost < math.inf]

    def _score(self, chain: BranchChain) -> Score:
        self.work += _work(chain)
        return self.goal.score(chain)

    def _refine(self, score: Score, steps: int) -> Score:
        """Improve a chain by at most so many Levenberg-Marquardt steps."""
        path, slow = descend(score, self._linearize, _damping(score)), 0
        for _ in range(steps):
            spent = self.work > self.budget + _OVERDRAFT
            if spent or slow == _SLOW_STEPS or score.cost == math.inf:
                break
            before, score = score, next(path, score)
            slow = slow + 1 if score.cost > (1 - _SLOW_SHARE) * before.cost - _SLOW_GAIN else 0
        return score

    def _linearize(self, score: Score) -> Callable[[float], Score]:
        chain, jacobian = score.chain, score.jacobian()
        self.work += _work(chain, jacobian=True)
        gram = jacobian @ jacobian.T

        def step(damping: float) -> Score:
            change = multipliers(gram, damping, score.residuals) @ jacobian
            change *= _LONGEST_STEP / max(abs(change).max(), _LONGEST_STEP)
            moved = chain.coordinates - change.reshape(chain.coordinates.shape)
            return self._score(BranchChain(chain.orders, moved))

        return step


def _work(chain: BranchChain, jacobian: bool = False) -> float:
    """A rough, empirical model of the time taken: an overhead, the phases and the branches."""
    return (1.5 if jacobian else 1) * (
        0.6 + (chain.order / 28) ** 2 + (len(chain.orders) / 13) ** 2
    )
