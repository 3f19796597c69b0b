"""Dask's threaded scheduler, with tasks that live for many iterations.

A graph for each iteration would cost as much as the iteration. Here one graph covers a stretch of them: each
team has a task that leads, and tasks that wait to help it.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

Result = TypeVar("Result")


class Team:
    """Threads that share each iteration's chunks, taking the next one as they fall free."""

    def __init__(self, size: int) -> None:
        self.helpers = size - 1
        self._jobs: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        """None tells a helper to end."""
        self._outcomes: SimpleQueue[BaseException | None] = SimpleQueue()
        """For each job, its error or None."""

    def tasks(self, lead: Callable[[], None]) -> list[Callable[[], None]]:
        """`lead`, which may call `map`, and its helpers. All must run at the same time."""
        helpers = [self._help for _ in range(self.helpers)]
        return [partial(self._lead, lead), *helpers]

    def map(self, function: Callable[[Any], Result], items: Sequence[Any]) -> list[Result]:
        results: list[Any] = [None] * len(items)
        indices = itertools.count()

        def work() -> None:
            while (index := next(indices)) < len(items):
                results[index] = function(items[index])

        for _ in range(self.helpers):
            self._jobs.put(work)
        try:
            work()
        finally:
            failures = [self._outcomes.get() for _ in range(self.helpers)]
        for failure in failures:
            if failure is not None:
                raise failure
        return results

    def _lead(self, lead: Callable[[], None]) -> None:
        try:
            lead()
        finally:
            for _ in range(self.helpers):
                self._jobs.put(None)

    def _help(self) -> None:
        while (work := self._jobs.get()) is not None:
            try:
                work()
            except BaseException as error:
                self._outcomes.put(error)
            else:
                self._outcomes.put(None)
