import numpy as np
import precise
import pytest
from models import random_map
from numpy.testing import assert_allclose
from precise import mp
from scipy import integrate, linalg

from mapkit.markov.logarithms import log
from mapkit.markov.stationary import stationary
from mapkit.markov.transient import Exponential, LogExponential, LogPowers, Powers

STEP = np.array([[0.2, 0.8, 0], [0, 0.1, 0.9], [0.5, 0.25, 0.25]])
ROW, COLUMN = np.array([1.0, 2, 0]), np.array([3.0, 0, 1])


def test_powers_and_their_sums():
    counts, powers, pi = np.array([5, 0, 37, 1, 5, 64]), Powers(STEP), stationary(STEP)
    terms = np.array([np.linalg.matrix_power(STEP, k) @ COLUMN for k in range(65)])
    for chosen in counts, counts[2:3]:
        found = powers.project(ROW, 1.0 * chosen, COLUMN[:, None])[:, 0]
        assert_allclose(found, terms[chosen] @ ROW)
    sums = np.cumsum([0, *terms @ ROW])
    assert_allclose(powers.sums(ROW, 1.0 * counts, COLUMN), sums[counts])
    centred, rest = terms - pi @ COLUMN, (np.zeros(6), np.zeros((3, 6)))
    twice = powers.double_sums(pi, (centred[0], np.zeros(3)), 1.0 * counts, rest)
    assert_allclose(twice.T, [np.arange(n)[::-1] @ centred[:n] for n in counts], atol=1e-12)


def test_powers_of_a_periodic_chain_and_of_one_that_barely_leaks():
    counts = np.array([2.0**52, 2.0**52 + 1])
    assert_allclose(Powers(1 - np.eye(2)).project(np.eye(2)[0], counts, np.eye(2)), np.eye(2))
    step, row, column = np.array([[1, 1e-20], [0, 1]]), np.eye(2)[0], np.eye(2, 1)
    assert_allclose(Powers(step).project(row, np.array([6.8e22]), column), np.exp(-680), rtol=1e-11)
    assert_allclose(LogPowers(log(step)).project(log(row), np.array([1e30]), log(column)), -1e10)


@pytest.mark.parametrize("seed", range(4))
def test_exponentials_of_stiff_generators(seed):
    process = random_map(seed, 3, decades=14)
    D0, D1 = precise.matrices(process)
    rates, times = process.D0 + process.D1, np.array([0, 1e-6, 0.7, 1e6])
    exact = np.array([list(mp.expm((D0 + D1) * t)[0, :]) for t in times], dtype=float)
    row, columns = np.eye(3)[0], np.eye(3)
    assert_allclose(Exponential(rates).project(row, times, columns), exact, rtol=1e-12)
    logs = LogExponential(rates).project(log(row), times, log(columns))
    assert_allclose(np.exp(logs), exact, rtol=1e-12)


def test_the_tapered_integral():
    pi, generator = stationary(STEP), STEP - np.eye(3)
    column = COLUMN - pi @ COLUMN
    for t in 0.01, 2.3, 40:
        exact = integrate.quad(
            lambda u, t: (1 - u / t) * ROW @ linalg.expm(generator * u) @ column, 0, t, (t,)
        )[0]
        assert_allclose(Exponential(STEP).mean_integral(pi, ROW, np.array([t]), column), exact)
