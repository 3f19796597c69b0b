"""Dask's threaded scheduler, with tasks that live for many iterations.

A graph for each iteration would cost as much as the iteration. Here one graph covers a stretch of them: each
team has a task that leads, and tasks that wait to help it.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

import dask.threaded

Result = TypeVar("Result")


def run_tasks(tasks: Iterable[Callable[[], Result]], threads: int) -> list[Result]:
    """Run independent tasks. None is still running when this returns or raises."""
    graph = {("task", index): (task,) for index, task in enumerate(tasks)}
    with ThreadPoolExecutor(threads, thread_name_prefix="bader-stream") as pool:
        return list(dask.threaded.get(graph, list(graph), pool=pool))


class Team:
    """Threads that share each iteration's chunks, taking the next one as they fall free."""

    def __init__(self, size: int) -> None:
        self.helpers = size - 1
        self._calls: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._answers: SimpleQueue[BaseException | None] = SimpleQueue()

    def tasks(self, lead: Callable[[], None]) -> list[Callable[[], None]]:
        """`lead`, which may call `map`, and its helpers. All must run at the same time."""
        return [partial(self._lead, lead), *[self._help] * self.helpers]

    def map(self, function: Callable[[Any], Result], items: Sequence[Any]) -> list[Result]:
        results: list[Any] = [None] * len(items)
        tickets = itertools.count()

        def work() -> None:
            while (index := next(tickets)) < len(items):
                results[index] = function(items[index])

        for _ in range(self.helpers):
            self._calls.put(work)
        try:
            work()
        finally:
            failures = [self._answers.get() for _ in range(self.helpers)]
        for failure in failures:
            if failure is not None:
                raise failure
        return results

    def _lead(self, lead: Callable[[], None]) -> None:
        try:
            lead()
        finally:
            for _ in range(self.helpers):
                self._calls.put(None)

    def _help(self) -> None:
        while (work := self._calls.get()) is not None:
            try:
                work()
            except BaseException as error:
                self._answers.put(error)
            else:
                self._answers.put(None)
