"""The decorator of every compiled loop.

Importing this module loads numba, so import the modules that use it where they are used.
"""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from numba import njit


def compiled(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile `function` on its first call, with any further `options` of ``numba.njit``.

    The machine code runs without the GIL. It is kept on disk for later processes, unless neither
    the package's folder, nor the user's cache, nor ``NUMBA_CACHE_DIR`` can be written.
    """
    if function is None:
        return partial(compiled, **options)
    try:
        return njit(function, cache=not _homeless(function), nogil=True, **options)
    except RuntimeError:  # numba's way to say that it has no folder for the cache
        return njit(function, nogil=True, **options)


def _homeless(function: Callable[..., Any]) -> bool:
    """Say whether numba, finding no home, would make a folder called ``~`` for its cache."""
    if os.path.expanduser("~") != "~" or {"NUMBA_CACHE_DIR", "XDG_CACHE_HOME"} & set(os.environ):
        return False
    beside = Path(function.__code__.co_filename).with_name("__pycache__")
    return not os.access(beside if beside.exists() else beside.parent, os.W_OK | os.X_OK)
