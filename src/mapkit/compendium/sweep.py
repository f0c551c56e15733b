"""Run a chapter at every combination of some parameters, and gather one tidy table."""

import hashlib
import itertools
import json
import logging
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, Executor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat

from mapkit import __version__
from mapkit.compendium import drift, output, parameters, progress, sources
from mapkit.compendium.execution import ChapterError, execute
from mapkit.errors import InputError
from mapkit.files import csv_text, write_atomically
from mapkit.io import checked, document

MAX_POINTS = 10_000
_COLUMNS = ("result", "row", "column", "value")


@dataclass(frozen=True)
class Point:
    """All that a worker needs for one run. With `files`, it needs no shared disk."""

    chapter: str
    notebook: str
    values: Mapping[str, Any]
    #: By parameter: the file that it names, then the files that this one names.
    files: Mapping[str, Mapping[str, bytes]]


def run_point(point: Point) -> dict[str, dict[str, Any]]:
    """Run one point in a kernel process of its own, and return its numbers and tables."""
    values = dict(point.values)
    with tempfile.TemporaryDirectory(prefix="mapkit-") as folder:
        for parameter, files in point.files.items():
            for name, content in files.items():
                path = Path(folder, parameter, name)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
            values[parameter] = str(Path(folder, parameter, next(iter(files))))
        notebook = nbformat.reads(point.notebook, as_version=4)
        results = execute(point.chapter, notebook, values, paper=False).results
    return {name: r for name, r in results.items() if r["kind"] in ("value", "table")}


def sweep(
    chapter: str,
    fixed: Mapping[str, Any],
    grid: Mapping[str, Sequence[Any]],
    out: Path,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> bool:
    """Write ``out/sweep.csv`` and say whether every point ran. Finished points are not rerun."""
    combinations = list(itertools.islice(itertools.product(*grid.values()), MAX_POINTS + 1))
    if len(combinations) > MAX_POINTS:
        raise InputError(f"The grid has over {MAX_POINTS:,} points. Split it into several sweeps.")
    notebook = sources.notebook(chapter)
    known, text = parameters.declared(notebook), nbformat.writes(notebook)
    settings = [{**fixed, **dict(zip(grid, values, strict=True))} for values in combinations]
    named = {v for values in settings for v in values.values() if isinstance(v, str)}
    files = {name: _files_named_by(name) for name in named}
    digests = {name: _digest(*found.values()) for name, found in files.items()}
    cache, points = out / ".points", []
    for values in settings:
        values = parameters.changed(known, values)
        inputs = {k: v for k, v in values.items() if isinstance(v, str) and files[v]}
        identity = [__version__, text, values, [digests[v] for v in inputs.values()]]
        path = cache / f"{_digest(json.dumps(identity, sort_keys=True).encode())}.json"
        shipped = {k: files[v] for k, v in inputs.items()} if scheduler else {}
        points.append((path, Point(chapter, text, values, shipped)))
    labels = [[_label(value) for value in values] for values in combinations]
    with output.draft(out, "run --grid", ["sweep.csv"]) as new:
        cache.mkdir(exist_ok=True)
        names = [", ".join(map("{}={}".format, grid, label)) for label in labels]
        failures = _run_missing(dict(zip(names, points, strict=True)), jobs, scheduler)
        if len(failures) == len(points):
            raise ChapterError("Every point failed, for the causes above, so no table is written.")
        rows = [
            [*label, *row]
            for label, name, (path, _) in zip(labels, names, points, strict=True)
            for row in ([["error", "", "", failures[name]]] if name in failures else _rows(path))
        ]
        (new / "sweep.csv").write_text(csv_text([[*grid, *_COLUMNS], *rows]), "utf-8")
    progress.say(
        f"{len(points) - len(failures)} of {len(points)} points are in {out / 'sweep.csv'}"
    )
    if failures:
        progress.say(f"FAILED: {len(failures)} points. Repeat the command to retry only those.")
    return not failures


def _stored(path: Path) -> bool:
    """Say whether a point has been run. A damaged record counts as none."""
    try:
        return bool(drift.load(path))
    except InputError:
        return False


def _run_missing(
    points: Mapping[str, tuple[Path, Point]], jobs: int | None, scheduler: str | None
) -> dict[str, str]:
    """Store each point as it finishes, and return the cause of each failure by the point's name."""
    missing = {name: point for name, (path, point) in points.items() if not _stored(path)}
    if len(missing) < len(points):
        progress.say(f"Resuming: {len(points) - len(missing)} of {len(points)} points are done.")
    failures = {}
    with _executor(jobs, scheduler) as pool, progress.bar(len(missing), "point") as bar:
        futures = {pool.submit(run_point, point): name for name, point in missing.items()}
        for future in as_completed(futures):
            name = futures[future]
            if error := future.exception():
                failures[name] = " ".join(str(error).split()) or type(error).__name__
            else:
                write_atomically(points[name][0], drift.dumps(future.result()))
            progress.say(f"{name}: {failures.get(name, 'done')}")
            bar.update()
    return failures


@contextmanager
def _executor(jobs: int | None, scheduler: str | None) -> Iterator[Executor]:
    if scheduler is None:
        with progress.kernel_pool(jobs) as pool:
            yield pool
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install the package with its extra: pip install '.[dask]'."
        ) from None
    # Dask would log each failure, with a traceback, beside the error below that names it.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        try:
            _check_cluster(client)
            yield client.get_executor(pure=False)
        except Exception as error:
            # Dask cancels the tasks of a lost scheduler, and has several errors for new ones.
            if client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise ChapterError(
                f"The Dask scheduler at {scheduler} stopped, or cancelled the sweep. The finished "
                "points are kept; repeat the command to run the rest."
            ) from None


