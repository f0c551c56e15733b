"""Every fit, on extreme but legal targets, gives a true result or an error of our own."""

import math
import warnings
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from models import random_map
from scipy import stats

import mapkit as mk
from mapkit.errors import MapkitError, MapkitWarning

UNITS = [1e-9, 1.0, 1e9]
SEARCHES = {"auto": {"max_order": 4, "effort": 0.002}}
SEARCHES |= {
    name: {"max_iter": 8, "restarts": 2, "orders": 3} for name in ("erlang_hmm", "hyper_erlang")
}
SEARCHES["mmpp"] = {"max_iter": 8, "restarts": 2}
MATCHING = sorted(set(mk.fit.__all__) - set(SEARCHES) - {"markov_meco_range"})
OPTIONS = {
    "two_moments": [{"family": f} for f in ("auto", "generalized_erlang", "coxian")],
    "markov_meco": [{}, {"match": "idi"}, {"match": "none"}, {"raise_order": True}],
    "block_renewal": [{"antithetic": True}, {"marginal": mk.PH.exponential(1)}],
    "feldmann_whitt": [{"order": 3}, {"refine": False, "match_mean": False}],
    "map3": [{}, {"match": "idc_limit"}],
}

_rng = np.random.default_rng(0)
DATA = {
    "two values in all": [1.0, 2.0],
    "one arrival late": [0.0, 0.0, 5.0],
    "five": [0.3, 2.0, 0.1, 0.1, 7.0],
    "constant": np.ones(60),
    "constant but for rounding": np.diff(np.arange(61) * 0.1),
    "nearly constant": 1 + 1e-7 * _rng.random(60),
    "alternating": [1.0, 3.0] * 50,
    "two-valued": _rng.choice([1e-3, 50.0], 300, p=[0.9, 0.1]),
    "capped": np.minimum(_rng.pareto(0.9, 2000), 30),
    "mostly capped": np.minimum(_rng.pareto(0.9, 200), 0.01),
    "mostly ties": _rng.exponential(size=300) * (_rng.random(300) < 0.05),
    "rounded": np.round(_rng.exponential(2, 300)),
    "one outlier": np.append(_rng.random(200), 1e12),
    "forty decades": 10 ** _rng.uniform(-20, 20, 200),
    "a step in the rate": np.repeat([1e-4, 1.0], 100),
}


@contextmanager
def only_our_own():
    """Let mapkit's errors end the block and its warnings pass; fail on any others."""
    with warnings.catch_warnings(action="error"), suppress(MapkitError):
        warnings.simplefilter("ignore", MapkitWarning)
        yield


def fits(method, target):
    found = []
    for options in OPTIONS.get(method, [SEARCHES.get(method, {})]):
        with only_our_own():
            fit = getattr(mk.fit, method)(target, **options)
            shown = [*fit.target.values(), *fit.achieved.values()]
            assert np.isfinite(shown).all(), fit
            assert not {"nan", "nan%"} & set(repr(fit).replace("±", " ").split()), fit
            assert fit._repr_html_()
            found.append(fit)
    return found


def as_process(model):
    return mk.MAP.renewal(model) if isinstance(model, mk.PH) else model


def usual(process):
    return {"scv": process.scv, "skewness": process.skewness, "acf(1)": process.acf(1)}


def check_nothing_is_hidden(fit, target):
    """An exact fit has the target's mean, and has or names each of its usual descriptors."""
    if fit.exact:
        model = as_process(fit.model)
        assert model.mean == pytest.approx(target.mean, rel=1e-6, abs=0) or "mean" not in fit.target
        for (name, wanted), found in zip(usual(target).items(), usual(model).values(), strict=True):
            same = found == pytest.approx(wanted, rel=1e-5, abs=1e-6)
            assert same or math.isnan(wanted) or f"{name} = " in fit.notes[-1], fit


@pytest.mark.parametrize("name", DATA)
@pytest.mark.parametrize("method", MATCHING)
def test_matching_methods_on_degenerate_data(method, name):
    orders = []
    for unit in UNITS:
        trace = mk.Trace(np.multiply(DATA[name], unit))
        found = fits(method, trace)
        for fit in found:
            check_nothing_is_hidden(fit, trace)
        orders.append(len(found))
    assert len(set(orders)) == 1, "whether there is a fit depends on the time unit"


@pytest.mark.parametrize(("index", "name"), list(enumerate(DATA)))
@pytest.mark.parametrize("method", SEARCHES)
def test_searches_on_degenerate_data(method, index, name, monkeypatch):
    monkeypatch.setattr("mapkit.fit.automatic.goal._CUSTOMERS", 20_000)
    trace = mk.Trace(np.multiply(DATA[name], UNITS[index % 3]))
    (fit,) = fits(method, trace)
    check_nothing_is_hidden(fit, trace)
    assert as_process(fit.model).mean == pytest.approx(trace.mean, rel=0.5, abs=0)
    with only_our_own():
        assert mk.log_likelihood(fit.model, trace) < math.inf


