"""The search of `auto`: grow a chain by the move that helps most, until it is good enough."""

import math
from collections.abc import Callable, Iterable
from itertools import zip_longest

import numpy as np

from mapkit.fit.automatic.chain import BranchChain
from mapkit.fit.automatic.goal import Goal, Score
from mapkit.fit.automatic.moves import propose
from mapkit.fit.automatic.starts import labelled_chains, small_chains
from mapkit.traces.trace import Trace

#: The work allowed, in solutions of a small chain's queues. Unlike a time limit, it gives the
#: same model on every machine.
BUDGET = 11_000
# Work for finishing the round in which the budget runs out.
_OVERDRAFT = 2_500
# The rounds of a knock-out: how many chains take part, and how many steps each gets.
_KNOCK_OUT = ((8, 4), (3, 10), (1, 30))
# Growth ends after this many rounds without progress, or when a good chain costs this little.
_PATIENCE, _CLOSE_ENOUGH = 3, 8.0
_LONGEST_STEP = 2.0


def _rank(score: Score) -> tuple[bool, float]:
    """Order chains: good ones first, then by their cost with a charge for size."""
    return not score.good, (score.cost + 2) * score.chain.order ** (0.5 if score.good else 0.2)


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
        # A chain has the square of this many parameters, which a short trace cannot support.
        self.max_branches = max(2, int(math.sqrt(goal.size) / 2))
        self.budget, self.work = budget, 0.0

    def run(self, trace: Trace) -> Score:
        """Return the best chain that the budget can find."""
        small = self._winner(self._scores(small_chains(self.goal.scv, self.max_order)))
        best = self._grow(small, 0.4 * self.budget)
        if not best.good and self.work < self.budget:
            counted = self._scores(labelled_chains(trace, self.max_order))
            if counted := sorted((self._refine(score, 2) for score in counted), key=_rank):
                best = min(best, self._grow(self._winner(counted), 0.7 * self.budget), key=_rank)
        # Then go on from the best, start afresh with other random moves, and go on again.
        for afresh in (False, True, False):
            if not best.good:
                best = min(best, self._grow(small if afresh else best, self.budget), key=_rank)
        return self._shortened(best)

    def _shortened(self, best: Score) -> Score:
        """Halve the lengths of the branches for as long as that ranks better."""
        while (chain := best.chain).orders.max() > 1:
            shorter = BranchChain.of((chain.orders + 1) // 2, chain.switch, chain.means)
            score = self._refine(self._score(shorter), 10)
            if _rank(score) >= _rank(best):
                break
            best = score
        return best

    def _grow(self, best: Score, budget: float) -> Score:
        """Return the best of a line of ever larger chains. A good one is outgrown reluctantly."""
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
            idle = 0 if _rank(current) < (unmet, charge * (0.97 if unmet else 0.8)) else idle + 1
            best = min(best, current, key=_rank) if unmet or not idle else best
        return best

    def _contenders(self, parent: Score) -> list[Score]:
        """Return variations of a chain: the most promising of each kind, then the next, and so on.

        A variation is judged by the part of its residuals that one step of the parent's
        parameters would not remove.
        """
        jacobian = parent.jacobian()
        gram = jacobian @ jacobian.T / (1 + parent.cost / 10)
        left = np.linalg.inv(np.eye(len(gram)) + gram)

        def promise(score: Score) -> float:
            return float(score.residuals @ left @ score.residuals + 2) * score.chain.order**0.2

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
        """Improve a chain by Levenberg-Marquardt steps.

        There may be far more parameters than residuals. The step is the shortest that does the
        job, so what is not measured stays as it started.
        """
        damping, slow = 1 + score.cost / 10, 0
        for _ in range(steps):
            if self.work > self.budget + _OVERDRAFT or score.cost == math.inf:
                break
            chain, jacobian = score.chain, score.jacobian()
            self.work += 1.5 * _work(chain)
            gram = jacobian @ jacobian.T
            for _ in range(6):
                step = (
                    np.linalg.solve(gram + damping * np.eye(len(gram)), score.residuals) @ jacobian
                )
                step *= _LONGEST_STEP / max(abs(step).max(), _LONGEST_STEP)
                moved = chain.coordinates - step.reshape(chain.coordinates.shape)
                trial = self._score(BranchChain(chain.orders, moved))
                if trial.cost < score.cost:
                    break
                damping *= 5
            else:
                break
            slow = slow + 1 if trial.cost > 0.995 * score.cost - 0.002 else 0
            score, damping = trial, max(damping / 4, 1e-2)
            if slow == 3:
                break
        return score


def _work(chain: BranchChain) -> float:
    return 0.6 + (chain.order / 28) ** 2 + (len(chain.orders) / 13) ** 2