def _version() -> str:
    return __version__


def _check_cluster(client: Any) -> None:
    """The scheduler unpacks each task, so it needs mapkit just as the workers do."""
    advice = f"Install mapkit {__version__} on the scheduler and on every worker."
    place = "The Dask scheduler"
    try:
        versions = {place: client.run_on_scheduler(_version)}
        place = "A Dask worker"
        workers = client.run(_version)
    except (ImportError, AttributeError) as error:
        raise InputError(f"{place} cannot load this mapkit ({error}). {advice}") from None
    versions |= {f"The Dask worker at {address}": found for address, found in workers.items()}
    for place, found in versions.items():
        if found != __version__:
            raise InputError(f"{place} has mapkit {found}. {advice}")
    if not workers:
        progress.say("The cluster has no workers yet; waiting for one.")


def _files_named_by(value: str) -> dict[str, bytes]:
    """Read the file that a parameter names, if any, and the files below it that its text names."""
    try:
        path = Path(value).expanduser()
        if not path.is_file():
            return {}
    except (OSError, ValueError, RuntimeError):
        return {}
    files = {path.name: path.read_bytes()}
    if path.suffix.lower() in (".yml", ".yaml") and len(files[path.name]) <= document.MAX_BYTES:
        text = checked.decode(path, files[path.name], "replace").replace("\\", "/")
        for word in re.findall(r"[^\s:,'\"{}\[\]\0][^:,'\"{}\[\]#\n\0]{0,200}", text):
            name = Path(word.strip())
            if not name.anchor and ".." not in name.parts and (path.parent / name).is_file():
                files[name.as_posix()] = (path.parent / name).read_bytes()
    return files


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(p).digest() for p in parts)).hexdigest()[:24]


def _label(value: Any) -> Any:
    single = value[0] if isinstance(value, list) and len(value) == 1 else value
    return json.dumps(single) if isinstance(single, list | dict) else single


def _rows(path: Path) -> Iterator[list[Any]]:
    for name, result in drift.load(path).items():
        if result["kind"] == "value":
            yield [name, "", "", result["data"]]
            continue
        for row, cells in result["data"].items():
            yield from ([name, row, column, value] for column, value in cells.items())
