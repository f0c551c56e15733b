"""One way to run independent seeded tasks, and to borrow settings that all threads share."""

import re
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

from mapkit.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")


def run_all(
    function: Callable[[Task], Result], tasks: Iterable[Task], executor: Executor | None
) -> list[Result]:
    """Return ``function(task)`` for each task, in order; serially if there is no executor.

    For the results not to depend on the executor, each task must carry its own random
    generator (``rng.spawn(n)``), and `function` must be picklable.
    """
    if executor is None:
        return [function(task) for task in tasks]
    if not isinstance(executor, Executor):
        raise InputError(
            f"executor is a {type(executor).__name__}, but it must be a concurrent.futures."
            "Executor. For a Dask client, pass client.get_executor()."
        )
    return list(executor.map(function, tasks))


@contextmanager
def ignoring_warnings(modules: str, category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore the warnings that are blamed on `modules`, a pattern for the start of their names.

    `warnings.catch_warnings` puts back the whole list of filters, so two threads that overlap in it
    leave one's filter there for good. This adds one entry, and takes that entry out again.
    """
    entry: Any = ("ignore", None, category, re.compile(modules), 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(entry)


_BLAS_IS_HELD = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread, unless another caller does so already.

    The limit is shared, so a second caller would take it for the user's setting, and restore that.
    """
    from threadpoolctl import threadpool_limits

    with ExitStack() as stack:
        if _BLAS_IS_HELD.acquire(blocking=False):
            stack.callback(_BLAS_IS_HELD.release)
            stack.enter_context(threadpool_limits(1))
        yield
