import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import SPP, random_map
from numpy.testing import assert_allclose
from scipy.linalg import expm

import mapkit as mk
from mapkit.errors import InputError, TooLargeError

STICKY = mk.BMAP(
    [[-5.1, 0.1], [0.2, -1.3]], [[4, 0], [0, 0.1]], [[1, 0], [0.1, 0]], [[0, 0], [0, 0.9]]
)


def random_bmap(seed):
    rng, events = np.random.default_rng(seed), random_map(seed)
    shares = rng.dirichlet(np.ones(rng.integers(1, 5)), events.D1.shape)
    return mk.BMAP(events.D0, *(events.D1 * shares.transpose(2, 0, 1)), repair=True)


def test_compound_poisson_has_its_closed_forms():
    b = mk.BMAP.compound(mk.MAP.poisson(2), [0.5, 0, 0.5])
    assert (b.rate, b.batch_mean, b.batch_scv) == pytest.approx((4, 2, 0.25))
    assert_allclose(b.idc([0, 0.1, 7, math.inf]), 5 / 2)
    assert_allclose(b.batch_acf([0, 1, 5]), [1, 0, 0], atol=1e-15)


def test_batches_of_one_size_scale_the_counts():
    b = mk.BMAP.compound(SPP, [0, 0, 1])
    assert_allclose(b.idc([1, math.inf]), 3 * SPP.idc([1, math.inf]))
    assert math.isnan(b.batch_acf(1))


@given(st.integers(0, 10**6))
def test_the_dispersion_is_that_of_the_chain_of_counts(seed):
    b = random_bmap(seed)
    t, levels = 0.3 / abs(b.D[0]).max(), 40
    chain = sum(np.kron(np.eye(levels, k=k), D) for k, D in enumerate(b.D))
    pmf = (b.events.stationary @ expm(chain * t)[: b.order]).reshape(levels, -1).sum(axis=1)
    mean = pmf @ np.arange(levels)
    assert mean == pytest.approx(b.rate * t)
    assert b.idc(t) == pytest.approx(pmf @ (np.arange(levels) - mean) ** 2 / mean)


@given(st.integers(0, 10**6))
def test_the_embedded_form_goes_both_ways(seed):
    b = random_bmap(seed)
    A, v = b.to_embedded()
    assert_allclose(A.sum(axis=1), 1)
    assert_allclose(mk.BMAP.from_embedded(A, v).D, b.D, rtol=1e-12)


def test_the_embedded_form_of_an_spp_is_the_surveys():
    A, v = mk.BMAP.compound(SPP, [1]).to_embedded()
    a1, a2 = 0.1 / 5.1, 0.3 / 1.3
    assert_allclose(v, [5.1, 1.3])
    assert_allclose(A, [[0, a1, 1 - a1, 0], [a2, 0, 0, 1 - a2], [1, 0, 0, 0], [0, 1, 0, 0]])


def test_a_state_that_is_never_entered_needs_no_row():
    A = [[0, 1, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0], [1, 0, 0, 0]]
    assert mk.BMAP.from_embedded(A, [3, 3]).events.scv == pytest.approx(0.5)


def test_a_sample_has_the_sizes_their_dependence_and_the_counts():
    intervals, sizes = STICKY.sample(400_000, rng=1)
    assert_allclose(np.bincount(sizes) / len(sizes), STICKY.batch_pmf, atol=0.005)
    for lag in (1, 4):
        observed = np.corrcoef(sizes[:-lag], sizes[lag:])[0, 1]
        assert observed == pytest.approx(STICKY.batch_acf(lag), abs=0.01)
    assert STICKY.batch_acf(1) > 0.3
    assert mk.Trace(intervals).acf(1) == pytest.approx(STICKY.events.acf(1), abs=0.01)
    counts = np.bincount((intervals.cumsum() / 2).astype(int), sizes)[:-1]
    assert counts.mean() == pytest.approx(2 * STICKY.rate, rel=0.01)
    assert counts.var() / counts.mean() == pytest.approx(STICKY.idc(2), rel=0.03)


def test_a_seed_fixes_the_sample_and_a_copy_is_frozen():
    copy = pickle.loads(pickle.dumps(STICKY))
    assert_allclose(copy.sample(5, rng=3), STICKY.sample(5, rng=3))
    assert not copy.D.flags.writeable
    assert "batch mean" in copy._repr_html_()


@pytest.mark.parametrize(
    ("build", "text"),
    [
        (lambda: mk.BMAP([[[-1]], [[1]]]), r"BMAP\(\*matrices\)"),
        (lambda: mk.BMAP([[-1]], [[2]], [[-1]]), r"D2\[0, 0\] is -1"),
        (lambda: mk.BMAP([[-1]], [[1]], np.eye(2)), "D0 and D2 must have one shape"),
        (lambda: mk.BMAP([[-1]], [[1]], [[1]]), "must sum to zero"),
        (lambda: mk.BMAP([[0]], [[0]]), "no arrivals"),
        (lambda: mk.BMAP.compound(SPP, [0.5, 0.4]), "sum to 0.9"),
        (lambda: mk.BMAP.from_embedded(np.eye(3), [1, 1]), "4, 6"),
        (lambda: mk.BMAP.from_embedded([[0, 1], [0, 1]], [1]), "must be zero"),
        (lambda: mk.BMAP.from_embedded([[0, 1], [0, 0]], [1]), "Row 1 of A sums to 0"),
        (lambda: mk.BMAP.from_embedded([[0, 1], [1, 0]], [0]), "must be positive"),
    ],
)
def test_bad_input_is_named(build, text):
    with pytest.raises(InputError, match=text):
        build()


def test_a_sample_that_would_not_end_is_refused():
    with pytest.raises(TooLargeError, match="phase changes"):
        mk.BMAP.compound(mk.MAP.ipp(1, 1e12, 1e12), [1]).sample(10)
