"""Every name, member, argument, command and flag of every release still works."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
TOOLS = runpy.run_path(str(HERE / "surface.py"))
RECORDS = {path.stem: json.loads(path.read_text()) for path in HERE.glob("surface-*.json")}
FIRST = RECORDS["surface-0.1.0"]


def names_in(record):
    named = {name: what for name, what in record.items() if name.startswith("mapkit.")}
    return {name: what["kind"] != "result" for name, what in named.items() if ":" not in name}


def broken(released, present):
    return list(TOOLS["broken"](released, present))


@pytest.mark.parametrize("release", sorted(RECORDS))
def test_the_promises_of_a_release_are_kept(release):
    present = TOOLS["library"](names_in(RECORDS[release])) | TOOLS["commands"]()
    assert not (problems := broken(RECORDS[release], present)), "\n".join(problems)


def test_short_names_need_no_import_but_mapkit():
    short = [n for n in names_in(FIRST) if n.split(".")[1] in ("order3", "errors", "fit", "plot")]
    subprocess.run([sys.executable, "-c", "; ".join(["import mapkit", *short])], check=True)


def released(a, b=1, *, c=2): ...


@pytest.mark.parametrize(
    ("present", "kept"),
    [
        (lambda a, b=1, d=0, *, e=0, c=2: 0, True),
        (lambda a=0, b=1, c=2, **more: 0, True),
        (lambda a, *, c=2: 0, False),
        (lambda a, d=0, b=1, *, c=2: 0, False),
        (lambda x, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, /, b=1, *, c=2: 0, False),
        (lambda a, b=1, *, c=3: 0, False),
        (lambda a, b, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
        (1.0, False),
    ],
)
def test_a_signature_may_only_grow(present, kept):
    describe = TOOLS["describe"]
    assert kept == (not broken({"f": describe(released)}, {"f": describe(present)}))


@pytest.mark.parametrize(
    ("name", "change", "kept"),
    [
        ("mapkit.Queue:waiting", None, False),
        ("mapkit.PH:alpha", None, False),
        ("mapkit.queues.estimate.Estimate", None, False),
        ("mapkit.MAP:mean", {"kind": "callable"}, False),
        ("mapkit.errors.InputError", {"bases": ["InputError", "MapkitError"]}, False),
        ("mapkit fit -o", None, False),
        ("mapkit fit", {"required": 2}, False),
        ("mapkit network --method", {"choices": ["qna"]}, False),
        ("mapkit network --method", {"choices": ["qna", "new", "decomposition"]}, True),
        ("mapkit new", {"kind": "command"}, True),
    ],
)
def test_a_loss_is_found_and_an_addition_is_allowed(name, change, kept):
    present = FIRST | {name: change and FIRST.get(name, {}) | change}
    assert kept == (not broken(FIRST, present))
