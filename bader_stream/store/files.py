"""Files on disk: writes that are all or nothing, and a zarr store that does not invent missing data."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from zarr.storage import LocalStore

from bader_stream.errors import StoreError


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write a file under another name, and give it its own only once it is whole and on disk."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


class StrictStore(LocalStore):
    """For reading. Zarr would fill a missing chunk with the fill value; here it is an error."""

    async def get(self, key: str, *arguments: Any, **options: Any) -> Any:
        value = await super().get(key, *arguments, **options)
        if value is None and "c" in key.split("/"):
            raise StoreError(f"{self.root / key} is missing, so the run is damaged. Restore it, or run again.")
        return value
