"""The log-likelihood against closed forms and extended precision."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import SPP, random_map
from scipy import stats

import mapkit as mk


def precise(model, intervals):
    with mpmath.workdps(50):
        D0, D1 = mpmath.matrix(model.D0.tolist()), mpmath.matrix(model.D1.tolist())
        row = mpmath.matrix([model.marginal.alpha.tolist()])
        for x in intervals:
            row = row * mpmath.expm(D0 * x) * D1
        return float(mpmath.log(sum(row)))


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([1, 5]))
def test_random_maps_agree_with_extended_precision(seed, decades):
    model = random_map(seed, decades=decades)
    intervals = model.sample(4, rng=seed) * [1, 1e-6, 300, 1]
    assert mk.log_likelihood(model, intervals) == pytest.approx(precise(model, intervals), 1e-9)


def test_an_erlang_is_accurate_in_both_tails():
    intervals = [1e-3, 0.4, 20, 1e5]
    expected = stats.gamma(30, scale=0.5).logpdf(intervals).sum()
    assert mk.log_likelihood(mk.PH.erlang(30, 2), intervals) == pytest.approx(expected, rel=1e-11)


def test_a_forced_fast_phase_survives_a_long_interval():
    alternating = mk.MAP([[-1000, 0], [0, -1]], [[0, 1000], [1, 0]])
    expected = math.log(0.5 * 1000) - 1000 * 5 - 7
    assert mk.log_likelihood(alternating, [5, 7]) == pytest.approx(expected, rel=1e-12)


def test_a_long_trace_neither_underflows_nor_depends_on_the_unit():
    x = SPP.sample(300_000, rng=1)
    assert mk.log_likelihood(mk.MAP.poisson(4), x) == pytest.approx(
        len(x) * math.log(4) - 4 * x.sum(), rel=1e-10
    )
    scaled = mk.log_likelihood(SPP.rescale(mean=SPP.mean * 1e6), x * 1e6)
    assert scaled + len(x) * np.log(1e6) == pytest.approx(mk.log_likelihood(SPP, x), rel=1e-9)


def test_impossible_data_have_no_likelihood():
    assert mk.log_likelihood(mk.PH.erlang(2, 1), [1, 0, 2]) == -math.inf
    assert mk.log_likelihood(mk.PH.exponential(1), [1, 0, 2]) == pytest.approx(-3)


@pytest.mark.parametrize(("order", "x"), [(30, 1e-11), (30, 1e-20), (150, 0.01), (30, 1e22)])
def test_an_interval_far_from_an_erlangs_mean_does_not_underflow(order, x):
    expected = (order - 1) * math.log(x) - x - math.lgamma(order)
    found = mk.log_likelihood(mk.PH.erlang(order, 1), [x, x])
    assert found == pytest.approx(2 * expected, rel=1e-12)
