import numpy as np
import precise
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mapkit.markov.algebra import kron, kron_sum, split_marks
from mapkit.markov.mmatrix import MMatrix
from mapkit.markov.stationary import closed_classes, stationary

seeds = st.integers(0, 10**6)


def test_kronecker_algebra_is_numpys():
    a, b = np.arange(4.0).reshape(2, 2), np.arange(9.0).reshape(3, 3)
    assert_allclose(kron(a, b[:2]), np.kron(a, b[:2]))
    assert_allclose(kron_sum(a, b), np.kron(a, np.eye(3)) + np.kron(np.eye(2), b))


@pytest.mark.parametrize(
    ("rates", "marks"),
    [
        (np.outer([1, 0, 3.3], [0.2, 0.3, 0.5]), 1),
        (np.array([[1.0, 0, 2], [3, 0, 1], [1, 0, 1]]), 2),
        (np.array([[1.0, 1], [1, 1 + 1e-10]]), 2),
    ],
)
def test_marks_are_few_and_exact(rates, marks):
    left, right = split_marks(rates)
    assert len(right) == marks
    assert_allclose(left @ right, rates, rtol=1e-14)


@given(seeds)
def test_every_entry_of_an_inverse_is_accurate_however_small_the_exits(seed):
    rng = np.random.default_rng(seed)
    rates = 10 ** rng.uniform(-10, 0, (6, 6))
    exits = 10 ** rng.uniform(-25, -10, 6)
    exact = precise.mp.matrix((-rates).tolist())
    for i in range(6):
        exact[i, i] = 0
        exact[i, i] = exits[i] - sum(exact[i, :])
    inverse = np.array((exact**-1).tolist(), dtype=float)
    assert_allclose(MMatrix(rates, exits).solve(np.eye(6)), inverse, rtol=1e-13)
    assert_allclose(MMatrix(rates, exits).solve_left(np.eye(6)), inverse, rtol=1e-13)


@pytest.mark.parametrize("ratio", [1e-3, 1e3])
def test_stationary_vector_spanning_more_than_the_range_of_floats(ratio):
    pi = stationary(ratio * np.eye(200, k=1) + np.eye(200, k=-1))
    likeliest_first = pi if ratio < 1 else pi[::-1]
    assert_allclose(likeliest_first[:90], 0.999 * 1e-3 ** np.arange(90), rtol=1e-12)


@pytest.mark.parametrize("n", [5, 100])
def test_closed_classes_of_a_chain_that_falls_to_either_end(n):
    rates = np.eye(n, k=1) + np.eye(n, k=-1)
    rates[1, 2] = rates[-1, -2] = 0
    assert [list(c) for c in closed_classes(rates)] == [[0, 1], [n - 1]]
