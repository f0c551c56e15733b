"""The block renewal fit."""

import numpy as np
import pytest
from models import SPP
from scipy import stats

import mapkit as mk
from mapkit.errors import InfeasibleError, InputError, MissingDescriptorError

SMOOTH = mk.superpose(*[mk.PH.erlang(2, 1.0)] * 2)


# Computed independently of mapkit, to six decimals: the MMPP, G(m, α) and renewal queues.
@pytest.mark.parametrize(
    ("rates", "leaving", "mu", "beta", "m", "numbers"),
    [
        ([1, 3], [1, 1], 4, 1.083333, 2, [1.148614, 1.139265, 1.093836]),
        ([1, 5], [0.2, 0.2], 5, 2.173709, 4, [3.416235, 3.975239, 2.068689]),
        ([0.5, 5], [0.1, 0.3], 4, 2.359243, 4, [2.493502, 2.501549, 1.163573]),
    ],
)
def test_reference_values(rates, leaving, mu, beta, m, numbers):
    (r0, r1), server = leaving, mk.PH.exponential(mu)
    source = mk.MAP.mmpp([[-r0, r0], [r1, -r1]], rates)
    model = mk.fit.block_renewal(source).model
    found = [mk.Queue(each, server).mean_number for each in (source, model, source.marginal)]
    assert [model.beta, model.m, *found] == pytest.approx([beta, m, *numbers], abs=1e-6)


@pytest.mark.parametrize(
    ("beta", "m", "alpha"),
    [(1, 2, 0), (1 - 1e-13, 2, 0), (1.25, 2, 0.5), (1.5, 3, 0.5), (1.5 - 1e-13, 3, 0.5)],
)
def test_the_block_is_the_least_above_two_beta_less_one(beta, m, alpha):
    fit = mk.fit.block_renewal(SPP, beta=beta)
    assert (fit.model.m, fit.model.alpha) == pytest.approx((m, alpha))
    assert fit.exact


def test_the_whole_marginal_and_the_long_run_dispersion_are_kept():
    for m in None, 40:
        model = mk.fit.block_renewal(SPP, m=m).model
        assert model.moment(5) == pytest.approx(SPP.moment(5))
        assert model.idi(np.inf) == pytest.approx(SPP.idc(np.inf))
    assert model.m == 40
    assert mk.fit.block_renewal(mk.PH.erlang(3, 1)).model.alpha == 0


def test_observed_intervals():
    values = mk.BlockRenewal(stats.expon(), 4, 0.8).sample(200_000, rng=1)
    fit = mk.fit.block_renewal(values)
    assert fit.model.beta == pytest.approx(2.2, rel=0.05)
    assert np.array_equal(fit.model.marginal.values, values)
    assert "200,000 intervals" in fit.notes[0]
    assert mk.fit.block_renewal(mk.Trace(values * 1e-6)).parameters == pytest.approx(fit.parameters)


def test_descriptors_with_a_marginal():
    target = mk.Descriptors(mean=1, scv=1, idi=3.5)
    fit = mk.fit.block_renewal(target, marginal=stats.expon())
    assert (fit.exact, fit.model.beta) == (True, pytest.approx(2.25))
    assert not mk.fit.block_renewal(target, marginal=stats.uniform(0, 2)).exact


def test_negative_correlation_on_request():
    model = mk.fit.block_renewal(SMOOTH, antithetic=True).model
    assert isinstance(model, mk.AntitheticPairs)
    assert model.idi(np.inf) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("target", "options", "error", "message"),
    [
        (SMOOTH, {}, InfeasibleError, r"β is 0\.9.*at least 1"),
        (SPP, {"beta": 0.1, "antithetic": True}, InfeasibleError, r"β is 0.1.*from 0\.\d+ to 1"),
        (SPP, {"beta": 3, "m": 2}, InfeasibleError, "1 to 1.5.*at least 5"),
        (SMOOTH, {"m": 3, "antithetic": True}, InputError, "m = 2"),
        ([2.0] * 50, {}, InfeasibleError, "scv 0"),
        (mk.Descriptors(mean=1, scv=1, idi=3), {}, MissingDescriptorError, "marginal="),
        ("data.csv", {}, InputError, "must be a MAP"),
    ],
)
def test_what_cannot_be_fitted(target, options, error, message):
    with pytest.raises(error, match=message):
        mk.fit.block_renewal(target, **options)
