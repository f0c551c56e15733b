"""The reverse question: how fast must the service be?"""

import math
from functools import cache

import numpy as np

from mapkit import checks
from mapkit.distributions.ph import PH
from mapkit.errors import InfeasibleError, InputError
from mapkit.processes.block_renewal import BlockProcess
from mapkit.processes.map import MAP, as_map
from mapkit.queues.queue import Queue

# The search is over the logarithm of the spare rate, relative to the rate of arrivals.
_LEAST_SPARE, _MOST_SPARE, _STEP = math.log(1e-9), math.log(1e15), 2.0
_TOLERANCE = 1e-10


def required_rate(
    arrivals: MAP | PH | BlockProcess,
    delay: float,
    *,
    quantile: float = 0.99,
    measure: str = "sojourn",
    service: MAP | PH | None = None,
    servers: int = 1,
    capacity: int | None = None,
) -> float:
    """Return the least rate of each server at which a `quantile` of the delay is at most `delay`.

    Parameters
    ----------
    arrivals, servers, capacity
        As in `Queue`. With a capacity the delay is that of admitted customers, so check the loss.
    delay : float
        The target, in the time unit of the arrivals.
    quantile : float
        The fraction of customers who must meet the target: 0.99 for the 99th percentile.
    measure : {"sojourn", "waiting"}
        The whole time in the system, or the time before service.
    service : PH or MAP, optional
        The shape of the service times; its own rate is ignored. By default exponential.

    Examples
    --------
    In M/M/1 the answer is λ + ln(100) / delay.

    >>> round(mk.required_rate(mk.MAP.poisson(10.0), 0.5), 4)
    19.2103
    """
    from scipy.optimize import brentq

    checks.choice("measure", measure, ("sojourn", "waiting"))
    if not 0 < (quantile := checks.number("quantile", quantile)) < 1:
        raise InputError(
            f"quantile is {quantile:g}, but it must lie between 0 and 1: 0.99 for the 99th "
            "percentile."
        )
    delay = (
        checks.number("delay", delay, 0)
        if measure == "waiting"
        else checks.positive("delay", delay)
    )
    arrivals = arrivals if isinstance(arrivals, BlockProcess) else as_map("arrivals", arrivals)
    shape = MAP.poisson(1) if service is None else as_map("service", service)
    share = arrivals.rate / checks.integer("servers", servers)

    def rate(spare: float) -> float:
        return share * (math.exp(spare) + (capacity is None))

    @cache
    def excess(spare: float) -> float:
        queue = Queue(arrivals, shape.rescale(rate=rate(spare)), servers, capacity)
        # The tail that holds the digits of the target, and only as many of them as matter there.
        lower, goal = quantile < 0.5, min(quantile, 1 - quantile)
        tails = getattr(queue, measure)._tails()
        found = tails(np.array([delay]), np.array([lower]), np.array([goal]))[0]
        return math.log(max(found / goal, 1e-200)) * (-1 if lower else 1)

    low = high = 0.0
    while excess(high) > 0:
        low, high = high, high + _STEP
        if high > _MOST_SPARE:
            raise InfeasibleError(
                f"A delay of {delay:g} is not met even at a load of 1e-15. Check that it is in the "
                f"unit of the arrivals, whose mean interval is {arrivals.mean:g}."
            )
    while excess(low) <= 0:
        low, high = low - _STEP, low
        if low < _LEAST_SPARE and capacity is None:
            return rate(high)
        if low < _LEAST_SPARE:
            raise InfeasibleError(
                f"With capacity {capacity}, admitted customers meet this target at any service "
                "rate, so there is no least one. Raise the capacity, or tighten the target."
            )
    return rate(brentq(excess, low, high, xtol=_TOLERANCE) + 2 * _TOLERANCE)
