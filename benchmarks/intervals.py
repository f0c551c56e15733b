"""How often the simulators' 95% intervals hold the true mean number, and how often they warn.

The named cases are those on which the rule for short runs was set. Each is run too short, and then
for just as long as the warning asks, which is the hardest length that passes. The random cases
were not used to set the rule; --seed draws new ones.
"""

import argparse
import re
import sys
import warnings
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from measuring import print_table
from scipy import stats

import mapkit as mk
from mapkit.errors import MapkitWarning

E, P = mk.PH.exponential, mk.MAP.poisson
TARGET = 0.9


class Case(NamedTuple):
    """`run(amount, seed)` gives an estimate and its warnings. One `amount` is `unit` customers."""

    entry: str
    truth: float
    run: Callable
    unit: int = 1


def series(arrivals, service, truth=None, replications=20):
    def run(customers, seed):
        found = mk.simulate_series(
            arrivals, service, customers, replications=replications, rng=seed
        )
        return found.mean_number[-1], found.notes

    return Case("simulate_series", truth or mk.Queue(arrivals, service).mean_number, run)


def general_service(law, load):
    """M/G/1, by the formula of Pollaczek and Khinchine."""
    truth = load + load**2 * law.moment(2) / law.mean() ** 2 / (2 * (1 - load))
    return series(P(load / law.mean()), mk.BlockRenewal(law, 1, 0), truth)


def network(net, station, truth):
    def run(customers, seed):
        found = net.simulate(customers, rng=seed)
        return found.mean_number[station], found.notes

    return Case("Network.simulate", truth, run)


def feedback(arrivals, total, back):
    """One station. Its number is as if all of a customer's visits were served at once."""
    visit = total.rescale(mean=total.mean() * (1 - back))
    again = back * np.outer(-visit.T.sum(axis=1), visit.alpha)
    truth = mk.Queue(arrivals, mk.PH(visit.alpha, visit.T + again)).mean_number
    routes = {("in", "a"): 1, ("a", "a"): back}
    return network(mk.Network({"in": arrivals}, {"a": visit}, routes), "a", truth)


def ring(loads, back):
    """A Jackson network in which a share of the customers go round again."""
    stations = {str(i): E(1 / (load * (1 - back))) for i, load in enumerate(loads)}
    names = ["in", *stations]
    routes = dict.fromkeys(pairwise(names), 1) | {(names[-1], "0"): back}
    net = mk.Network({"in": P(1)}, stations, routes)
    return network(net, names[-1], loads[-1] / (1 - loads[-1]))


def looped(intervals, load, capacity=None):
    """Exponential service on a looped trace, solved by the chain of numbers at arrivals."""
    trace, size = mk.Trace(intervals), (capacity or len(intervals) + int(25 / (1 - load))) + 1
    mean, levels = load * trace.mean, np.arange(size)
    joined = np.minimum(levels + 1, size - 1)
    steps = [stats.poisson.pmf(levels, x / mean) for x in trace.intervals]

    def step(rows, served):
        drop = joined[:, None] - levels
        matrix = np.where(drop >= 0, served[drop], 0)
        matrix[:, 0] = 1 - matrix[:, 1:].sum(axis=1)
        return rows @ matrix

    cycle = np.eye(size)
    for served in steps:
        cycle = step(cycle, served)
    found = np.linalg.solve((np.eye(size) - cycle + 1).T, np.ones(size))
    stays = 0.0
    for served in steps:
        found = step(found, served)
        stays += mean * (found * (levels + 1))[:-1].sum()

    def run(passes, seed):
        result = mk.replay(trace, E(1 / mean), 1, capacity, passes=passes, rng=seed)
        return result.mean_number, result.notes

    return Case("replay", stays / trace.duration, run, len(trace))


def bursts(high, low, leave, enter):
    return mk.MAP.mmpp([[-leave, leave], [enter, -enter]], [high, low])


def two_moments(mean, scv):
    return mk.fit.two_moments(mk.Descriptors(mean=mean, scv=scv)).model


def named_cases():
    slow, rare = bursts(1.8, 0.2, 0.003, 0.003), bursts(4, 0.9, 0.05, 2e-4)
    long_jobs = mk.PH.hyperexponential([0.9997, 0.0003], [2.5, 0.04])
    clumps = np.tile([0.1] * 19 + [18.1], 2)
    return {
        "M/M/1 at load 0.95": series(P(0.95), E(1)),
        "the same at 0.9, 4 replications": series(P(0.9), E(1), replications=4),
        "slow bursts": series(slow, E(2)),
        "rare bursts that overload": series(rare, E(2)),
        "service of scv 50": series(P(1), two_moments(0.6, 50)),
        "1 job in 3,000 is 60 times longer": series(P(1), long_jobs),
        "lognormal service, σ = 1.3": general_service(stats.lognorm(1.3), 0.6),
        "Pareto service, index 4.5": general_service(stats.lomax(4.5), 0.6),
        "blocks of 30 equal intervals": series(mk.BlockRenewal(stats.expon(), 30, 0.5), E(2)),
        "slow bursts, 50% fed back": feedback(slow, E(2), 0.5),
        "service of scv 20, 80% fed back": feedback(P(1), two_moments(0.8, 20), 0.8),
        "ring of 3 at load 0.9, 70% return": ring([0.9] * 3, 0.7),
        "line of 20 at load 0.7": ring([0.7] * 20, 0),
        "regular arrivals at load 0.95": looped(np.ones(10), 0.95),
        "clumps of 20 at load 0.9": looped(clumps, 0.9),
        "the same at load 1, 40 places": looped(clumps, 1.0, 40),
    }


