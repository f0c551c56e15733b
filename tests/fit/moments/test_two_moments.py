import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mapkit as mk
from mapkit.errors import InfeasibleError, InputError, TooLargeError

RANGES = {
    "auto": (0.01, 1e8),
    "hyperexponential": (1, 1e8),
    "erlang": (0.01, 1),
    "generalized_erlang": (0.01, 20),
    "coxian": (0.5, 1e8),
}


def fit(scv, family="auto", mean=1.0):
    return mk.fit.two_moments(mk.Descriptors(mean=mean, scv=scv), family=family).model


@pytest.mark.parametrize("family", RANGES)
@given(place=st.floats(0, 1), decade=st.integers(-9, 9))
def test_every_family_has_the_two_moments_over_its_range(family, place, decade):
    low, high = RANGES[family]
    scv, mean = low * (high / low) ** place, 10.0**decade
    model = fit(scv, family, mean)
    checked = mk.PH(model.alpha, model.T)
    first = np.linalg.solve(-checked.T * mean, np.ones(model.order))
    assert checked.alpha @ first == pytest.approx(1, rel=1e-10)
    second = 2 * checked.alpha @ np.linalg.solve(-checked.T * mean, first)
    assert second - 1 == pytest.approx(scv, rel=1e-8)


@pytest.mark.parametrize("family", RANGES)
@pytest.mark.parametrize("scv", [1, 1 - 1e-12, 1 + 1e-12])
def test_scv_one_is_the_exponential(family, scv):
    np.testing.assert_allclose(fit(scv, family, mean=4).T, [[-0.25]])


@pytest.mark.parametrize("k", [2, 3, 7, 49])
def test_the_order_steps_up_just_below_the_scv_of_an_erlang(k):
    np.testing.assert_allclose(fit(1 / k).T, mk.PH.erlang(k, k).T)
    assert [fit((1 + shift) / k).order for shift in (-1e-7, 1e-7)] == [k + 1, k]


def test_the_hyperexponential_has_balanced_means():
    model = fit(5, mean=3)
    np.testing.assert_allclose(model.alpha / -model.T.diagonal(), [1.5, 1.5])


@pytest.mark.parametrize(
    ("scv", "family", "error", "text"),
    [
        (0.9, "hyperexponential", InfeasibleError, "only scv ≥ 1"),
        (1.1, "erlang", InfeasibleError, "only scv ≤ 1"),
        (0.49, "coxian", InfeasibleError, "only scv ≥ 0.5"),
        (0, "auto", InfeasibleError, "needs scv > 0"),
        (1e-9, "auto", TooLargeError, "scv 1e-09"),
        (1, "gamma", InputError, "choose one of"),
    ],
)
def test_refusals(scv, family, error, text):
    with pytest.raises(error, match=text):
        fit(scv, family)
