import numpy as np
import precise
import pytest
from hypothesis import strategies as st
from models import random_map
from numpy.testing import assert_allclose
from precise import mp

from mapkit.errors import InputError
from mapkit.markov.stationary import closed_classes, deviation, stationary

seeds = st.integers(0, 10**6)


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


@pytest.mark.parametrize("seed", range(5))
def test_stiff_chains_against_sixty_digits(seed):
    process = random_map(seed, 5, decades=16)
    D0, D1 = precise.matrices(process)
    exact, rates, reward = precise.stationary(D0 + D1), process.D0 + process.D1, np.arange(5.0)
    assert_allclose(pi := stationary(rates), np.array(list(exact), dtype=float), rtol=1e-13)
    projector = mp.ones(5, 1) * exact
    excess = ((projector - D0 - D1) ** -1 - projector) * mp.matrix(reward.tolist())
    excess = np.array(list(excess), dtype=float)
    assert_allclose(deviation(rates, pi, reward), excess, atol=1e-11 * abs(excess).max())


def test_transient_states_get_nothing_and_two_classes_are_refused():
    assert list(stationary(np.array([[0, 1.0, 0], [0, 0, 1], [0, 3, 0]]))) == [0, 0.75, 0.25]
    with pytest.raises(InputError, match="several closed classes"):
        stationary(np.eye(2))
