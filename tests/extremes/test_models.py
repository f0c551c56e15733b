"""Every public call of the models and queues, in regimes that are extreme but legal.

A call must give numbers, or raise one of mapkit's errors. Any other exception, any warning that is
not mapkit's, and any NaN fails.
"""

import json
import math
import pickle

import numpy as np
import pytest
from models import SPP, random_map, random_ph
from numpy.testing import assert_allclose
from scipy import stats

import mapkit as mk
from mapkit import cli
from mapkit.distributions.base import Distribution
from mapkit.errors import MapkitError

pytestmark = pytest.mark.filterwarnings("error", "ignore::mapkit.errors.MapkitWarning")

E, P = mk.PH.exponential, mk.MAP.poisson
UNITS = [1e-12, 1.0, 1e12]
CHANCES = [0, 1e-200, 0.5, 1 - 1e-15, 1]
CONSTRUCTORS = {"exponential", "erlang", "hyperexponential", "coxian", "poisson", "renewal", "mmpp"}
CONSTRUCTORS |= {"ipp", "compound", "from_embedded", "of"}


def check(name, value):
    if isinstance(value, Distribution):
        check(name, [value.mean(), value.std()])
    elif isinstance(value, mk.MAP):
        check(name, [value.rate, value.scv])
    elif isinstance(value, tuple | list):
        for part in value:
            check(name, part)
    elif isinstance(value, float | complex | np.ndarray):
        assert not np.isnan(value).any(), f"{name} gave {value}"


def drive(subject, undefined=(), **arguments):
    """Use every public member, with each of its `arguments`. Return the names that were refused."""
    refused = set()
    public = {name for name in dir(subject) if not name.startswith("_")} - CONSTRUCTORS
    for name in [*sorted(public), "__repr__", *{"_repr_html_"} & set(dir(subject))]:
        for given in arguments.get(name, [()]):
            try:
                value = getattr(subject, name)
                if callable(value):
                    given = given if isinstance(given, tuple | dict) else (given,)
                    value = value(**given) if isinstance(given, dict) else value(*given)
            except MapkitError:
                refused.add(name)
            else:
                check(name, None if name in undefined else value)
    check("a copy", pickle.loads(pickle.dumps(subject)))
    return refused


def drive_law(law, unit, undefined=()):
    points = [[-1, 0, 1e-300, 1e-9 * unit, unit, 1e4 * unit, 1e300, math.inf]]
    functions = [log + f for f in ("cdf", "sf", "pdf", "pmf") for log in ("", "log")]
    few = 2 * (getattr(law, "_jumps", int)() < 1e5)
    return drive(
        law,
        undefined,
        **dict.fromkeys(functions, points),
        ppf=[CHANCES],
        isf=[1e-200],
        interval=[0.9],
        moment=[0, 3, 400],
        laplace=[[0, 1 / unit, 1e300], 1j / unit],
        rescale=[{"mean": mean} for mean in (1e-12, 1e12)],
        sample=[(few, 1)],
        rvs=[(np.array([1, few]), 1)],
    )


def cycle(n):
    """Phases that each arrival moves on by one, so that they are periodic."""
    return mk.MAP(-np.diag(1.0 + np.arange(n)), np.roll(np.diag(1.0 + np.arange(n)), 1, axis=1))


LAWS = {
    "order 1": E(1),
    "erlang": mk.PH.erlang(30, 1),
    "stiff mixture": mk.PH.hyperexponential([1 - 1e-12, 1e-12], [1e12, 1e-12]),
    "stiff series": mk.PH.coxian([1e12, 1, 1e-12], [1, 1e-6]),
    "stiff cycles": random_ph(3, 5, decades=24),
    "unused phases": mk.PH([1, 0, 0], np.diag([-1, -1e-12, -1e12])),
    "rarely positive": mk.PH([1e-250], [[-1]], atom=1),
}
PROCESSES = {
    "order 1": P(1),
    "periodic": cycle(3),
    "erlang": mk.MAP.renewal(mk.PH.erlang(3, 1)),
    "slow switch": mk.MAP.mmpp([[-1e-12, 1e-12], [1e-12, -1e-12]], [1.5, 0.5]),
    "fast switch": mk.MAP.ipp(2, 1e12, 1e12),
    "rare bursts": mk.MAP.ipp(1e12, 1e6, 1e-6),
    "transient": mk.MAP([[-2, 1], [0, -1]], [[1, 0], [0, 1]]),
    "stiff": random_map(5, 3, decades=24),
}


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("name", LAWS)
def test_distributions(name, unit):
    law = LAWS[name]
    mean = unit * law.alpha.sum()
    scaled = law.rescale(mean=mean)
    assert drive_law(scaled, unit) <= {"moment", "rescale"}
    assert_allclose(scaled.isf(1e-290) / mean, law.isf(1e-290) / law.mean(), rtol=1e-9)
    assert_allclose([scaled.scv, scaled.skewness], [law.scv, law.skewness], rtol=1e-9)


