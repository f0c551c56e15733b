import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import random_ph
from numpy.testing import assert_allclose
from scipy import integrate, stats

import mapkit as mk
from mapkit.errors import InputError, TooLargeError


@pytest.mark.parametrize("k", [1, 3, 40, 400])
@pytest.mark.parametrize("rate", [1e-9, 2.5, 1e9])
def test_erlang_is_the_gamma_distribution(k, rate):
    ours, theirs = mk.PH.erlang(k, rate), stats.gamma(k, scale=1 / rate)
    q = np.array([1e-6, 0.01, 0.5, 0.999])
    x = np.append(theirs.ppf(q), theirs.isf(1e-20))
    for name in ("pdf", "cdf", "sf"):
        assert_allclose(getattr(ours, name)(x), getattr(theirs, name)(x), rtol=1e-9)
    assert_allclose(ours.ppf(q), x[:-1], rtol=1e-10)
    assert ours.isf(1e-20) == pytest.approx(x[-1], rel=1e-10)
    assert_allclose([ours.mean(), ours.var(), ours.skewness], theirs.stats("mvs"), rtol=1e-8)
    assert ours.laplace(rate * 0.01j) == pytest.approx((1 + 0.01j) ** -k)


def test_hyperexponential_with_rates_twelve_orders_apart():
    weights, rates = np.array([0.999, 0.001]), np.array([1e6, 1e-6])
    x = np.geomspace(1e-9, 1e8, 30)
    ph = mk.PH.hyperexponential(weights, rates)
    assert_allclose(ph.sf(x), np.exp(-np.outer(x, rates)) @ weights, rtol=1e-12)
    assert_allclose(ph.cdf(x), -np.expm1(-np.outer(x, rates)) @ weights, rtol=1e-12)


def test_coxian_transform_and_moments():
    ph = mk.PH.coxian([2, 5], [0.25])
    assert ph.mean() == pytest.approx(1 / 2 + 0.25 / 5)
    assert_allclose(ph.laplace([0, 1, -1]), [1, 2 / 3 * (0.75 + 0.25 * 5 / 6), 2 * (0.75 + 5 / 16)])
    with pytest.raises(InputError, match="must exceed -2"):
        ph.laplace(-2)


def test_ends_and_shapes_follow_scipy():
    ph = mk.PH.exponential(2)
    assert_allclose(ph.cdf([-1, 0, math.inf]), [0, 0, 1])
    assert_allclose(ph.pdf([-1, 0, math.inf]), [0, 2, 0])
    assert_allclose(ph.ppf([0, 1]), [0, math.inf])
    assert ph.sf(1e300) == 0
    assert ph.sf(np.ones((2, 3))).shape == ph.rvs((2, 3), random_state=1).shape == (2, 3)
    assert ph.cdf([]).shape == (0,)
    assert type(ph.cdf(1)) is type(ph.rvs()) is float


def test_an_atom_at_zero():
    ph = mk.PH([0.25], [[-1]], atom=0.75)
    assert_allclose(ph.ppf([0.5, 0.75, 0.9]), [0, 0, math.log(2.5)])
    assert ph.cdf(0) == 0.75
    assert (ph.sample(10**5, rng=1) == 0).mean() == pytest.approx(0.75, abs=0.006)
    with pytest.raises(InputError, match="no intervals of length zero"):
        mk.MAP.renewal(ph)


@given(st.integers(0, 10**6), st.floats(0.001, 0.999))
def test_quantiles_invert_the_distribution(seed, q):
    ph = random_ph(seed, decades=8)
    assert ph.cdf(ph.ppf(q)) == pytest.approx(q, rel=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_samples_and_moments_follow_the_density(seed):
    ph = random_ph(seed, 5)
    assert stats.kstest(ph.sample(20_000, rng=seed), ph.cdf).pvalue > 0.001
    x = np.linspace(0, ph.isf(1e-14), 4001)
    assert integrate.simpson(x**2 * ph.pdf(x), x=x) == pytest.approx(ph.moment(2), rel=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mk.PH([0.5, 0.4], -np.eye(2)), "alpha sums to 0.9"),
        (lambda: mk.PH([1], -np.eye(2)), "alpha must have length 2"),
        (lambda: mk.PH([1.5, -0.5], -np.eye(2)), r"alpha\[1\] is -0.5"),
        (lambda: mk.PH([1, 0], [[-1, 2], [0, -1]]), "Row 0 of T sums to 1"),
        (lambda: mk.PH([1, 0], [[-1, 1], [1, -1]]), "never lead to absorption"),
        (lambda: mk.PH.erlang(2.5, 1), "k is 2.5"),
        (lambda: mk.PH.exponential(0), "rate is 0"),
        (lambda: mk.PH.exponential("1"), "rate must hold real numbers"),
        (lambda: mk.PH.coxian([1, 2], [1.5]), r"in \[0, 1\]"),
        (lambda: mk.PH.hyperexponential([0.5, 0.6], [1, 2]), "sum to 1.1"),
        (lambda: mk.PH.exponential(1).ppf(99), "q is 99"),
        (lambda: mk.PH.exponential(1).cdf(math.nan), "x is NaN"),
        (lambda: mk.PH.exponential(1).sample(5, rng="a"), "rng is 'a'"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_too_much_is_refused_before_allocating():
    with pytest.raises(TooLargeError, match="10,000,000 phases"):
        mk.PH.erlang(10**7, 1)
    with pytest.raises(TooLargeError, match="GB"):
        mk.PH.exponential(1).sample(10**14)
