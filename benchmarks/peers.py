"""mapkit's speed beside BuTools, KPC-Toolbox and LINE, once their answers are seen to agree."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from line_solver.api import mam as line
from line_solver.lib import kpctoolbox as kpc
from line_solver.lib.thirdparty.butools import fitting as bu_fitting
from line_solver.lib.thirdparty.butools import map as bu_map
from line_solver.lib.thirdparty.butools import queues as bu_queues
from measuring import (
    best_time,
    best_times,
    dense_map,
    duration,
    print_table,
    quietly,
    table_one_departures,
)
from numpy.testing import assert_allclose

import mapkit as mk

Row = list[str]
HEAD = ["work", "mapkit", "fastest peer", "ratio", "target"]


def row(work: str, ours: float, peers: Mapping[str, float], target: float) -> Row:
    name = min(peers, key=peers.__getitem__)
    ratio = peers[name] / ours
    shown = f"{ratio:.1f}" if ratio < 100 else f"{ratio:,.0f}"
    status = f"{target:g}" + ("" if ratio >= target else ", **missed**")
    return [work, duration(ours), f"{name} {duration(peers[name])}", shown, status]


def race(
    work: str, ours: Callable[[], Any], peers: Mapping[str, Callable[[], Any]], target: float
) -> Row:
    """Time one job on all sides. A peer's time counts only with the same answer."""
    (seconds, answer), *others = best_times([ours, *peers.values()])
    times = {}
    for name, (time, theirs) in zip(peers, others, strict=True):
        times[name] = time
        assert_allclose(np.ravel(theirs), answer, rtol=1e-5, atol=1e-9, err_msg=f"{name}: {work}")
    return row(work, seconds, times, target)


def queue_race(work: str, arrivals: mk.MAP, service: mk.MAP, target: float) -> Row:
    """Every side starts from the four matrices, so mapkit's time includes its validation."""
    a, s = (arrivals.D0.copy(), arrivals.D1.copy()), (service.D0.copy(), service.D1.copy())
    peers = {
        "BuTools": lambda: bu_queues.MAPMAP1(*map(np.asmatrix, (*a, *s)), "ncMoms", 1),
        "LINE": lambda: line.qbd_mapmap1(a, s)[1],
    }
    label = f"{work}, {arrivals.order} × {service.order} phases"
    return race(label, lambda: mk.Queue(mk.MAP(*a), mk.MAP(*s)).mean_number, peers, target)


def queues() -> Iterator[Row]:
    erlang = mk.MAP.renewal(mk.PH.erlang(4, 4 / 0.9))
    for a, s in [(2, 1), (2, 2), (4, 2), (4, 4), (8, 4), (8, 8), (64, 1)]:
        yield queue_race("dense MAPs", dense_map(a, 1), dense_map(s, 2).rescale(mean=0.9), 1)
    for level in (65, 130):
        yield queue_race("departures into Erlang-2", *table_one_departures(level), 5)
    yield queue_race("dense MAP into Erlang-4", dense_map(128, 1), erlang, 5)
    yield queue_race("dense MAPs", dense_map(32, 1), dense_map(16, 2).rescale(mean=0.9), 5)


def descriptors() -> Iterator[Row]:
    m = dense_map(256, 3)
    D0, D1 = m.D0.copy(), m.D1.copy()
    lags, times = np.linspace(1, 1e6, 1000).astype(int), np.geomspace(0.1, 1e5, 100)
    lags[:500] = np.arange(1, 501)
    peer = {"LINE": lambda: line.map_acf(D0, D1, lags)}
    work = "autocorrelation, 256 states, 1,000 lags to 10⁶"
    yield race(work, lambda: mk.MAP(D0, D1).acf(lags), peer, 10)
    peer = {"LINE": lambda: line.map_count_idc(D0, D1, times)}
    yield race("IDC, 256 states, 100 times", lambda: mk.MAP(D0, D1).idc(times), peer, 10)


def sampling() -> Iterator[Row]:
    """LINE's sampler drops the correlation, so its answer differs and it is left out."""
    for order in (2, 4):
        m, n = dense_map(order, 4), 100_000
        np.random.seed(1)  # noqa: NPY002  (BuTools draws from the global generator)
        matrices = np.asmatrix(m.D0), np.asmatrix(m.D1)
        rivals = [partial(m.sample, 10**7, rng=1), partial(bu_map.SamplesFromMAP, *matrices, n)]
        (ours, sample), (theirs, other) = best_times(rivals, rounds=8)
        for x in (sample, np.ravel(other)):
            found = [x.mean(), np.corrcoef(x[:-1], x[1:])[0, 1]]
            assert_allclose(found, [m.mean, m.acf(1)], atol=0.04)
        work = f"a million intervals, {order} states ({10 / ours:.0f} million a second)"
        yield row(work, ours / 10, {"BuTools": theirs * 1e6 / n}, 200)


def em_iteration() -> Iterator[Row]:
    """An iteration's time is the difference between a long run and a short one."""
    orders, n = [2, 2, 2, 2], 20_000
    x = dense_map(4, 5).sample(10**6, rng=1)
    trace, short = mk.Trace(x), mk.Trace(x[:n])

    def per_iteration(run: Callable[[int], Any], more: int) -> float:
        return (best_time(lambda: run(2 + more), 2)[0] - best_time(lambda: run(2), 2)[0]) / more

    def ours(data: mk.Trace, iterations: int) -> mk.Fit:
        return mk.fit.erlang_hmm(
            data, orders, max_iter=iterations, tol=0, restarts=1, progress=False
        )

    peers = {
        "BuTools": lambda k: bu_fitting.MAPFromTrace(x[:n], orders, k, 0)[:2],
        "KPC-Toolbox": lambda k: kpc.erchmm_emfit(x[:n], orders, k, 0, verbose=False)[0],
    }
    theirs = [mk.MAP(*map(np.asarray, quietly(peer, 40)), repair=True) for peer in peers.values()]
    # The starting points differ, so the fits need only be as good: per interval, within 0.01.
    best = max(mk.log_likelihood(model, short) for model in theirs)
    assert mk.log_likelihood(ours(short, 40).model, short) / n > best / n - 0.01
    (long, last), (brief, first) = (best_time(lambda k=k: ours(trace, k), 2) for k in (42, 2))
    seconds = (long - brief) / (last.parameters["iterations"] - first.parameters["iterations"])
    for (name, peer), target in zip(peers.items(), (300, math.nan), strict=True):
        times = {name: per_iteration(peer, 4) * len(x) / n}
        result = row(
            "one EM iteration, orders 2, 2, 2, 2, a million intervals", seconds, times, target
        )
        yield result if name == "BuTools" else [*result[:-1], ""]


def main() -> None:
    warnings.simplefilter("ignore")
    print_table("MAP/MAP/1, mean number in the system", HEAD, queues())
    print_table(
        "Descriptors, sampling and EM",
        HEAD,
        (r for f in (descriptors, sampling, em_iteration) for r in f()),
    )


if __name__ == "__main__":
    main()
