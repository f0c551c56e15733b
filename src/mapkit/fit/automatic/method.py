"""A MAP that matches a trace's marginal, its autocorrelation and its queue, with no tuning."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mapkit import checks
from mapkit.checks import Array, Seed
from mapkit.distributions.ph import PH
from mapkit.errors import InputError, MapkitWarning
from mapkit.fit.automatic.goal import Goal, Score
from mapkit.fit.automatic.notes import doubts, misses
from mapkit.fit.automatic.search import BUDGET, Search
from mapkit.fit.data import observed
from mapkit.fit.result import Fit
from mapkit.fit.unmatched import with_unmatched
from mapkit.processes.map import MAP, as_map
from mapkit.progress import bar
from mapkit.queues.queue import Queue
from mapkit.shared_settings import one_blas_thread
from mapkit.traces.trace import Trace

# A step costs the cube of the order, so a larger chain would get hardly any within the budget.
_LARGEST_ORDER = 256
# The fitted loads nearest to 0.25, 0.5, 0.7, 0.8 and 0.9 go into the result's table.
_LOADS_SHOWN = (0.26, 0.48, 0.69, 0.81, 0.89)


def auto(
    trace: Trace | ArrayLike | MAP | PH,
    *,
    max_order: int = 64,
    effort: float = 1.0,
    rng: Seed = 0,
    progress: bool = False,
) -> Fit[MAP]:
    """Fit a small MAP that has the trace's descriptors and builds the same queues.

    The model has the exact mean. It is fitted by least squares to the scv, the autocorrelation at
    lags up to 10,000, and the mean number in a queue that replays the trace at 16 or more loads
    from 0.16 to 0.91. It starts small, and grows only until those are met.

    A target that was missed, a trend, a cycle or a shortage of data is reported in the result's
    ``notes``, and as a `MapkitWarning`.

    Parameters
    ----------
    trace : Trace, array_like, MAP or PH
        The intervals. For a MAP or a PH, its exact values are fitted, which reduces its order.
    max_order : int
        The most phases, up to 256. A MAP's scv is at least one over its order.
    effort : float
        Scales the work allowed. At 1 a hard trace takes about 20 seconds.
    rng : int, Generator or None
        Seeds the replay and the search. The default gives the same model at every call.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Fit
        Its ``parameters`` hold the fitted ``loads``, and the ``replayed`` and ``predicted`` mean
        number at each, with exponential service.

    Examples
    --------
    >>> source = mk.MAP.mmpp([[-0.1, 0.1], [0.3, -0.3]], [5, 1])
    >>> model = mk.fit.auto(source.sample(100_000, rng=1)).model
    >>> service = mk.PH.erlang(4, 4 * 5.0)
    >>> model.order, [round(mk.Queue(m, service).mean_number) for m in (source, model)]
    (2, [6, 6])
    """
    max_order, effort = checks.integer("max_order", max_order), checks.positive("effort", effort)
    if max_order > _LARGEST_ORDER:
        raise InputError(f"max_order is {max_order}, but it can be at most {_LARGEST_ORDER}.")
    random = checks.generator(rng)
    data, notes = observed(trace, random)
    source: Trace | MAP = data
    if isinstance(trace, MAP | PH):
        source, notes = as_map("trace", trace), []
    # The matrices are small, and threads would only get in each other's way.
    with one_blas_thread():
        goal = Goal(source, random)
        model, finished = _model(goal, data, max_order, effort * BUDGET, random, progress)
        queue = np.array(
            [Queue(model, PH.exponential(1 / load)).mean_number for load in goal.loads]
        )
    missed = misses(goal, model, queue, max_order)
    troubles = missed + (doubts(data, goal) if source is data else [])
    model = model.rescale(mean=source.mean)
    wanted, achieved = _summary(goal, source, goal.queue), _summary(goal, model, queue)
    parameters: dict[str, Any] = {"loads": goal.loads, "replayed": goal.queue, "predicted": queue}
    fit = Fit(
        "auto", model, wanted, achieved, (*notes, *troubles), parameters, finished or not missed
    )
    for trouble in troubles:
        warnings.warn(trouble, MapkitWarning, stacklevel=2)
    return with_unmatched(fit._verified(may_miss=set(wanted) - {"mean"}), source)


def _model(
    goal: Goal, data: Trace, max_order: int, budget: float, rng: np.random.Generator, progress: bool
) -> tuple[MAP, bool]:
    """Return a model of mean one, and whether the search ended before its budget did."""
    if max_order == 1 or goal.allows_poisson():
        return MAP.poisson(1), True
    if goal.scv * max_order <= 1:
        return MAP.renewal(PH.erlang(max_order, max_order)), True
    shape = "{l_bar}{bar}| {elapsed}{postfix}"
    with bar(budget, show=bool(progress), desc="auto", bar_format=shape) as shown:

        def report(work: float, best: Score) -> None:
            shown.n = min(work, budget)
            shown.set_postfix_str(f"order {best.chain.order}, misfit {math.sqrt(best.cost):.3g}")

        search = Search(goal, max_order, budget, rng, report)
        return search.run(data).chain.process(), search.work < budget


def _summary(goal: Goal, process: Trace | MAP, queue: Array) -> dict[str, float]:
    values = {"mean": process.mean, "scv": process.scv}
    for lag in np.intersect1d(goal.lags, 10 ** np.arange(5)) if goal.scv else ():
        values[f"acf({lag})"] = process.acf(lag)
    for load in _LOADS_SHOWN:
        values[f"mean_number({load})"] = float(np.interp(load, goal.loads, queue))
    return values
