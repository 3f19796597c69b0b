"""Tasks that show a fit to dask as work.

The sampling itself cannot be tasks, which dask may run twice or move. But dask judges by tasks whether a worker is
idle, and how many are wanted. So a placeholder task runs in each thread that the fit uses, and more wait for
those it could use.
"""

import os
import pickle
import time
from typing import Any

from bader_stream.engine.named_calls import packed_call


def _hold_thread(key: str) -> None:
    """The body of the placeholder task that has this key."""
    from distributed import get_worker

    worker = get_worker()
    # The task is cancelled when the client lets go of it, or dies.
    while worker.status.name in ("running", "paused"):
        task = worker.state.tasks.get(key)
        if task is None or task.state != "executing":
            return
        time.sleep(0.2)


class ReservedThreads:
    def __init__(self, client: Any, wanted: int) -> None:
        self.client = client
        self.wanted = wanted
        self._futures: list[Any] = []

    def take(self, threads: dict[str, int]) -> None:
        """Reserve so many on each worker. Earlier ones are released afterwards, so the cluster is never idle."""
        earlier = self._futures
        self._futures = []
        for address, count in threads.items():
            for _ in range(count):
                self._submit("sampling", workers=[address], priority=1)
        for _ in range(self.wanted - sum(threads.values())):
            self._submit("wanted", workers=None, priority=0)
        for future in earlier:
            future.release()

    def _submit(self, label: str, workers: list[str] | None, priority: int) -> None:
        """Dask's dashboard shows the `label`."""
        key = f"bader_stream_{label}-{os.urandom(16).hex()}"
        call = packed_call(_hold_thread, key)
        self._futures.append(self.client.submit(pickle.loads, call, key=key, workers=workers, priority=priority))

    def leave(self) -> None:
        while self._futures:
            self._futures.pop().release()
