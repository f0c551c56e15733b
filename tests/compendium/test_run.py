import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

from mapkit.cli import main

HOSTILE = "=1+1 <script>alert(1)</script> $x$ {glue:text}`a` {result}`b`"


def test_other_parameters_give_a_page_with_no_verdict(tiny):
    stored = tiny.expected.read_bytes()
    Path("mine.yml").write_text("power: 5\npoints: [1, 2e0]\n")
    words = [
        "run",
        "tiny",
        "-f",
        "mine.yml",
        "-p",
        "power=3",
        "-p",
        f"name={HOSTILE}",
        "--out",
        "o",
    ]
    assert main(words) == 0
    page = Path("o/index.html").read_text()
    assert '<span class="pasted-text">27.0</span>' in page
    assert "gives no verdict" in page
    assert "differs, cause shown" not in page
    assert "In all," not in page
    assert "<script>alert" not in page
    table = pd.read_csv("o/tables/squares.csv")
    assert table["square"].tolist() == [1, 8, 27]
    assert table["who"][0] == "'" + HOSTILE
    assert "<svg" in Path("o/figures/curve.svg").read_text()
    assert tiny.expected.read_bytes() == stored


def test_the_papers_parameters_keep_the_verdict(tiny, no_html):
    assert main(["run", "tiny", "-p", "power=2", "points=1,2,3"]) == 0
    assert "differs, cause shown" in Path("_build/runs/tiny/tables/paper-table-1.csv").read_text()


def test_parameters_are_listed_and_a_misspelt_one_is_refused(tiny, capsys):
    assert main(["run", "tiny", "--list"]) == 0
    assert "power = 2.0\n    The exponent." in capsys.readouterr().out
    assert main(["run", "tiny", "-p", "powr=3"]) == 2
    assert "Did you mean 'power'?" in capsys.readouterr().err


def test_a_copy_is_never_overwritten(tiny):
    assert main(["copy", "tiny"]) == 0
    assert "For plain the last is 9.0." in Path("tiny.ipynb").read_text()
    Path("tiny.ipynb").write_text("edited")
    assert main(["copy", "tiny"]) == 2
    assert Path("tiny.ipynb").read_text() == "edited"


def test_a_sweep_keeps_going_past_a_failure_and_resumes(tiny):
    assert main(["run", "tiny", "--grid", "power=0,1", "--out", "o"]) == 1
    table = pd.read_csv("o/sweep.csv").set_index(["power", "result"])["value"].to_dict()
    assert "ZeroDivisionError" in table[0, "error"]
    assert table[1, "last"] == "3.0"
    assert main(["run", "tiny", "--grid", "power=1,3", "--out", "o"]) == 0
    assert sorted(tiny.runs()) == ["0.0", "1.0", "3.0"]
    assert pd.read_csv("o/sweep.csv").query("result == 'last'")["value"].tolist() == ["3.0", "27.0"]
    table = Path("o/sweep.csv").read_bytes()
    assert main(["run", "tiny", "--grid", "power=0", "--out", "o"]) == 1
    assert Path("o/sweep.csv").read_bytes() == table


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_an_interrupted_sweep_keeps_its_finished_points(tiny):
    tiny.edit("book.values(", "import time; time.sleep(600 * (power == 9))\nbook.values(")
    words = ["run", "tiny", "--grid", "power=1,9", "--jobs", "1", "--out", "o"]
    with subprocess.Popen(
        [sys.executable, "-m", "mapkit", *words],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not (tiny.log.exists() and "9.0" in tiny.runs()):
            time.sleep(0.1)
        process.send_signal(signal.SIGINT)
        error = process.communicate(timeout=120)[1]
    assert process.returncode == 130
    assert error == "mapkit: interrupted; earlier output is unchanged.\n"
    assert main(["run", "tiny", "--grid", "power=1", "--out", "o"]) == 0
    assert tiny.runs() == ["1.0", "9.0"]


def test_dask_gives_the_serial_table_without_a_shared_disk(tiny, tmp_path, monkeypatch):
    from distributed import LocalCluster

    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    options = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1}
    with LocalCluster(threads_per_worker=2, **options) as cluster:
        # The worker's working directory is not ours, so it cannot open this relative path.
        monkeypatch.chdir(tmp_path)
        Path("who.txt").write_text("from a file")
        words = ["run", "tiny", "--grid", "power=1,3", "-p", "name=who.txt", "--out"]
        assert main([*words, "remote", "--scheduler", cluster.scheduler_address]) == 0
    assert main([*words, "serial", "--jobs", "1"]) == 0
    assert "from a file" in Path("serial/sweep.csv").read_text()
    assert Path("remote/sweep.csv").read_bytes() == Path("serial/sweep.csv").read_bytes()
