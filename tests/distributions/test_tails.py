"""Probabilities and quantiles keep their digits in both tails, and the log forms past underflow."""

import math
import pickle

import numpy as np
import pytest
from models import SPP, random_ph
from numpy.testing import assert_allclose
from precise import mp
from scipy import stats

import mapkit as mk
from mapkit.distributions.mixture import mixture
from mapkit.errors import ConvergenceError

E, P = mk.PH.exponential, mk.MAP.poisson
RARE = np.array([1e-15, 1e-30, 1e-90, 1e-200, 1e-300])


def logs(values):
    return np.array([float(mp.log(value)) for value in values])


def agrees(law, x, **expected):
    """Hold each named function, and its log form, to exact values."""
    for name, values in expected.items():
        exact = logs(values)
        assert_allclose(getattr(law, "log" + name)(x), exact, rtol=1e-12, atol=1e-10)
        assert_allclose(getattr(law, name)(x), np.exp(exact), rtol=1e-9, atol=1e-309)


def erlang_sf(k, x):
    return mp.gammainc(k, x, mp.inf, regularized=True)


def erlang_cdf(k, x):
    return mp.gammainc(k, 0, x, regularized=True)


def erlang_pdf(k, x):
    return mp.exp((k - 1) * mp.log(x) - x - mp.loggamma(k))


@pytest.mark.parametrize("k", [1, 5, 6, 12, 100, 1000])
def test_erlang(k):
    law, x = mk.PH.erlang(k, 1), k * np.array([1e-200, 1e-9, 0.004, 0.2, 0.5, 2, 60, 730, 1e9])
    functions = {"sf": erlang_sf, "cdf": erlang_cdf, "pdf": erlang_pdf}
    agrees(law, x, **{name: [f(k, mp.mpf(t)) for t in x] for name, f in functions.items()})
    assert_allclose(law.ppf(RARE), stats.gamma(k).ppf(RARE), rtol=1e-10)
    assert_allclose(law.isf(RARE), stats.gamma(k).isf(RARE), rtol=1e-10)


