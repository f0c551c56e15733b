import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import SPP
from numpy.testing import assert_allclose

import mapkit as mk
from mapkit.errors import InfeasibleError, InputError, MissingDescriptorError

METHODS = [mk.fit.heffes, mk.fit.heffes_lucantoni, mk.fit.gusella, mk.fit.ferng_chang]
THREE = mk.MAP.mmpp([[-0.2, 0.1, 0.1], [0.05, -0.1, 0.05], [0.3, 0.3, -0.6]], [4, 2, 12])
each_method = pytest.mark.parametrize("method", METHODS)


def spp(high, low, down, up):
    return mk.MAP.mmpp([[-down, down], [up, -up]], [high, low])


def assert_same(model, source, tolerance):
    assert_allclose(model.D0, source.D0, rtol=tolerance)
    assert_allclose(model.D1, source.D1, atol=tolerance * source.rate, rtol=tolerance)


@each_method
@settings(max_examples=60)
@given(seed=st.integers(0, 10**6), interrupted=st.booleans(), unit=st.integers(-9, 9))
def test_an_spp_is_recovered_on_the_boundary_too(method, seed, interrupted, unit):
    rng = np.random.default_rng(seed)
    low = 0 if interrupted else 10 ** rng.uniform(-3, -0.1)
    source = spp(1, low, *10 ** rng.uniform(-4, 1, 2)).rescale(mean=10.0**unit)
    assert_same(method(source).model, source, 1e-5)


@each_method
@pytest.mark.parametrize("source", [mk.MAP.poisson(3), spp(3, 3, 1, 2)])
def test_a_poisson_target_needs_one_phase(method, source):
    assert_allclose(method(source).model.D1, [[3]])


@each_method
def test_smooth_traffic_is_refused(method):
    with pytest.raises(InfeasibleError, match="but an SPP has"):
        method(mk.PH.erlang(3, 1))


@each_method
def test_a_trace_leads_back_to_its_source(method):
    source = spp(5, 1, 0.3, 0.3)
    assert_same(method(mk.Trace(source.sample(400_000, rng=2))).model, source, 0.2)


@pytest.mark.parametrize("t1", [1e-3, 1, 1e5])
@pytest.mark.parametrize("t2", [1e-2, 2, 1e5])
def test_windows_far_from_the_time_constant(t1, t2):
    assert_same(mk.fit.heffes_lucantoni(SPP, t1=t1, t2=t2).model, SPP, 1e-5)
    assert_same(mk.fit.gusella(SPP, t1=t1).model, SPP, 1e-5)


def test_equal_switching_rates_need_no_special_case():
    source = spp(5, 1, 0.2, 0.2)
    assert_same(mk.fit.heffes_lucantoni(source, t1=1, t2=2).model, source, 1e-9)


def test_heffes_matches_the_rate_of_a_larger_mmpp():
    def rate_facts(m):
        pi, excess = m.stationary, m.D1.diagonal() - m.rate
        memory = np.linalg.solve(pi - m.D0 - m.D1, excess)
        return m.rate, pi @ excess**2, pi @ excess**3, pi * excess @ memory

    assert_allclose(rate_facts(mk.fit.heffes(THREE).model), rate_facts(THREE))


def test_heffes_does_not_depend_on_the_representation():
    assert_same(mk.fit.heffes(mk.fit.amap2(SPP).model).model, SPP, 1e-9)


def test_short_windows_show_the_rate():
    assert_same(mk.fit.heffes(THREE, window=1e-3).model, mk.fit.heffes(THREE).model, 1e-3)


def test_typed_descriptors_give_the_source():
    """The rate is 5 or 1 with probabilities 3/4 and 1/4; the counts are from the closed forms."""
    rate = {"mean": 0.25, "rate_variance": 3, "rate_skewness": -2 / math.sqrt(3)}
    assert_same(mk.fit.heffes(mk.Descriptors(**rate, time_constant=2.5)).model, SPP, 1e-9)
    assert_same(mk.fit.heffes(mk.Descriptors(**rate, idc=4.75)).model, SPP, 1e-9)
    counts = mk.Descriptors(
        mean=0.25,
        scv=21 / 11,
        idc={1: 4.75 - 3.75 * -math.expm1(-0.4) / 0.4, math.inf: 4.75},
        third_count_moments={2: SPP.count_moment(2, 3, central=True)},
    )
    for method in (mk.fit.gusella, mk.fit.heffes_lucantoni):
        assert_same(method(counts).model, SPP, 1e-9)


def test_symmetric_counts_are_a_target_like_any_other():
    target = mk.Descriptors(mean=0.25, idc={1: 1.66, math.inf: 4.75}, third_count_moments={2: 0})
    model = mk.fit.heffes_lucantoni(target).model
    assert model.count_moment(2, 3, central=True) == pytest.approx(0, abs=1e-9)


def counts(early=3, **more):
    return mk.Descriptors(mean=1, idc={5: early, math.inf: 8}, **more)


def rates(**given):
    return mk.Descriptors(**{"mean": 1, "rate_variance": 4, "rate_skewness": 2, "idc": 8} | given)


def intervals(acf):
    return mk.Descriptors(mean=1, scv=4, skewness=5, acf=acf)


@pytest.mark.parametrize(
    ("method", "target", "text"),
    [
        (mk.fit.gusella, counts(scv=8.001), "1 < scv ≤ 8"),
        (mk.fit.gusella, counts(scv=1), "1 < scv ≤ 8"),
        (mk.fit.gusella, counts(1, scv=2), "longer window"),
        (mk.fit.gusella, counts(8, scv=2), "shorter window"),
        (mk.fit.heffes_lucantoni, counts(third_count_moments={5: 1}), "reaches only .* or more"),
        (mk.fit.heffes, rates(rate_skewness=1.499), "only 1.5 or more"),
        (mk.fit.heffes, rates(rate_variance=0), "needs a positive one"),
        (mk.fit.ferng_chang, intervals(-1e-5), "from 0 up to but not including 0.375"),
        (mk.fit.ferng_chang, intervals(0.375), "not including 0.375"),
    ],
)
def test_targets_past_the_boundary_are_told_the_range(method, target, text):
    with pytest.raises(InfeasibleError, match=text):
        method(target)


def test_missing_and_conflicting_descriptors():
    with pytest.raises(MissingDescriptorError, match="of the rate, not of intervals"):
        mk.fit.heffes(intervals(0.1))
    with pytest.raises(MissingDescriptorError, match="Choose one with t1="):
        mk.fit.gusella(mk.Descriptors(mean=1, scv=2, idc={1: 2, 2: 3, math.inf: 8}))
    with pytest.raises(InputError, match="idc and time_constant set the same limit"):
        rates(time_constant=1)
    with pytest.raises(InputError, match="needs mean= and rate_variance="):
        mk.Descriptors(mean=1, time_constant=1)
    with pytest.raises(InputError, match="t1 is 0"):
        mk.fit.gusella(SPP, t1=0)
