"""Servers, classes, batches, impatience and recorded sizes, each against a closed form."""

import math

import numpy as np
import pytest
from models import SPP
from scipy import stats

import mapkit as mk
from mapkit.simulation import streams
from mapkit.simulation.engine import simulate
from mapkit.simulation.system import Source, Station, System

pytestmark = pytest.mark.filterwarnings("error")


def P(rate):
    return mk.MAP.poisson(rate)


def D(time):
    return mk.BlockRenewal([time], 1, 0)


def run(sources, *stations, routes=None, customers=400_000, numbers=False):
    system = System([Source("a source", *given) for given in sources], list(stations), routes)
    return simulate(system, customers, 10, 1, numbers=numbers)


def near(estimate, value, precision=0.04):
    """Within about four standard errors, which are small enough to mean something."""
    return abs(estimate.mean - value) < 2 * estimate.half_width < 2 * precision * value


def birth_and_death(birth, deaths):
    weights = np.cumprod([1, *(birth / np.array(deaths))])
    return weights / weights.sum()


@pytest.mark.parametrize("numbers", [False, True], ids=["recursion", "events"])
def test_servers_and_a_capacity(numbers):
    p = birth_and_death(4, np.minimum(np.arange(1, 10), 4) * 0.9)
    found = run([[P(4)]], Station("it", (P(0.9),), 4, 9), numbers=numbers).station(0)
    assert near(found["mean_number"], p @ np.arange(10))
    assert near(found["loss_probability"], p[-1])
    assert near(found["throughput"], 4 * (1 - p[-1]))
    assert found["waiting"].atom == pytest.approx(p[:4].sum() / (1 - p[-1]), rel=0.03)
    assert not numbers or found["number"].pmf(range(10)) == pytest.approx(p, abs=0.003)


def test_the_fast_path_and_the_event_loop_play_the_same_customers_alike():
    trace = mk.Trace(SPP.sample(2000, rng=1))
    stations = [Station("a", (D(0.2),)), Station("b", (D(0.77),), 3, 8)]
    system = System([Source("the trace", trace)], stations)
    fast, general = (simulate(system, 20, 2, 1, numbers=n, period=2000) for n in (False, True))
    assert fast.station(1)["loss_probability"].mean > 0.01
    for j in (0, 1):
        for name in "mean_number", "mean_waiting", "loss_probability", "utilization":
            assert fast.station(j)[name].mean == pytest.approx(general.station(j)[name].mean, 1e-3)


@pytest.mark.parametrize(
    ("discipline", "waits"),
    [
        # The residual work is R = (0.3 * 2 + 0.2 * 4) / 2, and the loads are 0.3 and 0.4.
        ("fcfs", [0.7 / 0.3, 0.7 / 0.3]),
        ("priority", [0.7 / 0.7, 0.7 / (0.7 * 0.3)]),
        ("preemptive", [0.3 / 0.7, 0.7 / (0.7 * 0.3) + 2 / 0.7 - 2]),
    ],
)
def test_classes_by_cobhams_formulas(discipline, waits):
    outcome = run([[P(0.3), 0], [P(0.2), 1]], Station("it", (P(1), D(2)), discipline=discipline))
    for kind, (rate, service) in enumerate([(0.3, 1), (0.2, 2)]):
        found = outcome.station(0, kind)
        assert near(found["mean_waiting"], waits[kind])
        assert near(found["mean_number"], rate * (waits[kind] + service))


def test_the_first_class_of_a_preemptive_pool_is_alone_in_it():
    pool = Station("it", (P(1), P(1)), 3, discipline="preemptive")
    outcome = run([[P(1.5), 0], [P(0.9), 1]], pool)
    for kind, rate in (0, 1.5), (None, 2.4):
        p = birth_and_death(rate, np.minimum(np.arange(1, 200), 3))
        assert near(outcome.station(0, kind)["mean_number"], p @ np.arange(200))


