"""Across extreme legal inputs, every command answers or gives its own error.

A traceback, a warning that is not mapkit's, or a NaN fails the test.
"""

import re

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from models import random_map

import mapkit as mk
from mapkit.cli import main
from mapkit.cli.fit import _METHODS

pytestmark = pytest.mark.filterwarnings(
    "error",
    "always::mapkit.errors.MapkitWarning",
    "ignore::DeprecationWarning:matplotlib|pyparsing",
)

RNG = np.random.default_rng(1)
GAPS = RNG.exponential(size=300)
BURSTS = GAPS * np.repeat([1, 30] * 5, 30)
TRACES = {
    "two values only": [1.0, 3.0],
    "constant": np.full(100, 0.1),
    "nearly constant": 1 + 1e-9 * GAPS,
    "alternating": [1.0, 3.0] * 50,
    "capped": np.minimum(1 + RNG.pareto(1.1, 300), 30),
    "mostly zero": GAPS * (RNG.random(300) < 0.1),
    "one outlier": np.append(GAPS, 1e12),
    "thirty decades": 10 ** RNG.uniform(-15, 15, 300),
    "tiny": 1e-25 * BURSTS,
    "huge": 1e25 * BURSTS,
    "sorted": np.sort(GAPS),
}
MODELS = {
    "tiny rate": mk.MAP.poisson(1e-25),
    "huge rate": mk.MAP.mmpp([[-1e24, 1e24], [1e24, -1e24]], [1e25, 1e23]),
    "slow switching": mk.MAP.mmpp([[-1e-9, 1e-9], [1e-9, -1e-9]], [1.8, 0.2]),
    "rare bursts": mk.MAP.mmpp([[-1e3, 1e3], [1e-3, -1e-3]], [1e6, 0]),
    "alternating": mk.MAP([[-1, 0], [0, -100]], [[0, 1], [100, 0]]),
    "transient phase": mk.MAP([[-2, 1], [0, -1]], [[1, 0], [0, 1]]),
    "regular": mk.PH.erlang(40, 40),
    "heavy": mk.PH.hyperexponential([1 - 1e-8, 1e-8], [1, 1e-8]),
    "nearly all atom": mk.PH([1e-12], [[-1]], atom=1 - 1e-12),
    "batches": mk.BMAP([[-1]], [[0]], [[0]], [[1]]),
    "constant blocks": mk.BlockRenewal([2.0, 2.0], 3, 1.0),
    "long blocks": mk.BlockRenewal(mk.PH.exponential(1), 40, 1.0),
    "pairs": mk.AntitheticPairs([0.0, 1.0, 5.0]),
}
#: Small searches keep this file quick. They go through the same code as large ones.
QUICK = {
    "auto": "--max-order 3 --effort 0.02",
    "erlang-hmm": "--orders 1,2 --max-iter 10 --restarts 1",
    "hyper-erlang": "--orders 1,2 --max-iter 10 --restarts 1",
    "mmpp": "--max-iter 10 --restarts 1",
}
QUEUES = [
    "--load 1e-12",
    "--load 0.999999",
    "--load 0.005 --servers 200",
    "--load 1e6 --capacity 1",
    "--load 1 --servers 3 --capacity 20",
    "--load 0.5 --service-scv 1e6 --percentile 1,99.9999999",
    "--service-time 1e-300",
    "--service-rate 1e-300 --capacity 2",
    "--target-waiting 1e-9 --arrival-rate 1",
    "--target 1e9 --arrival-rate 1 --percentile 1",
]
few = settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])


def powers_of_ten(low, high):
    return st.integers(low, high).map(lambda k: 10.0**k)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        """Return whether the command succeeded."""
        status = main(line.split())
        out, err = capsys.readouterr()
        assert not re.search(r"(?i)\bnan\b", out + err), out + err
        assert status == 0 or re.search("mapkit: (error: |warning: .*converge)", err)
        return status == 0

    return run


