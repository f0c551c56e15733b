"""The simulator of queues in series, and exact queues against simulation."""

import heapq
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from models import SPP
from scipy import stats

import mapkit as mk
from mapkit.errors import InputError, MapkitWarning, TooLargeError, UnstableQueueError
from mapkit.simulation.estimate import Estimate

POISSON, FAST = mk.MAP.poisson(1.0), mk.PH.exponential(2.0)


def near(estimate, value, precision=0.05):
    """Within about four standard errors, which are small enough to mean something."""
    return abs(estimate.mean - value) < 2 * estimate.half_width < 2 * precision * value


def test_an_estimate_is_students_interval():
    values = np.random.default_rng(1).normal(size=7)
    estimate = Estimate.from_replications(values)
    wanted = stats.ttest_1samp(values, 0).confidence_interval()
    assert (estimate.low, estimate.high) == pytest.approx(tuple(wanted))
    assert repr(Estimate(24.3041, 0.1049, 20)) == "24.30 ± 0.10"
    assert f"{Estimate(2.0, 0.0, 2)}, {Estimate(2.0, 0.5, 2):.1f}" == "2 ± 0, 2.0 ± 0.5"
    with pytest.raises(InputError, match="at least 2"):
        Estimate.from_replications([1.0])


def test_correlated_arrivals_and_services_in_series():
    services = [SPP.rescale(rate=6), mk.PH.erlang(2, 11)]
    first = mk.Queue(SPP, services[0])
    second = mk.Queue(first.departures(80), services[1])
    result = mk.simulate_series(SPP, services, 4_000_000, rng=1)
    for i, queue in enumerate([first, second]):
        for name in "mean_number", "mean_sojourn", "mean_waiting":
            assert near(getattr(result, name)[i], getattr(queue, name))
    assert near(result.total_sojourn, first.mean_sojourn + second.mean_sojourn)
    assert str(result.mean_number[1]) in repr(result)
    assert str(result.mean_number[1]) in result._repr_html_()


def test_any_service_law_by_pollaczek_and_khinchine():
    result = mk.simulate_series(POISSON, mk.BlockRenewal([0.5], 1, 0), rng=1)
    assert near(result.mean_number[0], 0.75)


def test_the_intervals_cover_the_truth_95_times_in_100():
    runs = (mk.simulate_series(POISSON, FAST, 20_000, replications=5, rng=k) for k in range(400))
    assert 366 <= sum(1.0 in run.mean_number[0] for run in runs) <= 393


def test_the_warmup_is_discarded():
    service, options = mk.PH.exponential(1.25), {"replications": 1000, "rng": 1}
    with pytest.warns(MapkitWarning, match="at least 1,000,0.* customers"):
        cold, warm = (
            mk.simulate_series(POISSON, service, 10_000, warmup=n, **options) for n in (0, 500)
        )
    assert cold.mean_number[0].high < 2.5
    assert near(warm.mean_number[0], 4.0, precision=0.1)


def test_an_infinite_variance_is_pointed_out():
    with pytest.warns(MapkitWarning, match="infinite variance"):
        mk.simulate_series(mk.BlockRenewal(stats.pareto(1.5), 1, 0), FAST, 1000, rng=1)


def test_the_seed_alone_decides_the_result():
    def run(rng=1, executor=None):
        arrivals = mk.BlockRenewal(stats.expon(), 3, 0.5)
        return mk.simulate_series(arrivals, [FAST] * 2, 10**5, rng=rng, executor=executor)

    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert run() == run(executor=threads) == run(executor=pool) != run(rng=2)


def test_memory_does_not_grow_with_the_run():
    mk.simulate_series(POISSON, FAST, 10**5, rng=1)
    tracemalloc.start()
    mk.simulate_series(POISSON, FAST, 4_000_000, replications=2, rng=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e6


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"services": [FAST, mk.PH.exponential(0.5)]}, UnstableQueueError, r"is 2 .*services\[1\]"),
        ({"services": []}, InputError, "empty"),
        ({"services": [2.0]}, InputError, r"services\[0\].*exponential"),
        ({"customers": 5}, InputError, "customers is 5.*at least 20"),
        ({"customers": 10**15}, TooLargeError, "at most"),
        ({"replications": 1}, InputError, "at least 2"),
        ({"warmup": -1}, InputError, "warmup is -1"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        mk.simulate_series(POISSON, **{"services": FAST, **arguments})


def simulate_station(queue, count, rng):
    """Return the loss probability, mean wait, and the departures' scv and lag-1 correlation."""
    services = iter(queue.service.sample(count, rng).tolist())
    free, inside, waits, ends = [0.0] * queue.servers, [], [], []
    for now in np.cumsum(queue.arrivals.sample(count, rng)).tolist():
        while inside and inside[0] <= now:
            heapq.heappop(inside)
        if len(inside) != queue.capacity:
            start = max(now, free[0])
            waits.append(start - now)
            ends.append(start + next(services))
            heapq.heapreplace(free, ends[-1])
            heapq.heappush(inside, ends[-1])
    gaps = np.diff(np.sort(ends))[200:-200]
    lag1 = np.corrcoef(gaps[1:], gaps[:-1])[0, 1]
    return 1 - len(waits) / count, np.mean(waits[200:]), gaps.var() / gaps.mean() ** 2, lag1


@pytest.mark.parametrize(
    ("service", "servers", "capacity"),
    [
        (SPP.rescale(rate=4.5), 1, 6),
        (mk.PH.exponential(2.0), 3, None),
        (mk.PH.exponential(1.2), 3, 7),
    ],
)
def test_capacities_and_servers_against_simulation(service, servers, capacity):
    queue = mk.Queue(SPP, service, servers, capacity)
    runs = [simulate_station(queue, 30_000, rng) for rng in np.random.default_rng(1).spawn(12)]
    out = queue.departures(capacity or 30)
    exact = queue.loss_probability, queue.mean_waiting, out.scv, out.acf(1)
    for values, wanted in zip(np.transpose(runs), exact, strict=True):
        assert near(Estimate.from_replications(values), wanted, 0.15) or not (wanted or any(values))
