"""Whatever a file holds, the trace and model readers give a valid result or a mapkit error."""

import bz2
import gzip
import io
import json
import lzma
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import savemat

import mapkit as mk
from mapkit.errors import InputError, MapkitWarning

GAPS = np.random.default_rng(1).exponential(size=12).round(3)
PIECES = [
    *"0159.,;:-+/|\"'#%[]{}eETZ \t\n\r\0é\u00a0٣²",
    *["1.5", "1,234", "2024-03-31", "01/02/24", " 02:30:00", "Feb 29", "PM", "+01:00", " ms"],
    *["1e400", "1e-400", "9" * 19, "1700000000", "time", "gap", "Total", "NaN", "\n\n", "\n1\n"],
]


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def sheet(file):
    book = openpyxl.Workbook()
    book.active.append(GAPS.tolist())
    book.save(file)


def archive(file):
    with zipfile.ZipFile(file, "w") as content:
        content.writestr(zipfile.ZipInfo("a.txt"), TEXTS["numbers"])


TEXTS = {
    "numbers": "".join(f"{x}\n" for x in GAPS),
    "row": ";".join(map(str, GAPS)).replace(".", ","),
    "table": "id,time,who\n" + "".join(f'{i},17000000{i * i:02}.{i},"a,b"\n' for i in range(9)),
    "dates": "Date;Time\n" + "".join(f"{25 + i}/03/2024;0{i}:30:00\n" for i in range(7)),
    "log": "".join(f'h - [2{i}/Oct/2024:02:00:0{i} +0100] "GET /" 200\n' for i in range(9)),
    "blanks": "".join(f"23:5{i}:00.{i}  {x} {x} ms\n" for i, x in enumerate(GAPS[:9])),
}
TRACES = {
    **{name: text.encode() for name, text in TEXTS.items()},
    "utf-16": TEXTS["table"].encode("utf-16"),
    "gz": gzip.compress(TEXTS["numbers"].encode(), mtime=0),
    "bz2": bz2.compress(TEXTS["numbers"].encode()),
    "xz": lzma.compress(TEXTS["numbers"].encode()),
    "zip": written(archive),
    "npy": written(lambda file: np.save(file, GAPS)),
    "npz": written(lambda file: np.savez(file, a=GAPS, b=np.eye(2))),
    "mat": written(lambda file: savemat(file, {"x": GAPS, "s": {"y": 1}})),
    "xlsx": written(sheet),
}
MATRICES = {"D0": -np.eye(2), "D1": np.eye(2)[::-1]}
MODELS = {
    **{
        path.name: path.read_bytes()
        for path in (Path(__file__).parents[1] / "fixtures").glob("*map-v1.*")
    },
    "plain.mat": written(lambda file: savemat(file, {"fit": MATRICES})),
    "old.mat": written(lambda file: savemat(file, MATRICES, format="4")),
    "sparse.mat": written(
        lambda f: savemat(f, {k: sparse.csc_array(v) for k, v in MATRICES.items()})
    ),
}
OPTIONS = [
    *[{}] * 6,
    {"skip_bad": True},
    {"kind": "timestamps", "ties": "merge"},
    {"timezone": "Europe/Berlin"},
    {"column": 2},
    {"column": [1, 2]},
    {"decimal": ",", "unit": "min"},
    {"delimiter": "space", "skip_rows": 1},
]


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 5)):
        at, piece = rng.integers(len(data) + 1), PIECES[rng.integers(len(PIECES))].encode()
        edits = [(1, rng.bytes(1))] * 3 + [(len(piece), piece), (0, piece), (rng.integers(40), b"")]
        length, new = edits[rng.integers(len(edits))]
        data[at : at + length] = new
    return bytes(data)


def outcome(read):
    """Return the result, or None after a clean refusal. Foreign warnings count as faults."""
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", MapkitWarning)
        try:
            return read()
        except InputError as error:
            message = str(error)
    assert 10 < len(message) < 2000
    return None


def check_trace(data, options):
    trace = outcome(lambda: mk.read_trace(io.BytesIO(data), **options))
    if trace is not None:
        assert np.isfinite(trace.intervals).all()
        assert trace.intervals.min() >= 0
    return trace is None


@pytest.mark.parametrize("name", TRACES)
def test_damaged_traces(name):
    rng = np.random.default_rng(1)
    assert not check_trace(TRACES[name], {"column": 1} if name in ("npz", "blanks") else {})
    refused = [
        check_trace(damaged(TRACES[name], rng), OPTIONS[i % len(OPTIONS)]) for i in range(52)
    ]
    assert any(refused)


@settings(max_examples=300)
@given(
    st.lists(st.lists(st.sampled_from(PIECES), max_size=5), max_size=8), st.sampled_from(OPTIONS)
)
def test_generated_text(lines, options):
    check_trace("\n".join(map("".join, lines)).encode(), options)


@pytest.mark.parametrize("name", sorted(MODELS))
def test_damaged_models(tmp_path, name):
    rng, path, refused = np.random.default_rng(1), tmp_path / name, 0
    for _ in range(150):
        path.write_bytes(damaged(MODELS[name], rng))
        refused += outcome(lambda: mk.load(path)) is None
    assert refused


LEAVES = st.sampled_from(
    [None, True, "x", -1, 0, 1, 0.5, 2, 1e308, 10**400, [[-1]], [[1]], [1], []]
)
VALUES = st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=2), max_leaves=4)
PH = st.fixed_dictionaries({"alpha": VALUES, "T": VALUES}, optional={"atom": VALUES})
DOCUMENTS = st.one_of(
    PH,
    st.fixed_dictionaries(
        {"D0": VALUES, "D1": VALUES}, optional={"version": VALUES, "type": VALUES}
    ),
    st.fixed_dictionaries({"D": VALUES}),
    st.fixed_dictionaries(
        {"type": st.just("BlockRenewal"), "marginal": VALUES | PH, "m": VALUES, "alpha": VALUES}
    ),
)


@settings(max_examples=300)
@given(document=DOCUMENTS)
def test_generated_models(tmp_path_factory, document):
    path = tmp_path_factory.getbasetemp() / "generated.json"
    path.write_text(json.dumps(document))
    model = outcome(lambda: mk.load(path))
    assert model is None or type(model).__name__ in ("MAP", "PH", "BMAP", "BlockRenewal")
