"""Objects in a bucket, or on a web server."""

import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import quote, unquote

from bader_stream.base.errors import InputError
from bader_stream.base.system.disk import is_litter
from bader_stream.storage import lease
from bader_stream.storage.connections import WEB, connect
from bader_stream.storage.faults import Refused
from bader_stream.storage.location import FolderSwap, Item, Location
from bader_stream.storage.patience import at_once
from bader_stream.storage.server import Content, Server

# A larger upload waits in a temporary file. A judgement: a chunk of draws (1 MiB) fits, and many threads take little.
_MOST_BYTES_IN_MEMORY = 2**22


@dataclass(frozen=True)
class Remote(Location):
    """See `Location`. A folder exists as long as some object's key starts with it. A web server lists no folders."""

    root: str
    """The scheme, and the bucket or host."""
    key: str = ""
    """On a web server, it is the URL's path as it was given, with its escapes."""

    def __str__(self) -> str:
        return f"{self.root}/{self.key}".rstrip("/")

    def __truediv__(self, name: str) -> "Remote":
        part = quote(name) if self._is_web else name
        return Remote(self.root, f"{self.key}/{part}".strip("/"))

    @property
    def _is_web(self) -> bool:
        return self.root.partition(":")[0] in WEB

    @property
    def _plain_key(self) -> str:
        """The key as a relative path, without a URL's escapes."""
        return unquote(self.key).strip("/") if self._is_web else self.key

    @property
    def name(self) -> str:
        return self._plain_key.rpartition("/")[2]

    @property
    def parent(self) -> "Remote":
        return Remote(self.root, self.key.rpartition("/")[0])

    def absolute(self) -> "Remote":
        return self

    @property
    def on_disk(self) -> None:
        return None

    def scratch_folder(self) -> Path:
        return Path(tempfile.gettempdir())

    @property
    def _server(self) -> Server:
        return connect(self.root)

    def exists(self) -> bool:
        return self.is_dir() or self.is_file()

    def is_file(self) -> bool:
        return bool(self.key) and self._server.tag(self.key) is not None

    def is_dir(self) -> bool:
        return bool(self._server.children(self.key))

    def names(self) -> set[str]:
        names = (child.rpartition("/")[2] for child in self._server.children(self.key))
        return {name for name in names if not is_litter(name)}

    def files(self) -> dict["Remote", int]:
        """All objects below, with their sizes."""
        return {Remote(self.root, key): size for key, size in self._server.sizes(self.key).items()}

    def is_same_folder(self, other: "Remote") -> bool:
        return self == other

    def unfinished_files(self, *, below: bool) -> list["Remote"]:
        """An upload that is cut short leaves no object."""
        return []

    def read_bytes(self) -> bytes:
        return self._server.read_tagged(self.key)[0]

    def open(self, mode: str = "rb") -> BinaryIO:
        """A temporary copy."""
        file = tempfile.TemporaryFile()  # noqa: SIM115
        self._server.get(self.key, file)
        file.seek(0)
        return file

    def for_each(self, read: Callable[[Item], object], items: Iterable[Item]) -> None:
        at_once(read, items)

    def _fetch(self, folder: Path) -> None:
        target = folder / self._plain_key
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("w+b") as file:
            self._server.get(self.key, file)

    def _fetch_all(self, sizes: dict["Remote", int], folder: Path) -> None:
        total = sum(sizes.values())
        if total > shutil.disk_usage(folder).free:
            raise InputError(
                f"{self} holds {total / 1e9:,.1f} GB, too much for {folder.parent}. Name the files themselves."
            )
        # An empty object can mark a folder.
        parents = {remote.parent for remote in sizes}
        leaves = [remote for remote in sizes if remote not in parents]
        wanted = [remote for remote in leaves if sizes[remote] > 0 or "." in remote.name]
        at_once(lambda remote: remote._fetch(folder), wanted)

    def _files_if_allowed(self) -> dict["Remote", int]:
        try:
            return self.files()
        except Refused:
            return {}

    def download(self, folder: Path) -> Path:
        """Copy this object, or else all below it, into `folder`, under their keys. Only the second needs a listing."""
        target = folder / self._plain_key
        if not self.key:
            self._fetch_all(self.files(), folder)
            return target
        failure: InputError | None = None
        try:
            self._fetch(folder)
        except Refused as refusal:
            failure = refusal
        except FileNotFoundError:
            failure = InputError(f"There is no file at {self}. Check the URL.")
        may_be_folder = failure or not target.stat().st_size
        sizes = self._files_if_allowed() if may_be_folder else {}
        if sizes:
            target.unlink()
            self._fetch_all(sizes, folder)
        elif failure:
            raise failure
        return target

    def check_writable(self) -> None:
        self._server.check_writable(self.key)

    def check_closed(self) -> None:
        """Nothing holds an object open."""

    def make_folder(self) -> None:
        self.check_writable()

    def _put(self, content: Content) -> None:
        self._server.put(self.key, content, before=partial(lease.confirm, str(self)))

    def _commit(self, content: bytes) -> None:
        lease.commit(self._server, self.key, content)

    def _delete(self, objects: Iterable["Remote"]) -> None:
        keys = [remote.key for remote in objects]
        if keys:
            self._server.delete(keys, before=partial(lease.confirm, str(self)))

    @contextmanager
    def replacing(self, last_check: Callable[[], None] | None = None, *, commit: bool = False) -> Iterator[BinaryIO]:
        self.check_writable()
        file: Any
        with tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY) as file:
            yield file
            size = file.tell()
            file.seek(0)
            if last_check:
                last_check()
            if commit:
                self._commit(file.read())
            else:
                self._put(file.read() if size <= _MOST_BYTES_IN_MEMORY else file)

    def sync(self, *, commit: bool = False) -> None:
        """An object is safe once its upload is answered."""

    def _empty(self, swap: FolderSwap) -> None:
        marker = self / swap.marker
        marker._commit(swap.placeholder)
        self._delete(remote for remote in self.files() if remote != marker)

    @contextmanager
    def replacing_folder(self, swap: FolderSwap) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(prefix="bader-stream-") as scratch:
            new = Path(scratch, self.name)
            yield new
            self._empty(swap)
            others = [path for path in new.rglob("*") if path.is_file() and path != new / swap.marker]
            at_once(lambda path: (self / path.relative_to(new).as_posix())._put(path), others)
            (self / swap.marker)._commit((new / swap.marker).read_bytes())

    def lock(self, name: str) -> AbstractContextManager[object]:
        return lease.Lease(self._server, self.key, (self / name).key)

    def remove(self) -> None:
        self._delete(self.files() or [self])

    def remove_if_empty(self) -> None:
        """An empty folder is gone already."""

    def remove_folder(self, swap: FolderSwap) -> None:
        self._empty(swap)
        self._delete([self / swap.marker])
