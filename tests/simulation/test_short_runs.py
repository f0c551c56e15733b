"""One rule for starting, warming up and warning, whichever way the engine is called."""

import re
import warnings

import numpy as np
import pytest
from scipy import stats

import mapkit as mk
from mapkit.errors import MapkitWarning

E, P = mk.PH.exponential, mk.MAP.poisson


def bursts(high, low, leave, enter):
    return mk.MAP.mmpp([[-leave, leave], [enter, -enter]], [high, low])


def in_series(arrivals, service, customers, rng):
    found = mk.simulate_series(arrivals, service, customers, rng=rng)
    return found.mean_number[0], found.notes


def in_a_network(arrivals, service, customers, rng):
    net = mk.Network({"in": arrivals}, {"a": service}, {("in", "a"): 1})
    found = net.simulate(customers, rng)
    return found.mean_number["a"], found.notes


def advised(note):
    return int(re.search(r"at least ([\d,]+)", note)[1].replace(",", ""))


@pytest.mark.parametrize("simulate", [in_series, in_a_network])
def test_a_source_that_is_slower_than_the_run(simulate):
    with pytest.warns(MapkitWarning, match="too short") as caught:
        found, notes = simulate(bursts(1.8, 0.2, 1e-7, 1e-7), E(2), 1_000_000, 1)
    assert (9 + 1 / 9) / 2 in found
    assert notes == tuple(str(warning.message) for warning in caught)
    assert caught[0].filename == __file__


def test_a_replay_near_saturation():
    with pytest.warns(MapkitWarning, match="too short for the queue.* passes") as caught:
        found = mk.replay([1.0] * 100, E(1.0001), rng=1)
    assert found.notes == (str(caught[0].message),)
    assert found.notes[0] in repr(found)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("arrivals", "service", "reason"),
    [
        # The phases differ only in how regular they are, so the dispersion of counts is about 1.
        (
            mk.MAP(
                [[-1, 1e-7, 0], [1e-7, -2, 2], [0, 0, -2]],
                [[1, 0, 0], [0, 0, 0], [0, 2, 0]],
                repair=True,
            ),
            E(2),
            "source.*forgets",
        ),
        (bursts(3, 1, 1e-3, 1e-8), E(2), "source.*rare bursts"),
        (P(1), mk.PH.hyperexponential([1 - 1e-6, 1e-6], [2, 0.002]), "service.*long times"),
    ],
)
@pytest.mark.parametrize("simulate", [in_series, in_a_network])
def test_what_a_run_cannot_see_is_warned_of(simulate, arrivals, service, reason):
    with pytest.warns(MapkitWarning, match=reason):
        simulate(arrivals, service, 100_000, 1)


def test_a_heavy_tail_of_any_kind_is_warned_of():
    law = stats.lognorm(2, scale=0.05)
    for marginal in law, law.rvs(100_000, random_state=1):
        with pytest.warns(MapkitWarning, match="service.*long times"):
            in_series(P(1), mk.BlockRenewal(marginal, 1, 0), 50_000, 1)


@pytest.mark.filterwarnings("ignore::mapkit.errors.MapkitWarning")
def test_the_advice_is_one_and_is_enough():
    model = bursts(1.5, 0.5, 0.1, 0.1), mk.PH.erlang(2, 3)
    (enough,) = {advised(simulate(*model, 100, 1)[1][0]) for simulate in (in_series, in_a_network)}
    assert not in_series(*model, enough, 1)[1]
    assert in_series(*model, round(0.9 * enough), 1)[1]
    passes = advised(mk.replay([1, 2, 3], E(0.6), passes=2, rng=1).notes[0])
    assert not mk.replay([1, 2, 3], E(0.6), passes=passes, rng=1).notes


@pytest.mark.filterwarnings("ignore::mapkit.errors.MapkitWarning")
def test_advised_passes_need_not_fill_the_batches_evenly():
    # At load 0.9, 800 relaxation times are 80,000 customers, or 13.3 passes.
    notes = [mk.replay(np.ones(6000), E(1 / 0.9), passes=n, rng=1).notes for n in (2, 13, 14)]
    assert (advised(notes[0][0]), advised(notes[1][0]), notes[2]) == (14, 14, ())


