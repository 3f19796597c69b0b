"""Tasks that show a fit to dask as work.

The sampling itself cannot be tasks, which dask may run twice or move. But dask judges by tasks whether a worker is
idle, and how many are wanted. So a task sits in each thread that the fit uses, and more wait for those it could use.
"""

import os
from collections.abc import Callable
from typing import Any


def _sitter() -> Callable[[str], None]:
    """A nested function travels by value, so the scheduler does not need this package."""

    def sit(key: str) -> None:
        import time

        from distributed import get_worker

        worker = get_worker()
        # The task is cancelled when the client lets go of it, or dies.
        while worker.status.name in ("running", "paused"):
            if (task := worker.state.tasks.get(key)) is None or task.state != "executing":
                return
            time.sleep(0.2)

    return sit


class ReservedThreads:
    def __init__(self, client: Any, wanted: int) -> None:
        self.client, self.wanted = client, wanted
        self._futures: list[Any] = []

    def take(self, threads: dict[str, int]) -> None:
        """So many on each worker. The old ones are left only afterwards, so the cluster is never idle."""
        places = [[address] for address, count in threads.items() for _ in range(count)]
        sit, old, self._futures = _sitter(), self._futures, []
        for workers in [*places, *[None] * (self.wanted - len(places))]:
            key = f"bader_stream_{'sampling' if workers else 'wanted'}-{os.urandom(16).hex()}"
            self._futures.append(self.client.submit(sit, key, key=key, workers=workers, priority=bool(workers) * 1))
        for future in old:
            future.release()

    def leave(self) -> None:
        while self._futures:
            self._futures.pop().release()
