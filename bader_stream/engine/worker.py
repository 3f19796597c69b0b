"""The side of a cluster run that lives in each dask worker: one node of the tree, kept between calls."""

import asyncio
import logging
import signal
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from bader_stream.base.errors import InputError, RunError, WorkersLost
from bader_stream.base.remote.path import Location
from bader_stream.base.system.shell import stop_signals
from bader_stream.engine.machine import available_memory
from bader_stream.engine.plan import DEFAULT_MEMORY_SHARE, PROCESS_BYTES, Share
from bader_stream.engine.tree import HANDLER, Node
from bader_stream.sampler.hyper.chain import HyperChain
from bader_stream.store import folder as folders

# By worker address and token. Several workers, and several runs, may share a process.
_nodes: dict[tuple[str, str], Node] = {}


def _not_each_call(record: logging.LogRecord) -> bool:
    return not (str(record.msg).startswith("Run out-of-band function") and record.args == (serve.__name__,))


def ignore_signals() -> None:
    """Ctrl-C reaches every process of a local cluster, and the workers must live to write the checkpoint."""
    for number in stop_signals():
        signal.signal(number, signal.SIG_IGN)


async def serve(token: str, method: str, *arguments: Any, dask_worker: Any) -> tuple[Any, Exception | None]:
    """Run a request off the worker's event loop. An error is returned, so that a raised one means a lost worker."""
    key = (dask_worker.address, token)
    try:
        if method in _REQUESTS:
            return await asyncio.to_thread(_REQUESTS[method], key, dask_worker, *arguments), None
        await asyncio.to_thread(getattr(_node(key).partition, method), *arguments)
    except Exception as error:
        return None, error
    return None, None


def _node(key: tuple[str, str]) -> Node:
    if key not in _nodes:
        raise WorkersLost(f"{key[0]} was restarted")
    return _nodes[key]


def _describe(key: tuple[str, str], worker: Any, folder: Location) -> dict[str, Any]:
    """Also drops the state of runs that have since been taken over or removed."""
    logging.getLogger("distributed.worker").addFilter(_not_each_call)
    for other, node in list(_nodes.items()):
        with suppress(InputError, RunError):
            if not folders.holds_token(node.partition.store.path.parent, other[1]):
                _nodes.pop(other, None)
    memory = PROCESS_BYTES + DEFAULT_MEMORY_SHARE * available_memory()
    # Dask pauses, and then kills, a worker that nears its limit.
    limit = worker.memory_manager.memory_limit
    try:
        fault = None if folders.holds_token(folder, key[1]) else ""
    except InputError as error:
        fault = str(error)
    return {
        "cannot_see": fault,
        "threads": worker.state.nthreads,
        "memory": int(min(memory, 0.7 * limit) if limit else memory),
    }


def _open(
    key: tuple[str, str], worker: Any, folder: Location, homes: dict[str, tuple[slice, Share]], own_disk: bool
) -> None:
    from bader_stream.engine.partition import Partition
    from bader_stream.store.run_store import RunStore

    async def sweep(token: str, packed: bytes) -> bytes | str:
        """For the worker above in the tree. Text tells it of a loss."""
        try:
            return await _node((key[0], token)).sweep(packed)
        except WorkersLost as loss:
            return str(loss)

    store = RunStore(folder / folders.STORE)
    store.guard_writes(partial(folders.check_token, folder, key[1]))
    partition = Partition(store, *homes[key[0]], Path(worker.local_directory) if own_disk else None)
    worker.handlers[HANDLER] = sweep
    _nodes[key] = Node(partition, worker, key[1], list(homes))


def _advance(key: tuple[str, str], _: Any, chains: list[HyperChain], iterations: int) -> list[HyperChain]:
    return _node(key).advance(chains, iterations)


def _close(key: tuple[str, str], _: Any) -> None:
    _nodes.pop(key, None)


_REQUESTS: dict[str, Callable[..., Any]] = {"describe": _describe, "open": _open, "advance": _advance, "close": _close}
