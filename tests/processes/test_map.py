import math
import pickle

import numpy as np
import precise
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import SPP, random_map
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

import mapkit as mk
from mapkit.errors import InputError, TooLargeError

seeds = st.integers(0, 10**6)


def fingerprint(m):
    """Descriptors without a unit."""
    t = m.mean * np.array([0.3, 20, math.inf])
    third = m.count_moment(t[1], 3, central=True)
    return [m.scv, m.skewness, *m.acf([1, 2, 9]), *m.idi([2, 50]), *m.idc(t), third]


def test_poisson():
    m = mk.MAP.poisson(4)
    assert_allclose(fingerprint(m), [1, 2, 0, 0, 0, 1, 1, 1, 1, 1, 20], atol=1e-12)
    assert m.count_moment(2, 3) == pytest.approx(8**3 + 3 * 8**2 + 8)
    assert_allclose(m.spectrum([0, 1, math.pi]), 1 / 16)


def test_two_state_mmpp_against_its_closed_forms():
    t, lags = np.geomspace(1e-3, 1e9, 25), np.arange(1, 60)
    assert_allclose(SPP.idc(t), 1 + 3.75 * (1 + np.expm1(-0.4 * t) / (0.4 * t)), rtol=1e-12)
    assert SPP.idc([0, math.inf]).tolist() == pytest.approx([1, 4.75])
    decay = 5 / (5 + 0.1 + 1.5)
    assert_allclose(SPP.acf(lags), (SPP.scv - 1) / (2 * SPP.scv) * decay**lags, rtol=1e-8)


def test_interrupted_poisson_is_renewal():
    m = mk.MAP.ipp(6, on_to_off=2, off_to_on=1)
    assert m.rate == pytest.approx(2)
    assert m.scv == pytest.approx(1 + 2 * 6 * 2 / 9)
    assert_allclose(m.acf([1, 5]), 0, atol=1e-15)


@given(seeds)
def test_descriptors_of_stiff_processes_against_extended_precision(seed):
    m = random_map(seed, 3, decades=10)
    for lag in (1, 7, 10**6):
        assert m.acf(lag) == pytest.approx(precise.acf(m, lag), rel=1e-9, abs=1e-14)
    for t in (0.1 * m.mean, 1e5 * m.mean, math.inf):
        assert m.idc(t) == pytest.approx(precise.idc(m, t), rel=1e-9)


def test_nearly_decomposable_process_at_huge_lags():
    m = mk.MAP.mmpp([[-1e-12, 1e-12, 0], [0, -1, 1], [2e-12, 1, -1 - 2e-12]], [5, 1, 2])
    for lag in (1, 10**9, 10**12, 10**13):
        assert m.acf(lag) == pytest.approx(precise.acf(m, lag), rel=1e-11)
    assert m.idi(math.inf) == pytest.approx(precise.idc(m, math.inf), rel=1e-11)
    assert m.idi(1e25) == pytest.approx(m.idi(math.inf), rel=1e-10)


@given(seeds)
def test_idi_beta_and_spectrum_are_sums_of_the_autocorrelation(seed):
    m, k = random_map(seed), np.arange(1, 3000)
    rho = m.acf(k)
    for n in (1, 2, 37):
        assert m.idi(n) == pytest.approx(m.scv * (1 + 2 * rho @ np.maximum(1 - k / n, 0)))
    assert m.beta == pytest.approx(1 + rho.sum())
    for omega in (0, 0.01, 2.0):
        assert m.spectrum(omega) == pytest.approx(
            m.marginal.var() * (1 + 2 * rho @ np.cos(omega * k))
        )


