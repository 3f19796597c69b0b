"""The disk cache of compiled kernels.

It replaces numba's cache, which cannot be read unless it can be written, is tied to the path of the sources,
and trusts its files. Here each compiled signature is one file with a checksum, named after all that its code depends
on. There is no index, so writers cannot get in each other's way. No fault of the cache ever stops a run.

That takes private calls of numba's, all of which are made under `attach_cache` or `KernelCache`. If one is missing,
takes other arguments or raises, the cache is switched off with one warning, and numba compiles as it would without it.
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

from bader_stream.base.console import warn_once
from bader_stream.base.errors import RunError
from bader_stream.base.files import replacing
from bader_stream.base.system import locks
from bader_stream.jit import kernel_folders

log = logging.getLogger(__name__)

# The versions of numba that are known to load a kernel without its compiler. Others take the slower, general way.
_QUICK_LOAD_VERSIONS = {(0, 68)}
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# A process that is suspended keeps its lock, so the wait needs an end. A judgement: several times what compiling takes.
_LONGEST_WAIT_SECONDS = 300


@dataclass
class _Session:
    """The state of one `compiling`."""

    held: ExitStack
    fill: Path | None
    locked: bool = False
    announced: bool = False


_session: ContextVar[_Session | None] = ContextVar("compiling", default=None)
# A thread waits for the file lock while it holds numba's lock, which a thread with the file lock would need.
_one_thread = threading.RLock()

_switched_off = False
"""Whether a private call of numba's has failed in this process."""


@contextmanager
def compiling(fill: Path | None = None) -> Iterator[None]:
    """Wrap the first calls of kernels. If one is not cached, one process at a time compiles, and says so.

    With `fill`, each kernel ends up in that folder, also if it was found elsewhere, and a failure to write is an error.
    Within another `compiling`, the outer one holds.
    """
    with _one_thread, ExitStack() as held:
        if _session.get() is None:
            token = _session.set(_Session(held, fill))
            held.callback(_session.reset, token)
        yield
        if fill and _switched_off:
            raise RunError(
                f"The kernels cannot be saved with numba {numba.__version__}, so they cannot be compiled ahead. "
                "Upgrade bader-stream, or install an earlier numba."
            )


def cpu_name() -> str:
    """The model that kernels are compiled for."""
    return numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()


def _switch_off(error: Exception) -> None:
    global _switched_off
    if not _switched_off:
        _switched_off = True
        log.warning(
            f"The kernel cache does not work with numba {numba.__version__} ({type(error).__name__}: {error}). "
            "The results are the same, but each run compiles its kernels. "
            "Upgrade bader-stream, or install an earlier numba."
        )


def _folder_to_fill() -> Path | None:
    session = _session.get()
    return session.fill if session else None


def _folder_to_save_in() -> Path | None:
    return _folder_to_fill() or kernel_folders.writable()


def _lock_for_compiling(session: _Session) -> None:
    """The lock only saves work, so go on without one that cannot be had."""
    folder = _folder_to_save_in()
    if session.locked or folder is None:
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


def _announce_compiling(session: _Session) -> None:
    if not session.announced:
        session.announced = True
        if _folder_to_save_in():
            log.info("Compiling the kernels for this CPU; later runs skip this step.")
        else:
            log.info("Compiling the kernels. Set NUMBA_CACHE_DIR to a writable folder to do it once only.")


def _write(name: str, data: bytes) -> None:
    folder = _folder_to_save_in()
    if folder is None:
        return
    try:
        with replacing(folder / name) as file:
            file.write(hashlib.sha256(data).digest() + data)
    except (OSError, RunError) as error:
        reason = getattr(error, "strerror", "a file is in use")
        failure = f"The kernels cannot be saved in {folder} ({reason})."
        if _folder_to_fill():
            raise RunError(f"{failure} Set NUMBA_CACHE_DIR to another folder.") from error
        warn_once(f"{failure} This run goes on, and the next compiles again. NUMBA_CACHE_DIR chooses another folder.")


