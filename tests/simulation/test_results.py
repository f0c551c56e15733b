"""Simulated results speak the language of exact ones."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import mapkit as mk
from mapkit.errors import InputError, MapkitWarning
from mapkit.simulation.estimate import Estimate

ARRIVALS, SERVICE = mk.MAP.poisson(2), mk.PH.erlang(2, 8)
NET = mk.Network({"in": ARRIVALS}, {"a": SERVICE}, {("in", "a"): 1})
EXACT = mk.Queue(ARRIVALS, SERVICE)


@pytest.fixture(scope="module")
def results():
    trace = mk.Trace(ARRIVALS.sample(200_000, rng=1)).rescale(rate=2)
    return {
        None: [mk.replay(trace, SERVICE, passes=2, rng=2)],
        0: [mk.simulate_series(ARRIVALS, SERVICE, 400_000, rng=1)],
        "a": [NET.simulate(400_000, rng=1), NET.solve()],
    }


def every(results, name):
    found = [(key, getattr(r, name, None)) for key, group in results.items() for r in group]
    return [value if key is None else value[key] for key, value in found if value is not None]


@pytest.mark.parametrize(
    "name", ["throughput", "utilization", "mean_number", "mean_sojourn", "mean_waiting"]
)
def test_one_name_for_each_mean(results, name):
    values = [float(value) for value in every(results, name)]
    assert values == pytest.approx([getattr(EXACT, name)] * 4, rel=0.03)


def test_one_name_for_the_time_through(results):
    for result in results[0] + results["a"]:
        assert float(result.mean_time) == pytest.approx(EXACT.mean_sojourn, rel=0.02)


@pytest.mark.parametrize(("name", "count"), [("sojourn", 3), ("waiting", 2), ("number", 2)])
def test_one_set_of_methods_for_each_distribution(results, name, count):
    exact, laws = getattr(EXACT, name), every(results, name)
    calls = {"mean": (), "var": (), "std": (), "moment": (2,), "ppf": (0.9,), "isf": (0.03,)}
    calls |= {"cdf": (1,), "sf": (0.5,), "logsf": (0.5,), "interval": (0.8,)}
    assert len(laws) >= count
    for law in laws:
        for method, given in calls.items():
            assert getattr(law, method)(*given) == pytest.approx(
                getattr(exact, method)(*given), 0.05
            )
        if name == "number":
            assert law.pmf([0, 1, 1.5, 3]) == pytest.approx(exact.pmf([0, 1, 1.5, 3]), rel=0.03)
        else:
            x = np.linspace(0.2, 0.6, 2000)
            assert law.pdf(x).mean() == pytest.approx(exact.pdf(x).mean(), rel=0.03)
        sample = law.rvs(100_000, random_state=1)
        assert sample.mean() == pytest.approx(law.mean(), rel=0.02)


def test_a_histogram_is_consistent_with_itself(results):
    (result,) = results[None]
    law, q = result.waiting, np.array([0.6, 0.9, 0.9999])
    assert law.mean() == result.mean_waiting.mean
    assert law.cdf(law.ppf(q)) == pytest.approx(q, rel=1e-12)
    assert law.sf(law.isf(1 - q)) == pytest.approx(1 - q, rel=1e-9)
    assert law.atom == law.cdf(0) == pytest.approx(0.5, abs=0.01)
    assert (law.sf(law.support()[1]), law.cdf(-1), law.pdf(1e9)) == (0, 0, 0)
    with pytest.raises(InputError, match="x is NaN"):
        law.cdf(math.nan)


@pytest.mark.filterwarnings("error")
def test_a_tail_that_the_sample_cannot_support_is_warned_of(results):
    (result,) = results[None]
    for call in result.sojourn.ppf, result.sojourn.isf, result.waiting.isf:
        assert call(1e-4) > 0
        for q in 1e-5, 1e-30:
            with pytest.warns(MapkitWarning, match="10 of the 400,000 observations") as caught:
                assert call(q) > 0
            assert caught[0].filename == __file__
    with pytest.warns(MapkitWarning, match="longer"):
        assert result.sojourn.isf(1e-5) == pytest.approx(EXACT.sojourn.isf(1e-5), rel=0.2)
    with pytest.warns(MapkitWarning, match="support"):
        assert tuple(result.sojourn.ppf([0, 1])) == result.sojourn.support()
    assert result.waiting.ppf([0, 1e-30]).tolist() == [0, 0]
    with pytest.warns(MapkitWarning, match="tail of 1e-06"):
        row = results["a"][0].table([99.9999]).loc["a"]
    assert row["sojourn_p99.9999"] == pytest.approx(EXACT.sojourn.isf(1e-6), rel=0.3)


def test_an_estimate_stands_in_for_a_float():
    found = Estimate(0.1234, 0.0056, 20)
    assert (float(found), round(found, 2), math.sqrt(found)) == (0.1234, 0.12, math.sqrt(0.1234))
    assert np.array([found], dtype=float).tolist() == [0.1234]
    assert (
        f"{found:+.1%}|{found:14.2f}|{found:*<17}"
        == "+12.3% ± 0.6%|   0.12 ± 0.01|0.1234 ± 0.0056**"
    )
    with pytest.raises(ValueError, match="format code 'd'"):
        format(found, "d")


def test_results_are_shared_between_threads_and_processes(results):
    laws = every(results, "waiting")
    copies = every(pickle.loads(pickle.dumps(results)), "waiting")
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda law: law.ppf(0.9), copies * 8))
    assert found == [law.ppf(0.9) for law in laws] * 8
    for value in (value for law in copies for value in vars(law).values()):
        assert not isinstance(value, np.ndarray) or not value.flags.writeable


def test_html_shows_the_means_and_the_warning_as_text():
    net = mk.Network({"in": ARRIVALS}, {"<i>": SERVICE}, {("in", "<i>"): 1})
    with pytest.warns(MapkitWarning):
        runs = net.simulate(99, rng=1), mk.simulate_series(ARRIVALS, SERVICE, 99, rng=1)
    with pytest.warns(MapkitWarning):
        played = mk.replay([1, 1], SERVICE, passes=10, rng=1)
    means = runs[0].mean_number["<i>"], runs[1].mean_number[0], played.mean_number
    for result, mean in zip([*runs, played], means, strict=True):
        html = result._repr_html_()
        assert f"<td>{mean}</td>" in html
        assert "too short" in html
        assert "<i>" not in html
