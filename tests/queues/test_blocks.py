"""G(m, α)/M/1 and G(2)/M/1: against brute force, known queues, each other, and simulation."""

import math
import pickle
from functools import partial

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import random_ph
from numpy.testing import assert_allclose
from scipy import stats

import mapkit as mk
from mapkit.errors import (
    ConvergenceError,
    InputError,
    TooLargeError,
    UnstableQueueError,
    UnsupportedError,
)
from mapkit.markov.stationary import stationary
from mapkit.papers import toyoizumi as paper

EXPONENTIAL = mk.PH.exponential(1.0)
PAIRS = mk.BlockRenewal(EXPONENTIAL, 2, 0.5)


def at_load(arrivals, load):
    return mk.Queue(arrivals, mk.PH.exponential(arrivals.rate / load))


def brute_force(values, m, alpha, service_rate, size):
    """The law of the number found, from the truncated chain of a whole block."""
    steps = [paper.one_interval(service_rate * x, size) for x in values]
    steps.append(np.mean(steps, axis=0))
    shares = np.append(np.full(len(values), alpha / len(values)), 1 - alpha)
    block = sum(w * np.linalg.matrix_power(s, m) for w, s in zip(shares, steps, strict=True))
    rows, total = [stationary(block)] * len(steps), 0
    for _ in range(m):
        total += shares @ rows / m
        rows = [row @ step for row, step in zip(rows, steps, strict=True)]
    return total


@pytest.mark.parametrize(
    ("values", "m", "alpha", "service_rate", "size"),
    [
        ([0, 0.5, 2.5], 3, 0.7, 1.5, 300),
        ([0, 0.5, 2.5], 12, 1.0, 3.0, 450),
        ([0, 0, 0, 400], 2, 0.9, 1.0, 200),
        ([1.0], 50, 1.0, 1.1, 200),
        ([0.6, 0.9, 1.5], 200, 0.6, 1.5, 500),
    ],
)
def test_against_brute_force(values, m, alpha, service_rate, size):
    queue = mk.Queue(mk.BlockRenewal(values, m, alpha), mk.PH.exponential(service_rate))
    wanted = brute_force(values, m, alpha, service_rate, size)
    assert_allclose(queue.seen_by_arrivals.pmf(range(size)), wanted, atol=1e-11)
    assert queue.seen_by_arrivals.mean() == pytest.approx(wanted @ np.arange(size), rel=1e-9)
    assert queue.residual < 1e-11


@settings(max_examples=10)
@given(
    st.integers(0, 10**6), st.sampled_from([(1, 1), (9, 0), (30, 1e-15)]), st.floats(0.05, 0.999)
)
def test_without_repetition_it_is_the_renewal_queue(seed, blocks, load):
    marginal = random_ph(seed)
    queue = at_load(mk.BlockRenewal(marginal, *blocks), load)
    renewal = mk.Queue(marginal, queue.service)
    for name in "utilization", "mean_number", "mean_sojourn", "mean_waiting", "loss_probability":
        assert getattr(queue, name) == pytest.approx(getattr(renewal, name), rel=1e-9)
    points = np.array([0, 1, 5]) * renewal.mean_sojourn
    for name, x in ("number", [0, 1, 7]), ("waiting", points), ("sojourn", points):
        assert_allclose(getattr(queue, name).sf(x), getattr(renewal, name).sf(x), atol=1e-9)


def test_two_hundred_places_near_saturation():
    queue = at_load(mk.BlockRenewal(stats.expon(), 200, 1e-16), 0.999)
    assert queue.mean_number == pytest.approx(999, rel=1e-9)
    assert queue.number.sf(20_000) == pytest.approx(0.999**20_001, rel=1e-8)


def test_rare_long_queues_keep_their_digits():
    queue = at_load(mk.BlockRenewal(stats.expon(), 20, 1e-300), 0.3)
    assert_allclose(queue.number.sf([10, 50, 100]), 0.3 ** np.array([11, 51, 101]), rtol=1e-8)


