import numpy as np
import pytest
from numpy.testing import assert_allclose
from precise import mp
from scipy.special import logsumexp

from mapkit.markov.logarithms import log_matmul, log_poisson, log_sum


@pytest.mark.parametrize("spread", [1, 300, 1e6])
@pytest.mark.parametrize("shape", [(2, 3, 4), (1, 200, 150), (70, 60, 80), (3000, 4, 5)])
def test_products_of_any_range_and_pattern(shape, spread):
    rng = np.random.default_rng(1)
    a, b = (-spread * rng.exponential(size=size) for size in (shape[:2], shape[1:]))
    a[rng.random(a.shape) < 0.8] = b[np.tril_indices_from(b)] = -np.inf
    exact = logsumexp(a[:, :, None] + b, axis=1)
    assert_allclose(log_matmul(a, b), exact, rtol=1e-13, atol=1e-13)


def test_a_sum_of_zeros_is_zero():
    assert list(log_sum(np.array([[-np.inf, -np.inf], [-1e300, -np.inf]]))) == [-np.inf, -1e300]


@pytest.mark.parametrize("mean", [1e-300, 0.3, 120, 1e4, 1e10])
def test_poisson_probabilities(mean):
    k = np.floor([0, 1, 99, 100, mean, mean + 9 * mean**0.5, 3 * mean])
    exact = [float(n * mp.log(mean) - mean - mp.loggamma(n + 1)) for n in k.tolist()]
    assert_allclose(log_poisson(k, np.array(mean)), exact, rtol=1e-11)
