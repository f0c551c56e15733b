"""Compiled loops and commands run where nothing can be written, and with no home."""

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


def test_a_user_whom_the_system_does_not_know_gets_no_folder_called_tilde(tmp_path):
    (tmp_path / "kernel.py").write_text("import os; os.path.expanduser = str" + KERNEL)
    (tmp_path / "__pycache__").touch()
    env = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    subprocess.run([sys.executable, "kernel.py"], cwd=tmp_path, env=env, check=True)
    assert sorted(os.listdir(tmp_path)) == ["__pycache__", "kernel.py"]


def test_a_command_names_a_home_for_a_user_who_has_none():
    unknown = "import pwd; pwd.getpwuid = {}.__getitem__"
    code = f"{unknown}; import mapkit.cli, pathlib; mapkit.cli.main(); pathlib.Path.home()"
    env = {name: value for name, value in os.environ.items() if name != "HOME"}
    subprocess.run([sys.executable, "-c", code], env=env, check=True, capture_output=True)


def test_every_loop_is_compiled_by_the_one_decorator():
    sources = Path(mapkit.__file__).parent.rglob("*.py")
    direct = [path.name for path in sources if re.search(r"\bn?jit\b", path.read_text("utf-8"))]
    assert direct == ["compiling.py"]
