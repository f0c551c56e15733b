import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import SPP
from numpy.testing import assert_allclose

import mapkit as mk
from mapkit.errors import InfeasibleError, InputError, MissingDescriptorError
from mapkit.fit.moments.erlang_mixture import minimum_order, skewness_bound
from mapkit.papers import johnson


@st.composite
def shapes(draw):
    c, room = draw(st.floats(0.3, 6)), draw(st.floats(0.3, 20))
    return {"mean": 10.0 ** draw(st.integers(-12, 12)), "scv": c**2, "skewness": c - 1 / c + room}


@given(shapes())
def test_meco_has_three_moments_at_the_least_order(shape):
    target = mk.Descriptors(**shape)
    model, c = mk.fit.meco(target).model, math.sqrt(shape["scv"])
    assert_allclose([model.moment(k) for k in (1, 2, 3)], [target.moment(k) for k in (1, 2, 3)])
    if n := minimum_order(c**2, shape["skewness"]) - 1:
        assert c <= 1 / math.sqrt(n) + 1e-8 or shape["skewness"] <= skewness_bound(n, c) + 1e-8


@given(shapes(), st.sampled_from(["lag1", "idi"]), st.floats(-0.2, 1.2))
def test_a_target_is_met_inside_the_range_and_clipped_outside(shape, match, place):
    order = minimum_order(shape["scv"], shape["skewness"], 0.05)
    low, high = mk.fit.markov_meco_range(mk.Descriptors(**shape), match, order)
    wanted = float(
        np.clip(low + place * (high - low), *((-1, 1) if match == "lag1" else (0, None)))
    )
    target = mk.Descriptors(**shape, **{"acf" if match == "lag1" else "idi": wanted})
    fit = mk.fit.markov_meco(target, match, order)
    achieved = fit.model.acf(1) if match == "lag1" else fit.model.idi(math.inf)
    assert achieved == pytest.approx(np.clip(wanted, low, high), rel=1e-7, abs=1e-10)
    if not low - 1e-6 * max(1, low) <= wanted <= high + 1e-6 * max(1, high):
        assert not fit.exact
        assert "raise_order" in fit.notes[0]


def test_the_correlation_is_geometric_and_none_is_renewal():
    source = mk.superpose(*johnson.parse("5E(2, 1) + E(5, 6)"))
    rho = mk.fit.markov_meco(source).model.acf([1, 2, 3])
    assert rho[1] ** 2 == pytest.approx(rho[0] * rho[2])
    assert mk.fit.markov_meco(source, "none").model.acf(1) == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize(
    ("sources", "load", "order", "errors", "stars"),
    [
        ("4E(3, 1)", 0.6, 3, [0.113, 0.037, 0.031], [False, False, True]),
        ("3E(4, 1)", 0.9, 3, [0.221, 0.171, 0.171], [False, True, True]),
        ("3H(1, 2.5)", 0.9, 1, [-0.310, -0.246, -0.025], [False, False, False]),
    ],
)
def test_rows_of_the_papers_tables(sources, load, order, errors, stars):
    source = mk.superpose(*johnson.parse(sources))
    server = mk.PH.exponential(source.rate / load)
    fits = [mk.fit.markov_meco(source, match) for match in ("none", "lag1", "idi")]
    found = np.array([mk.Queue(fit.model, server).mean_number for fit in fits])
    assert_allclose(found / mk.Queue(source, server).mean_number - 1, errors, atol=0.001)
    assert [(fit.parameters["order"], not fit.exact) for fit in fits] == [(order, s) for s in stars]


def test_raising_the_order_stops_at_the_first_that_works():
    source = mk.superpose(*johnson.parse("3E(4, 1)"))
    fit = mk.fit.markov_meco(source, raise_order=True)
    assert (fit.exact, fit.parameters["order"]) == (True, 5)
    assert not mk.fit.markov_meco(source, order=4).exact


def test_no_order_reaches_strong_negative_correlation_with_exponential_moments():
    with pytest.raises(InfeasibleError, match="reach -0.33"):
        mk.fit.markov_meco(mk.Descriptors(moments=[1, 2, 6], acf=-0.4), raise_order=True)


@pytest.mark.parametrize("k", [1, 4])
def test_an_erlang_renewal_process_needs_no_mixture(k):
    fit = mk.fit.markov_meco(mk.PH.erlang(k, 3), "idi")
    assert (fit.exact, fit.model.order) == (True, k)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((SPP, "lag2"), InputError, "choose one of"),
        ((mk.PH.erlang(5, 1), "none", 2), InfeasibleError, "at least 6"),
        (([1.0, 2.0],), InputError, r"Trace\(intervals\)"),
        ((mk.Descriptors(mean=1, scv=2),), MissingDescriptorError, "skewness="),
        ((mk.Descriptors(moments=[1, 3, 20]), "idi"), MissingDescriptorError, "idi={math.inf"),
        ((mk.Descriptors(mean=1, scv=0, skewness=0), "none"), InfeasibleError, "scv 0"),
        ((mk.Descriptors(mean=1, scv=1e-6, skewness=1), "none"), InfeasibleError, "Pass order="),
    ],
)
def test_what_cannot_be_fitted_is_explained(arguments, error, message):
    with pytest.raises(error, match=message):
        mk.fit.markov_meco(*arguments)