@pytest.mark.parametrize("seed", range(3))
def test_count_moments_against_the_distribution_of_the_count(seed):
    m, size = random_map(seed, 3), 60
    t = 4 * m.mean
    counting = np.kron(np.eye(size), m.D0) + np.kron(np.eye(size, k=1), m.D1)
    pmf = (m.stationary @ expm(counting * t)[:3]).reshape(size, 3).sum(axis=1)
    for k in (1, 2, 3):
        assert m.count_moment(t, k) == pytest.approx(pmf @ np.arange(size) ** k, rel=1e-10)
    central = pmf @ (np.arange(size) - 4) ** 3
    assert m.count_moment(t, 3, central=True) == pytest.approx(central, rel=1e-9)


@given(seeds, st.sampled_from([1e-30, 1e-9, 1e9, 1e30]))
def test_time_unit_and_phase_order_do_not_matter(seed, unit):
    m = random_map(seed, decades=4)
    order = np.ix_(*2 * [np.random.default_rng(seed).permutation(m.order)])
    other = mk.MAP(m.D0[order] * unit, m.D1[order] * unit)
    assert other.rate == pytest.approx(m.rate * unit)
    assert_allclose(fingerprint(other), fingerprint(m), rtol=1e-8, atol=1e-12)


@given(seeds, seeds)
def test_superposition_adds_count_cumulants_and_its_compact_form_is_exact(seed, other):
    a, b = random_map(seed, 3), random_map(other, 2)
    compact, plain = mk.superpose(a, b, a, a), mk.superpose(a, b, a, a, compact=False)
    assert (compact.order, plain.order) == (20, 54)
    assert_allclose(fingerprint(compact), fingerprint(plain), rtol=1e-9, atol=1e-12)
    for k in (2, 3):
        parts = 3 * a.count_moment(2, k, central=True) + b.count_moment(2, k, central=True)
        assert compact.count_moment(2, k, central=True) == pytest.approx(parts)


@given(seeds, st.floats(0.01, 1))
def test_thinning_rescaling_and_reversal(seed, keep):
    m = random_map(seed)
    assert m.thin(keep).rate == pytest.approx(keep * m.rate)
    assert m.thin(keep).idc(3) == pytest.approx(1 + keep * (m.idc(3) - 1))
    assert m.rescale(rate=7).mean == pytest.approx(m.rescale(mean=1 / 7).mean) == 1 / 7
    assert_allclose(fingerprint(m.reverse()), fingerprint(m), rtol=1e-9, atol=1e-12)
    assert m.reverse().joint_moment((2, 0, 1)) == pytest.approx(m.joint_moment((1, 2), lag=2))


@pytest.mark.parametrize("m", [SPP, random_map(1, 4, 2), random_map(2, 30, 3)], ids=repr)
def test_samples_have_the_marginal_and_the_dependence(m):
    x = m.sample(10**6, rng=1).reshape(50, -1)
    for values, exact in [
        (x, m.mean),
        (x > m.marginal.ppf(0.9), 0.1),
        (x[:, :-3] * x[:, 3:], m.joint_moment((1, 1), lag=3)),
        (x[:, :-1] ** 2 * x[:, 1:], m.joint_moment((2, 1))),
    ]:
        batches = values.mean(axis=1)
        assert abs(batches.mean() - exact) < 4 * batches.std() / math.sqrt(50)


@given(seeds)
def test_alias_tables_hold_the_exact_jump_probabilities(seed):
    m = random_map(seed, decades=seed % 5, density=0.8)
    _, keep, outcomes = m._stream(np.random.default_rng(0))._table
    keep = np.minimum(keep, 1)
    for i in range(m.order):
        mass = np.bincount(outcomes[i].ravel(), np.c_[keep[i], 1 - keep[i]].ravel(), 2 * m.order)
        rates = np.c_[np.maximum(m.D0[i], 0), m.D1[i]].ravel()
        assert_allclose(mass / keep.shape[1], rates / rates.sum(), rtol=1e-11)


