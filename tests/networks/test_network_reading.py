import contextlib
import json
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import mapkit as mk
from mapkit.cli import main
from mapkit.errors import InputError, TooLargeError, UnstableQueueError

FIXTURES = Path(__file__).parents[1] / "fixtures"
EVERY_FORM = (FIXTURES / "network-v1.yaml").read_text(encoding="utf-8")
LOADS = {"no": 0.25, "1": 0.3, "café": 0.2}
SMALL = """\
version: 1
sources:
  web: {rate: 1}
stations:
  app: {mean: 0.5}
  db: {mean: 1}
routing:
  web: app
  app:
    db: 0.75
"""


@pytest.fixture
def write(tmp_path):
    shutil.copy(FIXTURES / "network-v1-source.json", tmp_path)

    def write(content):
        path = tmp_path / "net.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def test_every_form_of_version_one():
    net = mk.read_network(FIXTURES / "network-v1.yaml")
    assert net.utilization == pytest.approx(LOADS)
    assert [m.scv for m in net.stations.values()] == pytest.approx([2, 2, 0.5])
    assert net.sources["fitted"].acf(1) > 0.1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("newline", ["\r\n", "\r", "\t\n"])
def test_encodings_and_line_ends(write, encoding, newline):
    path = write(EVERY_FORM.replace("\n", newline).encode(encoding))
    assert mk.read_network(path).utilization == pytest.approx(LOADS)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("db: 0.75", "dv: 0.75", "line 10: .*unknown name 'dv'"),
        ("db: 0.75", "db: 0.75\n    app: 0.5", "line 9: .*'app' .* sum to 1.25"),
        ("db: 0.75", "db: 75", "line 10: .*'db' is 75"),
        ("db: 0.75", "db: 0,75", "line 10: .*decimal point"),
        ("db: 0.75", "db: 1\n  db: app", "line 9: The loop through 'app', 'db' has no way out"),
        ("db: 0.75", "db: 0.5\n    db: 0.2", "line 11: 'db' is given twice.*line 10"),
        ("db: 0.75", "db: 0", "line 6: No customer reaches station 'db'"),
        ("db: 0.75", "web: 0.5", "line 10: .*leads to the source"),
        ("    db: 0.75", "\tdb: 0.75", "line 10: .*not tabs"),
        ("version: 1", "version:\xa01", "line 2: .*Line 1 has a no-break space"),
        ("mean: 0.5", "mean: 0,5", "line 5: .*decimal comma"),
        ("mean: 0.5", "mean: 5 ms", "line 5: .*'5 ms'"),
        ("mean: 0.5", "mean: .nan", "line 5: .*finite number"),
        ("mean: 0.5", "mean: -1", "line 5: In station 'app': mean is -1"),
        ("mean: 0.5", "maen: 0.5", "line 5: .*Did you mean 'mean'"),
        ("mean: 0.5", "mean: 0.5, rate: 2", "line 5: .*both mean and rate"),
        ("mean: 0.5", "mean: 0.5, scv: 0", "line 5: .*scv is 0"),
        ("mean: 0.5", "scv: 1", "line 5: .*needs a mean"),
        ("mean: 0.5", "D0: [[-1]]", "line 5: .*needs D1"),
        ("mean: 0.5", "D0: [[-1]], D1: [[3]]", "line 5: .*sum to zero"),
        ("rate: 1", "model: nowhere.json", "line 3: .*no model file"),
        ("rate: 1", "model: net.yaml", "line 3: In source 'web'"),
        ("{rate: 1}", "!!python/object:os.system {rate: 1}", "line 3: .*tag"),
        ("{rate: 1}", "&a {<<: *a}", "line 3: .*merged into itself"),
        ("web: {", "db: {", "line 6: 'db' names both"),
        ("version: 1", "version: 2\nextra: 1", "line 1: This is format version 2.*upgrade"),
        ("version: 1", "", "line 2: .*no line 'version: 1'"),
    ],
)
def test_errors_give_the_line(write, old, new, message):
    with pytest.raises(InputError, match=f"net.yaml, {message}"):
        mk.read_network(write(SMALL.replace(old, new)))


def test_a_route_finds_its_station_however_an_accent_is_encoded(write):
    path = write(EVERY_FORM.replace("{café: 0.4}", "{cafe\u0301: 0.4}"))
    assert mk.read_network(path).utilization == pytest.approx(LOADS)


def test_overload_keeps_its_kind(write):
    with pytest.raises(UnstableQueueError, match="line 6: Station 'db' .* load is 1.5"):
        mk.read_network(write(SMALL.replace("mean: 1}", "mean: 2}")))


def test_files_that_are_no_network(write, tmp_path):
    for content, message in [
        ("# nothing\n", "is empty"),
        ("[" * 900, "too deeply"),
        (EVERY_FORM.encode("cp1252"), "line 14: This is not UTF-8"),
        ("#" * 1_000_001, "exceeds 1 MB"),
    ]:
        with pytest.raises(InputError, match=message):
            mk.read_network(write(content))
    with pytest.raises(InputError, match="Cannot read"):
        mk.read_network(tmp_path)


def test_aliases_cannot_explode(write):
    merged = "&m0 {rate: 1}"
    for level in range(1, 15):
        merged = f"&m{level} {{<<: [{merged}{f', *m{level - 1}' * 9}]}}"
    with pytest.raises(TooLargeError, match="Aliases repeat"):
        mk.read_network(write(SMALL.replace("{rate: 1}", merged)))


PIECES = [*":,-[]{}&*!|>'\"%#?\n\t\\\0 0", "<<", "1e999", "1e-320", "1/0", "*worker", "---", "\\U"]
PIECES += ["T: ", "model: ", "[]", "{}", "\n  ", "9e29", "~"]
EDITS = st.tuples(st.integers(0, len(EVERY_FORM)), st.integers(0, 12), st.sampled_from(PIECES))


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(EDITS, min_size=1, max_size=3))
def test_damaged_files_give_only_clean_errors(write, edits):
    text = EVERY_FORM
    for at, length, piece in edits:
        text = text[:at] + piece + text[at + length :]
    with contextlib.suppress(InputError):
        assert max(mk.read_network(write(text)).utilization.values()) < 1


def test_command_prints_a_table(write, capsys, tmp_path):
    assert main(["network", str(write(SMALL)), "--draw", str(tmp_path / "net.svg")]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[4].split() == ["db", "0.75", "3", "10", "16", "4", "11.98", "18.42", "1"]
    assert lines[-1] == "Mean time through the network: 4"
    assert "load 0.75" in (tmp_path / "net.svg").read_text()


def test_command_prints_json(write, capsys):
    assert main(["network", str(write(SMALL)), "--json", "--customers", "2e5"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["converged"] is True
    assert report["stations"]["db"]["mean_number"] == pytest.approx(3)
    simulated = report["simulation"]["stations"]["db"]
    assert abs(simulated["mean_number"] - 3) < 2 * simulated["mean_number_half_width"] < 0.5


def test_command_fails_loudly(write, capsys):
    looped = SMALL.replace("rate: 1", "rate: 0.5, scv: 9") + "  db: {app: 0.6}\n"
    assert main(["network", str(write(looped)), "--max-iter", "1", "--max-states", "8"]) == 1
    printed = capsys.readouterr()
    assert "NOT CONVERGED" in printed.out
    assert "did not converge" in printed.err
    assert main(["network", str(write(SMALL.replace("web: app", "web: ap")))]) == 2
    assert "line 8" in capsys.readouterr().err
