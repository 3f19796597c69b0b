"""Zarr's view of a store's files, made to neither invent data nor lose them."""

import asyncio
import threading
from collections.abc import AsyncIterator, Callable, Iterable
from typing import Any

from zarr.abc.store import Store

from bader_stream.base.errors import InputError, StoreError
from bader_stream.storage.location import Location


def missing_chunk(path: Location, error: FileNotFoundError) -> InputError:
    """A refusal that may or may not mean a missing file keeps its own words."""
    if isinstance(error, InputError):
        return error
    return StoreError(f"{path} is missing, so the run is damaged. Restore it, or run again.")


class Writer:
    """Writes a store's files. Zarr syncs nothing, so a power cut could empty a chunk that held committed draws."""

    def __init__(self, root: Location) -> None:
        self.root = root
        self.last_check: Callable[[], None] | None = None
        self._unsynced_folders: set[Location] = set()
        self._syncing = threading.Lock()

    def write_file(self, key: str, data: bytes | memoryview) -> None:
        path = self.root / key
        path.parent.make_folder()
        with path.replacing(self.last_check) as file:
            file.write(data)
        for _ in key.split("/"):
            path = path.parent
            self._unsynced_folders.add(path)

    def sync(self) -> None:
        """Put the names of all files written so far on disk. A thread waits for those that another has taken on."""
        with self._syncing:
            while self._unsynced_folders:
                self._unsynced_folders.pop().sync()


class ZarrStore(Store):
    """Writes go through a `Writer`. In reading, zarr would fill a missing chunk; here it is an error.

    It serves arrays that are opened by name and have no shards, so it lists nothing and reads only whole files.
    """

    supports_writes = True
    supports_deletes = True
    supports_listing = False

    def __init__(self, writer: Writer, *, read_only: bool) -> None:
        super().__init__(read_only=read_only)
        self.writer = writer

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ZarrStore) and other.writer is self.writer

    def __str__(self) -> str:
        return str(self.writer.root)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if byte_range is not None:
            raise NotImplementedError("a run's files are read whole")
        path = self.writer.root / key
        try:
            return prototype.buffer.from_bytes(await asyncio.to_thread(path.read_bytes))
        except FileNotFoundError as error:
            is_chunk = "c" in key.split("/")
            if self.read_only and is_chunk:
                raise missing_chunk(path, error) from None
            return None

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[tuple[str, Any]]) -> Any:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread((self.writer.root / key).is_file)

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()
        await asyncio.to_thread(self.writer.write_file, key, value.as_numpy_array().data)

    async def delete(self, key: str) -> None:
        self._check_writable()
        await asyncio.to_thread((self.writer.root / key).remove)

    async def delete_dir(self, prefix: str) -> None:
        await self.delete(prefix)

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        return self.list_prefix(prefix)

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        raise NotImplementedError("a run's arrays are opened by name")
