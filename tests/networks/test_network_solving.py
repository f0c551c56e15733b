from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import SPP, random_map

import mapkit as mk
from mapkit.errors import MapkitWarning
from mapkit.papers import networks as examples
from mapkit.papers.sadre_haverkort import law

BURSTS = mk.MAP.mmpp([[-0.2, 0.2], [0.05, -0.05]], [3, 0.5])


def random_network(seed, size=4, loops=True):
    rng = np.random.default_rng(seed)
    links = rng.random((size, size)) * (rng.random((size, size)) < 0.4) + np.eye(size, k=1)
    links = links if loops else np.triu(links, 1)
    links *= rng.uniform(0.5, 0.9) / np.maximum(links.sum(axis=1, keepdims=True), 1e-9)
    rates = np.linalg.solve(np.eye(size) - links.T, np.eye(size)[0] + 0.5 * np.eye(size)[1])
    loads = rng.uniform(0.1, 0.9, size)
    stations = {str(i): random_map(rng, 2).rescale(rate=rates[i] / loads[i]) for i in range(size)}
    routing = {(str(i), str(j)): links[i, j] for i, j in np.argwhere(links)}
    source = random_map(rng, 3, decades=2).rescale(rate=2)
    return mk.Network({"in": source}, stations, routing | {("in", "0"): 0.5, ("in", "1"): 0.25})


def tandem(source, *services):
    names = ["in", *map(str, range(len(services)))]
    routing = dict.fromkeys(pairwise(names), 1)
    return mk.Network({"in": source}, dict(zip(names[1:], services, strict=True)), routing)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from(["decomposition", "qna"]))
def test_jackson_networks_are_exact(seed, method):
    net = examples.memoryless(random_network(seed))
    solution = net.solve(method)
    for name, load in net.utilization.items():
        assert solution.mean_number[name] == pytest.approx(load / (1 - load), rel=1e-9)
        if method == "decomposition":
            assert solution.states[name] == 1
            assert solution.number[name].sf(2) == pytest.approx(load**3)
            assert solution.number[name].ppf(0.9) == np.ceil(np.log(0.1) / np.log(load)) - 1
            median = np.log(2) * solution.mean_sojourn[name]
            assert solution.sojourn[name].ppf(0.5) == pytest.approx(median)


def test_table_one_of_the_paper():
    solution = examples.table_one().solve()
    assert solution.mean_number["first"] == pytest.approx(73.118, abs=1e-3)
    # Clipping the departures at level 400 gives 24.35, and long simulations 24.3 ± 0.1.
    assert solution.mean_number["second"] == pytest.approx(24.35, rel=0.03)


def test_tandem_against_departures_clipped_far_out():
    first, second = law(6, 0.5), law(5, 2)
    exact = mk.Queue(mk.Queue(SPP, first).departures(70), second)
    solution = tandem(SPP, first, second).solve(max_states=32)
    assert solution.mean_number["1"] == pytest.approx(exact.mean_number, rel=0.02)
    assert solution.sojourn["1"].ppf(0.99) == pytest.approx(exact.sojourn.ppf(0.99), rel=0.03)


def test_immediate_feedback_is_exact():
    service = SPP.rescale(rate=30)
    net = mk.Network({"in": law(4, 3)}, {"a": service}, {("in", "a"): 1, ("a", "a"): 0.6})
    solution, run = net.solve(), net.simulate(1_000_000, rng=1)
    assert solution.mean_number["a"] == pytest.approx(run.mean_number["a"].mean, rel=0.02)
    assert solution.sojourn["a"].mean() == pytest.approx(solution.mean_sojourn["a"], rel=1e-10)
    levels = [0.1, 0.5, 0.99]
    assert solution.sojourn["a"].ppf(levels) == pytest.approx(run.sojourn["a"].ppf(levels), 0.03)


def test_paths_that_rejoin_stay_correlated():
    stations = {"left": law(1, 1), "right": law(1, 1), "join": law(1.4, 1)}
    join = {("left", "join"): 1, ("right", "join"): 1}
    shared = mk.Network(
        {"in": BURSTS}, stations, join | {("in", "left"): 0.5, ("in", "right"): 0.5}
    )
    halves = dict.fromkeys("ab", BURSTS.thin(0.5))
    separate = mk.Network(halves, stations, join | {("a", "left"): 1, ("b", "right"): 1})
    truth = shared.simulate(3_000_000, rng=1).mean_number["join"].mean
    assert shared.solve(max_states=32).mean_number["join"] == pytest.approx(truth, rel=0.06)
    assert separate.solve(max_states=32).mean_number["join"] < 0.8 * truth


