"""`auto` against replay at loads and service laws that it did not fit."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import SPP

import mapkit as mk
from benchmarks.trace_cases import queue_errors, replayed, synthetic
from mapkit.errors import InputError, MapkitWarning
from mapkit.fit.automatic import measures
from mapkit.fit.automatic.chain import BranchChain
from mapkit.fit.automatic.goal import Goal
from mapkit.papers.traces import acf_error


def quiet_auto(data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MapkitWarning)
        return mk.fit.auto(data, **options)


def random_chain(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 5)
    return BranchChain(rng.integers(1, 4, size), 2 * rng.normal(size=(size, size + 2)))


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_the_measures_of_a_chain_are_those_of_its_map(seed):
    chain, lags, points = random_chain(seed), np.array([1, 2, 7, 64]), np.array([0.2, 0.9])
    model = chain.process()
    delays = [mk.Queue(model, mk.PH.exponential(1 / load)).sojourn for load in points]
    moments = [delay.moment(k) for k in (1, 2) for delay in delays]
    assert model.mean == pytest.approx(1)
    assert measures.sojourn(chain, points)[0] == pytest.approx(moments, rel=1e-6)
    assert measures.survival(chain, points)[0] == pytest.approx(model.marginal.sf(points))
    second = measures.second_order(chain, lags)[0]
    assert second == pytest.approx([model.scv, *model.acf(lags)], abs=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_the_jacobian_agrees_with_differences(seed, monkeypatch):
    monkeypatch.setattr("mapkit.fit.automatic.chain._GRID", 2.0**-60)
    goal, chain = Goal(SPP, np.random.default_rng(0)), random_chain(seed)
    direction = np.random.default_rng(seed).normal(size=chain.coordinates.shape)
    up, down = (
        goal.score(BranchChain(chain.orders, chain.coordinates + h * direction)).residuals
        for h in (1e-5, -1e-5)
    )
    slope = goal.score(chain).jacobian() @ direction.ravel()
    assert slope == pytest.approx((up - down) / 2e-5, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize(
    ("source", "most_states"),
    [("smooth", 8), ("negatively correlated", 40), ("heavy-tailed", 8), ("long memory", 24)],
)
def test_descriptors_and_unseen_queues_are_met_at_once(source, most_states):
    trace = synthetic(source, 200_000, rng=7)
    model = quiet_auto(trace, effort=0.3).model
    errors = abs(queue_errors(model, replayed(trace, [0.2, 0.45, 0.65, 0.85])))
    assert model.order <= most_states
    assert model.mean == pytest.approx(trace.mean, rel=1e-10)
    assert model.scv == pytest.approx(trace.scv, rel=0.05)
    assert acf_error(model, trace) < 0.03
    assert errors.mean(axis=None) < 0.1
    assert errors.max(axis=None) < 0.25


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [5000, 30_000, 300_000])
def test_poisson_data_give_one_state_and_no_warning(size):
    fitted = mk.fit.auto(mk.MAP.poisson(3).sample(size, rng=size))
    assert (fitted.model.order, fitted.notes, fitted.converged) == (1, (), True)


def test_the_model_is_the_same_in_any_time_unit(capsys):
    x = synthetic("long memory", 5000, rng=1).intervals
    a, b = (quiet_auto(x * unit, effort=0.05, progress=True).model for unit in (1, 3e-7))
    assert pytest.approx(a.D1, rel=1e-9) == b.D1 * 3e-7
    assert "auto" in capsys.readouterr().err


@pytest.mark.filterwarnings("error")
def test_a_large_map_is_reduced_without_sampling():
    source = mk.superpose(SPP, SPP.rescale(rate=1), mk.MAP.ipp(3, 0.02, 0.01), SPP)
    model, service = mk.fit.auto(source, max_order=8).model, mk.PH.erlang(4, 4 * source.rate / 0.8)
    assert model.order <= 8
    assert mk.Queue(model, service).mean_number == pytest.approx(
        mk.Queue(source, service).mean_number, rel=0.1
    )


def test_a_cycle_is_reported_and_its_queue_is_met():
    trace = synthetic("cyclic", 60_000, rng=1).rescale(mean=8.64)
    with pytest.warns(MapkitWarning) as caught:
        fitted = mk.fit.auto(trace, max_order=16, effort=0.15)
    assert any("daily, if times are in seconds" in note for note in fitted.notes)
    assert [str(warning.message) for warning in caught] == list(fitted.notes)
    assert fitted.parameters["predicted"] == pytest.approx(fitted.parameters["replayed"], rel=0.25)


def test_a_trend_and_a_short_trace_are_reported():
    x = np.random.default_rng(1).exponential(np.linspace(1, 3, 900))
    notes = " ".join(quiet_auto(x, effort=0.05).notes)
    assert "has a trend" in notes
    assert "too little data" in notes


def test_targets_out_of_reach_are_reported():
    regular = quiet_auto(np.ones(2000), max_order=10)
    assert regular.model.scv == pytest.approx(0.1)
    assert "No MAP of at most 10 phases" in regular.notes[0]
    notes = " ".join(quiet_auto(SPP.sample(20_000, rng=1), max_order=1).notes)
    assert all(word in notes for word in ("scv", "autocorrelation", "queue"))


@pytest.mark.parametrize(
    "x", [[1, 2], [0, 0, 5], [0] * 3000 + [1], [1e-9, 1e9, 1.0] * 20, [1, 1, 1, 1e6] + [1] * 3000]
)
def test_odd_data_give_a_valid_model_with_the_right_mean(x):
    fitted = quiet_auto(x, max_order=6, effort=0.02)
    assert fitted.model.order <= 6
    assert fitted.model.mean == pytest.approx(np.mean(x), rel=1e-9)
    assert fitted.notes


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"max_order": 0}, "max_order is 0"),
        ({"max_order": 1000}, "at most 256"),
        ({"effort": 0}, "effort is 0"),
        ({"trace": mk.Descriptors(mean=1, scv=2)}, "matching methods"),
        ({"trace": [1, -1, 2]}, "cannot be negative"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        mk.fit.auto(**{"trace": [1, 3, 2], **arguments})
