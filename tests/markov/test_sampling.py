import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mapkit.errors import TooLargeError
from mapkit.markov.sampling import IntervalStream, _alias_tables


def stream(jumps=1.0):
    """Intervals that are in turn Erlang-2 of rate 3 and exponential of rate 5."""
    D0, D1 = np.diag([3.0, 0], 1), np.array([[0, 0, 0], [0, 0, 3.0], [5, 0, 0]])
    return IntervalStream(D0, D1, np.eye(3)[0], jumps, np.random.default_rng(1))


def test_the_phase_carries_over_between_intervals_and_pieces():
    whole, pieces = stream().take(10_000), stream()
    assert_array_equal(np.concatenate([pieces.take(n) for n in (1, 0, 9_999)]), whole)
    assert stats.kstest(whole[::2], stats.gamma(2, scale=1 / 3).cdf).pvalue > 0.01
    assert stats.kstest(whole[1::2], stats.expon(scale=1 / 5).cdf).pvalue > 0.01


def test_alias_tables_give_each_outcome_its_share():
    shares = -np.sort(-7 * np.random.default_rng(1).dirichlet(np.full(7, 0.4), 50))
    keep, outcomes = _alias_tables(shares.copy(), np.tile(np.arange(7), (50, 1)))
    for row, kept, cells in zip(shares, np.minimum(keep, 1), outcomes, strict=True):
        assert_allclose(np.bincount(cells.T.ravel(), np.append(kept, 1 - kept)), row, atol=1e-13)


def test_endless_work_is_refused():
    with pytest.raises(TooLargeError, match="phase changes"):
        stream(jumps=1e15).take(1)
