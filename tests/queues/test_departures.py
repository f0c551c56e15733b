"""Departure processes, against the paper's numbers and routes that merge nothing."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import SPP, at_load, random_map
from numpy.testing import assert_allclose

import mapkit as mk
from mapkit.errors import InputError, TooLargeError
from mapkit.papers import sadre_haverkort as paper

CASES = paper.cases()
FIRST = CASES["Table 1"].first
seeds = st.integers(0, 10**6)
groupings = st.sets(st.integers(1, 40), min_size=1, max_size=6).map(lambda s: [0, *sorted(s)])


def gap_transform(queue, s):
    """After a departure comes a service, and before it an arrival if nobody was left."""
    chain = queue._chain
    arrivals, service = chain.arrivals, chain.service
    levels, rest = chain.level_vectors(2)
    emptied, busy = (v @ chain.down.dense() / queue.throughput for v in (levels[1], rest))
    arrive, serve = (
        np.linalg.solve(s * np.eye(p.order) - p.D0, p.D1.sum(axis=1)) for p in (arrivals, service)
    )
    return emptied @ np.kron(arrive, serve) + busy @ np.kron(np.ones(arrivals.order), serve)


@given(seeds, groupings, st.sampled_from([None, 1, 7]), st.floats(0.01, 0.999))
def test_the_law_of_a_gap_is_exact_for_every_grouping(seed, levels, capacity, load):
    queue = at_load(random_map(seed), random_map(seed + 1), load, capacity=capacity)
    points = queue.throughput * np.array([0.1, 1, 10])
    wanted = [gap_transform(queue, s) for s in points]
    assert_allclose(queue.departures(levels).marginal.laplace(points), wanted, rtol=1e-10)


@given(seeds, st.integers(2, 6))
def test_clipping_keeps_the_first_correlations(seed, level):
    queue = at_load(random_map(seed, 2), random_map(seed + 1, 2), 0.6)
    lags = np.arange(1, level)
    assert_allclose(queue.departures(level).acf(lags), queue.departures(25).acf(lags), atol=1e-12)


def test_clipping_does_not_keep_the_next_correlation():
    assert abs(FIRST.departures(4).acf(4) / FIRST.departures(30).acf(4) - 1) > 0.01


@pytest.mark.parametrize("levels", [1, 9, [0, 1, 2, 4, 8], [0, 5]])
@pytest.mark.parametrize("servers", [1, 3])
def test_markovian_servers_give_poisson_departures(levels, servers):
    out = mk.Queue(mk.MAP.poisson(0.7), mk.PH.exponential(1 / servers), servers).departures(levels)
    assert_allclose(out.marginal.laplace([0.1, 3]), [0.7 / 0.8, 0.7 / 3.7], rtol=1e-12)
    assert_allclose(out.acf(range(1, 30)), 0, atol=1e-13)
    assert_allclose(out.idc([0.5, 20, math.inf]), 1, rtol=1e-11)


def test_several_servers_keep_the_law_of_a_gap():
    queue = mk.Queue(SPP, mk.PH.exponential(1.2), servers=4, capacity=20)
    exact = [queue.departures().moment(k) for k in (1, 2, 3)]
    assert exact[0] == pytest.approx(1 / queue.throughput, rel=1e-12)
    for out in queue.departures(1), queue.departures([0, 2, 9]), queue.departures(max_order=15):
        assert_allclose([out.moment(k) for k in (1, 2, 3)], exact, rtol=1e-11)


def test_a_loss_system_with_one_place_sends_a_renewal_stream():
    out = mk.Queue(mk.MAP.poisson(3), mk.PH.erlang(2, 1), capacity=1).departures()
    assert out.marginal.laplace(0.5) == pytest.approx(3 / 3.5 / 1.5**2)
    assert out.acf(1) == pytest.approx(0, abs=1e-14)


def test_without_losses_the_long_run_dispersion_is_that_of_the_arrivals():
    queue = at_load(SPP, mk.PH.erlang(2, 1), 0.5, capacity=80)
    assert queue.departures().idc(math.inf) == pytest.approx(SPP.idc(math.inf), rel=1e-9)


@pytest.mark.parametrize(("load", "capacity", "scv"), [(1e-6, None, 1.0), (1e6, 120, 0.5)])
def test_levels_whose_probability_underflows(load, capacity, scv):
    queue = at_load(mk.MAP.poisson(1), mk.PH.erlang(2, 1), load, capacity=capacity)
    for levels in 120, [0, 1, 30, 70, 100]:
        assert queue.departures(levels).scv == pytest.approx(scv, rel=1e-5)


def test_the_papers_state_counts_and_first_table():
    case = CASES["Table 1"]
    assert [case.departures(scheme).order for scheme in case.schemes] == [134, 134, 134, 186]
    assert np.round(list(case.approximations.values()), 1).tolist() == [19.8, 20.8, 21.0, 21.0]


# The last column is the value at a high clipping level, which simulation confirms.
@pytest.mark.parametrize(
    ("name", "budget", "truth"),
    [
        ("Table 1", 134, 24.1),
        ("Table 1", 186, 24.1),
        ("Table 2", 67, 28.0),
        ("Table 3", 268, 21.2),
        ("Table 4, μ = 1.9", 90, 7.57),
        ("Table 4, μ = 1.7", 90, 49.0),
    ],
)
def test_the_automatic_grouping_is_no_worse_than_the_papers_best(name, budget, truth):
    case = CASES[name]
    best = max(v for s, v in case.approximations.items() if case.departures(s).order <= budget)
    assert best * (1 - 1e-12) <= case.automatic(budget) < truth


@given(seeds, st.integers(12, 60), st.sampled_from([None, 30]), st.floats(0.05, 0.99))
def test_a_budget_is_kept_in_any_time_unit(seed, budget, capacity, load):
    arrivals, service = random_map(seed, 2), random_map(seed + 1, 2)
    queue = at_load(arrivals, service, load, capacity=capacity)
    assert queue.departures(max_order=budget).order <= budget
    fast = at_load(arrivals.rescale(mean=1e-9), service, load, capacity=capacity)
    assert fast.grouping(budget) == queue.grouping(budget)


def test_a_generous_budget_is_exact_or_is_not_wasted():
    assert mk.Queue(SPP, mk.PH.erlang(2, 9), capacity=6).grouping(10**9) == list(range(7))
    assert mk.Queue(mk.MAP.poisson(1), mk.PH.erlang(2, 20)).departures(max_order=10**9).order < 40


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"levels": [1, 2, 4]}, r"\[1, 2, 4\].*must start at 0"),
        ({"levels": [0, 1, 4, 4]}, r"levels\[3\] is 4.*increase.*above 4"),
        ({"levels": [0, 1.5]}, "1.5.*whole"),
        ({"levels": [0]}, "at least two"),
        ({"levels": []}, "must start at 0"),
        ({"levels": [0, 1, 10**12]}, "1,000,000 or below"),
        ({"levels": 0}, "clipping level is 0.*at least 1"),
        ({"levels": "33"}, "whole number"),
        ({"max_order": 5}, "max_order is 5.*at least 6"),
        ({"levels": 3, "max_order": 50}, "not both"),
        ({}, "max_order=200"),
    ],
)
def test_bad_groupings(arguments, message):
    with pytest.raises(InputError, match=message):
        FIRST.departures(**arguments)


def test_a_huge_clipping_level_is_refused_at_once():
    with pytest.raises(TooLargeError):
        FIRST.departures(10**12)


def test_the_papers_notation():
    assert paper.grouping("3") == [0, 1, 2, 3]
    assert paper.grouping("2-6-14") == [0, 1, 2, 4, 6, 10, 14]
    for scheme in "0", "4-2", "a":
        with pytest.raises(InputError, match="4-40-84"):
            paper.grouping(scheme)
