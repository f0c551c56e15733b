"""The simulators give numbers, or our own error or warning, at the edges of what is legal."""

import math
import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from models import SPP, random_map
from scipy import stats

import mapkit as mk
from mapkit.errors import InputError, MapkitError, MapkitWarning, TooLargeError

E, P = mk.PH.exponential, mk.MAP.poisson
MAPS = [
    P(1),
    mk.MAP.renewal(mk.PH.erlang(60, 1)),
    mk.MAP.renewal(mk.PH.hyperexponential([1 - 1e-9, 1e-9], [1, 1e-9])),
    mk.MAP.mmpp([[-1e-30, 1e-30], [1e-12, -1e-12]], [1, 100]),
    mk.MAP.ipp(1, 0.1, 1e-12),
    mk.MAP.ipp(1, 1e-9, 1e-9),
    mk.MAP([[-2, 1], [0, -1]], [[0, 1], [0, 1]]),  # a transient phase
    mk.MAP([[-1, 0], [0, -1e6]], [[0, 1], [1e6, 0]]),  # periodic
    random_map(1, 4, decades=2),
    SPP,
]
LOADS = [1e-30, 1e-12, 1e-3, 0.5, 0.99, 1 - 2e-9]
UNITS = [1e-60, 1e-9, 1, 1e9, 1e60]
TRACES = [[1, 1], [0, 1], [0] * 500 + [1], [1e-12, 1, 1e12], SPP.sample(300, rng=1)]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def a_process(rng, mean):
    if rng.random() < 0.5:
        return pick(rng, MAPS).rescale(mean=mean)
    laws = [[mean], [0] * 999 + [1000 * mean], stats.expon(scale=mean), E(1 / mean)]
    laws += [stats.lomax(1.1, scale=0.1 * mean), stats.lomax(2.1, scale=1.1 * mean)]
    if rng.random() < 0.2:
        return mk.AntitheticPairs(pick(rng, laws[:3]))
    return mk.BlockRenewal(pick(rng, laws), pick(rng, [1, 2, 1000, 10**15]), pick(rng, [0, 0.5, 1]))


@contextmanager
def only_our_own():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", MapkitWarning)
        try:
            yield
        except MapkitError as error:
            assert "No customer was served" in str(error) or isinstance(error, TooLargeError)  # noqa: PT017


def check(result, *keys):
    assert "nan" not in repr(result) + result._repr_html_()
    for key in keys:
        names = [
            f"{mean}{name}" for mean in ("mean_", "") for name in ("number", "sojourn", "waiting")
        ]
        found = {name: getattr(result, name) for name in names if hasattr(result, name)}
        for name, value in found.items():
            value = value if key is None else value[key]
            if name.startswith("mean_"):
                assert 0 <= value.mean < math.inf
                assert 0 <= value.half_width < math.inf
                continue
            x = [0, value.mean(), *value.support()]
            assert value.cdf(x) + value.sf(x) == pytest.approx(1)
            density = value.pmf(x) if name == "number" else value.pdf(x)
            assert not np.isnan([*density, value.var(), value.moment(4), value.rvs(None, 1)]).any()
            if value.observations > 30:
                assert value.support()[0] <= value.median() <= value.support()[1]


@pytest.mark.parametrize("seed", range(60))
def test_series(seed):
    rng = np.random.default_rng(seed)
    unit, stages = pick(rng, UNITS), range(pick(rng, [1, 3]))
    arrivals, services = (
        a_process(rng, unit),
        [a_process(rng, unit * pick(rng, LOADS)) for _ in stages],
    )
    options = {"replications": pick(rng, [2, 5]), "warmup": pick(rng, [None, 0]), "rng": seed}
    with only_our_own():
        check(mk.simulate_series(arrivals, services, pick(rng, [5, 3000]), **options), *stages)


@pytest.mark.parametrize("seed", range(60))
def test_replay(seed):
    rng = np.random.default_rng(seed)
    trace = mk.Trace(np.multiply(pick(rng, TRACES), pick(rng, UNITS)))
    servers = pick(rng, [1, 2, 10_000])
    capacity = pick(rng, [None, servers, servers + 1, 100_000])
    load = pick(rng, LOADS + [1, 2, 1e12] * bool(capacity))
    service = pick(rng, MAPS).rescale(mean=load * servers * trace.mean)
    with only_our_own():
        check(
            mk.replay(trace, service, servers, capacity, passes=pick(rng, [2, 33]), rng=seed), None
        )


@pytest.mark.parametrize("seed", range(40))
def test_network(seed):
    rng = np.random.default_rng(seed)
    unit, back, onward = pick(rng, UNITS), pick(rng, [0, 0.5, 0.99]), pick(rng, [1e-2, 1])
    sources = {"x": pick(rng, MAPS).rescale(mean=unit), "y": P(pick(rng, [1e-20, 1]) / unit)}
    routes = {("x", "a"): 1, ("y", "a"): 1, ("a", "b"): onward, ("b", "a"): back}
    rates = mk.Network(sources, dict.fromkeys("ab", E(1e4 / unit)), routes).throughput
    stations = {n: pick(rng, MAPS).rescale(rate=r / pick(rng, LOADS)) for n, r in rates.items()}
    with only_our_own():
        result = mk.Network(sources, stations, routes).simulate(2000, seed, replications=2)
        check(result, "a", "b")
        assert result.table(()).notna().all(axis=None)


@pytest.mark.parametrize("load", [1e-6, 1e-14])
def test_a_light_load_costs_no_precision(load):
    pairs = mk.replay([0, 2], E(1 / load), passes=20_000, rng=1)
    assert float(pairs.mean_waiting) / load == pytest.approx(0.5, rel=0.03)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MapkitWarning)
        result = mk.Network({"in": P(1)}, {"a": E(1 / load)}, {("in", "a"): 1}).simulate(40_000, 1)
    assert float(result.mean_number["a"]) / load == pytest.approx(1, rel=0.03)
    assert any("too brief for the clock" in note for note in result.notes) == (load < 1e-9)


@pytest.mark.parametrize(
    "call",
    [
        lambda: mk.simulate_series(P(1), E(2), 10**400),
        lambda: mk.simulate_series(P(1), E(2), warmup=10**400),
        lambda: mk.simulate_series(P(1), E(2), 10**12, replications=10**12),
        lambda: mk.simulate_series(mk.MAP.ipp(2, 1e9, 1e9), E(2)),
        lambda: mk.replay([1, 2], E(1), passes=10**400),
        lambda: mk.replay([1, 2], E(1), servers=10**400),
        lambda: mk.replay([1, 2], E(1), capacity=10**400),
    ],
)
def test_a_run_that_would_not_end_or_fit_is_refused_at_once(call):
    with pytest.raises(TooLargeError):
        call()


def test_a_run_that_sees_nobody_says_so():
    with pytest.warns(MapkitWarning), pytest.raises(InputError, match="No customer was served"):
        mk.simulate_series(mk.MAP.ipp(1, 1e-12, 1e-15), E(2), 1000, replications=2, rng=1)
