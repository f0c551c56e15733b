"""Kim's four MAP(3) fits."""

import math
import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import SPP, random_map
from numpy.testing import assert_allclose

import mapkit as mk
from mapkit.errors import InfeasibleError, InputError, MapkitWarning, MissingDescriptorError
from mapkit.papers import kim

pytestmark = pytest.mark.filterwarnings("error")
seeds, methods = st.integers(0, 10**6), st.sampled_from(list(kim.METHODS))
each_method = pytest.mark.parametrize("method", kim.METHODS)
SOURCE = kim.example()
TWIN = mk.MAP.mmpp([[-0.4, 0.2, 0.2], [0.2, -0.5, 0.3], [0.1, 0.3, -0.4]], [0, 3, 7])


def typed(m, t):
    return kim.typed(m, {t: m.idc(t)})


def changed(m, joint=None, **more):
    """The descriptors of m, with some joint moments replaced or, by None, left out."""
    joint = {k: m.joint_moment(k) for k in [(1, 1), (1, 2), (2, 1), (2, 2)]} | (joint or {})
    moments = [m.moment(k) for k in range(1, 6)]
    return mk.Descriptors(
        moments=moments, joint_moments={k: v for k, v in joint.items() if v}, **more
    )


def assert_same_process(a, b):
    times = b.mean * np.array([0.1, 10, math.inf])
    assert_allclose(a.idc(times), b.idc(times), rtol=1e-5)
    assert_allclose(a.acf([1, 2, 5]), b.acf([1, 2, 5]), atol=1e-7)


@pytest.mark.parametrize(
    ("method", "printed"),  # Section 5 of the paper, whose last two fits match I(10) = 19.87.
    [
        ("I(∞)", [0.0384, 0.4346, 2.005, 0.0307, 0.6693, 0.1113, 3.196, 17.71, 8.853]),
        ("I(t)", [0.0337, 0.3953, 1.843, 0.0269, 0.6412, 0.0975, 3.228, 17.88, 8.892]),
        ("I(t) and I(∞)", [0.0293, 0.3589, 1.678, 0.0235, 0.6112, 0.0850, 3.261, 18.05, 8.929]),
    ],
)
def test_published_vectors(method, printed):
    p = kim.fit(kim.typed(SOURCE, {10: 19.87}), method, 10).parameters["invariants"]
    digits = [4, 4, 3, 4, 4, 4, 3, 2, 3]
    assert list(map(round, np.r_[p.Sigma, p.Gamma, p.A].tolist(), digits)) == printed


@each_method
@pytest.mark.parametrize("unit", [1, 1e-12, 1e12])
def test_the_model_has_the_promised_descriptors_in_any_unit(method, unit):
    source = SOURCE.rescale(mean=SOURCE.mean * unit)
    fitted = kim.fit(source, method, 20 * unit)
    model = fitted.model.rescale(mean=SOURCE.mean)
    powers = [(1,), (2,), (3,), (4,), (5,), (1, 2), (2, 1)]
    powers += [(1, 1)] * ("I(∞)" not in method) + [(2, 2)] * ("I(t)" not in method)
    times = [math.inf] * ("I(∞)" in method) + [20] * ("I(t)" in method)
    assert len(fitted.target) == len(powers + times) == 9
    assert_allclose(*([m.joint_moment(k) for k in powers] for m in (model, SOURCE)), rtol=1e-12)
    assert_allclose(model.idc(times), SOURCE.idc(times), rtol=1e-11)
    assert_allclose(model.D0, kim.fit(SOURCE, method, 20).model.D0, rtol=1e-8)
    assert not fitted.alternatives


@settings(max_examples=30)
@given(seeds, methods, st.sampled_from([0.25, 1.0]), st.booleans())
def test_round_trip_through_descriptors(seed, method, density, renewal):
    m = random_map(seed, 3, density=density)
    m = mk.MAP.renewal(m.marginal) if renewal else m
    fitted = kim.fit(typed(m, 2 * m.mean), method, 2 * m.mean)
    assert fitted.exact
    assert_same_process(fitted.model, m)


