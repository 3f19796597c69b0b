"""The disk cache of compiled kernels.

It takes the place of numba's own, which cannot be read unless it can be written, is tied to the path of the sources,
and trusts its files. Here each compiled signature is one file with a checksum, named after all that its code depends
on. There is no index, so writers cannot get in each other's way. No fault of the cache ever stops a run.
"""

import hashlib
import inspect
import logging
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from bader_stream.base import kernel_folders
from bader_stream.base.console import warn_once
from bader_stream.base.errors import RunError
from bader_stream.base.files import replacing
from bader_stream.base.system import locks

log = logging.getLogger(__name__)

_QUICK_LOAD_VERSIONS = {(0, 68)}
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# A process that is suspended keeps its lock.
_LONGEST_WAIT_SECONDS = 300


@dataclass
class _Session:
    """The state of one `compiling`."""

    held: ExitStack
    fill: Path | None
    locked: bool = False
    told: bool = False


_session: ContextVar[_Session | None] = ContextVar("compiling", default=None)
# A thread waits for the file lock while it holds numba's own, which another thread with the file lock would need.
_one_thread = threading.RLock()


@contextmanager
def compiling(fill: Path | None = None) -> Iterator[None]:
    """Wrap the first calls of kernels. If one is not cached, one process at a time compiles, and says so.

    With `fill`, each kernel ends up in that folder, also if it was found elsewhere, and a failure to write is an error.
    Within another `compiling`, the outer one holds.
    """
    with _one_thread, ExitStack() as held:
        if _session.get() is None:
            held.callback(_session.reset, _session.set(_Session(held, fill)))
        yield


def cpu_name() -> str:
    """The model that kernels are compiled for."""
    return numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()


def _target() -> Path | None:
    session = _session.get()
    return (session and session.fill) or kernel_folders.writable()


def _take_turn(session: _Session) -> None:
    """The lock only saves work, so go on without one that cannot be had."""
    if session.locked or (folder := _target()) is None:
        return
    session.locked = True
    with suppress(OSError):
        try:
            lock = locks.acquire(folder / "compile.lock", 0)
        except TimeoutError:
            log.info("Waiting for another process, which is compiling the kernels.")
            lock = locks.acquire(folder / "compile.lock", _LONGEST_WAIT_SECONDS)
        if lock:
            session.held.enter_context(lock)


def _tell(session: _Session) -> None:
    if not session.told:
        session.told = True
        if _target():
            log.info("Compiling the kernels for this CPU; later runs skip this step.")
        else:
            log.info("Compiling the kernels. Set NUMBA_CACHE_DIR to a writable folder to do it once only.")


def _write(name: str, data: bytes) -> None:
    if (folder := _target()) is None:
        return
    try:
        with replacing(folder / name) as file:
            file.write(hashlib.sha256(data).digest() + data)
    except (OSError, RunError) as error:
        failure = f"The kernels cannot be saved in {folder} ({getattr(error, 'strerror', 'a file is in use')})."
        if (session := _session.get()) and session.fill:
            raise RunError(f"{failure} Set NUMBA_CACHE_DIR to another folder.") from error
        warn_once(f"{failure} This run goes on, and the next compiles again. NUMBA_CACHE_DIR chooses another folder.")


class KernelCache(NullCache):
    """What a numba dispatcher asks before and after it compiles `function`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _file_name(self, signature: Any, codegen: Any) -> str:
        """`magic_tuple` is the system, the CPU's model and its features."""
        function = self._function
        versions = numba.__version__, llvmlite.__version__, sys.implementation.cache_tag, getattr(sys, "abiflags", "")
        place = function.__module__, function.__qualname__, function.__code__.co_firstlineno
        digest = hashlib.sha256(repr((versions, place, list(map(str, signature)), codegen.magic_tuple())).encode())
        digest.update(Path(inspect.getfile(function)).read_bytes())
        if function.__closure__:
            digest.update(dumps([cell.cell_contents for cell in function.__closure__]))
        return f"{function.__name__}-{digest.hexdigest()[:24]}.kernel"

    def _load(self, name: str, context: Any) -> Any:
        session = _session.get()
        fill = [session.fill] if session and session.fill else []
        for folder in (*fill, *kernel_folders.readable()):
            try:
                stored = (folder / name).read_bytes()
                if hashlib.sha256(data := stored[_CHECKSUM_BYTES:]).digest() != stored[:_CHECKSUM_BYTES]:
                    continue
                compiled = CompileResult._rebuild(context, *pickle.loads(data))
            except Exception as error:
                log.debug(f"{folder / name} was not loaded: {error!r}")
                continue
            if fill and folder not in fill:
                _write(name, data)
            return compiled
        return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        if numba.version_info.short in _QUICK_LOAD_VERSIONS:
            # Loading needs only numba's runtime. `refresh` imports all that compiling needs, in half a second.
            rtsys.initialize(context)
        else:
            context.refresh()
        name = self._file_name(signature, context.codegen())
        compiled = self._load(name, context)
        if compiled is None and (session := _session.get()):
            _take_turn(session)
            if (compiled := self._load(name, context)) is None:
                _tell(session)
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.lifted or compiled.library.has_dynamic_globals:
            warn_once(f"The kernel {self._function.__name__} holds addresses of this process, and cannot be cached.")
        else:
            _write(self._file_name(signature, compiled.codegen), dumps(compiled._reduce()))
