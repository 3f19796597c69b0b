"""Syncing, changing files that others hold open, and the files that systems leave about."""

import errno
import os
import re
import time
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from bader_stream.base.console import warn_once
from bader_stream.base.errors import RunError
from bader_stream.base.system import host

UNSUPPORTED = {errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP}
"""How file systems say that they lack a feature."""

# Seconds between tries, two in all. A judgement: time for a virus scanner, or a reader of the store, to let go.
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.5, 1.0)
# From the Finder, Explorer and Excel, and what NFS and FUSE keep of a file that is deleted while open.
_LITTER = r"\.DS_Store|\._.+|Thumbs\.db|desktop\.ini|~\$.+|\.nfs[0-9a-f]+|\.fuse_hidden[0-9a-f]+"


def _sync(handle: int, what: str, commit: bool) -> None:
    if commit and host.MACOS:
        import fcntl

        # There, fsync leaves data in the drive's own cache. This slow call empties it, of earlier writes too.
        # Network and FAT volumes refuse it.
        with suppress(OSError):
            fcntl.fcntl(handle, fcntl.F_FULLFSYNC)  # type: ignore[attr-defined]
            return
    try:
        os.fsync(handle)
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise
        warn_once(
            f"This file system cannot sync {what} to disk. A run that is stopped or killed is safe, "
            "but a power cut or a crash of the system may damage it."
        )


def sync_file(handle: int, *, commit: bool = False) -> None:
    """Put a file's bytes on disk. With `commit`, all that was synced before is sure to get there too."""
    _sync(handle, "files", commit)


def sync_folder(folder: Path, *, commit: bool = False) -> None:
    """Put the names in a folder on disk. Windows cannot open a folder, and NTFS keeps a journal of its names."""
    if host.WINDOWS:
        return
    handle = os.open(folder, os.O_RDONLY)
    try:
        _sync(handle, "folders", commit)
    finally:
        os.close(handle)


def _means_open_elsewhere(error: OSError) -> bool:
    if host.WINDOWS and error.errno == errno.EACCES:
        return True
    return error.errno in (errno.EBUSY, errno.ETXTBSY)


def when_closed(path: Path, change: Callable[[], object]) -> None:
    """Replace, rename or delete `path`. Windows and its shares refuse while another program has it open."""
    for pause in (*_PAUSES, None):
        try:
            change()
            return
        except OSError as error:
            if not _means_open_elsewhere(error):
                raise
            if pause is None:
                raise RunError(
                    f"{path} cannot be changed: it is open in another program, such as Excel, or is read-only. "
                    "Close it there."
                ) from error
            time.sleep(pause)


def check_closed(path: Path) -> None:
    """Fail now, if replacing the file would. Windows refuses to give an open file even its own name."""
    if host.WINDOWS and path.is_file():
        when_closed(path, lambda: path.rename(path))


def folded(name: str) -> str:
    """Equal for names that some disk takes for one, by their case or their Unicode form."""
    decomposed = unicodedata.normalize("NFD", name)
    return unicodedata.normalize("NFD", decomposed.casefold().upper())


def is_litter(name: str) -> bool:
    """Whether the system made this file, unasked. On Windows, our temporary files have names while they are open."""
    if host.WINDOWS and re.fullmatch(r"tmp[a-z0-9_]{8}", name):
        return True
    return bool(re.fullmatch(_LITTER, name))
