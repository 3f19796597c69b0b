"""Numba's options and its disk cache, in one place."""

import functools
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_QUICK_LOAD_VERSIONS = {(0, 68)}
_KERNEL_SOURCES = ("base/jit.py", "model/*.py", "sampler/**/*.py", "posterior/diagnostics.py")


def inline(function: Function) -> Function:
    """Compile a part of a kernel into each of its callers. Python cannot call it."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """Like `inline`, for a part too large to copy into each caller."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def summing(function: Function) -> Function:
    """Like `subroutine`, for a loop whose sum may be reordered so that it vectorises."""
    options = {"no_cpython_wrapper": True, "fastmath": {"reassoc", "contract"}, **_OPTIONS}
    return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk where a folder can be written."""
    folder = cache_folder()
    # Numba reads this setting while it decorates, so other packages' caches stay where they are.
    theirs = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")
    try:
        compiled = numba.njit(cache=folder is not None, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = theirs
    if folder is not None and numba.version_info.short in _QUICK_LOAD_VERSIONS:
        compiled._cache.load_overload = functools.partial(_load_quickly, compiled._cache)
    return cast(Function, compiled)


def _load_quickly(cache: Any, signature: Any, context: Any) -> Any:
    """Before it loads a cached function, numba imports all that it needs to compile one, which takes half a second.

    Loading needs only its runtime. This reaches into numba, so it is used with tested versions alone.
    """
    rtsys.initialize(context)
    with cache._guard_against_spurious_io_errors():
        return cache._load_overload(signature, context)


@functools.cache
def cache_folder() -> Path | None:
    """A folder named after all kernel sources: numba alone misses a change to a callee in another file."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for pattern in _KERNEL_SOURCES:
        for source in sorted(package.glob(pattern)):
            digest.update(source.read_bytes())
    for root in (os.environ.get("NUMBA_CACHE_DIR"), platformdirs.user_cache_dir(), package / "__pycache__"):
        if not root:
            continue
        folder = Path(root, "bader-stream", digest.hexdigest()[:16])
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


class _FirstCompile(event.Listener):
    """Tells the user why a first run is slow."""

    def __init__(self) -> None:
        self.told = False

    def on_start(self, _: event.Event) -> None:
        if not self.told:
            self.told = True
            if cache_folder():
                log.info("Compiling the kernels for this CPU; later runs skip this step.")
            else:
                log.info("Compiling the kernels. Set NUMBA_CACHE_DIR to a writable folder to do it once only.")

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def compiling() -> Iterator[None]:
    """Wrap the first calls of kernels: one process at a time fills the cache, and says so."""
    from filelock import FileLock

    folder = cache_folder()
    with event.install_listener("numba:compile", _FirstCompile()):
        if folder is None:
            yield
        else:
            with FileLock(folder / "compile.lock"):
                yield
