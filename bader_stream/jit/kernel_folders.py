"""Where compiled kernels are kept."""

import functools
import hashlib
import os
from pathlib import Path

import platformdirs

from bader_stream.base.errors import InputError

_PACKAGE = Path(__file__).parents[1]
_KERNEL_SOURCES = (
    "jit/decorators.py",
    "jit/kernel_parts.py",
    *(f"model/{name}.py" for name in ("design", "log_counts", "messages", "priors", "tallies")),
    "sampler/*.py",
    "sampler/fast/**/*.py",
    "sampler/vector/*.py",
    "posterior/diagnostics.py",
    *(f"posterior/unshrunk/{name}.py" for name in ("regression", "expansion", "grid", "tails")),
)


@functools.cache
def _key() -> str:
    """A digest of all kernel sources: a kernel's code changes with its callees in other files."""
    digest = hashlib.sha256()
    for pattern in _KERNEL_SOURCES:
        for source in sorted(_PACKAGE.glob(pattern)):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


def _folders() -> tuple[Path | None, Path, Path]:
    """The one that NUMBA_CACHE_DIR names, the user's, and the installation's."""
    subfolder = Path("bader-stream", _key())
    variable = os.environ.get("NUMBA_CACHE_DIR")
    chosen = variable / subfolder if variable else None
    users = platformdirs.user_cache_dir() / subfolder
    installed = _PACKAGE / "__pycache__" / subfolder
    return chosen, users, installed


def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Not tempfile.TemporaryFile, which on Windows takes a refusal for a clash of names, and tries for ever.
        probe = folder / f".{os.urandom(8).hex()}"
        probe.touch()
        probe.unlink()
    except OSError:
        return False
    return True


@functools.cache
def writable() -> Path | None:
    """Where a run saves what it compiles."""
    return next((folder for folder in _folders() if folder and _can_write(folder)), None)


@functools.cache
def readable() -> list[Path]:
    """Where a run looks. A NUMBA_CACHE_DIR that can be written takes the place of the user's folder."""
    chosen, users, installed = _folders()
    if chosen is None:
        return [users, installed]
    if chosen == writable():
        return [chosen, installed]
    return [chosen, users, installed]


def to_fill() -> Path:
    """Where to compile ahead. Unless another is chosen, it is the installation's, which every user finds."""
    chosen, users, installed = _folders()
    candidates = [chosen] if chosen else [installed, users]
    for folder in candidates:
        if _can_write(folder):
            return folder
    raise InputError(f"{candidates[0]} cannot be written. Set NUMBA_CACHE_DIR to a folder that can.")
