"""Immutable objects, and the settings that mapkit borrows, are safe to share between threads."""

import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib as mpl
import numpy as np
import pytest
import threadpoolctl
from models import SPP, random_map
from numpy.testing import assert_allclose

import mapkit as mk
from mapkit.markov import transient
from mapkit.processes.order3 import extended

E = mk.PH.exponential


def together(*calls):
    start = threading.Barrier(len(calls))

    def run(call):
        start.wait()
        return call()

    with ThreadPoolExecutor(len(calls)) as pool:
        return list(pool.map(run, calls))


def overlap(monkeypatch, owner, name, call):
    """Run `call` twice, so that the first to reach `owner.name` is also the first to finish."""
    original, first = getattr(owner, name), threading.current_thread()
    inside, done = threading.Event(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        second = []

        def paused(*args, **options):
            if threading.current_thread() is not first:
                inside.set()
                done.wait(60)
            elif not second:
                second.append(pool.submit(call))
                inside.wait(1)  # in vain if a lock keeps the second out
            return original(*args, **options)

        monkeypatch.setattr(owner, name, paused)
        try:
            results = [call()]
        finally:
            done.set()
        return [*results, second[0].result()]


def test_two_threads_that_square_the_same_power(monkeypatch):
    number = mk.Queue(mk.MAP.poisson(0.99), E(1)).number
    number.sf(1)
    found = overlap(monkeypatch, transient, "make_stochastic", lambda: number.sf(1000))
    assert_allclose([*found, number.sf(5000)], 0.99 ** np.array([1001, 1001, 5001]), rtol=1e-10)


def _queue_measures(q):
    laws = [q.number, q.seen_by_arrivals, q.waiting, q.sojourn]
    values = [[d.sf(300), d.cdf(1), d.ppf(0.9), d.moment(2)] for d in laws]
    return np.append(values, q.mean_waiting)


SHARED = {
    "queue": (lambda: mk.Queue(SPP, mk.PH.erlang(2, 8.1)), _queue_measures),
    "capacity": (lambda: mk.Queue(SPP, E(2.5), 2, capacity=1000), _queue_measures),
    "blocks": (lambda: mk.Queue(mk.BlockRenewal([1, 3], 4, 0.5), E(0.6)), _queue_measures),
    "map": (
        lambda: random_map(1, 4),
        lambda m: [m.acf(3), m.idc(9), m.idi(70), m.spectrum(1), m.skewness, *m.sample(3, 1)],
    ),
    "trace": (
        lambda: mk.Trace(SPP.sample(2000, 1)),
        lambda t: [t.scv, t.acf(2), t.idi(10), t.idc(5.0)],
    ),
    "order 3": (
        lambda: mk.order3.Invariants.of(mk.MAP.mmpp(1 - 3 * np.eye(3), [1, 4, 9])),
        lambda p: [p.idc(2), *p.to_mmpp().D1.diagonal()],
    ),
}


@pytest.mark.parametrize("kind", SHARED)
def test_threads_that_start_on_a_fresh_object_get_the_serial_answers(kind):
    make, measure = SHARED[kind]
    expected, shared, interval = measure(make()), make(), sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        found = together(*[lambda: measure(shared)] * 4)
    finally:
        sys.setswitchinterval(interval)
    assert_allclose([*found, measure(shared)], [expected] * 5, rtol=1e-13)


def test_the_shared_precision_is_never_changed(monkeypatch):
    context, changes = type(extended.mp), []
    plain = context.prec
    watched = property(plain.fget, lambda mp, bits: changes.append(bits) or plain.fset(mp, bits))
    monkeypatch.setattr(context, "prec", watched)
    source = mk.MAP.mmpp([[-1, 1, 0], [0, -2, 2], [3, 0, -3]], [1, 4, 9])
    mk.order3.Moments.of(source).to_map()
    mk.fit.map3(source)
    assert set(changes) <= {extended.mp.prec}


def test_readers_leave_the_warning_filters_alone(monkeypatch, tmp_path):
    np.save(path := tmp_path / "trace.npy", SPP.sample(100, 1))
    mk.read_trace(path)
    before = list(warnings.filters)
    overlap(monkeypatch, np.lib.format, "read_magic", lambda: mk.read_trace(path))
    assert warnings.filters == before


def test_figures_leave_the_settings_of_matplotlib_alone(monkeypatch):
    mk.plot.subplots()
    with mpl.rc_context():
        before = dict(mpl.rcParams.copy())
        overlap(monkeypatch, mpl.figure.Figure, "subplots", mk.plot.subplots)
        assert dict(mpl.rcParams.copy()) == before


def test_fits_give_the_blas_threads_back(monkeypatch):
    class Stop(Exception):
        pass

    def fit():
        with pytest.raises(Stop):
            mk.fit.auto(SPP)

    def stop(*_):
        raise Stop

    def threads():
        return [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]

    module = sys.modules[mk.fit.auto.__module__]
    monkeypatch.setattr(module, "Goal", stop)
    with threadpoolctl.threadpool_limits(2):
        before = threads()
        overlap(monkeypatch, module, "Goal", fit)
        assert threads() == before