@each_method
@pytest.mark.parametrize(
    "m",
    [
        mk.MAP.renewal(mk.PH.erlang(3, 0.7)),
        mk.MAP.renewal(mk.PH([0.2, 0.3, 0.5], np.diag([-0.1, -1, -9]))),
        mk.MAP.mmpp([[-2, 2, 0], [1, -2, 1], [0, 2, -2]], [0, 3, 6]),
        mk.MAP.mmpp([[-1, 1, 0], [0, -2, 2], [3, 0, -3]], [1, 1, 8]),
    ],
    ids=["Erlang", "hyperexponential", "double root", "repeated rates"],
)
def test_targets_on_the_boundary(m, method):
    assert_same_process(kim.fit(typed(m, 2), method, 2).model, m)


@settings(max_examples=25)
@given(seeds, methods, st.integers(1, 2), st.booleans())
def test_smaller_orders_are_recognised(seed, method, order, as_numbers):
    m = random_map(seed, order, decades=2, density=1)
    padded = mk.MAP(  # An unrelated chain runs alongside and triples the phases.
        np.kron(m.D0, np.eye(3)) + np.kron(np.eye(order), TWIN.D0 + TWIN.D1),
        np.kron(m.D1, np.eye(3)),
        repair=True,
    )
    fitted = kim.fit(typed(m, 1) if as_numbers else padded, method, 1)
    assert fitted.model.order == order
    assert fitted.notes == (f"The target is really of order {order}.",)
    assert_same_process(fitted.model, m)


def test_a_phase_that_moments_miss_is_kept():
    m = mk.MAP.mmpp([[-0.1, 0.1, 0], [0.3, -0.3001, 1e-4], [0, 1e9, -1e9]], [5, 1, 1e9])
    assert mk.fit.map3(m).model.order == 3


def test_correlated_exponential_intervals_are_not_mistaken_for_poisson():
    target = changed(mk.MAP.poisson(1), {(1, 1): 1.1})
    with pytest.raises(InfeasibleError, match="do not determine a MAP"):
        mk.fit.map3(target)


def test_a_redundant_marginal_returns_the_target_itself():
    m = mk.MAP(np.diag([-1, -1, -4]), [[0, 1, 0], [0, 0, 1], [3, 0, 1]])
    fitted = mk.fit.map3(m)
    assert "determine no one" in fitted.notes[0]
    assert_same_process(fitted.model, m)


def test_several_roots_are_ranked_by_the_stated_rule():
    idc = {5: TWIN.idc(5), math.inf: TWIN.idc(math.inf)}
    for target, aim in [
        (TWIN, TWIN.joint_moment((2, 2))),
        (changed(TWIN, idc=idc), TWIN.joint_moment((2, 2))),
        (changed(TWIN, {(2, 2): None}, idc=idc), TWIN.moment(2) ** 2),
    ]:
        fitted = mk.fit.map3(target, "idc_and_limit", 5)
        first, second = fitted.model, *fitted.alternatives
        assert abs(first.joint_moment((2, 2)) - aim) < abs(second.joint_moment((2, 2)) - aim)
        assert_allclose([first.idc(5), second.idc(5)], idc[5], rtol=1e-9)
        assert abs(first.acf(1) - second.acf(1)) > 1e-3
        assert "2 processes" in fitted.notes[-1]
    assert pickle.loads(pickle.dumps(fitted)).parameters["invariants"].idc(5) == pytest.approx(
        idc[5]
    )


def test_a_large_source():
    source = mk.MAP(
        np.kron(SOURCE.D0, np.eye(30)) + np.kron(np.eye(4), np.ones((30, 30))),
        np.kron(SOURCE.D1, np.eye(30)),
        repair=True,
    )
    assert_allclose(mk.fit.map3(source).model.D0, mk.fit.map3(SOURCE).model.D0, rtol=1e-6)