def test_all_the_mass_at_zero():
    law = mk.PH([0, 0], -np.eye(2), atom=1)
    assert drive_law(law, 1, undefined={"scv", "skewness"}) == {"rescale"}
    assert (law.mean(), law.var(), law.support(), law.interval(1)) == (0, 0, (0, 0), (0, 0))
    assert (law.cdf(0), law.sf(0), law.pdf(0), law.logsf(1), law.rvs()) == (1, 0, 0, -math.inf, 0)


def process_arguments(process, unit):
    times = [0, 1e-300, 1e-12 * unit, unit, 1e24 * unit]
    few = 2 * (getattr(process.marginal, "_jumps", int)() < 1e5)
    return {
        "acf": [[0, 1, 2, 10**15, 1e300], []],
        "idi": [[1, 2, 10**15, 1e300, math.inf], []],
        "idc": [[*times, 1e300, math.inf], []],
        "moment": [0, 5, 400],
        "joint_moment": [((1, 2), 1), ((2, 0, 1), 10**15), ((400, 400), 1)],
        "count_moment": [(times, 1), (times, 2), (times[:-1], 3), (1e300, 2), (1e300, 3)],
        "spectrum": [[0, 1e-12, math.pi, 2 * math.pi / 3], []],
        "thin": [1e-12, 1],
        "rescale": [{"rate": 1e-12}, {"mean": 1e-12}, {"rate": 1e308}],
        "sample": [(few, 1), (0, 1)],
        "joint_laplace": [(0, 0), (1 / unit, 1e12 / unit), (1e300, 1e300)],
        "batch_acf": [[0, 1, 10**15], []],
    }


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("name", PROCESSES)
def test_maps_and_batches(name, unit):
    base = PROCESSES[name].rescale(mean=1)
    process = base.rescale(mean=unit)
    arguments = process_arguments(process, unit)
    assert drive(process, **arguments) <= {"rescale", "count_moment"}
    assert_allclose(process.idc(3 * unit), base.idc(3), rtol=1e-9)
    assert not drive(mk.BMAP.compound(process, [1 - 1e-12, 0, 1e-12]), **arguments)
    single = mk.BMAP.from_embedded(*mk.BMAP.compound(process, [1]).to_embedded())
    assert not drive(single, undefined={"batch_acf"}, **arguments)
    merged = mk.superpose(process, process, SPP, E(1e-12), E(1e12))
    check("superpose", [merged, merged.acf(1), merged.idc([unit, math.inf])])
    assert merged.rate == pytest.approx(2 / unit + 4 + 1e12, rel=1e-9)


MARGINALS = {
    "constant": lambda unit: [unit],
    "mostly zero": lambda unit: [0] * 9 + [10 * unit],
    "two scales": lambda unit: [1e-12 * unit, 2 * unit],
    "narrow": lambda unit: stats.gamma(1e4, scale=unit / 1e4),
    "heavy": lambda unit: stats.lomax(1.5, scale=unit / 2),
    "ph": lambda unit: mk.PH.hyperexponential([0.9, 0.1], [10 / unit, 0.11 / unit]),
}


@pytest.mark.parametrize(("name", "unit"), [*zip(MARGINALS, [1e-12, 1e12] * 3, strict=True)])
def test_block_processes(name, unit):
    marginal = MARGINALS[name](unit)
    undefined = {"skewness"} if name in ("constant", "heavy") else ()
    blocks = [mk.BlockRenewal(marginal, *shape) for shape in [(1, 1), (2, 0), (10**15, 1e-12)]]
    for process in *blocks, mk.AntitheticPairs(marginal), mk.AntitheticPairs(marginal, 0):
        refused = drive(process, undefined, **process_arguments(process, unit))
        assert refused <= {"moment", "joint_laplace", "acf", "idi", "beta"}


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("name", PROCESSES)
def test_representations_of_order_3(name, unit):
    process = PROCESSES[name].rescale(mean=unit)
    arguments = {
        "idc": [[0, 1e-300, unit, 1e300, math.inf]],
        "transform": [(0, 0), (1j / unit, 1e300)],
        "count_transform": [(0, 1 / unit), (1, 0), (1j, 1e300)],
    }
    assert mk.order3.Moments.of(process).marginal[0] == pytest.approx(unit, rel=1e-9)
    for kind in mk.order3.Moments, mk.order3.Coefficients, mk.order3.Invariants:
        try:
            found = kind.of(process)
        except MapkitError:
            assert len(process._recurrent) < 3
        else:
            drive(found, **arguments)
            arguments["to_map"] = []  # the search is slow, and the same for all three


