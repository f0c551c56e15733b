import numpy as np
import precise
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mapkit.errors import ConvergenceError
from mapkit.markov.mmatrix import MMatrix

seeds = st.integers(0, 10**6)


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


@pytest.mark.parametrize("n", [1, 2, 90])
def test_the_time_to_fall_off_a_walk_that_drifts_the_other_way(n):
    # With rates 2 up and 1 down, stepping down from k places below the top takes 2^(k+1) - 1.
    sojourns = MMatrix(2 * np.eye(n, k=1) + np.eye(n, k=-1), np.eye(1, n)[0])
    exact = np.cumsum(2.0 ** np.arange(n, 0, -1) - 1)
    assert_allclose(sojourns.solve(np.ones(n)), exact, rtol=1e-13)
    assert_allclose(sojourns.solve(np.ones((n, 1)))[:, 0], exact, rtol=1e-13)
    assert_allclose(sojourns.inverse().sum(axis=1), exact, rtol=1e-13)


def test_a_chain_without_an_exit_is_refused():
    with pytest.raises(ConvergenceError, match="never left"):
        MMatrix(np.ones((2, 2)), np.zeros(2))
