"""Zarr's stores, made to neither invent data nor lose them."""

import asyncio
from collections.abc import Callable
from pathlib import Path
from typing import Any

from zarr.abc.store import Store
from zarr.storage import LocalStore, ObjectStore

from bader_stream.base.errors import StoreError
from bader_stream.base.files import replacing
from bader_stream.base.storage.path import Location
from bader_stream.base.storage.service import connect, explained
from bader_stream.base.system.disk import sync_folder


def missing_chunk(path: Location) -> StoreError:
    return StoreError(f"{path} is missing, so the run is damaged. Restore it, or run again.")


class Writer:
    """Writes a store's files. Zarr syncs nothing, so a power cut could empty a chunk that held committed draws."""

    def __init__(self, root: Location) -> None:
        self.root = root
        self.last_check: Callable[[], None] | None = None
        self._unsynced_folders: set[Path] = set()

    def write_file(self, key: str, data: bytes | memoryview) -> None:
        path = self.root / key
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path, self.last_check) as file:
            file.write(data)
        if isinstance(path, Path):
            folders_up_to_root = path.parents[: key.count("/") + 1]
            self._unsynced_folders.update(folders_up_to_root)

    def sync(self) -> None:
        """Put the names of all files written so far on disk."""
        while self._unsynced_folders:
            sync_folder(self._unsynced_folders.pop())


class _CheckedStore:
    """Writes go through a `Writer`. In reading, zarr would fill a missing chunk; here it is an error."""

    writer: Writer
    read_only: Any

    async def get(self, key: str, *arguments: Any, **options: Any) -> Any:
        value = await super().get(key, *arguments, **options)  # type: ignore[misc]
        is_chunk = "c" in key.split("/")
        if value is None and self.read_only and is_chunk:
            raise missing_chunk(self.writer.root / key)
        return value

    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(self.writer.write_file, key, value.as_numpy_array().data)

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not await asyncio.to_thread((self.writer.root / key).is_file):
            await self.set(key, value)


class _CheckedLocalStore(_CheckedStore, LocalStore):
    pass


class _CheckedObjectStore(_CheckedStore, ObjectStore):
    async def get(self, key: str, *arguments: Any, **options: Any) -> Any:
        with explained(self.writer.root / key):
            return await super().get(key, *arguments, **options)

    async def delete(self, key: str) -> None:
        with explained(self.writer.root / key):
            await super().delete(key)

    async def delete_dir(self, prefix: str) -> None:
        with explained(self.writer.root / prefix):
            await super().delete_dir(prefix)


def zarr_store(writer: Writer, *, read_only: bool) -> Store:
    store: _CheckedLocalStore | _CheckedObjectStore
    if isinstance(writer.root, Path):
        store = _CheckedLocalStore(writer.root, read_only=read_only)
    else:
        store = _CheckedObjectStore(connect(writer.root.url), read_only=read_only)
    store.writer = writer
    return store
