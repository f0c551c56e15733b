"""Timing, memory and tables for the benchmarks."""

import contextlib
import io
import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

import mapkit as mk


def quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a peer that prints as it works."""
    with contextlib.redirect_stdout(io.StringIO()):
        return function(*arguments)


def best_time(work: Callable[[], Any], budget: float = 1.0) -> tuple[float, Any]:
    """Return the shortest wall time of runs repeated for `budget` seconds, and the result."""
    times: list[float] = []
    while sum(times) < budget or (len(times) < 3 and sum(times) < 6 * budget):
        start = time.perf_counter()
        result = quietly(work)
        times.append(time.perf_counter() - start)
    return min(times), result


def best_times(works: Sequence[Callable[[], Any]], rounds: int = 4) -> list[tuple[float, Any]]:
    """Time rivals in turns, so that a spell of load on the machine falls on all of them."""
    best = [best_time(work, 0.25) for work in works]
    # A rival that is far behind, or very slow, needs no second look.
    runner_up = sorted(seconds for seconds, _ in best)[1]
    for _ in range(rounds - 1):
        for i, work in enumerate(works):
            if best[i][0] < min(3 * runner_up, 8):
                best[i] = min(best[i], best_time(work, 0.25), key=lambda pair: pair[0])
    return best


def peak_megabytes(work: Callable[[], Any]) -> float:
    """Return the most memory that Python and NumPy hold at once during `work`."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def duration(seconds: float) -> str:
    """Format a time."""
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def print_table(title: str, head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is measured."""
    print(f"\n### {title}\n\n| {' | '.join(head)} |\n|{'---|' * len(head)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def dense_map(order: int, seed: int) -> mk.MAP:
    """Return a MAP of mean one with no zero rate, and phases of very different speeds."""
    rng = np.random.default_rng(seed)
    D0, D1 = rng.random((2, order, order)) / order
    speeds = 10 ** rng.uniform(-1, 1, (order, 1))
    return mk.MAP(0.1 * D0, (0.1 * D1 + np.eye(order)) * speeds, repair=True).rescale(mean=1)


def table_one_departures(level: int) -> tuple[mk.MAP, mk.MAP]:
    """Return the arrivals and service of the second queue of Sadre and Haverkort's Table 1."""
    source = mk.fit.two_moments(mk.Descriptors(mean=1 / 1.8, scv=8)).model
    service = mk.MAP.renewal(mk.PH.erlang(2, 3.8))
    return mk.Queue(source, service).departures(level), service