@pytest.mark.parametrize("name", TRACES)
def test_a_trace_is_read_described_and_replayed(run, name):
    np.savetxt("trace.txt", TRACES[name], header="gap")
    mk.save(mk.MAP.poisson(1 / np.mean(TRACES[name])), "model.json")
    assert run("describe trace.txt")
    assert run("describe trace.txt --json")
    run("queue model.json --load 0.5 --replay trace.txt")


@pytest.mark.parametrize("method", _METHODS)
@pytest.mark.parametrize("name", TRACES)
def test_every_method_fits_or_refuses(run, name, method):
    np.savetxt("trace.txt", TRACES[name], header="gap")
    if run(f"fit trace.txt -o model.json --method {method} {QUICK.get(method, '')}"):
        assert run("describe model.json")


@pytest.mark.parametrize("name", ["two values only", "constant", "mostly zero", "thirty decades"])
def test_a_report_is_drawn(run, name):
    np.savetxt("trace.txt", TRACES[name], header="gap")
    run(f"fit trace.txt --report report.html --method hyper-erlang {QUICK['hyper-erlang']}")


@pytest.mark.parametrize("suffix", ["json", "mat"])
@pytest.mark.parametrize("name", MODELS)
def test_a_model_is_saved_and_described(run, name, suffix):
    mk.save(MODELS[name], f"model.{suffix}")
    assert repr(mk.load(f"model.{suffix}")) == repr(MODELS[name])
    assert run(f"describe model.{suffix}")


@pytest.mark.parametrize("options", QUEUES)
@pytest.mark.parametrize("name", MODELS)
def test_a_queue_is_solved_or_refused(run, name, options):
    mk.save(MODELS[name], "model.json")
    run(f"queue model.json {options}")


@few
@given(
    scvs=st.tuples(*[st.sampled_from([0.1, 1, 1.000001, 50, 1e6])] * 2),
    load=st.sampled_from([1e-9, 0.5, 0.99999]),
    rate=powers_of_ten(-15, 15),
    share=st.sampled_from([1e-12, 0.5, 1]),
    back=st.sampled_from([0, 1e-12, 0.999]),
    how=st.sampled_from(
        ["--method qna", "--max-states 8 --max-iter 3", "--method qna --customers 2e4"]
    ),
)
def test_a_network_is_solved_or_refused(run, scvs, load, rate, share, back, how):
    flow = rate / (1 - share * back)
    with open("net.yaml", "w") as file:
        file.write(f"""
            version: 1
            sources: {{web: {{rate: {rate}, scv: {scvs[0]}}}}}
            stations:
              a: {{mean: {load / flow}, scv: {scvs[1]}}}
              b: {{mean: {0.5 / (flow * share)}}}
            routing: {{web: a, a: {{b: {share}}}, b: {{a: {back}}}}}
        """)
    run(f"network net.yaml --draw net.svg {how}")


@few
@given(st.integers(0, 99), powers_of_ten(-25, 25), st.sampled_from(["json", "mat"]))
def test_rates_of_any_size_come_back_bit_for_bit(tmp_path, seed, scale, suffix):
    model = random_map(seed, decades=12).rescale(mean=scale)
    mk.save(model, tmp_path / f"model.{suffix}")
    again = mk.load(tmp_path / f"model.{suffix}")
    assert (again.D0.tolist(), again.D1.tolist()) == (model.D0.tolist(), model.D1.tolist())


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.floats(0, 1e308) | powers_of_ten(-323, 308), min_size=2, max_size=30),
    st.sampled_from(["intervals", "timestamps"]),
    st.sampled_from(["spread", "keep", "merge"]),
    st.sampled_from(["txt", "npy"]),
)
def test_numbers_of_any_size_are_described_or_refused(run, values, kind, ties, suffix):
    (np.save if suffix == "npy" else np.savetxt)(f"trace.{suffix}", values)
    run(f"describe trace.{suffix} --kind {kind} --ties {ties}")