@pytest.mark.parametrize("n", [3, 20, 70])
def test_phases_of_different_rates_in_series(n):
    # Rates n, …, 2, 1 give the greatest of n exponential times.
    law = mk.PH.coxian(np.arange(n, 0, -1), np.ones(n - 1))
    x = np.array([1e-100, 1e-4, 0.02, 0.9, 3, 600, 1000, 1e7, 1e300])
    one = [mp.log1p(-mp.exp(-t)) if t > 1 else mp.log(-mp.expm1(-t)) for t in x]
    agrees(
        law,
        x,
        cdf=[mp.exp(n * p) for p in one],
        sf=[-mp.expm1(n * p) for p in one],
        pdf=[n * mp.exp((n - 1) * p - t) for p, t in zip(one, x, strict=True)],
    )
    assert_allclose(law.ppf(RARE), -np.log1p(-(RARE ** (1 / n))), rtol=1e-10)
    assert_allclose(law.isf(RARE), math.log(n) - np.log(RARE), rtol=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_stiff_distributions_with_cycles(seed):
    law = random_ph(seed, 4, decades=12)
    T = mp.matrix(law.T.tolist())
    for i in range(4):
        T[i, i] = 0
        T[i, i] = -sum(T[i, :]) - law._exits[i]
    x = law.isf(1e-3) * np.array([1, 80, 1e4])
    rows = [mp.matrix([law.alpha.tolist()]) * mp.expm(T * t) for t in x]
    agrees(law, x, sf=map(sum, rows), pdf=[mp.fdot(row, law._exits.tolist()) for row in rows])


def test_rates_two_hundred_decades_apart():
    weights, rates = [1 - 1e-5, 1e-5, 1e-40], [1e100, 1, 1e-100]
    law, x = mk.PH.hyperexponential(weights, rates), [1e-100, 1, 1e100, 1e104]
    exact = logs(mp.fdot(weights, [mp.exp(-r * t) for r in rates]) for t in x)
    assert_allclose(law.logsf(x), exact, rtol=1e-11)
    assert law.isf(1e-50) == pytest.approx(1e100 * math.log(1e10), rel=1e-10)
    with pytest.raises(ConvergenceError, match="time scales"):
        mk.PH.hyperexponential([0.5, 0.5], [1e150, 1e-150]).sf(1)


def test_logarithms_of_probabilities_near_one():
    assert E(1).logcdf(100) == pytest.approx(-math.exp(-100), rel=1e-12, abs=0)
    assert E(1).logsf(1e-100) == pytest.approx(-1e-100, rel=1e-12, abs=0)


@pytest.mark.parametrize(("rate", "c"), [(990, 1000), (1, 200), (1e-9, 1), (1 - 2.0**-33, 1)])
def test_many_servers(rate, c):
    queue, a = mk.Queue(P(rate), E(1), servers=c), mp.mpf(rate)
    head = [a**n / mp.factorial(n) for n in range(c + 1)]
    waits = head[c] / (1 - a / c)
    total = sum(head[:c]) + waits

    def above(n):
        return (sum(head[n + 1 : c]) + waits * (a / c) ** max(n + 1 - c, 0)) / total

    def below(n):
        return (sum(head[: min(n + 1, c)]) + waits * (1 - (a / c) ** max(n + 1 - c, 0))) / total

    k = [0, c // 2, c - 1, c + 5, 10**5]
    pmf = [head[min(n, c)] * (a / c) ** max(n - c, 0) / total for n in k]
    agrees(queue.number, k, pmf=pmf, sf=map(above, k), cdf=map(below, k))
    for q, low, high in zip(RARE, queue.number.ppf(RARE), queue.number.isf(RARE), strict=True):
        assert below(int(low)) >= q > (below(int(low) - 1) if low else 0)
        assert above(int(high)) <= q * (1 + 1e-9)
        assert above(int(high) - 1) > q * (1 - 1e-9)
    x = np.array([0, 1, 500, 1e5]) / (c - rate)
    late = [waits / total * mp.exp(-(c - a) * t) for t in x]
    agrees(queue.waiting, x, sf=late, pdf=[(c - a) * p for p in late])
    if c > 1:
        gap, x = c - a - 1, [1, 600, 1e5]
        extra = [waits / total * -mp.expm1(-gap * t) / gap for t in x]
        agrees(queue.sojourn, x, sf=[mp.exp(-t) * (1 + p) for t, p in zip(x, extra, strict=True)])


@pytest.mark.parametrize(("load", "capacity"), [(0.01, 400), (1, 350), (50, 350), (1e-12, 40)])
def test_a_capacity(load, capacity):
    queue = mk.Queue(P(load), E(1), capacity=capacity)
    weights = np.array([mp.mpf(load) ** n for n in range(capacity + 1)])
    k, p = [0, 20, capacity - 1], weights / weights.sum()
    agrees(
        queue.number,
        k,
        pmf=p[k],
        cdf=[p[: n + 1].sum() for n in k],
        sf=[p[n + 1 :].sum() for n in k],
    )
    seen, x = weights[:-1] / weights[:-1].sum(), [1e-3, 30, 600, 1e5, 1e15]
    at_least = np.cumsum(seen[::-1])[::-1]
    poisson = [[erlang_pdf(n + 1, mp.mpf(t)) for n in range(capacity)] for t in x]
    waiting = pickle.loads(pickle.dumps(queue.waiting))
    for law, first in (queue.sojourn, 0), (waiting, 1):
        sf, pdf = ([mp.fdot(row, w[first:]) for row in poisson] for w in (at_least, seen))
        agrees(law, x, sf=sf, pdf=pdf)
        assert_allclose(law.rescale(mean=law.mean() / 2).logsf(x[2] / 2), logs(sf)[2], rtol=1e-11)
    early = seen[0] + sum(seen[n] * erlang_cdf(n, x[0]) for n in range(1, capacity))
    agrees(waiting, [0, x[0]], cdf=[seen[0], early])
    assert_allclose(queue.sojourn.sf(queue.sojourn.isf(RARE)), RARE, rtol=1e-9)
    assert_allclose(queue.sojourn.cdf(queue.sojourn.ppf(RARE[:-1])), RARE[:-1], rtol=1e-9)


@pytest.mark.parametrize(
    ("service", "servers"), [(mk.PH.hyperexponential([0.6, 0.4], [300, 200]), 1), (E(200), 3)]
)
def test_a_capacity_that_is_never_reached_changes_nothing(service, servers):
    free, held = (mk.Queue(SPP, service, servers, capacity) for capacity in (None, 400))
    x = [0.01, 0.3, 2, 4]
    for name in ("waiting", "sojourn"):
        ours, theirs = getattr(held, name), getattr(free, name)
        assert theirs.logsf(x[-1]) < -750
        assert_allclose(ours.logsf(x), theirs.logsf(x), rtol=1e-11)
        assert_allclose(ours.isf(RARE), theirs.isf(RARE), rtol=1e-10)
    assert_allclose(held.number.logpmf([1, 300]), free.number.logpmf([1, 300]), rtol=1e-12)


def test_the_far_tail_of_a_long_line_is_quick_and_feels_the_capacity():
    # M/H₂/1: far out, the Pollaczek-Khinchine transform's least pole s is all that is left.
    weights, rates = [0.9, 0.1], [9, 1 / mp.mpf(9)]

    def gap(s):
        return 0.9 * mp.fdot(weights, [1 / (r - s) for r in rates]) - 1

    s, x = mp.findroot(gap, (0.001, 0.05), solver="anderson"), [1e4, 5e4, 1e6]
    service = mk.PH.hyperexponential(weights, np.array(rates, float))
    waiting = mk.Queue(P(0.9), service, capacity=100_000).waiting
    exact = [float(-gap(0) / (s * mp.diff(gap, s)) * mp.exp(-s * t)) for t in x]
    assert_allclose(pickle.loads(pickle.dumps(waiting)).sf(x), exact, rtol=1e-9)
    # M/M/1/K, from where the capacity is unseen to where it sets the tail.
    seen, x = [mp.mpf(0.8) ** n for n in range(900)], [300, 700, 850, 1000, 1500]
    at_least = np.cumsum(seen[::-1])[::-1] / sum(seen)
    sf = [mp.fdot([erlang_pdf(n + 1, mp.mpf(t)) for n in range(900)], at_least) for t in x]
    agrees(mk.Queue(P(0.8), E(1), capacity=900).sojourn, x, sf=sf)


def root(transform, mu, sign=1, m=1):
    sigma = mp.zero
    for _ in range(200):
        sigma = sign * transform(mu * (1 - sigma)) ** (mp.one / m)
    return sigma


@pytest.mark.parametrize("mu", [3, 1000])
@pytest.mark.parametrize(
    "arrivals",
    [
        mk.PH.erlang(20, 20),
        mk.BlockRenewal(stats.gamma(20, scale=1 / 20), 1, 0),
        mk.AntitheticPairs(stats.gamma(20, scale=1 / 20), 0),
    ],
    ids=["map", "blocks", "pairs"],
)
def test_renewal_arrivals_at_a_light_load(arrivals, mu):
    queue, sigma = mk.Queue(arrivals, E(mu)), root(lambda s: (1 + s / 20) ** -20, mu)
    k, x = [0, 1, 2, 900], np.array([0, 10, 2000]) / mu
    agrees(queue.seen_by_arrivals, k, sf=[sigma ** (n + 1) for n in k])
    agrees(queue.waiting, x, sf=[sigma * mp.exp(-mu * (1 - sigma) * t) for t in x])
    assert queue.mean_waiting == pytest.approx(float(sigma / (1 - sigma) / mu), rel=1e-10, abs=0)


@pytest.mark.parametrize("mu", [5, 1e3, 1e6])
def test_tied_pairs_at_a_light_load(mu):
    def joint(s, t):
        return 0.3 * (1 + (s + t) / 8) ** -8 + 0.7 * ((1 + s / 8) * (1 + t / 8)) ** -8

    with mp.workdps(120):
        roots = [root(lambda s: joint(s, s), mu, sign, 2) for sign in (1, -1)]
        ends = [joint(mu * (1 - r), mp.mpf(mu)) / r for r in roots]
        share = (joint(0, mp.mpf(mu)) - ends[1]) / (ends[0] - ends[1])
        terms = list(zip((share, 1 - share), roots, strict=True))
        exact = [
            sum(w * (r + joint(mu * (1 - r), 0)) * r**n for w, r in terms) / 2 for n in range(3)
        ]
    arrivals = mk.BlockRenewal(stats.gamma(8, scale=1 / 8), 2, 0.3)
    for queue in mk.Queue(arrivals, E(mu)), mk.PairQueue(arrivals, mu), mk.PairQueue(joint, mu):
        agrees(queue.seen_by_arrivals, range(3), sf=exact)


@pytest.mark.parametrize(("m", "mu"), [(60, 5), (200, 5), (3, 100), (1, 400)])
def test_blocks_of_equal_intervals_at_a_light_load(m, mu):
    queue = mk.Queue(mk.BlockRenewal([1.0], m, 0.5), E(mu))
    sigma = root(lambda s: mp.exp(-s), mu)
    k, x = range(int(mp.log(1e-285, sigma))), np.array([0, 1, 200]) / mu
    agrees(queue.seen_by_arrivals, k, sf=[sigma ** (n + 1) for n in k])
    agrees(queue.waiting, x, sf=[sigma * mp.exp(-mu * (1 - sigma) * t) for t in x])


def test_tied_blocks_at_a_light_load():
    def step(x):
        """Return the chances that one arrival finds j, given that the last found i."""
        served = [erlang_pdf(k + 1, mp.mpf(x) * 80) for k in range(13)]
        rows = [[served[i + 1 - j] * (j <= i + 1) for j in range(1, 12)] for i in range(12)]
        return mp.matrix([[1 - sum(row), *row] for row in rows])

    tied, free = [step(0.75), step(1.25)], (step(0.75) + step(1.25)) / 2
    places = [(tied[0] ** j + tied[1] ** j + 2 * free**j) / 4 for j in range(5)]
    seen = (places[4] ** 8)[0, :] * sum(places[:4]) / 4
    assert seen[9] < 1e-230
    queue = mk.Queue(mk.BlockRenewal([0.75, 1.25], 4, 0.5), E(80))
    agrees(queue.seen_by_arrivals, range(10), pmf=list(seen)[:10])


@pytest.mark.parametrize(("m", "mu"), [(1, 1e8), (3, 1e8), (2, 1e14)])
def test_blocks_whose_queue_comes_from_the_rarest_intervals(m, mu):
    arrivals = mk.BlockRenewal(stats.gamma(20, scale=1 / 20), m, 1e-305)
    sigma = root(lambda s: (1 + s / 20) ** -20, mu)
    assert mk.Queue(arrivals, E(mu)).mean_waiting == pytest.approx(float(sigma / mu), 1e-9, 0)


def test_block_queues_give_no_number_that_they_do_not_know():
    queue = mk.Queue(mk.BlockRenewal([1.0], 100, 0.5), E(5))
    for call in queue.number.logpmf, queue.waiting.logpdf, queue.sojourn.logsf:
        with pytest.raises(ConvergenceError, match="known down to 1e-285"):
            call(1000)
    with pytest.raises(ConvergenceError, match="known down to 1e-285"):
        queue.waiting.isf(1e-290)
    # Each of these is near 1e-292.
    assert queue.number.pmf(136) == queue.number.sf(135) == 0
    assert queue.waiting.sf(134.5) == queue.waiting.pdf(134.5) == 0


def test_a_chance_of_waiting_that_underflows_inside_the_solver_has_no_logarithm():
    queue = mk.Queue(mk.PH.erlang(40, 40), E(1e12))
    assert (queue.waiting.mean(), queue.waiting.sf(0), queue.waiting.ppf(0.99)) == (0, 0, 0)
    for call in queue.waiting.logsf, queue.number.logpmf:
        with pytest.raises(ConvergenceError, match="as zero"):
            call(3)


def test_mixtures():
    times = mixture([0.25, 0.75], [mk.PH.erlang(12, 1), mk.PH.erlang(30, 2)])
    x = [1e-40, 0.05, 300, 5000]
    functions = {"sf": (erlang_sf, 1), "cdf": (erlang_cdf, 1), "pdf": (erlang_pdf, 2)}
    for name, (f, scale) in functions.items():
        exact = [f(12, mp.mpf(t)) / 4 + 0.75 * scale * f(30, mp.mpf(2 * t)) for t in x]
        agrees(times, x, **{name: exact})
    assert_allclose(times.cdf(times.ppf(RARE)), RARE, rtol=1e-9)
    assert_allclose(times.sf(times.isf(RARE)), RARE, rtol=1e-9)
    numbers = mixture([0.25, 0.75], [mk.Queue(P(load), E(1)).number for load in (0.5, 0.25)])
    k = [0, 900, 5000]
    agrees(numbers, k, sf=[mp.ldexp(1, -n - 3) + 3 * mp.ldexp(1, -2 * n - 4) for n in k])
    assert numbers.isf(2.0**-902.5) == 900


def test_a_quantile_below_the_least_double_is_refused():
    with pytest.raises(ConvergenceError, match="unit of time"):
        E(1e12).ppf(1e-300)
