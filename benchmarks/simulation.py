"""The simulator of queues in series, the G(m, α)/M/1 solver, and queues with a capacity."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from measuring import best_time, duration, peak_megabytes, print_table
from scipy import stats

import mapkit as mk
from mapkit.papers.sadre_haverkort import cases

TANDEM = cases()["Table 1"]


def simulator() -> Iterator[list[object]]:
    systems = {
        "M/M/1": (mk.MAP.poisson(0.8), [mk.PH.exponential(1.0)]),
        "H₂/E₂/1, then E₂": (TANDEM.arrivals, TANDEM.services),
        "G(5, 0.5)/M/1": (mk.BlockRenewal(stats.expon(), 5, 0.5), [mk.PH.exponential(2.0)]),
    }
    for name, system in systems.items():
        for customers in (5_000_000, 50_000_000):
            run = partial(mk.simulate_series, *system, customers, rng=1)
            speed = customers / best_time(run)[0] / 1e6
            yield [name, f"{customers:,}", f"{speed:.1f}", f"{peak_megabytes(run):.1f}"]


def block_queues() -> Iterator[list[object]]:
    marginals = {
        "exponential PH": mk.PH.exponential(1.0),
        "Pareto, index 1.5": stats.pareto(1.5),
        "10⁶ observed values": np.random.default_rng(1).lognormal(0, 1.5, 10**6),
    }
    for name, marginal in marginals.items():
        for m in (2, 20, 200):
            arrivals = mk.BlockRenewal(marginal, m, 0.5)
            solve = partial(mk.Queue, arrivals, mk.PH.exponential(arrivals.rate / 0.999))
            seconds, queue = best_time(solve)
            yield [
                name,
                m,
                duration(seconds),
                f"{peak_megabytes(solve):.0f}",
                f"{queue.residual:.0e}",
            ]


def capacities() -> Iterator[list[object]]:
    for capacity in (100, 1_000, 10_000, 100_000):
        seconds, queue = best_time(
            partial(mk.Queue, TANDEM.arrivals, TANDEM.services[0], 1, capacity)
        )
        # A MAP holds dense matrices, so writing this one out takes time and memory of order K².
        output = duration(best_time(queue.departures)[0]) if capacity <= 1_000 else "–"
        yield [f"{capacity:,}", duration(seconds), f"{1e6 * seconds / capacity:.0f}", output]


def main() -> None:
    head = ["system", "customers", "million customers a second", "peak MB"]
    print_table("Simulation on one core", head, simulator())
    head = ["marginal", "m", "time", "peak MB", "residual"]
    print_table("G(m, 0.5)/M/1 at load 0.999", head, block_queues())
    print_table("H₂/E₂/1/K", ["K", "time", "µs per level", "departure MAP"], capacities())


if __name__ == "__main__":
    main()
