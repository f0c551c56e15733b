"""Sweeps on a Dask scheduler that stops, or that is not fit for them."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from mapkit.cli import main

SWEEP = ["run", "tiny", "--grid", "power=1,3", "--out", "o"]


@contextmanager
def scheduler(prelude=""):
    """Yield a scheduler's process and its address. It has no workers, so its tasks wait."""
    code = f"{prelude}\nfrom distributed.cli.dask_scheduler import main; main()"
    local = ["--host", "127.0.0.1", "--port", "0", "--dashboard-address", "127.0.0.1:0"]
    command = [sys.executable, "-c", code, *local, "--no-dashboard", "--scheduler-file", "s.json"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process, ExitStack() as stack:
        stack.callback(process.kill)
        while not (os.path.exists("s.json") and Path("s.json").read_text().endswith("}")):
            assert process.poll() is None
            time.sleep(0.05)
        yield process, json.loads(Path("s.json").read_text())["address"]


@pytest.mark.parametrize("stop", ["kill", "terminate"])
def test_a_scheduler_that_stops_is_named(tiny, capsys, stop):
    from distributed import Client

    with ThreadPoolExecutor(1) as pool, scheduler() as (process, address):
        status = pool.submit(main, [*SWEEP, "--scheduler", address])
        with Client(address, set_as_default=False) as watcher:
            while not status.done() and not watcher.run_on_scheduler(
                lambda dask_scheduler: len(dask_scheduler.tasks)
            ):
                time.sleep(0.05)
        getattr(process, stop)()
        assert status.result(120) == 1
    assert f"scheduler at {address} stopped" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("prelude", "message"),
    [
        ("import sys; sys.modules['mapkit'] = None", "scheduler cannot load this mapkit"),
        ("import mapkit; mapkit.__version__ = '0.0.1'", "scheduler has mapkit 0.0.1"),
    ],
)
def test_the_scheduler_needs_the_same_mapkit(tiny, capsys, prelude, message):
    with scheduler(prelude) as (_, address):
        assert main([*SWEEP, "--scheduler", address]) == 2
    assert message in capsys.readouterr().err
