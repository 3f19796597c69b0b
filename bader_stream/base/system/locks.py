"""Locks between processes, on file systems that have them."""

import errno
import tempfile
from contextlib import AbstractContextManager
from pathlib import Path

from bader_stream.base.system import host
from bader_stream.base.system.disk import UNSUPPORTED

_NO_LOCKS = {errno.ENOLCK, *UNSUPPORTED}


def _has_locks(folder: Path) -> bool:
    """Lustre may be mounted without flock, and NFS without its lock service.

    Filelock cannot be asked. By version, it takes such a refusal for a lock that is held, or raises an error, or turns
    to a marker file that a killed process leaves behind.
    """
    if host.WINDOWS:
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True


def acquire(path: Path, seconds: float) -> AbstractContextManager[object] | None:
    """A held lock, which leaving it as a context releases, or None where there are no locks.

    Raises TimeoutError if another holds it for over `seconds`. The file may or may not outlast the lock.
    """
    from filelock import FileLock

    if not _has_locks(path.parent):
        return None
    return FileLock(path).acquire(timeout=seconds)
