"""The routing of a network as arrays: its rules, its flows and its loops."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mapkit import checks
from mapkit.checks import Array
from mapkit.errors import InputError, UnstableQueueError
from mapkit.markov.algebra import off_diagonal
from mapkit.markov.mmatrix import MMatrix
from mapkit.markov.stationary import closed_classes
from mapkit.markov.transient import with_absorption
from mapkit.processes.map import MAP

# Probabilities that sum to within this of one are taken to sum to one.
_ROUNDING = 1e-9


def about(subject: object, error: InputError) -> InputError:
    """Tag an error with the name or route at fault, so that a file reader can give its line.

    The subject is a name, ``(name,)`` for all the routes out of it, or a route.
    """
    error.subject = subject  # type: ignore[attr-defined]
    return error


@dataclass(frozen=True)
class Traffic:
    """A network with its sources and stations numbered.

    ``entry[k, i]`` is the chance that a customer of source k goes to station i, and
    ``onward[i, j]`` the chance that one who finishes at i goes to j.
    """

    sources: Sequence[MAP]
    services: Sequence[MAP]
    entry: Array
    onward: Array

    @cached_property
    def exits(self) -> Array:
        """The chance of leaving the network after each station."""
        rest = 1 - self.onward.sum(axis=1)
        return np.where(rest > _ROUNDING, rest, 0)

    @cached_property
    def external(self) -> Array:
        """The rate of arrivals from the sources to each station."""
        return np.array([source.rate for source in self.sources]) @ self.entry

    @cached_property
    def visits(self) -> Array:
        """The mean number of visits to j by a customer who arrives at i, that visit included."""
        return MMatrix(self.onward, self.exits).inverse()

    @cached_property
    def rates(self) -> Array:
        """The solution of the traffic equations: visits to each station per unit of time."""
        return self.external @ self.visits

    @cached_property
    def speeds(self) -> Array:
        """The service rates."""
        return np.array([service.rate for service in self.services])

    @property
    def loads(self) -> Array:
        """The utilizations."""
        return self.rates / self.speeds

    @cached_property
    def service_scvs(self) -> Array:
        """The squared coefficient of variation of each service time."""
        return np.array([service.scv for service in self.services])

    @cached_property
    def relaxation(self) -> Array:
        """A generous estimate of how long each queue remembers, from the burstiest process."""
        burst = max(1, *(m.idc(np.inf) for m in [*self.sources, *self.services]))
        return 2 * burst * self.visits.diagonal() * self.rates / (self.speeds - self.rates) ** 2

    @cached_property
    def stages(self) -> list[list[int]]:
        """The stations in groups that customers can circle in, each after all that feed it.

        A station on no loop with others is a group by itself. A branch is followed to its end
        before the next is begun. Within a group, the next station is the one with the least share
        of its arrivals still to be accounted for.
        """
        reach = self.visits > 0
        first, upstream = (reach & reach.T).argmax(axis=1), reach & ~reach.T
        flows = self.rates[:, None] * off_diagonal(self.onward)
        blockers, stages = upstream.sum(axis=0), []
        ready = sorted(set(first[blockers == 0].tolist()), reverse=True)
        while ready:
            left, stage = np.flatnonzero(first == ready.pop()).tolist(), []
            while left:
                unknown = flows[np.ix_(left, left)].sum(axis=0) / self.rates[left]
                stage.append(left.pop(unknown.round(9).argmin()))
            stages.append(stage)
            blockers -= upstream[stage].sum(axis=0)
            ready += sorted(set(first[upstream[stage[0]] & (blockers == 0)].tolist()), reverse=True)
        return stages


def traffic_of(
    sources: Mapping[str, MAP], stations: Mapping[str, MAP], routing: Mapping[Any, Any]
) -> Traffic:
    """Return the arrays of a network that has a steady state, or say why it has none."""
    rows = {name: i for i, name in enumerate([*sources, *stations])}
    names, first = list(stations), len(sources)
    checks.require_memory(8 * len(rows) ** 2, f"A network of {len(names):,} stations", "Split it.")
    chances = np.zeros((len(rows), len(names)))
    for route, value in routing.items():
        try:
            origin, target = _ends(route, rows, stations)
            chance = checks.number(f"The probability from {origin!r} to {target!r}", value, 0, 1)
        except InputError as error:
            raise about(route, error) from None
        chances[rows[origin], rows[target] - first] = chance
    totals = chances.sum(axis=1)
    for name, total in zip(rows, totals, strict=True):
        if total > 1 + _ROUNDING:
            problem = f"The routes out of {name!r} have probabilities that sum to {total:.10g}"
            raise about((name,), InputError(f"{problem}, but they must sum to at most 1."))
        if name in sources and not total:
            raise about(name, InputError(f"Source {name!r} feeds no station. Give it a route."))
    chances /= np.where(totals > 1 - _ROUNDING, totals, 1)[:, None]
    traffic = Traffic([*sources.values()], [*stations.values()], chances[:first], chances[first:])
    _require_steady_state(traffic, names)
    return traffic


def _ends(route: Any, known: Mapping[str, int], stations: Mapping[str, MAP]) -> tuple[str, str]:
    if not isinstance(route, tuple) or len(route) != 2:
        raise InputError(
            f"Each key of routing must be a pair (from, to), but one is {route!r:.80}. "
            "Write routing={('a', 'b'): 0.7}."
        )
    origin, target = route
    for name, choices in ((origin, known), (target, stations)):
        if name not in known:
            close = difflib.get_close_matches(str(name), choices, n=1)
            listed = ", ".join(map(repr, list(choices)[:8])) + ", …" * (len(choices) > 8)
            hint = f"Did you mean {close[0]!r}?" if close else f"Choose from {listed}."
            raise InputError(
                f"The route from {origin!r} to {target!r} has the unknown name {name!r}. {hint}"
            )
    if target not in stations:
        raise InputError(
            f"The route from {origin!r} leads to the source {target!r}, but a route must lead to a "
            "station. Customers who are not routed leave the network."
        )
    return origin, target


def _require_steady_state(traffic: Traffic, names: list[str]) -> None:
    trap = closed_classes(with_absorption(traffic.onward, traffic.exits))[0]
    if trap[0] < len(names):
        loop = ", ".join(repr(names[i]) for i in trap[:8]) + ", …" * (len(trap) > 8)
        message = (
            f"The loop through {loop} has no way out: the routes that stay in it sum to 1 at each "
            "station. Lower one of them; customers who are not routed leave."
        )
        raise about((names[trap[0]],), InputError(message))
    for name, rate, speed in zip(names, traffic.rates, traffic.speeds, strict=True):
        if not rate > 0:
            message = f"No customer reaches station {name!r}. Give it a route, or remove it."
            raise about(name, InputError(message))
        if rate > speed * (1 - _ROUNDING):
            message = (
                f"Station {name!r} is overloaded: its load is {rate / speed:.6g} (arrival rate "
                f"{rate:.6g} over service rate {speed:.6g}), and it must be below 1. Serve faster, "
                "or route fewer customers to it."
            )
            raise about(name, UnstableQueueError(message))
