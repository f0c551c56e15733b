"""The minimal representations of a MAP(3), against the matrices."""

import math
import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import SPP, random_map
from numpy.testing import assert_allclose, assert_array_equal

import mapkit as mk
from mapkit.errors import InfeasibleError, InputError
from mapkit.processes.order3 import Coefficients, Invariants, Moments

seeds = st.integers(0, 10**6)
POWERS = [(1, 0), (2, 0), (3, 0), (4, 0), (5, 0), (1, 1), (1, 2), (2, 1), (2, 2)]
TIMES = np.array([0, 1e-40, 1e-6, 0.1, 1, 30, 1e6, math.inf])


def cycle(switching, rates):
    return mk.MAP.mmpp(np.roll(np.diag(switching), 1, axis=1), rates, repair=True)


def reduced(m):
    return [m.joint_moment(k) / math.prod(map(math.factorial, k)) for k in POWERS]


def assert_same_process(a, b):
    assert_allclose(reduced(a), reduced(b), rtol=1e-9)
    assert_allclose(a.idc(TIMES * b.mean), b.idc(TIMES * b.mean), rtol=1e-6)
    assert a.joint_moment((1, 2, 1), lag=2) == pytest.approx(b.joint_moment((1, 2, 1), lag=2))


@given(seeds, st.integers(1, 7))
def test_moments_of_any_order(seed, order):
    m = random_map(seed, order, decades=3)
    found = Moments.of(m)
    assert_allclose(np.r_[found.marginal, found.joint.flat], reduced(m), rtol=1e-11)


@given(seeds)
@settings(max_examples=15)
def test_conversions_lose_nothing(seed):
    m = random_map(seed, 3, decades=4, density=1)
    for start in (Moments, Coefficients, Invariants):
        assert_allclose(Moments.of(start.of(m)).joint, Moments.of(m).joint, rtol=1e-15)
        assert_allclose(Coefficients.of(start.of(m)).c, Coefficients.of(m).c, rtol=1e-15)
        assert_allclose(Invariants.of(start.of(m)).Gamma, Invariants.of(m).Gamma, rtol=1e-15)
        assert Invariants.of(start.of(m)).Gamma33 == pytest.approx(Invariants.of(m).Gamma33)


@given(seeds)
def test_nine_invariants_and_a_sign_fix_the_process(seed):
    m = random_map(seed, 3, density=1)
    p, Q = Invariants.of(m), m.D0 + m.D1
    assert p.Gamma33 == pytest.approx(np.linalg.det(m.D1 @ Q - Q @ m.D1))
    for sign, process in ((1, m), (-1, m.reverse())):
        typed = Invariants(p.Sigma, p.Gamma, p.A, sign=sign * np.sign(p.Gamma33))
        assert typed.Gamma33 == pytest.approx(sign * p.Gamma33, rel=1e-4)
        assert_allclose(Moments.of(typed).joint.flat, reduced(process)[5:], rtol=1e-9)
    assert_allclose(Moments.of(p.reverse()).joint, Moments.of(m).joint.T)


@given(seeds, st.sampled_from([0.5, 2.0, 1 + 2j]))
def test_transforms(seed, s):
    m, z = random_map(seed, 3), 0.3
    counts = m.stationary @ np.linalg.solve(s * np.eye(3) - m.D0 - z * m.D1, np.ones(3))
    assert Invariants.of(m).count_transform(z, s) == pytest.approx(counts)
    first, second = (np.linalg.solve(x * np.eye(3) - m.D0, m.D1) for x in (s, 0.7))
    assert Coefficients.of(m).transform(s, 0.7) == pytest.approx(
        (m.marginal.alpha @ first @ second).sum()
    )


@pytest.mark.parametrize(
    ("third", "kind"), [(9, 1), (1, -1), (4, 0), (4 + 1e-15, 1), (4 - 1e-15, -1)]
)
def test_idc_for_distinct_complex_and_repeated_roots(third, kind):
    m = cycle([1, 1, third], [0, 2, 7])
    p = Invariants.of(m)
    assert np.sign(p._exact.S2**2 - 4 * p._exact.S1) == kind
    assert_allclose(p.idc(TIMES), m.idc(TIMES), rtol=1e-11)