def test_batches():
    triples = mk.BMAP.compound(P(0.2), [0, 0, 1])
    assert near(run([[triples]], Station("it", (P(1),))).station(0)["mean_number"], 3)
    # With one place, a batch's first customer meets Erlang's loss system and the others are lost.
    found = run([[triples]], Station("it", (P(1),), 1, 1)).station(0)
    assert near(found["loss_probability"], 1 - (1 / 1.2) / 3, 0.002)


@pytest.mark.parametrize(("rate", "capacity"), [(4, None), (9, None), (9, 26), (200, None)])
def test_impatience_by_erlang_a(rate, capacity):
    n = np.arange((capacity or 600) + 1)
    queued = np.maximum(n - 20, 0)
    p = birth_and_death(rate, (0.2 * np.minimum(n, 20) + 0.5 * queued)[1:])
    station = Station("it", (P(0.2),), 20, capacity, patience=P(0.5))
    found = run([[P(rate)]], station, customers=max(200_000, 8000 * rate)).station(0)
    assert near(found["abandonment_probability"], 0.5 * p @ queued / rate, 0.06)
    assert near(found["mean_number"], p @ n)
    assert found["number"].mean() == pytest.approx(p @ n, rel=0.01)


def test_recorded_sizes_stay_with_their_customers():
    # Two jobs arrive together. The order of their sizes decides how long the second one waits.
    trace = mk.Trace([10.0, 0.0])
    for sizes in [1.0, 4.0], [4.0, 1.0], [0.0, 5.0]:
        source = Source("the trace", trace, np.array([0, 1]), np.array(sizes))
        outcome = simulate(System([source], [Station("it", ())]), 10_000, 10, 1, period=2)
        assert outcome.station(0, 1)["mean_waiting"].mean == pytest.approx(sizes[0], abs=1e-9)
        assert outcome.station(0)["utilization"].mean == pytest.approx(0.5)
    source = Source("the trace", trace, sizes=np.array([1.0, 4.0]))
    found = simulate(System([source], [Station("it", (), 1, 1)]), 10_000, 10, 1, period=2).station(
        0
    )
    assert (found["loss_probability"].mean, found["mean_sojourn"].mean) == (0.5, 1)


def test_a_jackson_network_of_pools():
    routes = np.array([[1.0, 0]]), np.array([[0, 1], [0.5, 0]])
    outcome = run([[P(1)]], Station("a", (P(1),), 3), Station("b", (P(0.1),), 500), routes=routes)
    assert near(outcome.station(0)["mean_number"], 26 / 9)
    assert near(outcome.station(1)["mean_number"], 20)
    assert near(outcome.mean_time(), 20 + 26 / 9)


def test_those_who_are_lost_do_not_go_on():
    outcome = run([[P(1)]], Station("a", (P(1),), 1, 1), Station("b", (D(3),), 50))
    assert near(outcome.station(1)["mean_number"], 0.5 * 3)
    assert near(outcome.mean_time(), 0.5 * (1 + 3))


@pytest.mark.parametrize(
    ("process", "second_moment"),
    [
        (SPP, SPP.moment(2)),
        (mk.MAP.renewal(mk.PH.erlang(4, 4)), 1.25),
        (mk.BlockRenewal(stats.gamma(0.5), 3, 0.5), 0.75),
        (mk.AntitheticPairs(stats.uniform()), 1 / 3),
        (mk.BMAP.compound(SPP, [1]), SPP.moment(2)),
        (mk.Trace([1, 0, 0, 7]), 12.5),
        (mk.Trace([1] * 40_000 + [0] * 30_000 + [20] * 2000), 840_000 / 72_000),
    ],
    ids=lambda given: type(given).__name__,
)
def test_every_source_starts_at_a_random_time(process, second_moment):
    rng = np.random.default_rng(1)
    firsts = [streams.arrivals(Source("it", process), rng)(1)[0] for _ in range(1200)]
    residual = second_moment * process.rate / 2
    assert abs(np.mean(firsts) - residual) < 3.5 * np.std(firsts) / math.sqrt(len(firsts))
    assert abs(residual - 1 / process.rate) > 5 * np.std(firsts) / math.sqrt(len(firsts))
