"""Parameters from the command line and from files."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mapkit.compendium import parameters
from mapkit.compendium.parameters import Parameter
from mapkit.errors import InputError

DEFAULTS = {"loads": [0.6], "n": 5, "file": "", "fast": False, "Q": [[1.0]], "any": None}
DEFAULTS |= {"names": ["a"], "by": {"name": "a", "size": 1}, "pair": ["a", 1.0]}
KNOWN = {name: Parameter(default, "") for name, default in DEFAULTS.items()}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("loads=0.5,1", [0.5, 1.0]),
        ("loads=[1e-3]", [0.001]),
        ("loads=0.7", [0.7]),
        ("n=1e6", 1_000_000),
        ("n=010", 10),
        ("file=a, b: [1].csv", "a, b: [1].csv"),
        ("fast=True", True),
        ("Q=[[-1,1],[2,-2]]", [[-1.0, 1.0], [2.0, -2.0]]),
        ("any=no", "no"),
        ("names=null", ["null"]),
    ],
)
def test_values_on_the_command_line(text, value):
    (parsed,) = parameters.from_assignments(KNOWN, [text]).values()
    assert repr(parsed) == repr(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n=2.5", "n must be a whole number"),
        ("loads=0.5,high", "Each of loads must be a number"),
        ("loads=", "at least one value"),
        ("loads=nan", "must be finite"),
        ("loads=[1", "cannot be read"),
        ("loads", "NAME=VALUE"),
    ],
)
def test_bad_values_are_named(text, message):
    with pytest.raises(InputError, match=message):
        parameters.from_assignments(KNOWN, [text])


def test_a_grid_of_lists_and_of_text():
    grid = parameters.from_grid(KNOWN, ["loads=0.5,[0.6,0.9],0.5", "file=007,b"])
    assert grid == {"loads": [[0.5], [0.6, 0.9]], "file": ["007", "b"]}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_parameter_files_in_any_common_encoding(tmp_path, encoding):
    (path := tmp_path / "p.json").write_text('{\n\t"file": "café.csv",\r\n\t"n": 1e3}', encoding)
    assert parameters.from_file(KNOWN, path) == {"file": "café.csv", "n": 1000}


@given(st.lists(st.sampled_from([*DEFAULTS, *":,[]{}&*!-\n\"' 1", ": ", "&a ", "*a", "\0"])))
def test_any_parameter_file_is_read_or_cleanly_refused(tmp_path_factory, words):
    (path := tmp_path_factory.getbasetemp() / "p.yml").write_text("".join(words))
    try:
        values = parameters.from_file(KNOWN, path)
    except InputError:
        return
    assert values.keys() <= KNOWN.keys()


def read(tmp_path, text):
    (path := tmp_path / "p.yml").write_text(text)
    return parameters.from_file(KNOWN, path)


@pytest.mark.parametrize("text", ["007", "2024.10", "2024_03", "none", "true", "1e3", "nan", "no"])
def test_unquoted_text_stays_as_it_was_typed(tmp_path, text):
    lines = "file: X\nnames: [X, b]\nby: {name: X, size: 2.50}\npair: [X, 010.0]".replace("X", text)
    wanted = {"file": text, "names": [text, "b"], "by": {"name": text, "size": 2.5}}
    assert repr(read(tmp_path, lines)) == repr(wanted | {"pair": [text, 10.0]})
    assert parameters.from_assignments(KNOWN, [f"names={text},b"]) == {"names": [text, "b"]}
    assert parameters.from_grid(KNOWN, [f"names={text},b"]) == {"names": [[text], ["b"]]}


def test_a_parameter_of_no_kind_takes_numbers_and_keeps_labels(tmp_path):
    found = read(tmp_path, "any: [007, 2024_03, 1_000, 0.50, '1', none]\nfile: null")
    assert repr(found) == repr({"any": ["007", "2024_03", 1000, 0.5, "1", None], "file": ""})


def test_json_escapes_give_the_text_that_was_written(tmp_path):
    assert read(tmp_path, json.dumps({"file": "é𝜆.csv"})) == {"file": "é𝜆.csv"}


def test_a_value_may_be_repeated_by_an_alias(tmp_path):
    assert read(tmp_path, "loads: &a [1, 2]\nQ: [*a, *a]")["Q"] == [[1, 2], [1, 2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n: 1\nlaods: 2", "line 2: .*Did you mean 'loads'"),
        ("n: 1\nn: 2", "line 2: 'n' is given twice"),
        ("n: 1\nfast: 2", "line 2: fast must be true or false"),
        ("any: &a [*a]", "line 1: any holds itself"),
        ("- 1", "line 1: .*must be a mapping"),
    ],
)
def test_errors_in_a_file_give_the_line(tmp_path, text, message):
    with pytest.raises(InputError, match=f"p.yml, {message}"):
        read(tmp_path, text)