@given(seeds, st.sampled_from([[0, 1, 5], [1, 1, 5], [0, 0, 2], [1, 3, 3], [1, 1.001, 3]]))
def test_closed_form_mmpp(seed, rates):
    m = mk.MAP.mmpp(random_map(seed, 3).D0, rates, repair=True)
    found = Invariants.of(m).to_mmpp()
    assert_allclose(found.D1, m.D1, atol=1e-12)
    assert_same_process(found, m)
    if len(set(rates)) == 3:
        assert_allclose(found.D0, m.D0, atol=1e-12)


@settings(max_examples=60)
@given(seeds, st.sampled_from([(1, 1), (1, 0.5), (2, 0.2), (4, 0.5)]), st.booleans())
def test_search_finds_dense_sparse_and_renewal_processes(seed, kind, renewal):
    m = random_map(seed, 3, *kind)
    m = mk.MAP.renewal(m.marginal) if renewal else m
    assert_same_process(Moments.of(m).to_map(), m)


def test_search_with_complex_eigenvalues_of_d0():
    m = mk.MAP(
        [[0, 5, 0], [0, 0, 5], [4, 0, 0]], [[0, 0, 0], [0, 0, 0], [0.7, 0, 0.3]], repair=True
    )
    assert np.iscomplex(np.linalg.eigvals(m.D0)).any()
    typed = Moments(reduced(m)[:5], np.reshape(reduced(m)[5:], (2, 2)))
    assert_same_process(typed.to_map(), m)
    with pytest.raises(InfeasibleError, match="Try to_map"):
        typed.to_mmpp()


def test_search_is_deterministic_and_leaves_global_state_alone():
    source, digits = Moments.of(random_map(5, 3, density=0.3)), mpmath.mp.dps
    first = source.to_map()
    with mpmath.workdps(5):
        again = pickle.loads(pickle.dumps(source)).to_map()
    assert_array_equal([first.D0, first.D1], [again.D0, again.D1])
    assert mpmath.mp.dps == digits == 15


def test_a_reversible_process_needs_no_sign():
    m = mk.MAP.mmpp([[-2, 2, 0], [1, -2, 1], [0, 2, -2]], [0, 1.1, 2.2])
    p = Invariants.of(m)
    assert_allclose(Invariants(p.Sigma, p.Gamma, p.A, sign=0).to_mmpp().D0, m.D0, atol=1e-12)


def test_transient_phases_are_ignored():
    Q = [[-1, 1, 0, 0], [0, -2, 2, 0], [3, 0, -3, 0], [1, 0, 0, -1]]
    found = Invariants.of(mk.MAP.mmpp(Q, [1, 4, 9, 5]))
    assert_array_equal(found.A, [36, 49, 14])


P = Invariants.of(cycle([1, 2, 3], [1, 4, 9]))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Moments([1, 2, 3], np.ones((2, 2))), InputError, "marginal must have shape"),
        (lambda: Moments([1, 2, 3, 4, -5], np.ones((2, 2))), InputError, "r5 is -5"),
        (lambda: Moments.of([1, 2]), InputError, "but it is a list"),
        (lambda: Coefficients([0, 1, 1], [0, 0], np.eye(2)), InputError, "a0 is 0"),
        (lambda: Invariants(P.Sigma, P.Gamma, P.A, sign=2), InputError, "1, -1 or 0"),
        (lambda: Invariants(P.Sigma, P.Gamma, P.A, sign=0), InputError, "must be zero"),
        (
            lambda: Invariants(P.Sigma, P.Gamma * [1, 1, 1, 2], P.A, sign=1).to_map(),
            InputError,
            ".",
        ),
        (lambda: P.idc(-1), InputError, "cannot be negative"),
        (lambda: P.count_transform(1, 0), InputError, "pole"),
        (lambda: P.count_transform("z", 1), InputError, "z must hold real numbers"),
        (lambda: Invariants.of(SPP), InfeasibleError, "order 1 or 2"),
        (lambda: Invariants.of(cycle([1, 2, 3], [2, 2, 2])).to_map(), InfeasibleError, "order 1"),
        (lambda: Moments.of(mk.PH.erlang(4, 1)).to_map(), InfeasibleError, "any PH"),
    ],
)
def test_errors(call, error, message):
    with pytest.raises(error, match=message):
        call()
