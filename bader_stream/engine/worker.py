"""The side of a cluster run that lives in each dask worker: one node of the tree, or the tasks of a pass."""

import asyncio
import functools
import logging
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from bader_stream.base.errors import InputError, RunError, WorkersLost
from bader_stream.base.machine import available_memory
from bader_stream.base.system.shell import stop_signals
from bader_stream.engine.plan import DEFAULT_MEMORY_SHARE, PROCESS_BYTES, Share, Size, plan_pass_share
from bader_stream.engine.tree import HANDLER, Node
from bader_stream.engine.versions import own_versions, version_fault
from bader_stream.sampler.hyper.chain import HyperChain
from bader_stream.storage.location import Location
from bader_stream.store import folder as folders

if TYPE_CHECKING:
    from bader_stream.engine.column import ColumnSampler

# By default dask pauses a worker at 80% of its memory limit, and kills it at 95%.
_SHARE_OF_DASK_LIMIT = 0.7


class Request(Enum):
    """What the client can ask of a worker."""

    DESCRIBE = auto()
    OPEN = auto()
    ADVANCE = auto()
    CALL = auto()
    CLOSE = auto()


@dataclass(frozen=True)
class Description:
    """What a worker can offer to a run."""

    threads: int
    memory: int
    sees_folder: bool
    access_error: str
    """Why it does not see the run's folder, if an error said so."""


class Assignment(NamedTuple):
    """One worker's range of genes, and its threads and memory for them."""

    genes: slice
    share: Share


@dataclass(frozen=True)
class PassOrder:
    """All that a worker needs to take part in a pass, even if it has just joined."""

    folder: Location
    token: str
    versions: tuple[tuple[str, str], ...]
    """The client's version of Python, and of each package that must agree."""
    threads: int | None
    budget: int | None
    """This worker's part of the job's memory, if that has a limit."""
    chunk_genes: int | None
    uses_worker_disk: bool


class _NodeKey(NamedTuple):
    """Several workers, and several runs, may share a process."""

    address: str
    token: str


_nodes: dict[_NodeKey, Node] = {}
_opening_pass = threading.Lock()


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Dask would log a line for every call of `serve`."""
    announces_call = str(record.msg).startswith("Run out-of-band function")
    return not (announces_call and record.args == (serve.__name__,))


def ignore_signals() -> None:
    """Ctrl-C reaches every process of a local cluster, and the workers must live to write the checkpoint."""
    for number in stop_signals():
        signal.signal(number, signal.SIG_IGN)


async def serve(token: str, request: Request, *arguments: Any, dask_worker: Any) -> tuple[Any, Exception | None]:
    """Run a request off the worker's event loop. An error is returned, so that a raised one means a lost worker."""
    key = _NodeKey(dask_worker.address, token)
    try:
        answer = await asyncio.to_thread(_HANDLERS[request], key, dask_worker, *arguments)
    except Exception as error:
        return None, error
    return answer, None


def _node(key: _NodeKey) -> Node:
    if key not in _nodes:
        raise WorkersLost(f"{key.address} was restarted")
    return _nodes[key]


def _drop_stale_nodes() -> None:
    """Free the state of runs that have been taken over or removed."""
    for key, node in list(_nodes.items()):
        with suppress(InputError, RunError):
            if not folders.holds_token(node.partition.store.path.parent, key.token):
                _nodes.pop(key, None)


def _usable_memory(worker: Any) -> int:
    memory = PROCESS_BYTES + DEFAULT_MEMORY_SHARE * available_memory()
    limit = worker.memory_manager.memory_limit
    if limit:
        memory = min(memory, _SHARE_OF_DASK_LIMIT * limit)
    return int(memory)


def _describe(key: _NodeKey, worker: Any, folder: Location) -> Description:
    """A run's first request, so it also prepares the worker."""
    logging.getLogger("distributed.worker").addFilter(_is_worth_logging)
    _drop_stale_nodes()
    access_error = ""
    try:
        sees_folder = folders.holds_token(folder, key.token)
    except InputError as error:
        sees_folder = False
        access_error = str(error)
    return Description(worker.state.nthreads, _usable_memory(worker), sees_folder, access_error)


def _open(
    key: _NodeKey, worker: Any, folder: Location, assignments: dict[str, Assignment], use_worker_disk: bool
) -> None:
    from bader_stream.engine.partition import Partition
    from bader_stream.store.run_store import RunStore

    async def sweep(token: str, packed: bytes) -> bytes | str:
        """For the worker above in the tree. Text tells it of a loss."""
        try:
            return await _node(_NodeKey(key.address, token)).sweep(packed)
        except WorkersLost as loss:
            return str(loss)

    store = RunStore(folder / folders.STORE)
    store.guard_writes(partial(folders.check_token, folder, key.token))
    genes, share = assignments[key.address]
    scratch = Path(worker.local_directory) if use_worker_disk else None
    partition = Partition(store, genes, share, scratch)
    worker.handlers[HANDLER] = sweep
    _nodes[key] = Node(partition, worker, key.token, list(assignments))


@functools.lru_cache(maxsize=8)
def _open_pass(worker: Any, order: PassOrder) -> tuple["ColumnSampler", threading.Semaphore]:
    """What a worker's tasks of one pass share. The semaphore admits as many columns as its memory holds."""
    from bader_stream.engine.column import ColumnSampler
    from bader_stream.store.run_store import RunStore

    if fault := version_fault(worker.address, own_versions(), dict(order.versions)):
        raise InputError(fault)
    check_token = partial(folders.check_token, order.folder, order.token)
    check_token()
    store = RunStore(order.folder / folders.STORE)
    store.guard_writes(check_token)
    threads = min(worker.state.nthreads, order.threads or worker.state.nthreads)
    budget = min(_usable_memory(worker), order.budget or sys.maxsize)
    share = plan_pass_share(Size.of(store.metadata), store.settings, threads, order.chunk_genes, budget)
    scratch = Path(worker.local_directory) if order.uses_worker_disk else None
    return ColumnSampler(store, share, scratch_folder=scratch), threading.Semaphore(share.threads)


def sample_column(order: PassOrder, column: slice) -> None:
    """The body of a pass's task."""
    from distributed import get_worker

    with _opening_pass:
        sampler, room = _open_pass(get_worker(), order)
    with room:
        sampler.sample(column)


def _advance(key: _NodeKey, _: Any, chains: list[HyperChain], iterations: int) -> list[HyperChain]:
    return _node(key).advance(chains, iterations)


def _call(key: _NodeKey, _: Any, method: str, *arguments: Any) -> None:
    getattr(_node(key).partition, method)(*arguments)


def _close(key: _NodeKey, _: Any) -> None:
    _nodes.pop(key, None)


_HANDLERS: dict[Request, Callable[..., Any]] = {
    Request.DESCRIBE: _describe,
    Request.OPEN: _open,
    Request.ADVANCE: _advance,
    Request.CALL: _call,
    Request.CLOSE: _close,
}
