"""Local writes that are all or nothing, and on disk before they count."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from bader_stream.base.system.disk import sync_file, when_closed

PARTIAL = ".partial"


def final_name(name: str) -> str:
    """The name that a file of `replacing` was to get. Any other name comes back as it is."""
    unfinished = re.fullmatch(rf"\.(.+)\.[0-9a-f]{{8}}{re.escape(PARTIAL)}", name)
    return unfinished[1] if unfinished else name


@contextmanager
def replacing(path: Path, last_check: Callable[[], None] | None = None, *, commit: bool = False) -> Iterator[BinaryIO]:
    """Write a file under another name, and give it the final one only once it is whole and on disk.

    `last_check` is called just before that, and may raise to prevent it.
    `commit` is for a file that makes earlier ones count: see `sync_file`.
    """
    partial = path.with_name(f".{path.name}.{os.urandom(4).hex()}{PARTIAL}")

    def rename_to_final() -> None:
        if last_check:
            last_check()
        partial.replace(path)

    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            sync_file(file.fileno(), commit=commit)
        when_closed(path, rename_to_final)
    finally:
        partial.unlink(missing_ok=True)
