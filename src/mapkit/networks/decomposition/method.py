"""Solve a network station by station, with MAPs as the streams between stations."""

import warnings

import numpy as np

from mapkit.errors import MapkitWarning
from mapkit.networks import loops
from mapkit.networks.decomposition.station import Distributions, Station
from mapkit.networks.decomposition.sweep import Decomposition
from mapkit.networks.results import NetworkSolution
from mapkit.networks.traffic import Traffic


def solve(traffic: Traffic, names: list[str], budget: int, max_iter: int) -> NetworkSolution:
    """Return the solution of `Network.solve`.

    A station on a loop is solved under both views of `loops`, and its distributions are mixed.
    What leaves a loop is taken from the prompt view, which has the right long-run variance.
    Streams in a loop get half the budget: there the views limit the accuracy, not the states.
    """
    prompt_view, half = loops.prompt_returns(traffic), (budget + 1) // 2
    plain = Decomposition(traffic, prompt_view, budget)
    looping = [
        Decomposition(traffic, view, half) for view in (prompt_view, loops.late_returns(traffic))
    ]
    pending, sweeps, unsettled = plain.sources(), 1, []
    solved: dict[int, list[tuple[float, Station]]] = {}
    for stage in traffic.stages:
        if len(stage) == 1:
            outcomes, weights = [plain.iterate(stage, pending, max_iter)], np.ones((1, 1))
        else:
            outcomes = [view.iterate(stage, pending, max_iter) for view in looping]
            means = np.array([[s.mean_number for s in each.stations] for each in outcomes])
            share = loops.promptness(traffic, stage, means.mean(axis=0) / traffic.rates[stage])
            weights = np.column_stack([share, 1 - share])
        for k, i in enumerate(stage):
            solved[i] = [(w, o.stations[k]) for w, o in zip(weights[k], outcomes, strict=True)]
        pending, sweeps = outcomes[0].pending, max(sweeps, *(each.sweeps for each in outcomes))
        if not all(each.converged for each in outcomes):
            unsettled.append(names[stage[0]])
    if unsettled:
        warnings.warn(
            f"The decomposition did not converge: the streams in the loop through {unsettled[0]!r} "
            f"were still changing after sweep {max_iter}. Do not rely on the results there or "
            "downstream. Raise max_iter or max_states, or simulate.",
            MapkitWarning,
            stacklevel=3,
        )
    views = {name: solved[i] for i, name in enumerate(names)}
    return NetworkSolution._from_means(
        traffic,
        names,
        np.array([sum(w * s.mean_number for w, s in view) for view in views.values()]),
        number=Distributions(views, Station.number),
        sojourn=Distributions(views, Station.sojourn),
        method="decomposition",
        states={name: max(s.arrivals.order for _, s in view) for name, view in views.items()},
        iterations=sweeps,
        converged=not unsettled,
    )
