from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from models import SPP

import mapkit as mk
from mapkit.distributions.histogram import NUMBERS, NumberHistogram
from mapkit.errors import MapkitWarning, TooLargeError
from mapkit.papers.networks import memoryless
from mapkit.simulation.estimate import Estimate

ROUTES = {("in", "a"): 1, ("a", "b"): 0.7, ("b", "a"): 0.3, ("b", "b"): 0.2}
LOOP = mk.Network(
    {"in": mk.PH.hyperexponential([0.8, 0.2], [2, 1 / 3])},
    {"a": mk.PH.erlang(2, 5), "b": mk.PH.exponential(2)},
    ROUTES,
)


def test_jackson_network():
    net = memoryless(LOOP)
    run = net.simulate(1_000_000, rng=1)
    for name, load in net.utilization.items():
        estimate = run.mean_number[name]
        assert abs(estimate.mean - load / (1 - load)) < 2 * estimate.half_width < 0.05
        assert run.number[name].sf([0, 3.5]) == pytest.approx([load, load**4], rel=0.02)
    total = sum(load / (1 - load) for load in net.utilization.values())
    assert run.mean_time.mean == pytest.approx(total, rel=0.02)


def test_correlated_arrivals_and_services_against_the_exact_queue():
    service = SPP.rescale(rate=10)
    exact = mk.Queue(SPP, service)
    run = mk.Network({"in": SPP}, {"a": service}, {("in", "a"): 1}).simulate(2_000_000, rng=2)
    assert run.mean_sojourn["a"].mean == pytest.approx(exact.mean_sojourn, rel=0.02)
    assert run.sojourn["a"].ppf([0.5, 0.99]) == pytest.approx(exact.sojourn.ppf([0.5, 0.99]), 0.03)
    assert run.number["a"].ppf([0.3, 0.8]).tolist() == exact.number.ppf([0.3, 0.8]).tolist()


def test_against_ciw():
    ciw = pytest.importorskip("ciw")
    peer = ciw.create_network(
        arrival_distributions=[
            ciw.dists.MixtureDistribution(
                [ciw.dists.Exponential(2), ciw.dists.Exponential(1 / 3)], [0.8, 0.2]
            ),
            None,
        ],
        service_distributions=[ciw.dists.Gamma(2, 0.2), ciw.dists.Exponential(2)],
        number_of_servers=[1, 1],
        routing=[[0.0, 0.7], [0.3, 0.2]],
    )
    means = []
    for seed in range(8):
        ciw.seed(seed)
        simulation = ciw.Simulation(peer)
        simulation.simulate_until_max_time(2500)
        visits = [r for r in simulation.get_all_records() if r.arrival_date > 100]
        stays = [[r.exit_date - r.arrival_date for r in visits if r.node == k] for k in (1, 2)]
        means.append([np.mean(times) for times in stays])
    ours = LOOP.simulate(1_000_000, rng=1).mean_sojourn
    for name, column in zip("ab", np.transpose(means), strict=True):
        theirs = Estimate.from_replications(column)
        assert abs(ours[name].mean - theirs.mean) < 1.5 * theirs.half_width < 0.25 * theirs.mean


def test_executor_changes_nothing():
    with ThreadPoolExecutor(2) as pool:
        parallel = LOOP.simulate(50_000, rng=3, executor=pool)
    assert parallel.table().equals(LOOP.simulate(50_000, rng=3).table())
    assert parallel.mean_time != LOOP.simulate(50_000, rng=4).mean_time


def test_runs_that_are_too_short_or_too_long():
    with pytest.warns(MapkitWarning, match="too short for station"):
        LOOP.simulate(400, rng=1)
    with pytest.raises(TooLargeError, match="many hours"):
        LOOP.simulate(10**13)


@pytest.mark.parametrize("number", [0, 1, 1022, 1023, 5000, 10**6])
def test_numbers_are_binned_exactly_and_then_finely(number):
    found = NumberHistogram(np.bincount(NUMBERS.of(np.array([number + 1.0]))), 100).ppf(0.5)
    assert abs(found - number) <= number // 512 * (number > 1022)
