"""Compiled loops are cached where they can be, and run where they cannot."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import mapkit

KERNEL = """
from mapkit.compiling import compiled

@compiled(inline="always")
def twice(x):
    return 2 * x

@compiled
def answer(x):
    return twice(x)

print(answer(21), len(answer.signatures))
"""


@pytest.mark.parametrize("writable", [True, False])
def test_a_loop_compiles_with_or_without_a_folder_for_its_cache(tmp_path, writable):
    (tmp_path / "kernel.py").write_text(KERNEL)
    if not writable:
        (tmp_path / "__pycache__").touch()  # a file in the folder's place stops even root
    nowhere = str(tmp_path / "kernel.py" / "home")
    names = ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA", "NUMBA_CACHE_DIR")
    env = os.environ | dict.fromkeys(names, nowhere)
    printed = subprocess.check_output([sys.executable, tmp_path / "kernel.py"], env=env, text=True)
    assert printed == "42 1\n"
    assert bool(list(tmp_path.rglob("*answer*.nbi"))) == writable


def test_every_loop_is_compiled_by_the_one_decorator():
    sources = Path(mapkit.__file__).parent.rglob("*.py")
    direct = [path.name for path in sources if re.search(r"\bn?jit\b", path.read_text("utf-8"))]
    assert direct == ["compiling.py"]
