"""Two views of a network's loops that decomposition can handle, and the weight of each.

A customer who comes back to a station at once only makes one service longer. One who comes back
much later is like any other arrival. Both views are exact for a Jackson network.
"""

from typing import NamedTuple

import numpy as np

from mapkit.checks import Array
from mapkit.markov.algebra import off_diagonal
from mapkit.networks.traffic import Traffic


class View(NamedTuple):
    """A routing with the same loads as the network's.

    A service at i is repeated at once with the chance ``again[i]``. After the last, a customer
    arrives at j with the chance ``onward[i, j]``.
    """

    again: Array
    onward: Array


def late_returns(traffic: Traffic) -> View:
    """Return the routing as it is, with only immediate feedback folded into the service."""
    again = traffic.onward.diagonal()
    return View(again, off_diagonal(traffic.onward) / (1 - again[:, None]))


def prompt_returns(traffic: Traffic) -> View:
    """Return the routing of first visits, with all of a customer's later ones folded into them.

    One customer can make first visits to several stations from i, so a row may sum to over one.
    """
    repeats = traffic.visits.diagonal()
    firsts = traffic.rates / repeats
    # The rate of visits to i by customers who have not yet been to j.
    before = traffic.rates[:, None] - traffic.visits.T * firsts
    # What is left of a difference of equal rates is rounding error.
    before[before < 1e-9 * traffic.rates[:, None]] = 0
    onward = np.minimum(before * traffic.onward / firsts[:, None], 1)
    return View(np.where(repeats > 1 + 1e-12, 1 - 1 / repeats, 0), onward)


def promptness(traffic: Traffic, stage: list[int], sojourns: Array) -> Array:
    """Return the share of the returns to each station of a loop that count as prompt.

    A return is prompt if each visit on the way is over before a visit to the station itself would
    be, all of them being exponential with the means `sojourns`.
    """
    onward, shares = traffic.onward[np.ix_(stage, stage)], []
    for i, own in enumerate(sojourns):
        others = np.arange(len(stage)) != i
        out, back, between = onward[i, others], onward[others, i], onward[np.ix_(others, others)]
        prompt, any_time = (
            (out * passes) @ np.linalg.solve(np.eye(len(out)) - between * passes, back)
            for passes in (own / (own + sojourns[others]), 1.0)
        )
        shares.append(prompt / any_time)
    return np.array(shares)
