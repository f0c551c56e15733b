import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from models import SPP, random_map
from numpy.testing import assert_allclose

import mapkit as mk
from mapkit.errors import InfeasibleError, InputError
from mapkit.fit.moments.two_phases import TwoPhases, skewness_range
from mapkit.fit.two_state.acyclic import decay_range

seeds = st.integers(0, 10**6)


def unfitted(m):
    """Descriptors that the fit never looks at."""
    return [m.moment(5) / m.mean**5, m.acf(3), m.idc(m.mean), m.joint_moment((2, 1, 1)) / m.mean**4]


def target(scv, skewness, acf):
    return mk.Descriptors(mean=2, scv=scv, skewness=skewness, acf=acf)


@settings(max_examples=300)
@given(seeds, st.floats(0.1, 4), st.integers(-9, 9))
def test_every_map2_is_recovered(seed, decades, unit):
    source = random_map(seed, 2, decades).rescale(mean=10.0**unit)
    model = mk.fit.amap2(source).model
    assert not np.tril(model.D0, -1).any()
    assert_allclose(unfitted(model), unfitted(source), rtol=1e-5, atol=1e-7)


@given(seeds, st.floats(0, 1))
def test_every_valid_eta_gives_the_same_process_and_no_other_is_taken(seed, place):
    source = random_map(seed, 2)
    assume(abs(source.scv - 1) > 1e-4)
    low, high = mk.fit.amap2(source).parameters["eta_range"]
    eta = min(low + place * (high - low), 1)
    model = mk.fit.amap2(source, eta=eta).model
    assert model.D1[0].sum() / -model.D0[0, 0] == pytest.approx(eta)
    assert_allclose(unfitted(model), unfitted(source), rtol=1e-6, atol=1e-9)
    for outside in (low - 1e-6, high + 1e-6):
        with pytest.raises(InputError, match="eta is"):
            mk.fit.amap2(source, eta=outside)


@settings(max_examples=100)
@given(st.floats(0.5, 0.99) | st.floats(1.01, 50), st.floats(0, 1))
def test_targets_on_the_boundary_are_met_and_those_past_it_refused(scv, place):
    low, high = skewness_range(scv)
    skewness = low + place * (high - low) if scv < 1 else low * (1.001 + 9 * place)
    phases = TwoPhases.of(target(scv, skewness, 0), "", "")
    for decay, outwards in zip(decay_range(phases), (-1, 1), strict=True):
        edge = decay * phases.between
        assert mk.fit.amap2(target(scv, skewness, edge * (1 - 1e-8 * (decay == 1)))).exact
        with pytest.raises(InfeasibleError, match="reaches only acf"):
            mk.fit.amap2(target(scv, skewness, edge + math.copysign(1e-6, outwards * (scv - 1))))


@pytest.mark.parametrize(
    "source",
    [
        mk.PH.erlang(2, 1),
        mk.PH.coxian([1, 3], [1]),
        mk.PH.coxian([1, 1], [0.5]),
        mk.PH.hyperexponential([0.3, 0.7], [1, 9]),
    ],
)
def test_no_correlation_gives_the_renewal_process(source):
    assert_allclose(
        unfitted(mk.fit.amap2(source).model), unfitted(mk.MAP.renewal(source)), atol=1e-12
    )


def test_strict_alternation_is_reached():
    source = mk.MAP([[-1, 0], [0, -5]], [[0, 1], [5, 0]])
    assert_allclose(mk.fit.amap2(source).model.D1, source.D1, atol=1e-12)


@pytest.mark.parametrize("source", [mk.MAP.ipp(1, 60, 3e-6), target(1 + 1e-8, 2.1, 0)])
def test_targets_within_rounding_of_a_singularity(source):
    assert mk.fit.amap2(source).model.moment(3) == pytest.approx(source.moment(3), rel=1e-7)


def test_a_poisson_target_needs_one_phase():
    assert_allclose(mk.fit.amap2(target(1, 2, 0)).model.D1, [[0.5]])


@pytest.mark.parametrize(
    ("shape", "text"),
    [
        ((1, 2, 0.1), "only be a Poisson process"),
        ((1, 3, 0), "only be a Poisson process"),
        ((0.4, 1.5, 0), "scv ≥ 0.5"),
        ((0.75, 1.5, 0), "skewness from 1.58.* to 1.92"),
        ((4, 3, 0), "skewness > 3.06"),
        ((4, 5, 0.375), "not including 0.375"),
    ],
)
def test_refusals_give_the_range(shape, text):
    with pytest.raises(InfeasibleError, match=text):
        mk.fit.amap2(target(*shape))


def test_a_trace_leads_back_to_its_source():
    model = mk.fit.amap2(mk.Trace(SPP.sample(200_000, rng=1))).model
    assert model.idc(math.inf) == pytest.approx(SPP.idc(math.inf), rel=0.1)