@pytest.mark.filterwarnings("error")
def test_a_replay_is_by_default_as_long_as_it_needs():
    assert mk.replay(np.ones(1000), E(1 / 0.99), rng=1).passes == pytest.approx(8000, abs=10)


def test_a_short_warmup_is_warned_of():
    with pytest.warns(MapkitWarning, match=r"Use a warmup of at least 100\."):
        mk.simulate_series(P(0.8), E(1), 100_000, warmup=10, rng=1)


def test_an_event_that_was_never_seen_is_not_called_impossible():
    found = mk.replay([1.0, 1.0], E(2), capacity=12, passes=20_000, rng=1).loss_probability
    assert found.mean == 0 < found.high < 1e-4


@pytest.mark.filterwarnings("error")
def test_rare_losses_come_in_clusters():
    # D/M/1/36, by the chain of the numbers that arrivals find: a run has 4.6 losses on average.
    levels = np.arange(37)
    steps = stats.poisson.pmf(np.minimum(levels + 1, 36)[:, None] - levels, 1 / 0.9)
    steps[:, 0] = 1 - steps[:, 1:].sum(axis=1)
    loss = np.linalg.matrix_power(steps, 2**14)[0, -1]
    runs = [mk.replay([1, 1], E(1 / 0.9), 1, 36, passes=50_000, rng=k) for k in range(40)]
    assert sum(loss in run.loss_probability for run in runs) >= 36
    assert sum(1 - loss in run.throughput for run in runs) >= 36
    assert np.median([run.loss_probability.high for run in runs]) < 10 * loss


@pytest.mark.filterwarnings("error")
def test_rare_waits_are_for_the_long_jobs():
    service = mk.PH.hyperexponential([0.98, 0.02], [1, 0.02]).rescale(mean=1e-5)
    wait = service.moment(2) / (2 * (1 - 1e-5))
    runs = [mk.simulate_series(P(1), service, 50_000, replications=5, rng=k) for k in range(40)]
    assert sum(wait in run.mean_waiting[0] for run in runs) >= 36


def test_one_visit_gives_a_wide_interval():
    routes = {("in", "a"): 1, ("a", "b"): 0.001}
    with pytest.warns(MapkitWarning, match="too short for station 'b'"):
        run = mk.Network({"in": P(1)}, {"a": E(2), "b": E(1)}, routes).simulate(1000, rng=4)
    assert run.sojourn["b"].observations == 1
    assert 1 in run.mean_sojourn["b"]


def test_intervals_without_a_warning_hold_the_truth():
    """A quick form of benchmarks/intervals.py, with lengths on both sides of the rule's limit."""
    rng, rows = np.random.default_rng(1), []
    for _ in range(100):
        load, switching = rng.uniform(0.4, 0.85), 10 ** rng.uniform(-1.5, 0)
        arrivals = bursts(1.6, 0.4, switching, switching)
        service = mk.PH.hyperexponential([0.9, 0.1], [5, 1]).rescale(mean=load)
        exact, lengths = mk.Queue(arrivals, service), (10 ** rng.uniform(3, 5.3, 3)).round()
        regular = load
        for _ in range(500):
            regular = np.exp((regular - 1) / load)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MapkitWarning)
            runs = [in_series(arrivals, service, lengths[0], rng)]
            runs.append(in_a_network(arrivals, service, lengths[1], rng))
            played = mk.replay([1, 1], E(1 / load), passes=lengths[2] // 2, rng=rng)
        rows += [(bool(notes), exact.mean_number in found) for found, notes in runs]
        rows.append((bool(played.notes), load / (1 - regular) in played.mean_number))
    warned, covered = np.array(rows).T
    assert (~warned).sum() > 100
    assert covered[~warned].mean() >= 0.9
