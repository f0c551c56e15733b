"""Execute a notebook once, with papermill, and collect what it recorded."""

import copy
import logging
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import ensure_event_loop
from papermill.exceptions import PapermillExecutionError

from mapkit.compendium import sources
from mapkit.errors import MapkitError

# One thread each: chapters run side by side, and sums then add up in the same order everywhere.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_running: set[int] = set()


class ChapterError(MapkitError):
    """A notebook did not run to its end."""


@dataclass(frozen=True)
class Executed:
    """A notebook with its outputs, and its results by name."""

    notebook: nbformat.NotebookNode
    results: dict[str, dict[str, Any]]


def stop_kernels() -> None:
    """End the kernels that this process is running, so that an interrupt need not wait for them."""
    import psutil

    logging.getLogger("papermill").disabled = True  # it would report each as a crash
    for pid in list(_running):
        try:
            psutil.Process(pid).kill()
        except psutil.NoSuchProcess:
            continue


def _manager(folder: Path, as_published: bool) -> type[AsyncKernelManager]:
    variables = {
        **os.environ,
        **_ONE_THREAD,
        sources.ROOT_VARIABLE: str(sources.root()),
        sources.RUN_VARIABLE: str(int(as_published)),
        # The user's own profile and startup files must not run inside a chapter.
        "IPYTHONDIR": str(folder),
        "PYTHONSTARTUP": "",
    }

    class OwnInterpreter(AsyncKernelManager):
        """Start this very Python, whatever kernels are registered and whatever is on PATH."""

        _pid = 0

        @property
        def kernel_spec(self) -> KernelSpec:
            command = [sys.executable, "-P", "-m", "ipykernel_launcher", "-f", "{connection_file}"]
            return KernelSpec(argv=command, language="python")

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            # Local sockets need no free port and are closed to other users. Their paths are short.
            if os.name == "posix" and len(str(folder)) < 90:
                self.transport, self.ip = "ipc", str(folder / "k")
            # A cell's own output is captured; the rest is the kernel's chatter as it shuts down.
            await super().start_kernel(
                **{**options, "stderr": subprocess.DEVNULL, "env": variables}
            )
            self._pid = getattr(self.provisioner, "pid", 0)
            _running.add(self._pid)

        async def cleanup_resources(self, restart: bool = False) -> None:  # type: ignore[override]
            _running.discard(self._pid)
            await super().cleanup_resources(restart)

    return OwnInterpreter


def execute(
    chapter: str,
    notebook: nbformat.NotebookNode,
    values: Mapping[str, Any] | None = None,
    *,
    paper: bool = True,
    on_cell: Callable[[], object] = lambda: None,
) -> Executed:
    """Run a notebook with these parameter `values`; without `paper`, skip its paper-only cells."""
    notebook = copy.deepcopy(notebook)
    for number, cell in enumerate(notebook.cells, start=1):
        cell.metadata["number"] = number
    notebook.cells = cells_to_run(notebook, paper)
    started: list[nbformat.NotebookNode] = []

    def on_start(cell: nbformat.NotebookNode, cell_index: int) -> None:
        started.append(cell)

    with tempfile.TemporaryDirectory(prefix="mapkit-") as folder:
        try:
            notebook = papermill.execute_notebook(
                notebook,
                None,
                dict(values or {}),
                kernel_name="python3",
                language="python",
                progress_bar=False,
                start_timeout=300,
                shutdown_kernel="immediate",
                kernel_manager_class=_manager(Path(folder), not values),
                on_cell_execute=on_start,
                on_cell_executed=lambda **_: on_cell(),
            )
        except PapermillExecutionError as error:
            cause = f"{error.ename}: {error.evalue}"
            raise ChapterError(_failure(chapter, started, cause)) from None
        except RuntimeError as error:
            cause = f"The kernel stopped ({error}). It may have run out of memory."
            raise ChapterError(_failure(chapter, started, cause)) from None
        finally:
            # The notebook client opens an event loop for this thread and never closes it.
            ensure_event_loop().close()
    # The record of a run names temporary files and times, and is of no use on a page.
    notebook.metadata.pop("papermill", None)
    for cell in notebook.cells:
        cell.metadata.pop("papermill", None)
        cell.metadata.pop("execution", None)
    return Executed(notebook, _harvest(chapter, notebook))


def cells_to_run(notebook: nbformat.NotebookNode, paper: bool) -> list[nbformat.NotebookNode]:
    """Return all the cells, or without `paper` those that hold at any parameters."""
    return [
        cell for cell in notebook.cells if paper or sources.PAPER_ONLY not in sources.tags(cell)
    ]


def _failure(chapter: str, started: list[nbformat.NotebookNode], cause: str) -> str:
    if not started:
        return f"Chapter {chapter} could not start. {cause}"
    cell = started[-1]
    first = next((line for line in cell.source.splitlines() if line.strip()), "")
    number = cell.metadata.get("number", "of parameters")
    return f"Chapter {chapter} failed in cell {number}, which starts `{first:.70}`.\n{cause}"


def _harvest(chapter: str, notebook: nbformat.NotebookNode) -> dict[str, dict[str, Any]]:
    """Take the results out of the outputs, and check that the prose quotes only what is there."""
    results: dict[str, dict[str, Any]] = {}
    paper_only = set()
    for cell in notebook.cells:
        for output in list(cell.get("outputs", [])):
            if result := output.get("data", {}).get(sources.MIME_TYPE):
                cell.outputs.remove(output)
                if result["name"] in results:
                    raise ChapterError(f"Chapter {chapter} records {result['name']!r} twice.")
                results[result["name"]] = result
                if sources.PAPER_ONLY in sources.tags(cell):
                    paper_only.add(result["name"])
    for cell in (cell for cell in notebook.cells if cell.cell_type == "markdown"):
        for name in re.findall(r"\{glue:text\}`([^:`]+)", cell.source):
            place = f"Chapter {chapter}, cell {cell.metadata.get('number')}, quotes {name!r}"
            if name not in results:
                raise ChapterError(f"{place}, which no cell records.")
            if name in paper_only and sources.PAPER_ONLY not in sources.tags(cell):
                raise ChapterError(f"{place} from a paper-only cell, so it needs that tag too.")
    return results