def test_sampling_is_seeded_and_starts_stationary():
    assert_array_equal(SPP.sample(100, rng=5), SPP.sample(200, rng=np.random.default_rng(5))[:100])
    rng = np.random.default_rng(1)
    assert np.mean([SPP.sample(1, rng) for _ in range(3000)]) == pytest.approx(0.25, abs=0.025)


def test_transient_phases_change_nothing():
    m = mk.MAP([[-3, 1, 0], [0, -5.1, 0.1], [0, 0.3, -1.3]], [[1, 0, 1], [0, 5, 0], [0, 0, 1]])
    assert m.stationary[0] == 0
    assert m.reverse().order == 2
    assert_allclose(fingerprint(m), fingerprint(SPP), rtol=1e-11)


def test_a_map_cannot_be_changed():
    source = np.array([[1.0]])
    m = pickle.loads(pickle.dumps(mk.MAP(-source, source)))
    for array in (m.D1, m.stationary, m.marginal.alpha):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 2
    with pytest.raises(AttributeError, match="cannot be changed"):
        m.rate = 3
    assert source.flags.writeable


def test_it_shows_itself_without_flooding_the_page():
    assert "<td>-5.1</td>" in SPP._repr_html_()
    assert len(random_map(1, 100)._repr_html_()) < 1000


@pytest.mark.parametrize("unit", [1, 1e-12])
def test_rounded_diagonals_get_a_repair(unit):
    D0, D1 = unit * np.array([[-3.33, 0], [1, -2]]), unit * np.array([[1.111, 2.222], [0, 1]])
    with pytest.raises(
        InputError, match=r"row 0 sums to .* rounded.*D0\[0, 0\] to -3.333.*repair=True"
    ):
        mk.MAP(D0, D1)
    assert mk.MAP(D0, D1, repair=True).D0[0, 0] == pytest.approx(-3.333 * unit)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mk.MAP([-1], [1]), r"square matrix.*\(1,\)"),
        (lambda: mk.MAP([[-1, 0], [1]], [[1]]), "rows of equal length"),
        (lambda: mk.MAP(-np.eye(2), [[1]]), "one shape"),
        (lambda: mk.MAP([[math.nan]], [[1]]), r"D0\[0, 0\] is NaN"),
        (lambda: mk.MAP([[-1 + 1j]], [[1]]), "real numbers"),
        (lambda: mk.MAP([[1]], [[-1]]), "D0, comes first"),
        (lambda: mk.MAP([[0, -1], [0, -1]], np.eye(2)), r"D0\[0, 1\] is -1"),
        (lambda: mk.MAP([[-2]], [[1]]), "more than rounding"),
        (lambda: mk.MAP(-np.eye(2), np.eye(2)), "2 closed classes"),
        (lambda: mk.MAP([[-2, 1], [0, 0]], [[1, 0], [0, 0]]), "no arrivals in the long run"),
        (lambda: mk.MAP.mmpp([[-1, 2], [1, -1]], [1, 2]), "Each row of Q"),
        (lambda: SPP.acf(-1), "lags is -1"),
        (lambda: SPP.acf([1, 1.5]), r"lags\[1\] is 1.5"),
        (lambda: SPP.idi(0), "n is 0"),
        (lambda: SPP.idc(-1), "t is -1"),
        (lambda: SPP.count_moment(1, 4), "k = 1, 2 and 3"),
        (lambda: SPP.thin(1.5), "keep is 1.5"),
        (lambda: SPP.rescale(), "exactly one"),
        (lambda: mk.superpose([SPP, SPP]), r"\*sources"),
        (lambda: mk.superpose(SPP, 3), "Argument 2"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_huge_jobs_are_refused_at_once():
    with pytest.raises(TooLargeError, match="superposition"):
        mk.superpose(*[SPP] * 2000, compact=False)
    with pytest.raises(TooLargeError, match="phase changes"):
        mk.MAP.mmpp([[-1e12, 1e12], [1e12, -1e12]], [1, 2]).sample(1000)
    assert mk.superpose(*[SPP] * 200).order == 201
