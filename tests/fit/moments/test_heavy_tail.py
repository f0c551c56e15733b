import numpy as np
import pytest
from models import SPP
from numpy.testing import assert_allclose
from scipy import stats

import mapkit as mk
from mapkit.errors import InfeasibleError, InputError, MissingDescriptorError


@pytest.mark.parametrize(
    "law",
    [
        stats.weibull_min(0.3),
        stats.weibull_min(0.7),
        stats.lomax(1.2),
        stats.lomax(2.2),
        stats.gamma(0.3),
    ],
)
def test_the_tail_is_followed_over_seven_decades(law):
    fit = mk.fit.feldmann_whitt(law)
    x = law.isf(np.geomspace(0.97, 1.1e-7, 41))
    error = abs(fit.model.sf(x) / law.sf(x) - 1).max()
    assert error < 0.02
    assert error <= 1.1 * fit.parameters["error"]
    assert fit.model.mean() == pytest.approx(law.mean())


def test_the_plain_recursion_follows_its_equations():
    law = stats.weibull_min(0.5)
    options = {"span": (1, 16), "refine": False, "match_mean": False, "tolerance": 9}
    model = mk.fit.feldmann_whitt(law, 2, **options).model
    rate = (4 - 2) / (16 - 4)
    weight = np.exp(-2 + 4 * rate)
    assert (model.alpha[0], -model.T[0, 0]) == pytest.approx((weight, rate))
    assert model.sf(1) == pytest.approx(law.sf(1))


@pytest.mark.parametrize(
    "source",
    [mk.PH.exponential(2), SPP.marginal, mk.PH.hyperexponential([0.9, 0.09, 0.01], [10, 1, 0.05])],
)
def test_a_hyperexponential_is_recovered(source):
    model = mk.fit.feldmann_whitt(mk.MAP.renewal(source)).model
    assert model.order == source.order
    assert model.moment(4) == pytest.approx(source.moment(4), rel=1e-5)


def test_the_time_unit_changes_only_the_rates():
    one, other = (mk.fit.feldmann_whitt(stats.lomax(2.2, scale=s), 8).model for s in (1, 1e-7))
    assert_allclose(other.alpha, one.alpha, rtol=1e-5)
    assert_allclose(other.T * 1e-7, one.T, rtol=1e-5)


def test_an_infinite_mean_is_left_out():
    fit = mk.fit.feldmann_whitt(stats.lomax(0.8))
    assert "mean" not in fit.target
    assert fit.model.sf(1e6) == pytest.approx((1 + 1e6) ** -0.8, rel=0.02)


def test_a_trace_leads_back_to_its_law():
    law = stats.weibull_min(0.4)
    model = mk.fit.feldmann_whitt(mk.Trace(law.rvs(100_000, random_state=1))).model
    x = law.isf([0.9, 0.5, 0.1, 0.01])
    assert_allclose(model.sf(x), law.sf(x), rtol=0.08)


@pytest.mark.parametrize(
    ("target", "options", "error", "text"),
    [
        (mk.PH.erlang(2, 1), {}, InfeasibleError, "hazard rate falls"),
        (stats.uniform(), {}, InfeasibleError, "hazard rate falls"),
        (mk.Trace([1.0] * 50), {}, InfeasibleError, "no range of times"),
        (mk.Trace([0, 1, 0, 4, 2] * 9), {}, InputError, "40.0% of the intervals are zero"),
        (stats.norm(), {}, InputError, "must be positive"),
        (mk.Descriptors(mean=1), {}, MissingDescriptorError, "whole survival function"),
        ([1, 2, 3], {}, InputError, "Trace"),
        (stats.lomax(2), {"span": (5, 1)}, InputError, "shortest, longest"),
        (stats.expon(), {"span": (1, 1e9)}, InputError, "no tail left"),
        (stats.lomax(2), {"order": 1}, InputError, "at least 2"),
    ],
)
def test_refusals(target, options, error, text):
    with pytest.raises(error, match=text):
        mk.fit.feldmann_whitt(target, **options)


def test_capped_data_are_fitted_up_to_the_cap():
    values = np.minimum(np.random.default_rng(1).pareto(1.2, 100_000), 30)
    fit = mk.fit.feldmann_whitt(mk.Trace(values), match_mean=False)
    assert fit.parameters["span"][1] == pytest.approx(30)
    assert fit.model.sf([1, 29]) == pytest.approx(np.array([2.0, 30]) ** -1.2, rel=0.05)
    with pytest.raises(mk.errors.InfeasibleError, match="a cap calls for match_mean=False"):
        mk.fit.feldmann_whitt(mk.Trace(values), tolerance=0.1)
