"""How well, and how fast, traces are fitted.

    python benchmarks/traces.py [BELLCORE_FILE]

The optional file holds the trace BC-pAug89, in any form that `read_trace` takes.
"""

import argparse
import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from measuring import duration, print_table
from trace_cases import SERVICES, SOURCES, queue_errors, replayed, synthetic

import mapkit as mk
from mapkit.papers.traces import acf_error

# None of these is a load that `auto` fits.
LOADS = np.arange(4, 19) / 20
TAIL_LOADS = (0.3, 0.5, 0.7, 0.9)
CUSTOMERS = 20_000_000
METHODS = {
    "two moments": mk.fit.two_moments,
    "Markov MECO, ρ₁": partial(mk.fit.markov_meco, match="lag1"),
    "Markov MECO, c∞²": partial(mk.fit.markov_meco, match="idi"),
    "AMAP(2)": mk.fit.amap2,
    "Gusella": mk.fit.gusella,
    "EM, MMPP(3)": partial(mk.fit.mmpp, order=3, restarts=1),
    "EM, Erlang HMM": partial(mk.fit.erlang_hmm, orders=6, restarts=1),
    "auto": mk.fit.auto,
}


def tail_errors(model: mk.MAP, trace: mk.Trace) -> np.ndarray:
    """Return the relative errors of the 99th-percentile sojourn time."""
    errors = []
    for shape in SERVICES.values():
        for load in TAIL_LOADS:
            service = shape.rescale(mean=load * trace.mean)
            truth = mk.replay(trace, service, rng=1).sojourn.ppf(0.99)
            errors.append(mk.Queue(model, service).sojourn.ppf(0.99) / truth - 1)
    return np.array(errors)


def spread(errors) -> str:
    """Format the mean and the largest absolute error."""
    size = np.abs(np.asarray(errors))
    return f"{size.mean():.1%} / {size.max():.0%}"


def descriptor_errors(model: mk.MAP | mk.PH, trace: mk.Trace) -> list[str]:
    """Format the errors in the scv and in the autocorrelation."""
    return [f"{abs(model.scv / trace.scv - 1):.1%}", f"{acf_error(model, trace):.3f}"]


def accuracy(name: str, trace: mk.Trace) -> list[object]:
    """Fit a whole trace, and compare the model with it."""
    start = time.process_time()
    model = mk.fit.auto(trace).model
    seconds = time.process_time() - start
    errors = queue_errors(model, replayed(trace, LOADS, CUSTOMERS))
    descriptors = descriptor_errors(model, trace)
    tail = tail_errors(model, trace)
    return [name, model.order, f"{seconds:.1f} s", *descriptors, spread(errors), spread(tail)]


def forecast(name: str, trace: mk.Trace) -> list[object]:
    """Fit the first half, and compare with the second at the same loads."""
    first, second = trace[: len(trace) // 2], trace[len(trace) // 2 :]
    past, future = (replayed(half, LOADS, CUSTOMERS) for half in (first, second))
    errors = queue_errors(mk.fit.auto(first).model, future)
    return [name, f"{second.rate / first.rate - 1:+.1%}", spread(errors), spread(past / future - 1)]


def contest(trace: mk.Trace) -> list[list[object]]:
    """Compare every method on one trace, and leave out those that cannot reach it."""
    truth, rows = replayed(trace, LOADS, CUSTOMERS), []
    for name, method in METHODS.items():
        try:
            model = method(trace).model
        except (mk.errors.InputError, mk.errors.ConvergenceError) as error:
            print(f"{name} is left out: {error}", file=sys.stderr)
            continue
        errors = spread(queue_errors(model, truth))
        rows.append([name, model.order, *descriptor_errors(model, trace), errors])
    return rows


def _replay(trace: mk.Trace) -> object:
    return mk.replay(trace, mk.PH.exponential(trace.rate / 0.8), passes=10, rng=1)


def _likelihood(trace: mk.Trace) -> object:
    return mk.log_likelihood(mk.superpose(*3 * [mk.MAP.ipp(trace.rate, 0.2, 0.1)]), trace)


TEN = {"max_iter": 10, "tol": 0, "restarts": 1}
JOBS = {
    "the trace alone": len,
    "`auto`": mk.fit.auto,
    "`replay`, 10 passes": _replay,
    "`log_likelihood`, 8 phases": _likelihood,
    "`erlang_hmm`, orders 2, 2, 2, 2, 10 iterations": partial(
        mk.fit.erlang_hmm, orders=[2, 2, 2, 2], **TEN
    ),
    "`hyper_erlang`, the same": partial(mk.fit.hyper_erlang, orders=[2, 2, 2, 2], **TEN),
    "`mmpp`, 4 states, 10 iterations": partial(mk.fit.mmpp, order=4, **TEN),
}


def cost(job: str, size: int) -> str:
    """Return a job's processor time, and the peak memory of the process, which must be new."""
    warnings.simplefilter("ignore", mk.errors.MapkitWarning)
    JOBS[job](synthetic("Poisson", 1000, rng=1))
    trace = synthetic("on-off", size, rng=1)
    start = time.process_time()
    JOBS[job](trace)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return (
        f"{duration(seconds)}, {megabytes:.0f} MB"
        if JOBS[job] is not len
        else f"{megabytes:.0f} MB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("bellcore", nargs="?", help="the file of the trace BC-pAug89")
    path = parser.parse_args().bellcore
    warnings.simplefilter("ignore", mk.errors.MapkitWarning)

    # First, because a new process inherits the peak memory of its parent.
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        rows = (
            [job, *(pool.submit(cost, job, n).result() for n in (10**6, 10**7))] for job in JOBS
        )
        print_table(
            "Time and peak memory", ["on-off trace", "10⁶ intervals", "10⁷ intervals"], rows
        )

    cases = {"Bellcore": mk.read_trace(path)} if path else {}
    cases |= {name: synthetic(name, 10**6, rng=1) for name in SOURCES}
    errors = ["scv", "autocorrelation", "E[N], mean / worst"]
    print_table(
        "Errors of `auto` on a million intervals",
        ["trace", "states", "time", *errors, "99th percentile, mean / worst"],
        (accuracy(*case) for case in cases.items()),
    )
    print_table(
        "The first half as a forecast of the second",
        ["trace", "change of rate", "`auto`, mean / worst", "replay, mean / worst"],
        (forecast(*case) for case in cases.items()),
    )
    if path:
        head = ["method", "states", *errors]
        print_table("Errors of each method on Bellcore", head, contest(cases["Bellcore"]))


if __name__ == "__main__":
    main()
