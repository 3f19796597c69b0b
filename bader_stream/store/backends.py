"""Zarr's local store, made to neither invent data nor lose them."""

import asyncio
from collections.abc import Callable
from pathlib import Path
from typing import Any

from zarr.storage import LocalStore

from bader_stream.base.errors import StoreError
from bader_stream.base.files import replacing
from bader_stream.base.system.disk import sync_folder


def missing_chunk(path: Path) -> StoreError:
    return StoreError(f"{path} is missing, so the run is damaged. Restore it, or run again.")


class StrictStore(LocalStore):
    """For reading. Zarr would fill a missing chunk with the fill value; here it is an error."""

    async def get(self, key: str, *arguments: Any, **options: Any) -> Any:
        value = await super().get(key, *arguments, **options)
        if value is None and "c" in key.split("/"):
            raise missing_chunk(self.root / key)
        return value


class DurableStore(LocalStore):
    """For writing. Zarr syncs nothing, so a power cut could empty a chunk that held committed draws."""

    def __init__(self, root: Path, *, read_only: bool = False) -> None:
        super().__init__(root, read_only=read_only)
        self.last_check: Callable[[], None] | None = None
        self._changed: set[Path] = set()

    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(self.write_file, key, value.as_numpy_array().data)

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not (self.root / key).exists():
            await self.set(key, value)

    def write_file(self, key: str, data: bytes | memoryview) -> None:
        path = self.root / key
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path, self.last_check) as file:
            file.write(data)
        self._changed.update(path.parents[: key.count("/") + 1])

    def sync(self) -> None:
        """Put the names of all files written so far on disk."""
        while self._changed:
            sync_folder(self._changed.pop())
