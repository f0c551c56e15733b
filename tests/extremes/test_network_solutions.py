"""Networks at extreme loads, time units and variabilities are solved without a fault."""

import warnings

import numpy as np
import pytest
from models import random_map

import mapkit as mk

pytestmark = pytest.mark.filterwarnings("error", "ignore::mapkit.errors.MapkitWarning")
SHAPES = [
    mk.PH.erlang(20, 1),
    mk.PH.exponential(1),
    mk.fit.two_moments(mk.Descriptors(mean=1, scv=1e6)).model,
    mk.MAP.mmpp([[-1e-8, 1e-8], [1e-8, -1e-8]], [1.8, 0.2]),
    mk.MAP.ipp(1e6, 1e5, 0.1),
    random_map(1, 3, decades=9),
]


def network(seed, shapes, unit):
    rng = np.random.default_rng(seed)
    p = rng.choice([1e-12, 1e-6, 0.5, 1 - 1e-6])
    routing = {("s", "a"): 1} | [
        {("a", "b"): p, ("b", "c"): 1},
        {("a", "b"): p, ("a", "c"): 1 - p, ("b", "c"): 1},
        {("a", "a"): p, ("a", "b"): 1 - p, ("b", "c"): 1},
        {("a", "b"): 1, ("b", "a"): p, ("b", "c"): 1 - p},
    ][seed % 4]
    source, *services = (shapes[i] for i in rng.integers(len(shapes), size=4))
    sources = {"s": source.rescale(mean=unit)}
    idle = dict.fromkeys("abc", mk.PH.exponential(1e9 / unit))
    rates = mk.Network(sources, idle, routing).throughput
    loads = rng.choice([1e-9, 1e-3, 0.5, 0.9, 0.9999], 3)
    stations = {
        name: service.rescale(mean=load / rates[name])
        for name, service, load in zip("abc", services, loads, strict=True)
    }
    return mk.Network(sources, stations, routing)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("method", ["decomposition", "qna"])
def test_every_mean_is_finite_and_counts_the_one_in_service(method, seed):
    net = network(seed, SHAPES, [1e-9, 1, 1e9][seed % 3])
    try:
        solved = net.solve(method, max_states=[1, 4, 8][seed // 4 % 3], max_iter=3)
    except mk.errors.MapkitError:
        return
    for name, load in net.utilization.items():
        assert load * (1 - 1e-6) <= solved.mean_number[name] < np.inf
    assert np.isfinite(solved.table(percentiles=()).to_numpy(float)).all()


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("method", ["decomposition", "qna"])
def test_jackson_networks_stay_exact(method, seed):
    net = network(seed, [mk.PH.exponential(1)], [1e-9, 1, 1e9][seed % 3])
    expected = {name: load / (1 - load) for name, load in net.utilization.items()}
    assert net.solve(method, max_states=8).mean_number == pytest.approx(expected, rel=1e-4, abs=0)


def test_departures_beyond_double_precision_are_not_passed_on_in_silence():
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises((mk.errors.ConvergenceError, mk.errors.MapkitWarning), match="rounding"),
    ):
        network(91, SHAPES, 1).solve(max_states=4)
