"""Block renewal processes and their marginals."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import mapkit as mk
from mapkit.errors import InputError, UnsupportedError


@pytest.mark.parametrize(
    "process",
    [
        mk.BlockRenewal(stats.uniform(0, 10), 5, 0.5),
        mk.BlockRenewal(mk.PH.erlang(2, 3), 3, 1),
        mk.BlockRenewal([0, 0, 1, 4], 4, 0),
        mk.BlockRenewal(stats.poisson(2), 2, 0.3),
        mk.AntitheticPairs(stats.gamma(2), 0.7),
        mk.AntitheticPairs([0, 1, 1, 2, 9]),
    ],
)
def test_samples_have_the_descriptors_even_in_pieces(process):
    stream = process._stream(np.random.default_rng(1))
    path = mk.Trace(np.concatenate([stream.take(n) for n in [0, 1, 2, 4] * 200 + [300_000]]))
    for name in "mean", "scv":
        assert getattr(path, name) == pytest.approx(getattr(process, name), rel=0.02)
    assert path.skewness == pytest.approx(process.skewness, abs=0.06)
    assert_allclose(path.acf(range(7)), process.acf(range(7)), atol=0.012)


def test_a_block_carries_over_between_pieces():
    stream = mk.BlockRenewal(stats.expon(), 7, 1)._stream(np.random.default_rng(1))
    path = np.concatenate([stream.take(n) for n in [0, 1, 3, 10] * 20])
    assert set(np.diff(np.flatnonzero(np.diff(path)))) == {7}


def test_a_sample_starts_anywhere_in_a_block():
    process = mk.BlockRenewal([*range(1, 10_000)], 4, 1)
    repeats = [np.ptp(process.sample(2, rng=seed)) == 0 for seed in range(1000)]
    assert np.mean(repeats) == pytest.approx(0.75, abs=0.05)
    assert np.array_equal(process.sample(50, rng=1), process.sample(50, rng=1))
    assert not np.ptp(mk.BlockRenewal(stats.expon(), 10**12, 1).sample(9, rng=1))


@given(st.integers(1, 30), st.floats(0, 1), st.integers(1, 60))
def test_the_indices_are_sums_of_the_autocorrelation(m, alpha, n):
    process, lags = mk.BlockRenewal([1, 2, 7], m, alpha), np.arange(1, n)
    assert process.beta == pytest.approx(process.acf(range(m + 1)).sum())
    tapered = 1 + 2 * process.acf(lags) @ (1 - lags / n)
    assert_allclose(process.idi([n, math.inf]) / process.scv, [tapered, 2 * process.beta - 1])


@pytest.mark.parametrize(
    ("marginal", "correlation"),
    [
        (stats.uniform(3, 1e-3), -1),
        (mk.PH.exponential(1e6), 1 - math.pi**2 / 6),
        (stats.lognorm(1.5), -math.exp(-(1.5**2))),
        (stats.bernoulli(0.2), -0.25),
        ([0, 0, 0, 0, 5], -0.25),
    ],
)
def test_antithetic_pairs_have_the_least_correlation(marginal, correlation):
    assert 2 * mk.AntitheticPairs(marginal).acf(1) == pytest.approx(correlation, rel=1e-8)


@pytest.mark.parametrize(
    ("marginal", "transform"),
    [
        (stats.gamma(0.05), lambda s: (1 + s) ** -0.05),
        (
            stats.invgamma(1.5),
            lambda s: 2 * s**0.75 * special.kv(1.5, 2 * s**0.5) / math.gamma(1.5),
        ),
        (stats.beta(0.5, 0.5), lambda s: special.i0e(s / 2)),
        (stats.triang(0.5, scale=2), lambda s: (math.expm1(-s) / s) ** 2),
        (
            stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3])),
            lambda s: -math.expm1(-s) / s * (1 + 3 * math.exp(-2 * s)) / 4,
        ),
        (mk.PH([0.3], [[-2]], atom=0.7), lambda s: 0.7 + 0.6 / (2 + s)),
        (stats.poisson(4, 0.5), lambda s: math.exp(4 * math.expm1(-s) - s / 2)),
        (stats.geom(1e-6), lambda s: 1e-6 / (math.expm1(s) + 1e-6)),
        (
            stats.rv_discrete(values=([0, 1.5], [0.2, 0.8]))(loc=1),
            lambda s: 0.2 * math.exp(-s) + 0.8 * math.exp(-2.5 * s),
        ),
    ],
)
def test_awkward_marginals_are_integrated_accurately(marginal, transform):
    process = mk.BlockRenewal(marginal, 2, 0.25)
    for s in process.rate * np.array([1e-3, 0.5, 30]):
        wanted = 0.25 * transform(3 * s) + 0.75 * transform(s) * transform(2 * s)
        assert process.joint_laplace(s, 2 * s) == pytest.approx(wanted, abs=1e-11)


def test_observed_values_act_as_a_frozen_distribution():
    given = np.array([3.0, 0, 1, 1])
    marginal = mk.BlockRenewal(mk.Trace(given), 2, 0.5).marginal
    given[0] = 9
    assert marginal.values.tolist() == [3, 0, 1, 1]
    assert marginal.cdf([-1, 0, 1, 3]).tolist() == [0, 0.25, 0.75, 1]
    assert marginal.ppf([0, 0.25, 0.26, 1]).tolist() == [0, 0, 1, 3]
    assert (marginal.moment(2), marginal.var(), marginal.sf(1)) == (2.75, 1.1875, 0.25)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1], 2, 1.5), r"alpha is 1.5.*\[0, 1\]"),
        (([1], 2, -0.1), r"alpha is -0.1.*\[0, 1\]"),
        (([1], 0, 0.5), "m is 0.*at least 1"),
        (([1], 2.5, 0.5), "m is 2.5"),
        (([1, -2], 2, 0.5), r"marginal\[1\] is -2"),
        (([1, math.nan], 2, 0.5), "NaN"),
        (([0, 0], 2, 0.5), "mean of marginal is 0"),
        (([], 2, 0.5), "non-empty"),
        ((3.0, 2, 0.5), r"pass \[c\]"),
        ((mk.MAP.poisson(1), 2, 0.5), r"\.marginal"),
        ((stats.norm(5), 2, 0.5), "down to -inf"),
        ((stats.pareto(0.5), 2, 0.5), "is inf.*finite"),
        ((stats.gamma, 2, 0.5), r"gamma\(a\)"),
        ((stats.gamma(-1), 2, 0.5), "gamma allows"),
        ((stats.gamma([1, 2]), 2, 0.5), "one number"),
        ((stats.dirichlet([1, 2]), 2, 0.5), "univariate"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        mk.BlockRenewal(*arguments)


def test_no_antithetic_correlation_without_a_variance():
    with pytest.raises(UnsupportedError, match="scv inf"):
        mk.AntitheticPairs(stats.pareto(1.5)).acf(1)


@pytest.mark.parametrize("family", [stats.pareto, stats.invweibull, stats.lomax, stats.fisk])
def test_moments_beyond_a_power_tail_are_infinite(family):
    assert mk.BlockRenewal(family(1.5), 3, 0.5).scv == math.inf
    process = mk.BlockRenewal(family(2.5), 3, 0.5)
    assert process.moment(2) == pytest.approx(family(2.5).moment(2))
    assert process.moment(3) == process.skewness == math.inf
    for method in (mk.fit.aph, mk.fit.markov_meco):
        with pytest.raises(mk.errors.InfeasibleError, match="no finite third moment"):
            method(process)


def test_a_wide_lognormal_keeps_its_moments():
    assert mk.BlockRenewal(stats.lognorm(3), 2, 0.5).moment(3) == pytest.approx(math.exp(40.5))
