"""Files of format version 1 open whole. Those of models are in tests/io/test_storage.py."""

import json
import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import mapkit as mk
from mapkit.compendium import drift, output

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_a_network():
    network = mk.read_network(FIXTURES / "network-v1.yaml")
    shapes = {name: (m.mean, m.scv) for name, m in {**network.sources, **network.stations}.items()}
    fitted = mk.load(FIXTURES / "network-v1-source.json")
    assert list(shapes) == ["fitted", "regular", "matrices", "no", "1", "café"]
    wanted = [(0.5, fitted.scv), (1, 0.25), (1, 3), (0.1, 2), (0.2, 2), (0.1, 0.5)]
    assert_allclose(list(shapes.values()), wanted)
    assert_allclose(network.sources["fitted"].acf([1, 5]), fitted.acf([1, 5]))
    assert dict(network.routing) == {
        ("fitted", "no"): 1,
        ("regular", "no"): 0.5,
        ("regular", "1"): 0.5,
        ("matrices", "1"): 1,
        ("no", "café"): 0.4,
        ("café", "café"): 0.5,
    }


@pytest.mark.parametrize("header", [{}, {"parameters": {"n": 2}, "versions": {"mapkit": "0.1.0"}}])
def test_results_of_every_kind(tmp_path, header):
    stored = json.loads((FIXTURES / "results-v1.json").read_bytes())
    (tmp_path / "results.json").write_text(json.dumps(stored | header))
    results = drift.load(tmp_path / "results.json" if header else FIXTURES / "results-v1.json")
    renamed = {"agrees": "matches the print", "differs, explained": "differs, cause shown"}
    for entry in stored["results"]["paper-table-1"]["data"].values():
        entry["verdict"] = renamed[entry["verdict"]]
    assert results == stored["results"]
    assert {r["kind"] for r in results.values()} == {"value", "table", "figure", "verdicts"}


def test_a_manifest_says_which_files_may_be_replaced(tmp_path):
    manifest = shutil.copy(FIXTURES / "manifest-v1.json", tmp_path / ".mapkit-output.json")
    for name in [*json.loads(manifest.read_bytes())["files"], "tables/mine.csv"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("old")
    with output.draft(tmp_path, "run", ["results.json", "tables", "figures"]) as new:
        (new / "results.json").write_text("new")
    left = {path.name: path.read_text() for path in tmp_path.rglob("[!.]*.*")}
    assert left == {"results.json": "new", "mine.csv": "old"}
