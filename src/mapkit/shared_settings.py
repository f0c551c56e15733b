"""Borrow a setting that all threads share, and leave it as it was."""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any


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