def _read(path: Path) -> bytes | None:
    """What `_write` saved there. None if it is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError as error:
        log.debug(f"{path} was not loaded: {error!r}")
        return None
    checksum, data = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    if hashlib.sha256(data).digest() != checksum:
        return None
    return data


def _load(name: str, context: Any) -> Any:
    """The compiled kernel from the first folder that has it whole, or None."""
    from numba.core.compiler import CompileResult

    fill = _folder_to_fill()
    folders = kernel_folders.readable()
    if fill:
        folders = [fill, *folders]
    for folder in folders:
        data = _read(folder / name)
        if data is None:
            continue
        try:
            parts = pickle.loads(data)
        except Exception as error:
            log.debug(f"{folder / name} was not loaded: {error!r}")
            continue
        compiled = CompileResult._rebuild(context, *parts)
        if fill and folder != fill:
            _write(name, data)
        return compiled
    return None


def _prepare_to_load(context: Any) -> None:
    if numba.version_info.short in _QUICK_LOAD_VERSIONS:
        from numba.core.runtime import rtsys

        # Loading needs only numba's runtime. `refresh` imports all that compiling needs, in half a second.
        rtsys.initialize(context)
    else:
        context.refresh()


def _unless_numba_changed(step: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """The step's result. None if it fails or an earlier one has, which numba takes for a kernel that is not cached."""
    if _switched_off:
        return None
    try:
        return step(*arguments, **keywords)
    except RunError:
        # From `_write`, for a folder that has to be filled.
        raise
    except Exception as error:
        _switch_off(error)
        return None


class KernelCache:
    """What a numba dispatcher asks before and after it compiles `function`.

    The two calls accept any arguments, so that a change in them fails where it is caught. All else that numba may ask
    goes to `no_cache`, the object that it gives to a function without a cache.
    """

    def __init__(self, function: Callable[..., Any], no_cache: Any) -> None:
        self._function = function
        self._no_cache = no_cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._no_cache, name)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        return _unless_numba_changed(self._load_overload, *arguments, **keywords)

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        _unless_numba_changed(self._save_overload, *arguments, **keywords)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        from numba.core.serialize import dumps

        function = self._function
        versions = numba.__version__, llvmlite.__version__, sys.implementation.cache_tag, getattr(sys, "abiflags", "")
        location = function.__module__, function.__qualname__, function.__code__.co_firstlineno
        argument_types = [str(argument) for argument in signature]
        system_and_cpu = codegen.magic_tuple()
        digest = hashlib.sha256(repr((versions, location, argument_types, system_and_cpu)).encode())
        digest.update(Path(inspect.getfile(function)).read_bytes())
        if function.__closure__:
            digest.update(dumps([cell.cell_contents for cell in function.__closure__]))
        return f"{function.__name__}-{digest.hexdigest()[:24]}.kernel"

    def _load_overload(self, signature: Any, context: Any) -> Any:
        _prepare_to_load(context)
        name = self._file_name(signature, context.codegen())
        compiled = _load(name, context)
        session = _session.get()
        if compiled is not None or session is None:
            return compiled
        _lock_for_compiling(session)
        # The process that had the lock may have saved it meanwhile.
        compiled = _load(name, context)
        if compiled is None:
            _announce_compiling(session)
        return compiled

    def _save_overload(self, signature: Any, compiled: Any) -> None:
        from numba.core.serialize import dumps

        if compiled.lifted or compiled.library.has_dynamic_globals:
            warn_once(f"The kernel {self._function.__name__} holds addresses of this process, and cannot be cached.")
        else:
            _write(self._file_name(signature, compiled.codegen), dumps(compiled._reduce()))


def attach_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Cache what `dispatcher`, numba's wrapper of `function`, compiles."""
    if dispatcher is function:
        # NUMBA_DISABLE_JIT is set.
        return
    try:
        no_cache = dispatcher._cache
        for method in ("load_overload", "save_overload"):
            if not hasattr(no_cache, method):
                raise AttributeError(f"numba's cache has no {method}")
        dispatcher._cache = KernelCache(function, no_cache)
    except Exception as error:
        _switch_off(error)
