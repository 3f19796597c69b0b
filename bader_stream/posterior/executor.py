"""Where a query's tasks run: on this process's threads, or on the workers of a dask client."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import psutil

from bader_stream.base.errors import InputError, StoreError
from bader_stream.base.machine import available_cores, available_memory
from bader_stream.base.tasks import in_order, stream_tasks
from bader_stream.base.wording import flag
from bader_stream.options.checks import whole_number
from bader_stream.storage.location import Location
from bader_stream.store.records import Progress
from bader_stream.store.run_store import RunStore
from bader_stream.store.watched import WatchedStore

log = logging.getLogger(__name__)

Result = TypeVar("Result")

# A task holds 16 MB of draws, a few arrays of that size made from them, and up to 16 MB in each result that waits.
_BYTES_PER_THREAD = 100 * 10**6


@dataclass(frozen=True)
class Executor:
    """What a query may use. None of it changes an answer."""

    threads: int | None = None
    """The most threads in this process. None stands for the cores that it may use."""
    memory: int | None = None
    """The most bytes for this whole process. None stands for what is available."""
    client: Any = None
    """A `distributed.Client`. Its workers read the draws for as long as it is open."""

    def __post_init__(self) -> None:
        if self.threads is not None:
            whole_number("threads", self.threads, 1)

    def __reduce__(self) -> tuple[Any, ...]:
        """A client cannot be pickled, so a copy uses threads."""
        return Executor, (self.threads, self.memory)

    def with_client(self, client: Any) -> "Executor":
        """This executor with a client that a user gave, which must be open. None changes nothing."""
        if client is None:
            return self
        if not (hasattr(client, "submit") and hasattr(client, "nthreads")):
            raise InputError(f"{flag('client')} must be a distributed.Client, not {client!r}.")
        if not _is_open(client):
            raise InputError(f"{flag('client')} is not connected. Give an open client, or leave it out to use threads.")
        return replace(self, client=client)

    def usable_threads(self) -> int:
        """The threads that are allowed, or as many as there is memory for now, and at least one."""
        room = available_memory()
        if self.memory is not None:
            room = min(room, self.memory - psutil.Process().memory_info().rss)
        return max(1, min(self.threads or available_cores(), room // _BYTES_PER_THREAD))

    def on_threads(self, tasks: Iterable[Callable[[], Result]]) -> Iterator[Result]:
        """Each task's result, in order, computed in this process. None is still running when the iterator ends."""
        return stream_tasks(tasks, self.usable_threads())

    def on_store(self, store: RunStore, tasks: Iterable[Callable[[RunStore], Result]]) -> Iterator[Result]:
        """Each `task(store)`, in order, on the client's workers if it is open, and otherwise on threads."""
        client = self.client
        if client is None or not _is_open(client):
            return self.on_threads(partial(task, store) for task in tasks)
        if not client.nthreads():
            log.warning("The dask cluster has no workers. The query waits for one.")
        run = _RunReference(store.path, store.root.identity, store.progress)
        return in_order(
            (partial(_query_on_worker, run, task) for task in tasks),
            partial(client.submit, pure=False),
            lambda: max(1, sum(client.nthreads().values())),
        )


ALL_CORES = Executor()
ONE_THREAD = Executor(threads=1)


def _is_open(client: Any) -> bool:
    return client.status == "running"


@dataclass(frozen=True)
class _RunReference:
    """What a task carries in place of the store, which the scheduler would open as it unpickled the task."""

    path: Location
    identity: str
    progress: Progress
    """As the caller saw it. A run that is still going may have committed more draws since."""


def _query_on_worker(run: _RunReference, task: Callable[[RunStore], Result]) -> Result:
    from distributed import get_worker

    fault = f"The worker {get_worker().address} does not see the run in {run.path.parent}"
    remedy = "Put the run in an object store, or on a file system that every worker has under that same path."
    try:
        store = WatchedStore(run.path)
    except (InputError, OSError) as error:
        raise InputError(f"{fault}. {remedy} The worker's error was: {error}") from None
    if store.root.identity != run.identity or store.progress.committed_draws < run.progress.committed_draws:
        raise StoreError(f"{fault}, but another one. {remedy} If the run was replaced, open it again.")
    store.root = replace(store.root, progress=run.progress)
    with store.confirming():
        return task(store)
