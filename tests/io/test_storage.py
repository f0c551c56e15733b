"""Model files. SciPy is the independent reader and writer of MATLAB files."""

import json
import os
import struct
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse, stats
from scipy.io import loadmat, savemat

import mapkit as mk
from mapkit.errors import InputError, TooLargeError
from mapkit.io import models as storage
from mapkit.io.matfile import read_matrices

FIXTURES = Path(__file__).parents[1] / "fixtures"
D0, D1 = np.array([[-5.1, 0.1], [0.3, -1.3]]), np.array([[4.0, 1], [0, 1]])
COXIAN = mk.PH.coxian([3.0, 0.7], [0.4])
MODELS = {
    "map": mk.MAP(D0, D1),
    "poisson": mk.MAP.poisson(1e-9 / 3),
    "ph": COXIAN,
    "waiting": mk.PH([0.25], [[-2.0]], atom=0.75),
    "bmap": mk.BMAP(D0, D1 / 4, 0 * D1, 3 * D1 / 4),
    "single-bmap": mk.BMAP(D0, D1),
    "blocks": mk.BlockRenewal(COXIAN, 5, 0.3),
    "observed-blocks": mk.BlockRenewal([0.1, 2.0, 0.7], 2, 1.0),
    "pairs": mk.AntitheticPairs(COXIAN, 0.5),
}


def parameters(model):
    names = ["D0", "D1", "D", "alpha", "T", "atom", "m", "values"]
    found = {name: np.asarray(vars(model)[name]).tolist() for name in names if name in vars(model)}
    return type(model), found, parameters(model.marginal) if hasattr(model, "m") else None


@pytest.mark.parametrize("suffix", [".json", ".mat"])
@pytest.mark.parametrize("name", MODELS)
def test_a_model_comes_back_bit_for_bit(tmp_path, name, suffix):
    mk.save(MODELS[name], path := tmp_path / f"model{suffix}")
    assert storage.holds_model(path)
    assert parameters(mk.load(path)) == parameters(MODELS[name])


@pytest.mark.parametrize("suffix", [".json", ".mat"])
@pytest.mark.parametrize("name", MODELS)
def test_files_of_version_1_stay_readable(name, suffix):
    assert parameters(mk.load(FIXTURES / f"{name}-v1{suffix}")) == parameters(MODELS[name])


def test_matlab_tools_find_d0_and_d1(tmp_path):
    mk.save(MODELS["map"], tmp_path / "map.mat")
    assert_array_equal(loadmat(tmp_path / "map.mat")["D1"], D1)
    mk.save(mk.fit.two_moments(mk.Descriptors(mean=1, scv=0.5)), tmp_path / "ph.mat")
    assert_array_equal(loadmat(tmp_path / "ph.mat")["D0"], [[-2, 2], [0, -2]])


def cell(*items):
    result = np.empty((1, len(items)), object)
    result[0, :] = items
    return result


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"D0": D0, "D1": D1, "note": "text", "z": 1j}, {}),
        ({"D0": D0, "D1": D1.astype(np.uint8)}, {"do_compression": True}),
        ({"D0": D0, "D1": D1}, {"format": "4"}),
        ({"D0": sparse.csc_array(D0), "D1": sparse.csc_array(D1)}, {}),
        ({"D0": sparse.csc_array(D0), "D1": sparse.csc_array(D1)}, {"format": "4"}),
        ({"MAP": cell(D0, D1)}, {}),
        ({"fit": {"error": 0.1, "D0": D0, "D1": D1}}, {}),
    ],
)
def test_matlab_files_from_other_tools(tmp_path, variables, options):
    savemat(tmp_path / "m.mat", variables, **options)
    assert parameters(mk.load(tmp_path / "m.mat")) == parameters(MODELS["map"])


def test_a_logical_sparse_matrix_as_matlab_tags_it_does_no_harm(tmp_path):
    savemat(path := tmp_path / "m.mat", {"D0": D0, "D1": D1, "mask": sparse.eye(5, dtype=bool)})
    as_bytes, as_doubles = (struct.pack("=II", code, 5) + b"\1" * 5 for code in (2, 9))
    assert as_bytes in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(as_bytes, as_doubles))
    assert parameters(mk.load(path)) == parameters(MODELS["map"])
    assert_array_equal(read_matrices("m", path.read_bytes(), 10**6)["mask"], np.eye(5))


