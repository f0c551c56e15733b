import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mapkit as mk
from mapkit.errors import InfeasibleError

seeds = st.integers(0, 10**6)


def moments(ph):
    return [ph.moment(k) for k in (1, 2, 3)]


def order_for(*raw):
    return mk.fit.aph(mk.Descriptors(moments=raw)).model.order


@given(seeds, st.integers(-9, 9))
def test_h2_recovers_a_hyperexponential(seed, decade):
    rng = np.random.default_rng(seed)
    p, rates = 10 ** rng.uniform(-4, -0.1), np.array([10 ** rng.uniform(0.2, 4), 1]) * 10.0**decade
    model = mk.fit.h2(mk.PH.hyperexponential([1 - p, p], rates)).model
    assert_allclose(model.alpha, [1 - p, p], rtol=1e-6)
    assert_allclose(-model.T.diagonal(), rates, rtol=1e-6)


def test_h2_on_and_past_its_boundary():
    assert mk.fit.h2(mk.Descriptors(moments=[1, 2, 6])).model.order == 1
    assert mk.fit.h2(mk.Descriptors(moments=[1, 4, 24.0001])).exact
    for raw, text in [
        ([1, 4, 24], "skewness > 2.6943"),
        ([1, 2, 7], "scv > 1"),
        ([1, 1.5, 3], "scv >"),
    ]:
        with pytest.raises(InfeasibleError, match=text):
            mk.fit.h2(mk.Descriptors(moments=raw))


@settings(max_examples=200)
@given(seeds, st.integers(2, 12), st.integers(-9, 9))
def test_aph_needs_no_more_phases_than_an_acyclic_source(seed, order, decade):
    rng = np.random.default_rng(seed)
    rates = 10 ** (rng.uniform(0, rng.uniform(0, 2), order) + decade)
    source = mk.PH.coxian(rates, 1 - rng.random(order - 1) ** rng.uniform(1, 12))
    model = mk.fit.aph(source).model
    assert model.order <= order
    assert not np.tril(model.T, -1).any()
    assert_allclose(moments(mk.PH(model.alpha, model.T)), moments(source), rtol=1e-7)


@settings(max_examples=100)
@given(st.floats(-1.3, 3), st.floats(-0.7, 4))
def test_aph_reaches_what_meco_does_with_no_more_phases(log_scv, log_room):
    c = 10 ** (log_scv / 2)
    target = mk.Descriptors(mean=3, scv=c**2, skewness=c - 1 / c + 10**log_room)
    model = mk.fit.aph(target).model
    assert_allclose(moments(model), moments(target), rtol=1e-7)
    assert model.order <= mk.fit.meco(target).model.order


@pytest.mark.parametrize(
    ("bound", "below", "at", "above"),
    [(16.079377140256387, 5, 4, 4), (16.577458090899107, 4, 3, 3), (17.081405365964276, 3, 3, 4)],
)
def test_the_order_steps_at_the_published_bounds(bound, below, at, above):
    """The bounds for moments 1.9 and 5 are the examples in the documentation of BuTools."""
    assert [order_for(1.9, 5, bound * (1 + s)) for s in (-1e-6, 0, 1e-6)] == [below, at, above]


@pytest.mark.parametrize(
    ("raw", "order"),
    [
        ((1, 2, 6), 1),
        ((1, 1.5, 3), 2),
        ((1, 1.5, 9), 4),
        ((1, 2, 7), 3),
        ((1, 2, 5.9), 3),
        ((1, 4, 24.001), 2),
        ((1, 4, 24), 3),
        ((10, 125, 8400), 6),
    ],
)
def test_singular_targets(raw, order):
    assert order_for(*raw) == order


@pytest.mark.parametrize(
    ("scv", "skewness", "text"),
    [
        (0, 1, "scv 0"),
        (4, 1.5, "falls to 1.5"),
        (1e-4, 1, "1,000 phases"),
        (1e100, 1e60, "up to 1e30"),
    ],
)
def test_aph_refusals(scv, skewness, text):
    with pytest.raises(InfeasibleError, match=text):
        mk.fit.aph(mk.Descriptors(mean=1, scv=scv, skewness=skewness))


@pytest.mark.parametrize("method", [mk.fit.h2, mk.fit.aph])
def test_a_trace_gets_its_sample_moments(method):
    x = np.random.default_rng(1).lognormal(size=2000)
    assert_allclose(moments(method(mk.Trace(x)).model), [np.mean(x**k) for k in (1, 2, 3)])
