"""Every distribution keeps one contract, whatever it is made of."""

import math
import pickle
from functools import cache

import numpy as np
import pytest
from models import SPP
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import mapkit as mk
from mapkit.distributions.base import Continuous, Discrete
from mapkit.distributions.marginals import Empirical
from mapkit.errors import ConvergenceError, InputError

E, P = mk.PH.exponential, mk.MAP.poisson


@cache
def loop():
    routing = {("in", "a"): 1, ("a", "b"): 1, ("b", "a"): 0.4}
    return mk.Network({"in": SPP}, {"a": E(12), "b": mk.PH.erlang(2, 20)}, routing).solve()


def blocks():
    return mk.Queue(mk.BlockRenewal(stats.gamma(2), 3, 0.6), E(0.8))


def pairs():
    return mk.PairQueue(lambda s, t: 1 / (1 + t), service_rate=4.0)


MAKERS = {
    "ph": lambda: mk.PH.coxian([3, 1, 2], [0.9, 0.5]),
    "waiting": lambda: mk.Queue(SPP, mk.PH.erlang(2, 10)).waiting,
    "sparse ph": lambda: mk.Queue(P(1), mk.PH.erlang(2, 2), capacity=160).sojourn,
    "waiting with a capacity": lambda: mk.Queue(P(2), E(1), servers=2, capacity=400).waiting,
    "number": lambda: mk.Queue(SPP, E(2), servers=3).number,
    "number with a capacity": lambda: mk.Queue(SPP, E(4), capacity=12).seen_by_arrivals,
    "empirical": lambda: Empirical([0.5, 2, 2, 3.25, 7]),
    "number on a loop": lambda: loop().number["a"],
    "sojourn on a loop": lambda: loop().sojourn["a"],
    "block number": lambda: blocks().number,
    "block waiting": lambda: blocks().waiting,
    "pair number": lambda: pairs().seen_by_arrivals,
    "pair sojourn": lambda: pairs().sojourn,
}


@pytest.fixture(scope="module", params=MAKERS)
def law(request):
    return MAKERS[request.param]()


def density(law):
    return "pmf" if isinstance(law, Discrete) else "pdf"


def functions(law):
    return [prefix + name for name in ("cdf", "sf", density(law)) for prefix in ("", "log")]


def test_it_has_a_density_or_a_mass_function(law):
    assert isinstance(law, Continuous) != isinstance(law, Discrete)
    assert hasattr(law, "pdf") != hasattr(law, "pmf")


def test_results_take_the_shape_of_the_argument(law):
    for name in [*functions(law), "ppf", "isf"]:
        method = getattr(law, name)
        assert type(method(0.5)) is type(method(np.float32(0.5))) is float
        assert method([]).shape == (0,)
        expected = [[method(0.5), method(0.25)], [method(1), method(0)]]
        assert_allclose(method([[0.5, 0.25], [1, 0]]), expected, rtol=1e-12)
    for value in (law.mean(), law.var(), law.std(), law.median(), law.moment(3), *law.support()):
        assert type(value) is float


def test_the_ends(law):
    outside = [-math.inf, -0.5, math.inf]
    assert_array_equal(law.cdf(outside), [0, 0, 1])
    assert_array_equal(law.sf(outside), [1, 1, 0])
    assert_array_equal(law.logcdf(outside), [-math.inf, -math.inf, 0])
    assert_array_equal(law.logsf(outside), [0, 0, -math.inf])
    assert_array_equal(getattr(law, density(law))(outside), [0, 0, 0])
    assert (law.cdf(1e300), law.sf(1e300)) == (pytest.approx(1), 0)
    assert tuple(law.ppf([0, 1])) == tuple(law.isf([1, 0])) == law.interval(1) == law.support()


def test_the_functions_agree(law):
    x = law.ppf([0.01, 0.3, 0.6, 0.99])
    assert_allclose(law.cdf(x) + law.sf(x), 1, rtol=1e-12)
    for name in ("cdf", "sf", density(law)):
        assert_allclose(np.exp(getattr(law, "log" + name)(x)), getattr(law, name)(x), rtol=1e-11)


def test_a_quantile_is_the_least_value_that_reaches_its_probability(law):
    q = np.array([1e-9, 0.05, 0.45, 0.95])
    x, y = law.ppf(q), law.isf(q)
    assert (law.cdf(x) >= q * (1 - 1e-10)).all()
    assert (law.cdf(x * (1 - 1e-6) - 1e-200) < q).all()
    assert (law.sf(y) <= q * (1 + 1e-10)).all()
    assert (law.sf(y * (1 - 1e-6) - 1e-200) > q).all()
    assert_allclose([*law.interval(0.9), law.median()], [x[1], y[1], law.ppf(0.5)], rtol=1e-10)


def test_moments_are_those_of_the_density(law):
    if isinstance(law, Discrete):
        x = np.arange(0, law.isf(1e-16) + 1, 0.25)
        moments = [law.pmf(x) @ x**k for k in range(4)]
    else:
        x = np.linspace(0, law.isf(1e-14) ** 0.5, 801) ** 2
        weighted = 2 * np.sqrt(x) * law.pdf(x)
        moments = [integrate.simpson(weighted * x**k, x=np.sqrt(x)) for k in range(4)]
        moments[0] += law.cdf(0)
    assert_allclose([law.moment(k) for k in range(4)], moments, rtol=1e-5)
    variance = moments[2] - moments[1] ** 2
    assert_allclose([law.mean(), law.var(), law.std() ** 2], [moments[1], variance, variance], 1e-5)


def test_samples_follow_the_law(law):
    assert type(law.rvs(random_state=1)) is float
    assert law.rvs(np.array([2, 3])).shape == law.rvs((2, 3)).shape == (2, 3)
    assert law.rvs(0).shape == (0,)
    values, middle = law.rvs(2000, random_state=1), law.median()
    assert_array_equal(values, law.rvs(2000, random_state=1))
    assert (values <= middle).mean() == pytest.approx(law.cdf(middle), abs=0.04)


def test_it_is_immutable_and_can_be_pickled(law):
    with pytest.raises(AttributeError, match="cannot be changed"):
        law.mean = 1
    assert pickle.loads(pickle.dumps(law)).isf(0.01) == law.isf(0.01)
    assert "mean=" in repr(law)


def test_bad_arguments_are_named(law):
    for name in [*functions(law), "ppf", "isf", "interval"]:
        with pytest.raises(InputError, match=r"\[1\] is NaN"):
            getattr(law, name)([0.5, math.nan])
    for call, message in [
        (lambda: law.ppf(99), "q is 99"),
        (lambda: law.interval(95), "confidence is 95"),
        (lambda: law.cdf("1"), "real numbers"),
        (lambda: law.moment(-1), "order is -1"),
        (lambda: law.rvs((2, 1.5)), "size is 1.5"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    with pytest.raises(ConvergenceError, match="1e-300"):
        law.isf(1e-305)