def test_a_heavy_tail_near_saturation_against_extended_precision():
    with mpmath.workdps(40):
        rate = 1 / (3 * mpmath.mpf("0.999"))
        gap = mpmath.findroot(
            lambda e: (1 - 1.5 * mpmath.expint(2.5, rate * e)) / e - 1, (1e-7, 1e-5), "anderson"
        )
    queue = at_load(mk.BlockRenewal(stats.pareto(1.5), 3, 1e-16), 0.999)
    assert queue.mean_number == pytest.approx(0.999 / float(gap), rel=1e-9)


MARGINALS = {
    "PH with an atom": mk.PH([0.5], [[-1]], atom=0.5),
    "infinite variance": stats.lomax(1.1),
    "singular": stats.beta(0.5, 0.5, loc=1),
    "narrow": stats.lognorm(1e-4, scale=1e-9),
    "discrete": stats.poisson(3),
    "mostly zero": stats.bernoulli(0.01),
    "data": np.random.default_rng(1).lognormal(0, 1.5, 20_000).round(2) * 1e9,
}


@pytest.mark.parametrize("name", MARGINALS)
@pytest.mark.parametrize(("load", "alpha"), [(0.01, 0.6), (0.7, 1.0), (0.999, 0.3)])
def test_the_closed_form_equals_the_general_solver(name, load, alpha):
    arrivals = mk.BlockRenewal(MARGINALS[name], 2, alpha)
    general, closed = at_load(arrivals, load), mk.PairQueue(arrivals, arrivals.rate / load)
    assert general.mean_number == pytest.approx(closed.mean_number, rel=1e-9)
    assert np.mean(closed.mean_seen) == pytest.approx(closed.seen_by_arrivals.mean(), rel=1e-9)
    assert_allclose(general.number.pmf(range(9)), closed.number.pmf(range(9)), atol=1e-10)


def test_a_million_values_are_their_own_distribution():
    values = np.random.default_rng(1).lognormal(0, 1, 10**6) * (np.arange(10**6) % 5 > 0)
    arrivals = mk.BlockRenewal(values, 2, 0.5)
    closed = mk.PairQueue(arrivals, arrivals.rate / 0.9)
    assert at_load(arrivals, 0.9).mean_number == pytest.approx(closed.mean_number, rel=1e-10)


def test_delays_are_sums_of_services():
    queue = at_load(mk.BlockRenewal(stats.expon(), 6, 0.8), 0.7)
    found, n, rate = queue.seen_by_arrivals.pmf(range(900)), np.arange(900), queue.service.rate
    for t in 0, 0.3, 4, 30:
        assert queue.sojourn.sf(t) == pytest.approx(found @ stats.poisson.cdf(n, rate * t))
        assert queue.waiting.sf(t) == pytest.approx(found @ stats.poisson.cdf(n - 1, rate * t))


def test_delays_at_both_extremes():
    long = at_load(mk.BlockRenewal(stats.lomax(1.1), 5, 0.5), 0.999)
    assert long.sojourn.mean() == pytest.approx(long.mean_sojourn, rel=1e-8)
    assert long.sojourn.scv == pytest.approx(1)
    idle = at_load(mk.BlockRenewal([1.0], 5, 0.5), 1e-4)
    assert (idle.waiting.atom, idle.sojourn.mean()) == pytest.approx((1, 1e-4))


@pytest.mark.parametrize(
    "arrivals",
    [
        mk.BlockRenewal(stats.lognorm(1), 7, 0.6),
        mk.BlockRenewal([0, 0, 1, 5], 40, 0.2),
        mk.AntitheticPairs(stats.uniform(0, 2), 0.9),
        mk.AntitheticPairs([0, 1, 1, 7]),
    ],
)
def test_against_simulation(arrivals):
    queue = at_load(arrivals, 0.6)
    found = mk.simulate_series(arrivals, queue.service, 10**6, rng=1).mean_number[0]
    assert abs(found.mean - queue.mean_number) < 2 * found.half_width < 0.1 * found.mean


