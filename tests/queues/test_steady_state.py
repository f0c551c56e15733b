import math

import numpy as np
import precise
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import SPP, at_load, random_map, random_ph
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mapkit as mk
from mapkit.errors import InputError, TooLargeError, UnstableQueueError, UnsupportedError

seeds = st.integers(0, 10**6)
EXPONENTIAL = mk.PH.exponential(1)
KINDS = [{}, {"capacity": 6}, {"servers": 3}, {"servers": 3, "capacity": 8}]


def random_queue(seed, load, kind, decades=1.0):
    service = EXPONENTIAL if "servers" in kind else random_map(seed + 1, decades=decades)
    return at_load(random_map(seed, decades=decades), service, load, **kind)


@pytest.mark.parametrize("load", [1e-6, 0.5, 0.999, 1 - 2.0**-30])
@pytest.mark.parametrize("unit", [2.0**-40, 1, 2.0**40])
def test_mm1(load, unit):
    q = mk.Queue(mk.MAP.poisson(load * unit), mk.PH.exponential(unit))
    k, spare = np.array([0, 1, 10, 1000, 10**9]), (1 - load) * unit
    assert q.mean_number == pytest.approx(load / (1 - load), rel=1e-12)
    assert q.mean_waiting == pytest.approx(load / spare, rel=1e-12, abs=0)
    assert q.number.var() == pytest.approx(load / (1 - load) ** 2, rel=1e-9)
    assert_allclose(q.number.pmf(k), (1 - load) * load**k, rtol=1e-11, atol=1e-100)
    assert_allclose(q.seen_by_arrivals.sf(k), load ** (k + 1), rtol=1e-11, atol=1e-100)
    assert q.number.ppf(0.99) == math.ceil(math.log(0.01) / math.log(load)) - 1
    assert q.sojourn.ppf(0.99) == pytest.approx(math.log(100) / spare, rel=1e-11, abs=0)
    assert q.waiting.sf(1 / spare) == pytest.approx(load / math.e, rel=1e-11)
    assert q.residual < 1e-14


def test_the_solver_converges_quadratically():
    steps = [at_load(SPP, EXPONENTIAL, 1 - 10.0**-k).iterations for k in (2, 5, 8)]
    assert steps[0] <= 14
    assert max(np.diff(steps)) <= 11  # a thousand times the queue takes ten more doublings


@given(seeds, st.sampled_from([0.2, 0.9, 0.999]))
def test_pollaczek_khinchine_and_takacs(seed, load):
    service = random_ph(seed, decades=3).rescale(mean=load)
    q = mk.Queue(mk.MAP.poisson(1), service)
    wait = service.moment(2) / (2 * (1 - load))
    assert q.mean_number == pytest.approx(load + wait, rel=1e-11)
    assert q.waiting.moment(2) == pytest.approx(2 * wait**2 + service.moment(3) / (3 - 3 * load))
    transform = (1 - load) * 0.7 / (0.7 - 1 + service.laplace(0.7))
    assert q.sojourn.laplace(0.7) == pytest.approx(transform * service.laplace(0.7), rel=1e-10)


@given(seeds)
def test_gi_m_1(seed):
    arrivals = random_ph(seed).rescale(mean=1 / 0.8)
    sigma = optimize.brentq(lambda z: arrivals.laplace(1 - z) - z, 0, 1 - 1e-6, xtol=1e-15)
    q = mk.Queue(arrivals, EXPONENTIAL)
    assert_allclose(q.seen_by_arrivals.pmf(range(5)), (1 - sigma) * sigma ** np.arange(5))
    assert q.waiting.sf(3) == pytest.approx(sigma * math.exp(-3 * (1 - sigma)))


