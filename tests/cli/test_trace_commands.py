"""``mapkit describe``, ``fit`` and ``queue``, as a user runs them."""

import contextlib
import inspect
import json
import math
import os
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import mapkit as mk
from mapkit.cli import fit, inputs, main

SOURCE = mk.MAP.mmpp([[-0.1, 0.1], [0.3, -0.3]], [5, 1])


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("gaps.txt", SOURCE.sample(5000, rng=1), "%.6f")
    mk.save(mk.MAP.poisson(2), "poisson.json")


@pytest.fixture
def answer(capsys):
    def run(command):
        assert main([*command.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_describe(answer, capsys):
    gaps = np.loadtxt("gaps.txt")
    facts = answer("describe gaps.txt")
    assert (facts["intervals"], facts["mean"]) == (5000, pytest.approx(gaps.mean()))
    assert answer("describe poisson.json")["percentiles"]["99"] == pytest.approx(math.log(100) / 2)
    assert main(["describe", "gaps.txt"]) == 0
    assert "5,000 intervals from gaps.txt" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("model", "mean"),
    [
        (mk.PH.erlang(2, 1), 2),
        (mk.PH([0.5], [[-1]], atom=0.5), 0.5),
        (mk.BMAP([[-3]], [[1]], [[2]]), 1 / 3),
        (mk.BlockRenewal([1, 2, 6], 3, 0.5), 3),
    ],
)
def test_describe_every_kind_of_model(answer, model, mean):
    mk.save(model, "m.mat")
    assert answer("describe m.mat")["mean"] == pytest.approx(mean)
    assert main(["describe", "m.mat"]) == 0


def test_every_method_and_option_is_reachable():
    methods = {name.replace("-", "_") for name in fit._METHODS}
    assert methods == set(mk.fit.__all__) - {"markov_meco_range"}
    taken = {name for m in methods for name in inspect.signature(getattr(mk.fit, m)).parameters}
    assert fit._OPTIONS.keys() <= taken


@pytest.mark.parametrize(
    "method",
    [
        "auto --max-order 2 --effort 0.1",
        "erlang_hmm --orders 1,1 --max-iter 5",
        "markov-meco --match idi",
        "block-renewal",
        "gusella --t1 2",
        "two-moments",
    ],
)
def test_from_a_trace_to_a_queue(answer, method):
    summary = answer(f"fit gaps.txt -o model.json --method {method}")
    assert summary["type"] == type(mk.load("model.json")).__name__
    result = answer("queue model.json --service-time 0.1")
    assert result["load"] == pytest.approx(0.1 / np.loadtxt("gaps.txt").mean(), rel=0.01)


def test_queue_against_closed_forms(answer):
    light, heavy = answer("queue poisson.json --load 0.5,0.8")
    assert (light["mean_number"], heavy["mean_number"]) == pytest.approx((1, 4))
    assert heavy["sojourn_percentiles"]["99"] == pytest.approx(math.log(100) / 0.5)
    pollaczek = answer("queue poisson.json --service-time 0.25 --service-scv 4")
    assert pollaczek["mean_waiting"] == pytest.approx(0.25 * (1 + 4) / 2)
    erlang_b = answer("queue poisson.json --service-rate 1 --servers 2 --capacity 2")
    assert erlang_b["loss_probability"] == pytest.approx(0.4)
    sized = answer("queue poisson.json --target 0.5 --percentile 99.9 --arrival-rate 7")
    assert sized["service_rate"] == pytest.approx(7 + math.log(1000) / 0.5)
    assert sized["sojourn_percentiles"]["99.9"] == pytest.approx(0.5)


def test_replay_stands_beside_the_model(capsys):
    mk.save(SOURCE, "source.json")
    assert main(["queue", "source.json", "--load", "0.4", "--replay", "gaps.txt"]) == 0
    row = next(r for r in capsys.readouterr().out.splitlines() if r.startswith("number in"))
    model, replay = map(float, row.split()[-2:])
    assert replay == pytest.approx(model, rel=0.1)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("describe absent.csv", "No such file"),
        ("describe two.csv", "--column a."),
        ("describe gaps.txt --timezone Mars", "unknown"),
        ("describe poisson.json --kind intervals", "is a model"),
        ("fit poisson.json", "needs a trace"),
        ("fit gaps.txt --method amap2 --order 3", "takes none"),
        ("queue gaps.txt --load 0.5", "mapkit fit"),
        ("queue poisson.json --load 1.5", "unstable"),
        ("queue poisson.json --load 0.5 --servers 2 --service-scv 2", "exponential"),
        ("queue poisson.json --target 1 --percentile 90,99", "one --percentile"),
    ],
)
def test_user_errors(capsys, command, message):
    Path("two.csv").write_text("a,b\n1.5,2.5\n0.5,7.5\n2.5,0.5\n")
    assert main(command.split()) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    "options",
    [
        "-o gaps.txt",
        "-o link.json",
        "-o hard.json",
        "--report ./gaps.txt",
        "-o same --report same",
        "-o absent/model.json",
        "-o gaps.txt/model.json",
        "-o other.csv",
        "-o model.json --report .",
    ],
)
def test_a_bad_output_is_found_before_the_fit(monkeypatch, options):
    monkeypatch.setattr(mk.fit, "auto", lambda *_, **__: pytest.fail("The fit started."))
    os.symlink("gaps.txt", "link.json")
    os.link("gaps.txt", "hard.json")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(["fit", "gaps.txt", *options.split()]) == 2
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("moment", ["mapkit.fit.amap2", "os.fsync"])
def test_an_interruption_leaves_earlier_output_whole(monkeypatch, moment):
    def interrupt(*_):
        raise KeyboardInterrupt

    Path("report.html").write_text('<meta name="generator" content="mapkit report">')
    before = {path: path.read_bytes() for path in Path().iterdir()}
    monkeypatch.setattr(moment, interrupt)
    command = "fit gaps.txt --method amap2 -o poisson.json --report report.html"
    assert main(command.split()) == 130
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_report_stands_alone_and_keeps_text_as_text():
    class Page(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.append(tag)
            links.extend(value for name, value in attributes if name in ("src", "href"))

        def handle_data(self, data):
            text.append(data)

    tags, links, text, name = [], [], [], "<b>$a&b.csv"
    Path(name).write_text("<script>gap</script>\n" + Path("gaps.txt").read_text())
    assert main(["fit", name, "--method", "amap2", "--report", "report.html"]) == 0
    Page().feed(Path("report.html").read_text("utf-8"))
    assert not {"script", "b", "link"} & set(tags)
    assert [link[:18] for link in links] == ["data:image/svg+xml"]
    assert f"A model of {name}" in text


def test_help_loads_no_numerics():
    code = (
        "import sys; from mapkit.cli import build_parser\n"
        "for name in ('describe', 'fit', 'queue'):\n"
        "    assert build_parser(name)[1].format_help().splitlines()[-1].startswith('  mapkit')\n"
        "sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_fit_replaces_only_its_own_files(capsys):
    from scipy.io import savemat

    command = ["fit", "gaps.txt", "--method", "two-moments"]
    Path("day2.txt").write_text("1\n2\n")
    Path("keep.json").write_text('{"D": 1}')
    Path("page.html").write_text("<!DOCTYPE html><p>mine")
    savemat("work.mat", {"D0": -1.0, "D1": 1.0, "mapkit_version": 1.0, "results": [1, 2]})
    others = ["day2.txt", "keep.json", "page.html", "work.mat"]
    for option, names in (("-o", others), ("--report", [*others, "poisson.json"])):
        for name in names:
            before = Path(name).read_bytes()
            assert main([*command, option, name]) != 0
            printed = capsys.readouterr()
            assert "would overwrite" in printed.err
            assert (printed.out, Path(name).read_bytes()) == ("", before)
    Path("empty.mat").touch()
    for name in ("poisson.json", "empty.mat", "empty.mat"):
        assert main([*command, "-o", name]) == 0
        assert mk.load(name).mean() == pytest.approx(np.loadtxt("gaps.txt").mean())
    for _ in range(2):
        assert main([*command, "--report", "report.html"]) == 0


def test_replay_warns_of_another_unit(capsys):
    mk.save(SOURCE, "source.json")
    command = ["queue", "source.json", "--load", "0.5", "--replay"]
    np.savetxt("ms.txt", 1000 * np.loadtxt("gaps.txt"))
    assert main([*command, "ms.txt"]) == 0
    assert "--unit" in capsys.readouterr().err
    assert main([*command, "ms.txt", "--unit", "ms"]) == 0
    assert not capsys.readouterr().err


def test_help_says_that_map3_often_fails(capsys):
    with contextlib.suppress(SystemExit):
        main(["fit", "--help"])
    assert "seldom those of any MAP(3)" in capsys.readouterr().out


def test_a_list_of_columns_becomes_flags():
    assert inputs.as_flags('pass column=["date", 2].') == "pass --column date --column 2."
