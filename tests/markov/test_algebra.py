import numpy as np
import pytest
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mapkit.markov.algebra import (
    kron,
    kron_sum,
    make_stochastic,
    matmul,
    sparse_if_faster,
    split_marks,
    with_diagonal,
)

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


def test_the_kronecker_product_of_a_large_matrix_and_a_small_one():
    a, b = np.arange(600.0).reshape(20, 30), np.array([[0, 2.0], [3, 0], [1, 1]])
    assert_allclose(kron(a, b), np.kron(a, b))


@pytest.mark.parametrize("matrix", [np.eye(200), np.eye(200, k=3) * 2, np.ones((200, 200))])
def test_every_form_of_a_matrix_multiplies_alike(matrix):
    other = np.random.default_rng(1).random((200, 200))
    assert_allclose(matmul(sparse_if_faster(matrix), other), matrix @ other)
    assert_allclose(matmul(other, sparse_if_faster(matrix)), other @ matrix)
    assert_allclose(matmul(other, matrix, add_to=np.ones((200, 200))), other @ matrix + 1)


def test_rows_are_completed():
    assert_allclose(
        with_diagonal(np.array([[9.0, 1], [2, 9]]), np.array([0, 3])), [[-1, 1], [2, -5]]
    )
    assert_allclose(make_stochastic(np.array([[1, 3], [1e-200, 2]])), [[0.25, 0.75], [0, 1]])