def drive_queue(queue, unit):
    refused = drive(
        queue,
        departures=[3, {"max_order": 60}],
        grouping=[60],
        root_iteration=[3],
    )
    for name in {"number", "seen_by_arrivals", "waiting", "sojourn"} - refused:
        law, scale = getattr(queue, name), unit if name in ("waiting", "sojourn") else 1
        points = [0, scale, 1e4 * scale, 1e300]
        for method, given in (
            ("sf", points),
            ("logsf", points[:-1]),
            ("ppf", [1e-12, 0.5, 1 - 1e-12]),
        ):
            try:
                check(f"{name}.{method}", getattr(law, method)(given))
            except MapkitError:
                refused.add(f"{name}.{method}")
    assert queue.sojourn.mean() == pytest.approx(queue.mean_number / queue.throughput, rel=1e-7)
    assert queue.waiting.mean() == pytest.approx(queue.mean_waiting, rel=1e-7, abs=1e-290)
    return refused


@pytest.mark.parametrize("seed", range(20))
def test_markovian_queues(seed):
    rng, processes = np.random.default_rng(seed), list(PROCESSES.values())
    unit, servers = rng.choice(UNITS), int(rng.choice([1, 1, 1, 2, 300]))
    capacity = [None, None, servers, servers + 25][rng.integers(4)]
    load = rng.choice([1e-12, 1e-4, 0.5, 1 - 1e-10] + [1, 1e12] * bool(capacity))
    arrivals = processes[seed % len(processes)].rescale(mean=unit)
    service = processes[rng.integers(len(processes)) if servers == 1 else 0]
    service = service.rescale(mean=unit * load * servers)
    try:
        queue = mk.Queue(arrivals, service, servers, capacity)
    except MapkitError as error:
        assert "cycle in step" in str(error)  # noqa: PT017
    else:
        assert drive_queue(queue, service.mean) <= {"departures", "grouping"}


@pytest.mark.parametrize("load", [1e-12, 0.01, 1 - 1e-9])
@pytest.mark.parametrize(("name", "unit"), [*zip(MARGINALS, [1e12, 1e-12] * 3, strict=True)])
def test_block_queues(name, unit, load):
    marginal = MARGINALS[name](unit)
    for process in mk.BlockRenewal(marginal, 3, 0.5), mk.AntitheticPairs(marginal):
        solver = mk.PairQueue if process.m == 2 else lambda a, rate: mk.Queue(a, E(rate))
        try:
            queue = solver(process, process.rate / load)
            refused = drive_queue(queue, unit * load)
        except MapkitError:
            assert load != 0.01 or name == "constant" or name == "narrow"
        else:
            assert not {"number.ppf", "sojourn.ppf", "mean_number"} & refused


@pytest.mark.parametrize("seed", range(16))
def test_required_rate(seed):
    rng = np.random.default_rng(seed)
    arrivals = list(PROCESSES.values())[seed % len(PROCESSES)].rescale(mean=rng.choice(UNITS))
    delay, quantile = arrivals.mean * rng.choice([1e-9, 1, 1e9]), rng.choice([1e-9, 0.5, 1 - 1e-12])
    measure, servers = str(rng.choice(["waiting", "sojourn"])), int(rng.choice([1, 40]))
    room = {"servers": servers, "capacity": [None, servers, servers + 5][rng.integers(3)]}
    try:
        rate = mk.required_rate(arrivals, delay, quantile=quantile, measure=measure, **room)
    except mk.errors.InfeasibleError:
        return
    met = getattr(mk.Queue(arrivals, E(rate), **room), measure)
    assert met.cdf(delay) >= quantile * (1 - 1e-6)
    assert met.sf(delay) <= (1 - quantile) * (1 + 1e-6)


@pytest.mark.parametrize(
    ("options", "waits"),
    [
        ("--service-rate 1 --servers 200", False),
        ("--load 0.5 --servers 3 --capacity 3", False),
        ("--load 1e-12 --service-scv 0.01", False),
        ("--load 1e12 --capacity 50", True),
        ("--load 0.9999999999 --percentile 1,50,99.9999999999", True),
        ("--load 1 --capacity 100000 --servers 2", True),
        ("--target-waiting 1e-300 --servers 200", False),
    ],
)
def test_the_queue_command(options, waits, tmp_path, capsys):
    mk.save(P(1), model := tmp_path / "model.json")
    assert cli.main(["queue", str(model), "--json", *options.split()]) == 0
    found = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert (found["waiting_percentiles"]["50"] > 0) == waits
    assert [name for name, value in found.items() if value is None] in ([], ["capacity"])
