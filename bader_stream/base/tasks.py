"""Independent tasks, on dask's threaded scheduler."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import dask.threaded

Result = TypeVar("Result")


def run_tasks(tasks: Iterable[Callable[[], Result]], threads: int) -> list[Result]:
    """Run independent tasks. None is still running when this returns or raises."""
    graph = {("task", index): (task,) for index, task in enumerate(tasks)}
    with ThreadPoolExecutor(threads, thread_name_prefix="bader-stream") as pool:
        return list(dask.threaded.get(graph, list(graph), pool=pool))
