"""Time and peak memory at the usual size and at ten times that, and the time to start."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from measuring import (
    best_time,
    dense_map,
    duration,
    peak_megabytes,
    print_table,
    table_one_departures,
)

import mapkit as mk

Job = Callable[[], Any]


def describe(intervals: np.ndarray) -> object:
    trace = mk.Trace(intervals)
    return trace.acf(np.arange(1, 10_001)), trace.idc(np.geomspace(1, 1e4, 20)), trace.beta


def solve(arrivals: mk.MAP, service: mk.MAP) -> float:
    return mk.Queue(mk.MAP(arrivals.D0, arrivals.D1), service).mean_number


def percentile(arrivals: mk.MAP, service: mk.MAP) -> float:
    return mk.Queue(arrivals, service).sojourn.ppf(0.99)


def jobs() -> Iterator[tuple[str, list[Job]]]:
    source, server = dense_map(4, 1), mk.PH.erlang(2, 2.5)
    samples = [source.sample(n, rng=1) for n in (10**6, 10**7)]
    yield "sampling, 10⁶ and 10⁷ intervals", [partial(source.sample, len(x)) for x in samples]
    yield "a trace's descriptors, the same", [partial(describe, x) for x in samples]
    traces = [mk.Trace(x) for x in samples]
    yield "replay, the same", [partial(mk.replay, t, server, passes=2, rng=1) for t in traces]
    yield "likelihood, the same", [partial(mk.log_likelihood, source, t) for t in traces]
    queues = [table_one_departures(level) for level in (25, 250)]
    yield "mean queue, 204 and 2,004 phases", [partial(solve, *queue) for queue in queues]
    yield "99th percentile, the same", [partial(percentile, *queue) for queue in queues]
    maps = [arrivals for arrivals, _ in (table_one_departures(level) for level in (50, 500))]
    lags = np.geomspace(1, 1e6, 100).round()
    yield "autocorrelation, 202 and 2,002 states", [partial(m.acf, lags) for m in maps]


def sizes() -> Iterator[list[str]]:
    for name, pair in jobs():
        small, large = (best_time(job, 0.5)[0] for job in pair)
        memory = " and ".join(f"{peak_megabytes(job):,.0f}" for job in pair)
        yield [name, f"{duration(small)} and {duration(large)}", f"{large / small:.0f}", memory]


def starts() -> Iterator[list[str]]:
    solving = "import mapkit as mk; mk.Queue(mk.MAP.poisson(1), mk.PH.erlang(2, 4))"
    for name, words in {
        "`mapkit --help`": ["-m", "mapkit", "--help"],
        "`mapkit fit --help`": ["-m", "mapkit", "fit", "--help"],
        "`import mapkit`": ["-c", "import mapkit"],
        "import, then solve a queue": ["-c", solving],
    }.items():
        run = partial(subprocess.run, [sys.executable, *words], check=True, capture_output=True)
        yield [name, duration(best_time(run)[0])]


def main() -> None:
    print_table("Ten times the size", ["work", "time", "ratio", "peak memory, MB"], sizes())
    print_table("Starting", ["command", "time"], starts())


if __name__ == "__main__":
    main()
