"""One way to run independent seeded tasks."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import TypeVar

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