def edge_descriptors(seed):
    """Numbers on, just inside and just outside the bounds of the methods, and far from them."""
    rng = np.random.default_rng(seed)
    nudge = 1 + rng.choice([0, 1e-15, 1e-12, 1e-9, 1e-6, 1e-3], 4) * rng.choice([-1, 1], 4)
    scv = rng.choice([0, 1e-12, 0.03, 1 / 3, 0.5, 0.8, 1, 1, 2, 50, 1e6, 1e15]) * nudge[0]
    c = math.sqrt(scv) or 1
    skewness = rng.choice([c - 1 / c + 0.1, 2 * c, (3 * c + c**-3) / 2, 3 * c, 1e3 * c, 1e12])
    lag1 = rng.choice([0, 1e-12, -1, 1, -0.3, 0.1, (c - 1 / c) / (2 * c)]) * nudge[2]
    limit = rng.choice([0, 1, scv, 3 * scv, 1e12]) * nudge[3]
    mean = rng.choice(UNITS)
    given = {"mean": mean, "scv": scv, "skewness": skewness * nudge[1], "acf": np.clip(lag1, -1, 1)}
    window, share = mean * rng.choice([1e-9, 1, 1e9]), rng.choice([0, 1e-11, 0.5, 1 - 1e-11, 1])
    extras = {
        "idc": {window: 1 + share * (limit - 1), math.inf: limit},
        "third_count_moments": {window: window / mean * rng.choice([-1, 0, 1, 30, 1e20])},
        "rate_variance": rng.choice([0, 1e-14, 1, 1e12]) / mean**2,
        "rate_skewness": rng.choice([-1e6, 0, 2, 1e9]),
    }
    return given | extras if seed % 2 else given


@pytest.mark.parametrize("seed", range(100))
def test_matching_methods_on_the_edges_of_feasibility(seed):
    given, target = edge_descriptors(seed), None
    with only_our_own():
        target = mk.Descriptors(**given)
        assert repr(target)
        assert np.isfinite([target.moment(3), target.joint_moment((1, 1)), target.rate]).all()
    if target is None:
        return
    with only_our_own():
        low, high = mk.fit.markov_meco_range(target)
        assert -1 <= low <= high <= 1
    for fit in (fit for method in MATCHING for fit in fits(method, target) if fit.exact):
        model = as_process(fit.model)
        assert usual(model) == pytest.approx(usual(target), rel=1e-6, abs=1e-6), fit
        for window, idc in given.get("idc", {}).items():
            assert model.idc(window) == pytest.approx(idc, rel=1e-6), fit


@pytest.mark.parametrize("seed", range(24))
def test_matching_methods_on_stiff_processes(seed):
    source = random_map(seed, 1 + seed % 3, decades=[1, 6, 12, 18][seed % 4])
    source = source.rescale(mean=UNITS[seed // 4 % 3])
    for method in MATCHING:
        for fit in fits(method, source):
            check_nothing_is_hidden(fit, source)


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize(
    ("family", "shape"),
    [(stats.lomax, 0.2), (stats.weibull_min, 0.03), (stats.lognorm, 1e-6), (stats.powerlaw, 0.1)],
)
def test_tails_that_are_very_heavy_or_hardly_there(family, shape, unit):
    law = family(shape, scale=unit)
    for fit in fits("feldmann_whitt", law):
        times = np.array(fit.parameters["span"])
        assert fit.model.sf(times) == pytest.approx(law.sf(times), rel=0.25, abs=0)


@pytest.mark.parametrize("name", DATA)
def test_the_descriptors_of_a_trace_do_not_depend_on_its_unit(name):
    def described(unit):
        with warnings.catch_warnings(action="error"):
            trace = mk.Trace(np.multiply(DATA[name], unit))
            assert repr(trace) + trace._repr_html_()
            windows = np.array([0, 1e-9, 0.37, math.inf]) * trace.duration
            values = [trace.scv, *trace.idi([1, math.inf]), *trace.idc(windows)]
            values += [trace.count_moment(windows[2], 3), trace.moment(4) / unit**4]
            # Equal intervals have no skewness or correlation, and say so with NaN.
            return values + [trace.skewness, trace.acf(1), trace.beta] * (trace.scv > 0)

    plain = described(1)
    assert np.isfinite(plain).all()
    for unit in (1e-9, 1e9):
        assert described(unit) == pytest.approx(plain, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("name", DATA)
@pytest.mark.parametrize("unit", UNITS)
def test_the_likelihood_of_degenerate_data(name, unit):
    x = np.multiply(DATA[name], unit)
    with warnings.catch_warnings(action="error"):
        # Two phases of one rate are a Poisson process, whose likelihood has a closed form.
        poisson = mk.MAP.mmpp([[-3, 3], [1, -1]], [1, 1])
        assert mk.log_likelihood(poisson, x) == pytest.approx(-x.sum(), rel=1e-9, abs=1e-11)
        erlang = stats.gamma(30, scale=unit).logpdf(x).sum()
        assert mk.log_likelihood(mk.PH.erlang(30, 1 / unit), x) == pytest.approx(erlang, rel=1e-9)


@pytest.mark.parametrize(("index", "name"), list(enumerate(DATA))[::2])
def test_diagnostics_draw_degenerate_data(index, name, monkeypatch):
    monkeypatch.setattr("mapkit.plot.comparison._CUSTOMERS", 20_000)
    trace = mk.Trace(np.multiply(DATA[name], UNITS[index % 3]))
    model = random_map(index, 2, decades=6).rescale(mean=trace.mean)
    with warnings.catch_warnings(action="error"):
        figure = mk.plot.diagnostics(trace, model, loads=[1e-6, 0.999])
    for line in (line for ax in figure.axes for line in ax.lines[not trace.scv :]):
        assert np.isfinite(line.get_xydata()).all()
