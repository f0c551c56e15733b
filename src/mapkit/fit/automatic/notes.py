"""What a user should know before trusting a model from `auto`."""

import math

import numpy as np

from mapkit.checks import Array
from mapkit.fit.automatic.goal import SIGNIFICANT, Goal
from mapkit.processes.map import MAP
from mapkit.traces.stationarity import strongest_cycle, trend
from mapkit.traces.trace import Trace

# A model that is further off than this, and than sampling error, is reported. These are wider than
# the goal's tolerances, so that a near miss raises no alarm.
_SCV, _ACF, _QUEUE = 0.05, 0.03, 0.1
# Rules of thumb: 1,000 Poisson intervals fix the rate to 6%, and so the queue at load 0.8 to about
# 30%; and a mean over fewer than ten busy periods is mostly chance.
_FEW_INTERVALS, _FEW_BUSY_SPELLS = 1000, 10
_DAY = {"seconds": 86_400, "milliseconds": 86_400_000, "minutes": 1440, "hours": 24, "days": 1}


def misses(goal: Goal, model: MAP, queue: Array, max_order: int) -> list[str]:
    """Name each target that a model, with these mean queue lengths, does not meet."""
    notes = []
    if abs(model.scv - goal.scv) > max(_SCV * goal.scv, goal.poisson_scv * (model.order == 1)):
        notes.append(f"The model's scv is {model.scv:.3g}, and the target's is {goal.scv:.3g}.")
        if goal.scv * max_order < 1:
            notes[0] += f" No MAP of at most {max_order} phases is more regular."
    acf = model.acf(goal.lags)
    at = abs(acf - goal.acf).argmax()
    if abs(acf - goal.acf)[at] > max(_ACF, SIGNIFICANT * goal.acf_noise):
        notes.append(
            f"The model's autocorrelation is furthest off at lag {goal.lags[at]:,}: "
            f"{round(acf[at], 3) + 0:.3f} against {goal.acf[at]:.3f}."
        )
    errors = abs(np.log(queue / goal.queue)) / np.maximum(_QUEUE, SIGNIFICANT * goal.queue_noise)
    if errors[at := errors.argmax()] > 1:
        notes.append(
            f"The model's queue is furthest off at load {goal.loads[at]}: it holds "
            f"{queue[at]:.4g} on average, against {goal.queue[at]:.4g}."
        )
    if notes and goal.scv:
        notes[-1] += " A larger max_order or effort may help."
    return notes


def doubts(trace: Trace, goal: Goal) -> list[str]:
    """Name each reason why the future may not look like a stationary model of this trace."""
    notes = []
    if change := trend(trace):
        notes.append(
            f"The rate has a trend: in the last third of the trace it is {change:.2f} times that "
            "in the first. The model takes this for slow fluctuation. To predict what comes next, "
            "fit the latest part."
        )
    if cycle := strongest_cycle(trace):
        units = [
            unit for unit, day in _DAY.items() if math.isclose(cycle.period, day, rel_tol=0.05)
        ]
        daily = f" (daily, if times are in {units[0]})" if units else ""
        notes.append(
            f"The rate swings by ±{cycle.swing:.0%} in a cycle of period {cycle.period:.3g}{daily}"
            ". The model's queue is an average over the cycle. To size for the peak, fit the peak "
            "hours alone."
        )
    # The number of arrivals that a long queue takes to build up and drain.
    spell = goal.squares / goal.queue / (1 - goal.loads)
    thin = goal.loads[(spell * _FEW_BUSY_SPELLS > len(trace)) & (goal.loads < 0.9)]
    if len(trace) < _FEW_INTERVALS:
        notes.append(
            f"There is too little data: {len(trace)} intervals fix the rate only to about "
            f"±{2 * math.sqrt(trace.scv / len(trace)):.0%}, and say little about long queues. "
            "Differences that sampling error explains were not fitted."
        )
    elif thin.size:
        notes.append(
            f"There is too little data for loads from {thin[0]} up: the queue there comes from a "
            "few long busy periods, and another trace from this source may give a different one."
        )
    return notes
