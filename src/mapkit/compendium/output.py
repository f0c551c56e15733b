"""An output folder that is replaced only by whole new output, and only where it is ours."""

import json
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mapkit.compendium import drift
from mapkit.errors import InputError
from mapkit.files import csv_text, write_atomically

_MANIFEST = ".mapkit-output.json"


@contextmanager
def draft(folder: Path, kind: str, claims: Sequence[str]) -> Iterator[Path]:
    """Yield an empty folder whose content replaces that of an earlier output of this `kind`.

    Files that mapkit did not write are kept. `claims` names entries that will be written, so that
    a clash with such a file is found before the work is done.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, but --out needs a folder.")
    earlier = _earlier_files(folder, kind)
    for name in claims:
        if (folder / name).exists() and not any(Path(f).parts[0] == name for f in earlier):
            raise _clash(folder / name)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder) as scratch:
        new, old = Path(scratch) / "new", Path(scratch) / "old"
        new.mkdir()
        old.mkdir()
        yield new
        written = _files(new, new)
        entries = {Path(name).parts[0] for name in (*written, *earlier)}
        for name in {f for entry in entries for f in _files(folder / entry, folder)} - earlier:
            if name in written:
                raise _clash(folder / name)
            (new / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(folder / name, new / name, follow_symlinks=False)
        with _uninterrupted():
            for entry in entries:
                if (folder / entry).exists():
                    (folder / entry).rename(old / entry)
                if (new / entry).exists():
                    (new / entry).rename(folder / entry)
            manifest = {"version": 1, "kind": kind, "files": sorted(written)}
            write_atomically(folder / _MANIFEST, json.dumps(manifest, indent=0))


def _clash(path: Path) -> InputError:
    return InputError(f"{path} exists and mapkit did not write it. Move it, or give another --out.")


def _files(path: Path, base: Path) -> set[str]:
    found = [path, *path.rglob("*")]
    return {
        file.relative_to(base).as_posix() for file in found if file.is_file() or file.is_symlink()
    }


def _earlier_files(folder: Path, kind: str) -> set[str]:
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
        found, names = manifest["kind"], [Path(name) for name in manifest["files"]]
    except (OSError, ValueError, KeyError, TypeError):
        return set()
    if found != kind:
        raise InputError(f"{folder} holds the output of 'mapkit {found}'. Give another --out.")
    inside = (name for name in names if name.parts and not name.anchor and ".." not in name.parts)
    return {name.as_posix() for name in inside}


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C for the moment in which old and new output change places."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def write_results(folder: Path, results: drift.Results, **header: Any) -> None:
    """Write ``results.json``, each table as CSV, and each figure as SVG and CSV."""
    files = {"results.json": drift.dumps(results, **header)}
    for name, result in results.items():
        if result["kind"] == "figure":
            files[f"figures/{name}.svg"] = result["svg"]
            files[f"figures/{name}.csv"] = csv_text(result["rows"])
        elif result["kind"] != "value":
            files[f"tables/{name}.csv"] = csv_text(result["rows"])
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