@pytest.mark.parametrize(("servers", "offered"), [(1, 0.5), (5, 4.0), (2000, 1950.0)])
def test_erlang_b_and_c(servers, offered):
    blocked = stats.poisson.pmf(servers, offered) / stats.poisson.cdf(servers, offered)
    delayed = blocked / (1 - offered / servers * (1 - blocked))
    lossy = mk.Queue(mk.MAP.poisson(offered), EXPONENTIAL, servers, capacity=servers)
    patient = mk.Queue(mk.MAP.poisson(offered), EXPONENTIAL, servers)
    assert lossy.loss_probability == pytest.approx(blocked, rel=1e-10)
    assert (lossy.mean_waiting, lossy.waiting.ppf(0.99), lossy.waiting.cdf(0)) == (0, 0, 1)
    assert lossy.sojourn.sf(2) == pytest.approx(math.exp(-2))
    assert patient.waiting.sf(0.1) == pytest.approx(delayed * math.exp(0.1 * (offered - servers)))
    assert patient.mean_sojourn == pytest.approx(1 + delayed / (servers - offered), rel=1e-10)


@pytest.mark.parametrize(("load", "capacity"), [(0.5, 200), (1.0, 50), (3.0, 3000)])
def test_mm1k_at_any_load(load, capacity):
    q = mk.Queue(mk.MAP.poisson(load), EXPONENTIAL, capacity=capacity)
    log_weights = np.arange(capacity + 1) * math.log(load)
    pmf = np.exp(log_weights - np.logaddexp.reduce(log_weights))
    assert q.loss_probability == pytest.approx(pmf[-1], rel=1e-10, abs=0)
    assert q.mean_number == pytest.approx(pmf @ np.arange(capacity + 1))
    x = q.mean_sojourn
    mixture = pmf[:-1] @ stats.gamma.sf(x, np.arange(1, capacity + 1)) / pmf[:-1].sum()
    assert q.sojourn.sf(x) == pytest.approx(mixture, rel=1e-9)
    assert q.number.ppf(1) == capacity


@given(seeds, st.sampled_from(KINDS[1::2]), st.floats(0.2, 2))
def test_finite_queues_against_their_whole_generator(seed, kind, load):
    q = random_queue(seed, load, kind)
    a, s, size = q.arrivals, q.service, q.capacity + 1
    busy, up = np.diag(np.minimum(np.arange(size), q.servers)), np.eye(size, k=1)
    up[-1, -1] = 1
    parts = [
        (np.eye(size), a.D0, np.eye(s.order)),
        (up, a.D1, np.eye(s.order)),
        (busy, np.eye(a.order), s.D0),
        (busy @ np.eye(size, k=-1), np.eye(a.order), s.D1),
    ]
    generator = sum(np.kron(np.kron(x, y), z) for x, y, z in parts)
    pi = np.linalg.solve((generator + 1).T, np.ones(len(generator))).reshape(size, a.order, -1)
    assert_allclose(q.number.pmf(range(size)), pi.sum(axis=(1, 2)), atol=1e-12)
    seen = pi.sum(axis=2) @ a.D1.sum(axis=1) / a.rate
    assert_allclose(q.seen_by_arrivals.cdf(range(size)), seen.cumsum(), atol=1e-12)


@given(seeds, st.sampled_from(KINDS[::2]))
def test_an_infinite_queue_is_the_limit_of_finite_ones(seed, kind):
    """The two are solved by different methods, for the delays as well as the numbers."""
    q = random_queue(seed, 0.3, kind)
    finite = random_queue(seed, 0.3, {**kind, "capacity": int(q.number.isf(1e-16)) + 3})
    for k in (1, 2, 3):
        assert q.number.moment(k) == pytest.approx(finite.number.moment(k), rel=1e-9)
        assert q.waiting.moment(k) == pytest.approx(finite.waiting.moment(k), rel=1e-9)
        assert q.sojourn.moment(k) == pytest.approx(finite.sojourn.moment(k), rel=1e-9)


@given(seeds, st.sampled_from(KINDS), st.sampled_from([0.01, 0.7, 0.999]))
def test_littles_law_with_rates_over_ten_orders_of_magnitude(seed, kind, load):
    q = random_queue(seed, load, kind, decades=10)
    assert q.sojourn.mean() * q.throughput == pytest.approx(q.mean_number, rel=1e-9)
    assert q.waiting.mean() == pytest.approx(q.mean_waiting, rel=1e-9, abs=0)
    assert q.number.sf(range(q.servers)).mean() == pytest.approx(q.utilization, rel=1e-9)


