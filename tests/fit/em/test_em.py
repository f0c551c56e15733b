"""EM against known sources, a general optimiser, and the likelihood computed another way."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import SPP, random_map
from scipy.optimize import minimize

import mapkit as mk
from mapkit.errors import InputError, MapkitWarning
from mapkit.fit.em.driver import Run, climb
from mapkit.fit.em.forward_backward import Sample
from mapkit.fit.em.mmpp import _Modulated

pytestmark = pytest.mark.filterwarnings("ignore:EM had not converged")

METHODS = {
    "erlang_hmm": partial(mk.fit.erlang_hmm, orders=[1, 2, 3]),
    "many branches": partial(mk.fit.erlang_hmm, orders=[1] * 9),
    "hyper_erlang": partial(mk.fit.hyper_erlang, orders=[1, 2, 3]),
    "mmpp": partial(mk.fit.mmpp, order=3),
}
each_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


@each_method
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), size=st.sampled_from([2, 30, 4000, 8001]))
def test_the_likelihood_rises_and_is_that_of_the_model(method, seed, size):
    x = random_map(seed, decades=5).sample(size, rng=seed)
    fitted = method(x, max_iter=15, restarts=1)
    history = fitted.parameters["history"]
    assert (np.diff(history) >= 0).all()
    assert history[-1] == pytest.approx(mk.log_likelihood(fitted.model, x), rel=1e-7, abs=1e-5)


@each_method
def test_an_outlier_and_the_time_unit_do_no_harm(method):
    x = SPP.sample(3000, rng=1)
    x[1000], x[2000] = 1e7, 1e-12
    a, b = (method(x * unit, max_iter=10, restarts=1) for unit in (1, 1e-9))
    assert a.parameters["log_likelihood"] == pytest.approx(mk.log_likelihood(a.model, x), 1e-6)
    assert a.parameters["history"][-1] > a.parameters["history"][0] + 100
    assert b.achieved["scv"] == pytest.approx(a.achieved["scv"], rel=1e-4)


def test_the_hidden_chain_is_recovered_with_its_orders():
    rng, switch = np.random.default_rng(1), np.array([[0.9, 0.1], [0.4, 0.6]])
    states = [0]
    for u in rng.random(10_000):
        states.append(int(u > switch[states[-1], 0]))
    x = rng.gamma(np.array([1, 3])[states], np.array([1, 4.0])[states])
    fitted = mk.fit.erlang_hmm(x, 4)
    assert fitted.converged
    assert fitted.parameters["orders"] == (1, 3)
    assert fitted.parameters["switch"] == pytest.approx(switch, abs=0.03)
    assert fitted.parameters["rates"] == pytest.approx([1, 0.25], rel=0.04)
    assert fitted.model.mean == pytest.approx(x.mean(), rel=1e-4)


def test_the_search_picks_no_more_than_the_data_need():
    assert mk.fit.erlang_hmm(mk.MAP.poisson(1).sample(2000, rng=1), restarts=1).model.order == 1


def test_a_mixture_is_recovered():
    source = mk.PH.hyperexponential([0.8, 0.2], [10, 0.5])
    fitted = mk.fit.hyper_erlang(source, [1, 1])
    assert sorted(fitted.parameters["rates"]) == pytest.approx([0.5, 10], rel=0.02)
    assert fitted.achieved["mean"] == pytest.approx(fitted.target["mean"], rel=1e-9)
    assert "sample of 200,000" in fitted.notes[0]


def test_mmpp_reaches_the_maximum_that_a_general_optimiser_finds():
    x = SPP.sample(2000, rng=2)

    def loss(logs):
        a, b, *rates = np.exp(logs)
        return -mk.log_likelihood(mk.MAP.mmpp([[-a, a], [b, -b]], rates), x)

    best = minimize(loss, np.log([0.3, 0.1, 1, 5]))
    fitted = mk.fit.mmpp(x, tol=1e-10).parameters
    assert fitted["log_likelihood"] == pytest.approx(-best.fun, abs=0.05)
    found = [fitted["Q"][0, 1], fitted["Q"][1, 0], *fitted["rates"]]
    assert found == pytest.approx(np.exp(best.x), rel=0.05)


def test_mmpp_follows_a_cycle_whose_eigenvalues_are_complex():
    source = mk.MAP.mmpp(0.3 * (np.roll(np.eye(3), 1, axis=1) - np.eye(3)), [0.01, 0.1, 0.3])
    assert np.iscomplex(np.linalg.eigvals(source.D0)).any()
    x = source.sample(5000, rng=1)
    logs = np.log(np.maximum(source.D0, 0) + source.D1 + 1e-9)
    run = climb(Sample(x), 5, 0, False, Run(_Modulated(3), logs))
    assert run.history[0] == pytest.approx(mk.log_likelihood(source, x), rel=1e-7)
    assert run.history[-1] > run.history[0]


@each_method
def test_an_executor_changes_nothing(method):
    x = SPP.sample(1000, rng=1)
    with ThreadPoolExecutor(2) as pool:
        a, b = (method(x, max_iter=20, executor=executor) for executor in (None, pool))
    assert np.array_equal(a.parameters["history"], b.parameters["history"])


def test_running_out_of_iterations_is_reported(capsys):
    with pytest.warns(MapkitWarning, match="after 2 iterations"):
        fitted = mk.fit.mmpp(SPP.sample(1000, rng=1), max_iter=2, progress=True)
    assert not fitted.converged
    assert fitted.parameters["iterations"] == 2
    assert "EM" in capsys.readouterr().err


@each_method
def test_ties_are_handled_by_a_stated_rule(method):
    fitted = method(np.round(SPP.sample(2000, rng=1), 1), max_iter=20)
    assert "taken as half the shortest" in fitted.notes[0]
    assert np.isfinite(fitted.parameters["log_likelihood"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"orders": []}, "orders must be"),
        ({"orders": [2, 0]}, r"orders\[1\] is 0"),
        ({"orders": [1] * 65}, "at most 64"),
        ({"max_iter": 0}, "max_iter is 0"),
        ({"tol": -1}, "tol is -1"),
        ({"restarts": 0}, "restarts is 0"),
        ({"trace": mk.Descriptors(mean=1, scv=2)}, "matching methods"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        mk.fit.erlang_hmm(**{"trace": [1, 3, 2], **arguments})


@pytest.mark.parametrize("method", [mk.fit.mmpp, mk.fit.erlang_hmm, mk.fit.hyper_erlang])
def test_intervals_of_zero_do_not_change_the_rate(method):
    rounded = np.round(4 * SPP.sample(3000, rng=1))
    fit = method(rounded, restarts=1, max_iter=50)
    assert fit.model.moment(1) == pytest.approx(rounded.mean(), rel=0.01)
    assert "are zero" in fit.notes[0]
