"""Independent tasks on threads: all at once by dask's scheduler, or as a stream of results that bounds the memory."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import dask.threaded

Result = TypeVar("Result")

# One task runs and one waits, so that a thread has work while an earlier result is still awaited.
_TASKS_PER_THREAD = 2


def run_tasks(tasks: Iterable[Callable[[], Result]], threads: int) -> list[Result]:
    """Run independent tasks. None is still running when this returns or raises."""
    graph = {("task", index): (task,) for index, task in enumerate(tasks)}
    with ThreadPoolExecutor(threads, thread_name_prefix="bader-stream") as pool:
        return list(dask.threaded.get(graph, list(graph), pool=pool))


def in_order(
    tasks: Iterable[Callable[[], Result]], submit: Callable[[Callable[[], Result]], Any], threads: Callable[[], int]
) -> Iterator[Result]:
    """Results in the order of `tasks`. Each one that is taken makes room for another task, which bounds the memory.

    `submit` returns a future. `threads` is asked at each step, since a cluster may grow or shrink.
    """
    futures: deque[Any] = deque()
    try:
        for task in tasks:
            futures.append(submit(task))
            most_futures = _TASKS_PER_THREAD * threads()
            while len(futures) >= most_futures:
                yield futures.popleft().result()
        while futures:
            yield futures.popleft().result()
    finally:
        for future in futures:
            future.cancel()


def stream_tasks(tasks: Iterable[Callable[[], Result]], threads: int) -> Iterator[Result]:
    """Each task's result, in order. Dask would hold them all. None is still running when the iterator ends."""
    with ThreadPoolExecutor(threads, thread_name_prefix="bader-stream") as pool:
        yield from in_order(tasks, pool.submit, lambda: threads)
