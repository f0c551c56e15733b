"""A trace's estimates, against direct formulas and against the process that made the data."""

import datetime
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mapkit as mk
from mapkit.errors import InputError, MapkitWarning

BURSTY = mk.MAP.mmpp([[-0.1, 0.1], [0.3, -0.3]], [5, 1])
ALTERNATING = mk.MAP([[-10, 0], [0, -1]], [[0.5, 9.5], [0.95, 0.05]])
X = np.random.default_rng(1).gamma(0.5, size=200)


def test_moments_and_autocorrelation_by_their_definitions():
    trace, centred = mk.Trace(X), X - X.mean()
    assert trace.scv == pytest.approx(stats.variation(X) ** 2)
    assert trace.skewness == pytest.approx(stats.skew(X))
    assert trace.moment(3) == pytest.approx(np.mean(X**3))
    assert trace.joint_moment((1, 2), lag=3) == pytest.approx(np.mean(X[:-3] * X[3:] ** 2))
    direct = np.correlate(centred, centred, "full")[199:] / (centred @ centred)
    assert_allclose(trace.acf(np.arange(200)), direct, atol=1e-14)
    assert_allclose(trace.acf([0, 7, 199]), direct[[0, 7, 199]], atol=1e-14)
    assert trace.idi(1) == pytest.approx(trace.scv)


def test_count_moments_against_counting_every_window():
    gaps = np.random.default_rng(2).integers(0, 6, 40)
    trace, times, length = mk.Trace(gaps), np.cumsum(gaps), gaps.sum()
    for t in (1, 7, 30):
        counts = [((times - start - 0.5) % length < t).sum() for start in range(length)]
        assert trace.idc(t) == pytest.approx(np.var(counts) / np.mean(counts) / (1 - t / length))
        assert trace.count_moment(t, 3, central=True) == pytest.approx(stats.moment(counts, 3))


@pytest.mark.parametrize("process", [BURSTY, ALTERNATING, mk.MAP.renewal(mk.PH.erlang(4, 1))])
def test_a_long_sample_has_the_descriptors_of_its_process(process):
    trace = mk.Trace(process.sample(300_000, rng=1))
    windows = np.array([0, 0.5, 5, 50, math.inf]) * process.mean
    assert_allclose(trace.idc(windows), process.idc(windows), rtol=0.06)
    assert_allclose(trace.idi([1, 10, 100]), process.idi([1, 10, 100]), rtol=0.06)
    assert_allclose(trace.acf([1, 2, 10]), process.acf([1, 2, 10]), atol=0.01)
    assert trace.beta == pytest.approx(process.acf(np.arange(2000)).sum(), rel=0.05)


def test_the_limit_is_steady_from_sample_to_sample():
    for process in (mk.MAP.poisson(1), BURSTY):
        limits = [mk.Trace(process.sample(20_000, rng=seed)).idi(math.inf) for seed in range(30)]
        assert_allclose(limits, process.idi(math.inf), rtol=0.3)
        assert np.mean(limits) == pytest.approx(process.idi(math.inf), rel=0.05)


@given(st.floats(-40, 40))
def test_the_time_unit_does_not_matter(power):
    unit, plain = 10**power, mk.Trace(X)
    scaled = mk.Trace(X * unit)
    assert_allclose(
        [scaled.scv, scaled.skewness, scaled.acf(2), scaled.beta, scaled.idc(3 * unit)],
        [plain.scv, plain.skewness, plain.acf(2), plain.beta, plain.idc(3)],
        rtol=1e-9,
    )


def test_constant_intervals():
    trace = mk.Trace.from_timestamps(np.arange(100) / 10)
    assert (trace.scv, trace.idi(math.inf)) == (0, 0)
    assert math.isnan(trace.acf(1))


NIGHT = pd.to_datetime("2024-03-31 00:59:58Z") + pd.to_timedelta([0, 1, 4, 6], "s")


@pytest.mark.parametrize(
    "data",
    [
        (1, 3, 2),
        iter([1, 3, 2]),
        pd.Series([1, 3, 2], index=[7, 8, 9], dtype="Int64"),
        pd.DataFrame({"gap": [1, 3, 2]}),
        pd.Series(pd.to_timedelta([1, 3, 2], "s")),
        [datetime.timedelta(seconds=s) for s in (1, 3, 2)],
        NIGHT.tz_convert("Europe/Berlin"),
        pd.Series(NIGHT.tz_convert("Europe/Berlin"))[::-1],
        NIGHT.tz_convert("Europe/Berlin").to_pydatetime().tolist(),
        NIGHT.to_numpy("M8[ns]"),
        mk.Trace([1, 3, 2]),
    ],
    ids=lambda data: type(data).__name__,
)
def test_kinds_of_input(data):
    assert_array_equal(mk.Trace(data).intervals, [1, 3, 2])


def test_whole_timestamps_keep_their_digits():
    times = [1_700_000_000_000_000_000 + t for t in (4, 0, 1, 6)]
    assert_array_equal(mk.Trace.from_timestamps(times).intervals, [1, 3, 2])


@pytest.mark.parametrize("per_tick", [0.05, 1, 3, 50])
def test_spreading_ties_restores_a_poisson_process(per_tick):
    times = np.cumsum(np.random.default_rng(3).exponential(1 / per_tick, 100_000)).astype(int)
    trace = mk.Trace.from_timestamps(times)
    assert trace.duration == pytest.approx(times[-1] - times[0], rel=1e-12)
    assert (trace.scv, trace.acf(1)) == pytest.approx((1, 0), abs=0.025)
    assert trace.intervals.min() > 0


def test_a_trace_cannot_change():
    data = X.copy()
    trace = mk.Trace(data)
    data[0] = 9
    assert trace[0] == X[0]
    assert_array_equal(trace[10:20].intervals, X[10:20])
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(pickle.dumps(trace)).intervals[0] = 1
    with pytest.raises(AttributeError):
        trace.intervals = data


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mk.Trace([1]), "at least 2"),
        (lambda: mk.Trace([1, -2]), r"intervals\[1\] is -2"),
        (lambda: mk.Trace([1, math.nan]), "NaN"),
        (lambda: mk.Trace(np.ones((3, 2))), "shape"),
        (lambda: mk.Trace("gaps.csv"), "read_trace"),
        (lambda: mk.Trace(pd.to_datetime(["2024-01-01", None, "2024-01-03"])), "NaT"),
        (lambda: mk.Trace(X).acf(200), "at most 199"),
        (lambda: mk.Trace(X).idi(101), "at most 100"),
        (lambda: mk.Trace(X).idc(X.sum()), "longer trace"),
        (lambda: mk.Trace.from_timestamps([1, 2, 3], ties="drop"), "ties"),
    ],
)
def test_errors(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_timestamps_passed_as_intervals_are_noticed():
    with pytest.warns(MapkitWarning, match="from_timestamps"):
        mk.Trace(np.cumsum(X))