def test_rounded_moments_warn_or_fail_with_the_cause():
    exact = mk.fit.map3(SOURCE).model
    assert_allclose(mk.fit.map3(kim.typed(SOURCE, digits=10)).model.D0, exact.D0, rtol=1e-3)
    with pytest.warns(MapkitWarning, match="about 6 significant digits"):
        assert mk.fit.map3(kim.typed(SOURCE, digits=6)).notes
    with pytest.raises(InfeasibleError, match="about 3 significant digits"):
        mk.fit.map3(kim.typed(SOURCE, digits=3))


def test_whole_moments_are_taken_as_exact():
    joint = {(1, 1): 9, (1, 2): 36, (2, 1): 36, (2, 2): 144}
    target = mk.Descriptors(moments=[3, 12, 60, 360, 2520], joint_moments=joint)
    assert_allclose(mk.fit.map3(target).model.D0, mk.PH.erlang(3, 1).T, atol=1e-12)


def test_a_trace_is_matched_with_a_warning():
    with pytest.raises(InfeasibleError, match="trace is too short"):  # The usual outcome.
        mk.fit.map3(mk.Trace(SOURCE.sample(10_000, rng=1)))
    trace = mk.Trace(random_map(5, 3, decades=2, density=1).sample(20_000, rng=4))
    with pytest.warns(MapkitWarning, match="trace is too short"):
        model = mk.fit.map3(trace).model
    assert model.moment(5) == pytest.approx(np.mean(trace.intervals**5))
    assert model.acf(1) == pytest.approx(trace.acf(1))


@settings(max_examples=20)
@given(seeds, methods, st.integers(4, 6))
def test_a_larger_source_gives_an_exact_model_or_a_reason(seed, method, order):
    source = random_map(seed, order, decades=2)
    try:
        model = kim.fit(source, method, source.mean).model
    except InfeasibleError as error:
        reason = str(error)
    else:
        assert model.joint_moment((2, 1)) == pytest.approx(source.joint_moment((2, 1)))
        return
    assert reason.startswith(("No MAP(3)", "scv is"))


def test_an_idc_out_of_reach_gives_values_within_reach():
    with pytest.raises(InfeasibleError, match="as low as") as error:
        mk.fit.map3(changed(SOURCE, idc={20: 35.0}), "idc")
    low, high = map(float, re.findall(r"(?:low|high) as (\d+\.?\d*)", str(error.value)))
    assert high < 35
    fitted = mk.fit.map3(changed(SOURCE, idc={20: (low + high) / 2}), "idc")
    assert fitted.model.idc(20) == pytest.approx((low + high) / 2)
    assert fitted.unmatched == ("joint_moment(2, 2)",)


def test_too_much_dependence_gives_a_share_within_reach():
    joint = {k: SOURCE.joint_moment(k) for k in [(1, 1), (1, 2), (2, 1), (2, 2)]}
    apart = {k: SOURCE.moment(k[0]) * SOURCE.moment(k[1]) for k in joint}
    stronger = {k: apart[k] + 1.5 * (joint[k] - apart[k]) for k in joint}
    with pytest.raises(InfeasibleError, match="with 50% of each covariance"):
        mk.fit.map3(changed(SOURCE, stronger))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((mk.PH.erlang(4, 1),), InfeasibleError, "scv of 1/3 or more"),
        ((mk.Trace([1, 1, 1]),), InfeasibleError, "scv is 0"),
        ((mk.superpose(*[mk.PH.erlang(3, 1)] * 4),), InfeasibleError, "no PH.3. has"),
        ((SPP, "lag1"), InputError, "choose one of"),
        ((SPP, "idc"), InputError, "needs t"),
        ((SPP, "idc", 0), InputError, "must be positive"),
        ((SPP, "idc", math.inf), InputError, "idc_limit"),
        ((SPP, "moments", 1), InputError, "uses no window"),
        (([1, 2, 3],), InputError, "Trace"),
        ((mk.Descriptors(mean=1, scv=2),), MissingDescriptorError, "5 moments="),
        ((changed(SOURCE), "idc_limit"), MissingDescriptorError, "idc="),
    ],
)
def test_errors(arguments, error, message):
    with pytest.raises(error, match=message):
        mk.fit.map3(*arguments)
