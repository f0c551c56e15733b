"""The wheel alone, away from the checkout, carries the book and runs it."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_wheel_reproduces_a_chapter_outside_the_checkout(tmp_path):
    build = [
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "--target",
        "wheel",
        "--directory",
        tmp_path,
    ]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("mapkit_compendium-*.whl"))) as wheel:
        packed = set(wheel.namelist())
        wheel.extractall(tmp_path / "site")
    needed = [
        p for pattern in ("book/**/*.md", "book/*.ipynb", "data/*/*") for p in ROOT.glob(pattern)
    ]
    assert {f"mapkit/_sources/{path.relative_to(ROOT).as_posix()}" for path in needed} <= packed
    assert {"mapkit/py.typed", "mapkit/__init__.pyi", "mapkit/fit/__init__.pyi"} <= packed

    # No environment is activated: there is no Python at all on this PATH.
    environment = {"PYTHONPATH": str(tmp_path / "site"), "PATH": os.devnull, "HOME": str(tmp_path)}

    def run(*words):
        options = {"cwd": tmp_path, "env": environment, "text": True, "capture_output": True}
        return subprocess.run([sys.executable, *words], **options)

    where = run("-c", "from mapkit.compendium import sources; print(sources.root())").stdout
    assert Path(where.strip()).is_relative_to(tmp_path.resolve())
    done = run("-m", "mapkit", "reproduce", "markov-meco", "--out", "book")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Markov MECO" in (tmp_path / "book" / "html" / "book" / "markov-meco.html").read_text()
    assert "expectations are fixed" in run("-m", "mapkit", "reproduce", "--update").stderr
