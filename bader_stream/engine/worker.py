"""The side of a cluster run that lives in each dask worker: one holder, kept between calls."""

import asyncio
import logging
import signal
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bader_stream.base.errors import WorkersLost
from bader_stream.base.system.shell import stop_signals
from bader_stream.engine.machine import available_memory
from bader_stream.engine.plan import DEFAULT_MEMORY_SHARE, PROCESS_BYTES, Share
from bader_stream.engine.threads import run_tasks
from bader_stream.model import messages as m
from bader_stream.store import folder as folders

# By worker address and token. Several workers, and several runs, may share a process.
_holders: dict[tuple[str, str], Any] = {}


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
        await asyncio.to_thread(getattr(_holder(key), method), *arguments)
    except Exception as error:
        return None, error
    return None, None


def _holder(key: tuple[str, str]) -> Any:
    if key not in _holders:
        raise WorkersLost(f"{key[0]} was restarted")
    return _holders[key]


def _describe(key: tuple[str, str], worker: Any, folder: Path) -> dict[str, Any]:
    """Also drops the state of runs that have since been taken over or removed."""
    logging.getLogger("distributed.worker").addFilter(_not_each_call)
    for other, holder in list(_holders.items()):
        if not folders.holds_token(holder.store.path.parent, other[1]):
            _holders.pop(other, None)
    memory = PROCESS_BYTES + DEFAULT_MEMORY_SHARE * available_memory()
    # Dask pauses, and then kills, a worker that nears its limit.
    limit = worker.memory_manager.memory_limit
    return {
        "sees_run": folders.holds_token(folder, key[1]),
        "threads": worker.state.nthreads,
        "memory": int(min(memory, 0.7 * limit) if limit else memory),
    }


def _open(key: tuple[str, str], _: Any, folder: Path, homes: dict[str, tuple[slice, Share]]) -> None:
    from bader_stream.engine.holder import Holder
    from bader_stream.store.run_store import RunStore

    store = RunStore(folder / folders.STORE)
    store.guard_writes(partial(folders.check_token, folder, key[1]))
    _holders[key] = Holder(store, *homes[key[0]])


def _sweep(key: tuple[str, str], _: Any, packed: bytes) -> bytes:
    """Every chain's orders in, every chain's sums out."""
    holder = _holder(key)

    def share_out(function: Callable[[Any], m.Sums], items: Sequence[Any]) -> list[m.Sums]:
        if holder.share.threads == 1:
            return list(map(function, items))
        return run_tasks([partial(function, item) for item in items], holder.share.threads)

    orders = np.frombuffer(bytearray(packed)).reshape(-1, m.N_ORDERS)
    return np.array(list(holder.sweep(dict(enumerate(orders)), share_out).values())).tobytes()


def _close(key: tuple[str, str], _: Any) -> None:
    _holders.pop(key, None)


_REQUESTS: dict[str, Callable[..., Any]] = {"describe": _describe, "open": _open, "sweep": _sweep, "close": _close}
