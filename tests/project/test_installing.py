"""The lock, and the ways to install from it."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = [text for group in PROJECT["optional-dependencies"].values() for text in group]
WANTED = [Requirement(text) for text in PROJECT["dependencies"] + EXTRAS]
LOCK = (ROOT / "requirements.txt").read_text()
PINS = re.findall(r"^(\w.*) \\$", LOCK, re.MULTILINE)


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13"])
@pytest.mark.parametrize(
    ("system", "machine"),
    [("linux", "x86_64"), ("darwin", "arm64"), ("darwin", "x86_64"), ("win32", "AMD64")],
)
def test_the_lock_satisfies_the_project(python, system, machine):
    where = {"python_version": python, "python_full_version": f"{python}.0"}
    where |= {"sys_platform": system, "platform_machine": machine}

    def applying(requirements):
        return [r for r in requirements if not r.marker or r.marker.evaluate(where)]

    locked = {pin.name: str(pin.specifier)[2:] for pin in applying(map(Requirement, PINS))}
    for wanted in applying(WANTED):
        version = locked.get(canonicalize_name(wanted.name))
        assert version, f"{wanted} is not locked; run make lock"
        assert version in wanted.specifier, wanted


def test_the_lock_names_no_host_and_the_constraints_repeat_it():
    assert "://" not in LOCK
    assert (ROOT / "constraints.txt").read_text().splitlines() == PINS, "run make lock"


def test_every_package_has_a_floor():
    floored = {wanted.name for wanted in WANTED if ">=" in str(wanted.specifier)}
    assert floored == {wanted.name for wanted in WANTED}


def test_pip_takes_the_environment_as_conda_hands_it_over(tmp_path):
    """Conda writes the pip lines to one requirements file, beside environment.yml."""
    python, _, installs = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert python.startswith("python" + PROJECT["requires-python"])
    for entry in ROOT.iterdir():
        (tmp_path / entry.name).symlink_to(entry)
    (tmp_path / "conda.txt").write_text("\n".join(installs["pip"]))
    offline = ["--dry-run", "--no-index", "--no-deps", "--no-build-isolation"]
    command = [sys.executable, "-m", "pip", "install", "-U", "-r", "conda.txt", *offline]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert f"Would install {PROJECT['name']}" in done.stdout.replace("_", "-"), done.stderr
