"""Run the benchmarks one after another, each in a process of its own."""

import argparse
import os
import platform
import subprocess
import sys
from importlib import metadata
from pathlib import Path

SCRIPTS = (
    "crosscheck",
    "peers",
    "scale",
    "simulation",
    "intervals",
    "reading",
    "traces",
    "networks",
)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trace", help="the Bellcore file, for the benchmark of fit.auto")
    trace = parser.parse_args().trace
    packages = ("mapkit-compendium", "line-solver", "numpy", "scipy", "numba")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(", ".join(f"{name} {metadata.version(name)}" for name in packages), flush=True)
    failed = []
    for name in SCRIPTS:
        command = [sys.executable, str(Path(__file__).with_name(f"{name}.py"))]
        if subprocess.run(command + ([trace] if trace and name == "traces" else [])).returncode:
            failed.append(name)
    if failed:
        print(f"FAILED: {', '.join(failed)}", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    raise SystemExit(main())