def test_matrices_changed_in_matlab_win_over_the_ph_beside_them(tmp_path):
    mk.save(COXIAN, path := tmp_path / "m.mat")
    kept = {name: value for name, value in loadmat(path).items() if name[0] != "_"}
    savemat(path, {**kept, "D0": D0, "D1": D1})
    assert parameters(mk.load(path)) == parameters(MODELS["map"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_typed_by_hand(tmp_path, encoding):
    text = '{"D0": [[-5.11, 0.1], [0.3, -1.3]], "D1": [[4, 1], [0, 1]]}'
    (path := tmp_path / "m.json").write_text(text, encoding)
    with pytest.raises(InputError, match="m.json: .*repair=True"):
        mk.load(path)
    assert parameters(mk.load(path, repair=True)) == parameters(MODELS["map"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"version": 2, "type": "MAP"}', "version 2.*upgrade"),
        ('{"version": "2", "type": "MAP"}', "version 2.*upgrade"),
        ('{"version": true, "type": "MAP"}', "version True.*Write 1"),
        ('{"type": "MAP", "D0": [[-1]]}', '"D1", which is missing'),
        ('{"D0": [[-1]], "D1": [[1]], "D2": [[1]]}', "no 'D2'"),
        ('{"D0": [[-1]], "D0": [[-2]], "D1": [[2]]}', "twice"),
        ('{"D0": [[NaN]], "D1": [[1]]}', "NaN"),
        ('{"type": "RAP"}', "must be one of"),
        ('{\n"D0": [[-1]],,}', "line 2"),
        ('// fitted\n{"D0": [[-1]], "D1": [[1]]}', "line 1, column 1 is not valid JSON"),
        ("1.5\n2.5\n", "mapkit fit"),
        ("[" * 100_000, "not a mapkit model"),
        ("MATLAB 7.3 MAT-file", "-v7"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_file_says_why(tmp_path, content, message):
    (path := tmp_path / "m").write_text(content)
    with pytest.raises(InputError, match=message):
        mk.load(path)


def test_a_matlab_file_must_hold_one_model(tmp_path):
    for variables, message in [
        ({"x": D0}, "but has 'x'"),
        ({"a": cell(D0, D1), "b": cell(D0, D1)}, "2 models"),
    ]:
        savemat(tmp_path / "m.mat", variables)
        with pytest.raises(InputError, match=message):
            mk.load(tmp_path / "m.mat")


def test_a_small_file_cannot_unpack_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "MAX_BYTES", 10_000)
    for big in (np.zeros((300, 300)), sparse.csc_array((300, 300))):
        savemat(tmp_path / "m.mat", {"D0": big}, do_compression=True)
        with pytest.raises(TooLargeError):
            mk.load(tmp_path / "m.mat")
    savemat(tmp_path / "m.mat", {"D0": sparse.csc_array((300, 300))}, format="4")
    with pytest.raises(TooLargeError):
        mk.load(tmp_path / "m.mat")


@pytest.mark.parametrize(
    "model", ["m.json", mk.BlockRenewal(stats.expon(), 2, 0.5)], ids=["text", "scipy"]
)
def test_what_cannot_be_saved_writes_nothing(tmp_path, model):
    with pytest.raises(InputError):
        mk.save(model, tmp_path / "m.json")
    assert not os.listdir(tmp_path)


def test_the_json_is_plain(tmp_path):
    mk.save(mk.MAP.poisson(2), tmp_path / "m.json")
    fields = {"format": "mapkit-model", "version": 1, "type": "MAP", "D0": [[-2]], "D1": [[2]]}
    assert json.loads((tmp_path / "m.json").read_text()) == fields


@pytest.mark.parametrize("version", ["1", "1.0", '"1"', '"1.0"'])
def test_version_1_however_it_is_written(tmp_path, version):
    text = f'{{"version": {version}, "comment": "café", "D0": [[-2]], "D1": [[2]]}}'
    (tmp_path / "m.json").write_text(text, "cp1252")
    assert mk.load(tmp_path / "m.json").rate == 2
