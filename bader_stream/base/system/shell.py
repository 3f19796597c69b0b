"""Quoting, signals and pipes."""

import errno
import re
import shlex
import signal
from collections.abc import Iterator
from contextlib import contextmanager

from bader_stream.base.system import host


def quote(word: str) -> str:
    """One word of a command, for the user to paste. Of Windows' two shells, cmd knows no single quotes."""
    if not host.WINDOWS:
        return shlex.quote(word)
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    # Backslashes are special only before a quote, the closing one included.
    backslashes_doubled = re.sub(r'(\\+)(?="|\Z)', r"\1\1", word)
    escaped = backslashes_doubled.replace('"', r"\"")
    return f'"{escaped}"'


def stop_signals() -> tuple[int, ...]:
    """Those that ask a process to stop: Ctrl-C, SIGTERM and, on Windows, Ctrl-Break."""
    if host.WINDOWS:
        return signal.SIGINT, signal.SIGTERM, signal.SIGBREAK  # type: ignore[attr-defined]
    return signal.SIGINT, signal.SIGTERM


@contextmanager
def writing_to_pipe() -> Iterator[None]:
    """A reader that has left is a BrokenPipeError. Windows calls it an invalid argument."""
    try:
        yield
    except OSError as error:
        if host.WINDOWS and error.errno == errno.EINVAL:
            raise BrokenPipeError from error
        raise
