"""Replay against exact queues, closed forms, and a plain event loop."""

import tracemalloc

import numpy as np
import pytest
from models import SPP
from scipy.optimize import brentq

import mapkit as mk
from mapkit.errors import InputError, TooLargeError, UnstableQueueError
from mapkit.simulation.replay import sojourn_moments


@pytest.fixture(scope="module")
def trace():
    return mk.Trace(SPP.sample(3_000_000, rng=1)).rescale(mean=SPP.mean)


def test_regular_arrivals_give_the_closed_form_of_d_m_1():
    root = brentq(lambda s: s - np.exp(-(1 - s) / 0.7), 0, 0.99)
    result = mk.replay(np.ones(7), mk.PH.exponential(1 / 0.7), passes=300_000, rng=1)
    assert abs(result.mean_number.mean - 0.7 / (1 - root)) < 2 * result.mean_number.half_width
    assert result.mean_number.half_width < 0.02
    assert result.waiting.sf(0) == pytest.approx(root, rel=0.01)
    assert result.sojourn.ppf(0.99) == pytest.approx(0.7 * np.log(100) / (1 - root), rel=0.02)


@pytest.mark.parametrize(
    ("service", "servers", "capacity"),
    [
        (mk.PH.erlang(3, 20), 1, None),
        (SPP.rescale(rate=8), 1, 6),
        (mk.PH.exponential(2), 1, 4),
        (mk.PH.exponential(1.2), 5, None),
        (mk.PH.exponential(1.5), 3, 3),
        (mk.PH.exponential(1.0), 4, 9),
    ],
)
def test_a_long_sample_behaves_like_its_map(trace, service, servers, capacity):
    exact = mk.Queue(SPP, service, servers, capacity)
    result = mk.replay(trace, service, servers, capacity, passes=2, rng=2)
    for name in ["mean_number", "mean_sojourn", "mean_waiting", "utilization", "loss_probability"]:
        assert getattr(result, name).mean == pytest.approx(getattr(exact, name), rel=0.03), name
    assert result.load == pytest.approx(exact.load)
    for name in ["waiting", "sojourn"]:
        ours, theirs = getattr(result, name), getattr(exact, name)
        assert ours.ppf(0.95) == pytest.approx(theirs.ppf(0.95), rel=0.03)


def test_erlang_loss_does_not_depend_on_the_service_law():
    arrivals = mk.Trace(mk.MAP.poisson(2).sample(300_000, rng=3)).rescale(rate=2)
    result = mk.replay(arrivals, mk.PH.erlang(5, 5), 3, 3, passes=2, rng=1)
    assert result.loss_probability.mean == pytest.approx((8 / 6) / (1 + 2 + 2 + 8 / 6), rel=0.02)


def test_the_curve_agrees_with_exact_moments(trace):
    loads, service = np.array([0.3, 0.6]), mk.PH.erlang(2, 1)
    curve = sojourn_moments(trace, service, loads, 10**6, np.random.default_rng(1))
    delays = [mk.Queue(SPP.rescale(mean=1), service.rescale(mean=load)).sojourn for load in loads]
    assert curve == pytest.approx(np.array([[d.moment(k) for d in delays] for k in (1, 2)]), 0.04)


def test_memory_does_not_grow_with_the_trace(trace):
    mk.replay(trace[:9999], mk.PH.exponential(8), passes=2, rng=1)
    tracemalloc.start()
    mk.replay(trace, mk.PH.exponential(8), passes=2, rng=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3e6


def test_a_seed_fixes_the_result_in_any_time_unit(trace):
    a, b = (
        mk.replay(trace[:999].intervals * unit, mk.PH.exponential(6 / unit), passes=20, rng=5)
        for unit in (1, 1e-9)
    )
    assert b.mean_number.mean == pytest.approx(a.mean_number.mean, rel=1e-9)
    assert b.sojourn.ppf(0.9) == pytest.approx(1e-9 * a.sojourn.ppf(0.9), rel=1e-6)


def test_a_generator_that_cannot_spawn_is_a_seed_too():
    first, again, other = (
        mk.replay([1, 2], mk.PH.exponential(2), passes=5000, rng=np.random.Generator(bits))
        for bits in (np.random.Philox(key=key) for key in (1, 1, 2))
    )
    assert first == again != other


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"service": mk.PH.exponential(0.4)}, UnstableQueueError, "load is 1.25"),
        ({"service": 2.0}, InputError, "PH.exponential"),
        ({"servers": 3, "capacity": 2}, InputError, "at least the number of servers"),
        ({"passes": 1}, InputError, "passes is 1"),
        ({"passes": 10**13}, TooLargeError, "hours"),
        ({"trace": SPP}, InputError, "model.sample"),
        ({"trace": "log.csv"}, InputError, "read_trace"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        mk.replay(**{"trace": [1, 3, 2], "service": mk.PH.exponential(1), **arguments})