def test_the_theorems_for_pairs_with_two_laws():
    queue = mk.PairQueue(partial(paper.transform, paper.LOPSIDED_PAIRS), 1.5)
    even, odd = paper.brute_force(paper.LOPSIDED_PAIRS, 1.5)
    n = np.arange(len(even))
    assert_allclose(np.array(queue.roots) ** n[:, None] @ queue.weights, even, atol=1e-13)
    assert_allclose(queue.mean_seen, [n @ even, n @ odd], rtol=1e-11)
    assert_allclose(queue.seen_by_arrivals.pmf(n), (even + odd) / 2, atol=1e-13)
    assert queue.utilization == pytest.approx(2 / (1.93 * 1.5), rel=1e-9)
    assert_allclose(queue.root_iteration(200, start=-1)[-1], queue.roots, rtol=1e-12)
    assert paper.roots_in_disc(paper.LOPSIDED_PAIRS, 1.5) == 2


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("load", [0.01, 0.5, 0.999])
def test_the_papers_two_examples(unit, load):
    single = mk.PairQueue(lambda s, t: 1 / (1 + unit * s) / (1 + unit * t), 1 / (load * unit))
    assert_allclose(single.mean_seen, load / (1 - load), rtol=1e-8)
    assert_allclose(single.coefficients, (1 - load) * np.array([-single.roots[1], 1]), rtol=1e-8)
    double = mk.PairQueue(lambda s, t: 1 / (1 + 2 * unit * t), 1 / (load * unit))
    assert double.mean_number == pytest.approx(1.5 * load / (1 - load), rel=1e-8)
    assert_allclose(double.coefficients, [0, np.prod(1 - np.array(double.roots))], atol=1e-12)


def test_queues_survive_pickling():
    for queue in at_load(PAIRS, 0.5), at_load(mk.AntitheticPairs(stats.expon()), 0.5):
        assert repr(pickle.loads(pickle.dumps(queue))) == repr(queue)


def both(s, t):
    return 1 / (1 + s + t)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: at_load(PAIRS, 1.25), UnstableQueueError, "load is 1.25.*below 1"),
        (lambda: mk.Queue(PAIRS, mk.PH.erlang(2, 9)), UnsupportedError, r"order 2.*G\(m\)/M/1"),
        (lambda: mk.Queue(PAIRS, EXPONENTIAL, 2), UnsupportedError, "servers=2"),
        (lambda: mk.Queue(PAIRS, EXPONENTIAL, capacity=4), UnsupportedError, "capacity=4"),
        (lambda: mk.Queue(EXPONENTIAL, PAIRS), UnsupportedError, "BlockRenewal service"),
        (lambda: at_load(PAIRS, 0.5).departures(3), UnsupportedError, "MAP and PH arrivals"),
        (lambda: at_load(mk.BlockRenewal([1], 10**6, 1), 0.5), TooLargeError, "simulate_series"),
        (lambda: at_load(mk.BlockRenewal(stats.lomax(1.01), 2, 1), 0.9), ConvergenceError, "tail"),
        (lambda: mk.PairQueue(both, 0.5), UnstableQueueError, "load is 2"),
        (lambda: mk.PairQueue(both, 1.000001), ConvergenceError, "pass a process"),
        (lambda: mk.PairQueue(both, 2, mean=3), InputError, "mean is 3.*= 1"),
        (lambda: mk.PairQueue(lambda s, t: 0.5, 2), InputError, "is 0.5, but it must be 1"),
        (lambda: mk.PairQueue(lambda s, t: 1 + s, 2), InputError, r"must be in \[0, 1\]"),
        (lambda: mk.PairQueue(lambda s, t: math.exp(-(t**0.5)), 2), InputError, "Pass mean="),
        (lambda: mk.PairQueue(EXPONENTIAL, 2), InputError, "use Queue"),
        (lambda: mk.PairQueue(mk.BlockRenewal([1], 3, 1), 2), InputError, "m is 3"),
        (lambda: mk.PairQueue(both, 2).root_iteration(3, start=1), InputError, r"\[-1, 1\)"),
    ],
)
def test_what_is_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()