def test_a_wide_split_stays_correlated():
    workers = {f"w{i}": law(1.5, 1) for i in range(8)}
    routing = {("in", w): 1 / 8 for w in workers} | {(w, "join"): 1 for w in workers}
    net = mk.Network({"in": SPP}, workers | {"join": law(5, 1)}, routing)
    truth = net.simulate(3_000_000, rng=1).mean_number["join"].mean
    assert net.solve(max_states=24).mean_number["join"] == pytest.approx(truth, rel=0.08)


@pytest.mark.parametrize(("seed", "loops"), [(1, False), (2, False), (3, True), (4, True)])
def test_random_networks_against_simulation(seed, loops):
    net = random_network(seed, loops=loops)
    solution, run = net.solve(max_states=24), net.simulate(1_500_000, rng=1)
    assert solution.converged
    assert max(solution.states.values()) <= 24
    for name, estimate in run.mean_number.items():
        allowed = (0.1 if loops else 0.03) * estimate.mean + estimate.half_width
        assert abs(solution.mean_number[name] - estimate.mean) < allowed
        assert solution.number[name].mean() == pytest.approx(solution.mean_number[name])
        assert solution.sojourn[name].mean() == pytest.approx(solution.mean_sojourn[name])
        assert solution.number[name].sf(0) == pytest.approx(net.utilization[name])


@pytest.mark.parametrize("unit", [1e-9, 3600])
def test_time_unit_does_not_matter(unit):
    net = random_network(5, size=3)
    slower = [
        {k: m.rescale(mean=m.mean * unit) for k, m in of.items()}
        for of in (net.sources, net.stations)
    ]
    expected, found = (n.solve(max_states=12) for n in (net, mk.Network(*slower, net.routing)))
    assert found.mean_number == pytest.approx(expected.mean_number, rel=1e-6)
    assert found.mean_time == pytest.approx(unit * expected.mean_time, rel=1e-6)


def test_equal_sources_are_lumped_exactly():
    sources = {f"in{k}": SPP for k in range(10)}
    net = mk.Network(sources, {"a": law(50, 1)}, {(name, "a"): 1 for name in sources})
    solution = net.solve()
    assert solution.states == {"a": 11}
    exact = mk.Queue(mk.superpose(*sources.values()), law(50, 1)).mean_number
    assert solution.mean_number["a"] == pytest.approx(exact, rel=1e-9)


def test_one_state_is_the_poisson_approximation():
    solution = tandem(SPP, law(8, 0.5), law(5, 1)).solve(max_states=1)
    assert solution.mean_number == pytest.approx({"0": 0.875, "1": 4})


def test_no_convergence_is_loud():
    stations = dict.fromkeys("ab", law(1 / 0.35, 1))
    net = mk.Network({"in": BURSTS}, stations, {("in", "a"): 1, ("a", "b"): 1, ("b", "a"): 0.5})
    with pytest.warns(MapkitWarning, match="did not converge.*'a'"):
        assert not net.solve(max_states=16, max_iter=1).converged
    assert net.solve(max_states=16).iterations > 1


def test_qna_by_hand():
    # M/G/1 gives 0.8 + 0.64 · 3 / 0.4. Departures have scv 0.64 · 2 + 0.36, and half of them 1.32.
    stations = {"a": law(1.25, 2), "b": law(1, 1)}
    net = mk.Network({"in": law(1, 1)}, stations, {("in", "a"): 1, ("a", "b"): 0.5})
    solution = net.solve("qna")
    assert solution.mean_number == pytest.approx({"a": 5.6, "b": 0.5 + 0.25 * 2.32})
    assert list(solution.table()) == ["throughput", "utilization", "mean_number", "mean_sojourn"]
    # Two equal sources at load 1/2 have the weight 1/2, so the merged scv is (1 + 0.5) / 2.
    sources = dict.fromkeys("xy", law(1, 0.5))
    merged = mk.Network(sources, {"a": law(4, 1)}, {("x", "a"): 1, ("y", "a"): 1}).solve("qna")
    waiting = 0.25 * 1.75 * np.exp(-2 * 0.25**2 / (3 * 1.75))
    assert merged.mean_number["a"] == pytest.approx(0.5 + waiting)