def random_case(rng):
    """Return a hard case for one of the three simulators."""

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    load, kind = 1 - spread(0.04, 0.7), rng.integers(7)
    switching = spread(1e-3, 1)
    arrivals = [
        two_moments(1, spread(0.2, 20)),
        bursts(spread(1.5, 20), 1, switching, switching * spread(0.02, 2)).rescale(rate=1),
        mk.superpose(*(mk.MAP.ipp(1, s, s) for s in (switching, spread(0.01, 1)))),
    ][rng.integers(3)]
    chances = np.array([1, spread(1e-3, 0.3), spread(1e-4, 1e-2)])
    mixed = mk.PH.hyperexponential(chances / chances.sum(), [1, spread(0.1, 1), spread(0.02, 0.2)])
    service = [two_moments(1, spread(0.2, 30)), mixed][rng.integers(2)].rescale(mean=load)
    if kind < 2:
        return series(arrivals, service, replications=int(rng.choice([5, 10, 20, 50])))
    if kind == 2:
        laws = stats.lognorm(spread(0.5, 1.6)), stats.weibull_min(spread(0.35, 2))
        return general_service([*laws, stats.lomax(spread(2.5, 8))][rng.integers(3)], load)
    if kind == 3:
        return feedback(arrivals, service, rng.uniform(0, 0.8))
    if kind == 4:
        return ring([*rng.uniform(0.2, 0.9, rng.integers(1, 4)), load], rng.uniform(0, 0.7))
    capacity = int(spread(3, 60)) if kind == 6 else None
    intervals = arrivals.sample(int(spread(5, 60)), rng)
    return looped(intervals, load + 0.3 * bool(capacity), capacity)


def trial(case, amount, seed):
    """Return whether a run was warned of, and whether its interval holds the truth."""
    estimate, notes = case.run(max(round(amount), 2), seed)
    return bool(notes), case.truth in estimate


def advised(case):
    note = case.run(max(2000 // case.unit, 10), 0)[1][0]
    return int(re.search(r"at least ([\d,]+)", note)[1].replace(",", ""))


def share(flags):
    return f"{np.mean(flags):.1%}" if len(flags) else "–"


def named_rows(runs, rates):
    covered = []
    for name, case in named_cases().items():
        enough = advised(case)
        short, long = (
            np.array(list(map(partial(trial, case, amount), range(runs))))
            for amount in (enough / 30, enough)
        )
        covered.extend(long[~long[:, 0], 1])
        cells = [share(column) for table in (short, long) for column in table.T]
        yield name, f"`{case.entry}`", f"{enough * case.unit:,}", *cells
    rates.append(np.mean(covered))


def random_rows(count, seed, rates):
    rng, found = np.random.default_rng(seed), {}
    for _ in range(count):
        case = random_case(rng)
        customers = 10 ** rng.uniform(3.5, 6.3)
        found.setdefault(f"`{case.entry}`", []).append(trial(case, customers / case.unit, rng))
    found = dict(sorted(found.items())) | {"all": [row for rows in found.values() for row in rows]}
    for entry, rows in found.items():
        warned, covered = np.array(rows).T
        rates.append(covered[~warned].mean())
        yield entry, len(rows), warned.sum(), share(covered[warned]), share(covered[~warned])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="of each named case and length")
    parser.add_argument("--cases", type=int, default=1000, help="random ones")
    parser.add_argument("--seed", type=int, default=1)
    args, rates = parser.parse_args(), []
    warnings.simplefilter("ignore", MapkitWarning)
    if args.runs:
        head = ["case", "simulator", "customers advised", "a 30th of it: warned", "covered"]
        head += ["as advised: warned", "covered"]
        print_table(f"Named cases, {args.runs} runs each", head, named_rows(args.runs, rates))
    if args.cases:
        head = ["simulator", "runs", "warned", "covered if warned", "covered if not"]
        print_table("Random cases", head, random_rows(args.cases, args.seed, rates))
    return int(not min(rates) >= TARGET)


if __name__ == "__main__":
    sys.exit(main())
