"""Each way of following a chain to absorption, against a matrix exponential in sixty digits."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from precise import mp
from scipy import sparse

from mapkit.markov.absorption import CDF, PDF, SF, Absorption
from mapkit.markov.jumps import LogWalk, Series, Walk
from mapkit.markov.logarithms import log

RATES = {
    "equal speeds": np.diag([2.0, 2, 2], 1),
    "slow last phase": np.diag([2.0, 2, 0.5], 1),
    "slow first phase": np.diag([0.5, 2, 2], 1),
    "cycles": np.array([[0, 2, 0, 0], [0.1, 0, 1, 0.5], [1, 0, 0, 1], [0, 0, 0, 0]]),
}
START, TIMES = np.array([0.75, 0.25, 0, 0]), np.array([1e-9, 0.3, 8, 300, 2500])


@cache
def exact_logs(name):
    generator = mp.matrix(RATES[name].tolist())
    for i in range(4):
        generator[i, i] = -sum(generator[i, :])
    rows = [mp.matrix([START.tolist()]) * mp.expm(generator * t) for t in TIMES]
    curves = [[sum(row[:3]), row[3], mp.fdot(row, RATES[name][:, 3].tolist())] for row in rows]
    return np.array([[float(mp.log(x)) for x in row] for row in curves]).T


@pytest.mark.parametrize("curve", [SF, CDF, PDF])
@pytest.mark.parametrize("name", RATES)
def test_every_method(name, curve):
    rates, exact, floor = RATES[name], exact_logs(name)[curve], np.full(5, -np.inf)
    series = name != "cycles" and Series.find(sparse.csr_array(rates), log(START))
    assert bool(series) == (name in ("equal speeds", "slow last phase"))
    found = (series or LogWalk(rates, log(START), 10)).logs(TIMES, curve, floor)
    assert_allclose(found, exact, rtol=1e-12, atol=1e-11)
    plain = Walk(rates, log(START), 10).logs(TIMES, curve, np.full(5, -700.0))
    assert_allclose(np.exp(plain), np.exp(exact), rtol=1e-11)
    for form in rates, sparse.csr_array(rates):
        curves = Absorption(form, START, log(START), 2.0, 4.0)
        assert_allclose(curves.values(TIMES, curve), np.exp(exact), rtol=1e-11)
        assert_allclose(curves.logs(TIMES, curve), exact, rtol=1e-12, atol=1e-11)