@given(seeds, st.sampled_from(KINDS), st.sampled_from([1e-20, 1e20]))
def test_time_unit_and_phase_order_do_not_matter(seed, kind, unit):
    q = random_queue(seed, 0.9, kind, decades=3)
    flipped = [mk.MAP(unit * np.flip(m.D0), unit * np.flip(m.D1)) for m in (q.arrivals, q.service)]
    other = mk.Queue(*flipped, **kind)
    assert other.mean_number == pytest.approx(q.mean_number, rel=1e-11)
    assert other.sojourn.ppf(0.9) * unit == pytest.approx(q.sojourn.ppf(0.9), rel=1e-10)


@pytest.mark.parametrize("load", [0.3, 0.9, 0.999])
@pytest.mark.parametrize("seed", range(4))
def test_stiff_and_nearly_decomposable_queues_against_extended_precision(seed, load):
    slow = mk.MAP.mmpp(np.array([[-1, 1], [2, -2]]) * 10.0 ** (-6 - 2 * seed), [1, 4])
    for arrivals in (slow, random_map(seed, 3, decades=10)):
        q = at_load(arrivals, random_map(seed, 2, decades=5), load)
        assert q.mean_number == pytest.approx(precise.mean_number(arrivals, q.service), rel=1e-11)


def test_waiting_times_against_lindleys_recursion():
    q = at_load(SPP, random_map(3, 3, decades=2), 0.6)
    walk = np.cumsum(q.service.sample(2 * 10**6, rng=1) - SPP.sample(2 * 10**6, rng=2))
    waits = walk - np.minimum.accumulate(walk)
    for x in (0, *q.waiting.ppf([0.7, 0.95])):
        batches = (waits > x).reshape(50, -1).mean(axis=1)
        assert abs(batches.mean() - q.waiting.sf(x)) < 4 * batches.std() / math.sqrt(50)


def test_transient_phases_are_legal():
    wasteful = mk.PH([0, 1], [[-5, 5], [0, -1]])
    q = mk.Queue(wasteful.rescale(mean=2), wasteful)
    assert (q.mean_number, q.sojourn.mean()) == pytest.approx((1, 2))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((SPP, mk.PH.exponential(4)), UnstableQueueError, "load is 1 "),
        ((SPP, EXPONENTIAL, 2), UnstableQueueError, "load is 2 .*set a capacity"),
        ((SPP, 5.0), InputError, "PH.exponential"),
        ((SPP, EXPONENTIAL, 0), InputError, "servers is 0"),
        ((SPP, EXPONENTIAL, 3, 2), InputError, "at least the number of servers, 3"),
        ((SPP, mk.PH.erlang(2, 9), 2), UnsupportedError, "MAP/M/c"),
        ((SPP, EXPONENTIAL, 1, 10**12), TooLargeError, "levels"),
        ((mk.PH.erlang(700, 1), mk.PH.erlang(700, 2)), TooLargeError, "490,000 phases"),
    ],
)
def test_bad_input_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        mk.Queue(*arguments)


def test_processes_that_cycle_in_step_have_no_one_answer():
    alternating = mk.MAP([[-1, 0], [0, -9]], [[0, 1], [9, 0]])
    with pytest.raises(InputError, match="cycle in step"):
        at_load(alternating, alternating, 0.5)


def test_delays_with_a_large_capacity_build_no_dense_matrix():
    """With Poisson arrivals, M/E_k/1/K far below its capacity has the delays of M/E_k/1."""
    arrivals, service = mk.MAP.poisson(0.5), mk.PH.erlang(50, 50)
    finite, infinite = (mk.Queue(arrivals, service, capacity=k).sojourn for k in (100, None))
    assert finite.ppf([0.5, 0.99]) == pytest.approx(infinite.ppf([0.5, 0.99]), rel=1e-9)
    assert finite.scv == pytest.approx(infinite.scv, rel=1e-9)
    assert "T" not in vars(finite)
    assert_allclose(finite.T[:50, :50], service.T)
