"""Writes that are all or nothing, and on disk before they count."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from bader_stream.base.system.disk import sync_file, when_closed

PARTIAL = ".partial"


@contextmanager
def replacing(path: Path, last_check: Callable[[], None] | None = None, *, commit: bool = False) -> Iterator[BinaryIO]:
    """Write a file under another name, and give it its own only once it is whole and on disk.

    `commit` is for a file that makes earlier ones count: see `sync_file`.
    """
    partial = path.with_name(f".{path.name}.{os.urandom(4).hex()}{PARTIAL}")

    def take_place() -> None:
        if last_check:
            last_check()
        partial.replace(path)

    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            sync_file(file.fileno(), commit=commit)
        when_closed(path, take_place)
    finally:
        partial.unlink(missing_ok=True)
