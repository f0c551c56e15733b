"""Work side by side, with progress on the terminal."""

import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from tqdm import tqdm

from mapkit.compendium.execution import stop_kernels
from mapkit.limits import usable_cores
from mapkit.progress import bar as bar


def say(message: str) -> None:
    """Print a line without breaking the bar."""
    tqdm.write(message, file=sys.stdout)
    sys.stdout.flush()


@contextmanager
def kernel_pool(jobs: int | None) -> Iterator[ThreadPoolExecutor]:
    """Yield threads that each wait on one kernel process; on any error, end them all at once."""
    pool = ThreadPoolExecutor(jobs or min(usable_cores(), 8))
    try:
        yield pool
    except BaseException:
        pool.shutdown(wait=False, cancel_futures=True)
        stop_kernels()
        raise
    finally:
        pool.shutdown()
