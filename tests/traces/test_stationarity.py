"""Trends and cycles are found when they are planted, and seldom otherwise."""

import numpy as np
import pytest

import mapkit as mk
from benchmarks.trace_cases import SOURCES, synthetic
from mapkit.traces.stationarity import strongest_cycle, trend


@pytest.mark.parametrize("repeats", [2, 3.5, 30])
def test_a_cycle_is_measured(repeats):
    trace = synthetic("cyclic", int(10_000 * repeats), rng=1)
    cycle = strongest_cycle(trace)
    assert cycle.period == pytest.approx(10_000, rel=0.04)
    assert cycle.swing == pytest.approx(0.5, rel=0.1)
    assert trend(trace) is None


def test_a_trend_is_measured():
    # The rate grows from 1 to 2, so its means over the outer thirds are 7/6 and 11/6.
    times = np.sqrt(1 + 3 * np.sort(np.random.default_rng(1).random(20_000)))
    trace = mk.Trace(np.diff(times))
    assert trend(trace) == pytest.approx(11 / 7, rel=0.04)
    assert strongest_cycle(trace) is None


def test_stationary_sources_seldom_raise_an_alarm():
    sources = [name for name in SOURCES if name != "cyclic"]
    samples = [synthetic(s, n, seed) for s in sources for n in (500, 20_000) for seed in range(15)]
    assert np.mean([bool(strongest_cycle(trace) or trend(trace)) for trace in samples]) < 0.04
