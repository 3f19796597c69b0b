"""Files on this machine's disks."""

import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from bader_stream.base import files
from bader_stream.base.system import disk, locks
from bader_stream.storage.location import FolderSwap, Item, Location


@dataclass(frozen=True)
class Local(Location):
    """See `Location`."""

    path: Path

    def __str__(self) -> str:
        return str(self.path)

    def __fspath__(self) -> str:
        return str(self.path)

    def __truediv__(self, name: str) -> "Local":
        return Local(self.path / name)

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def parent(self) -> "Local":
        return Local(self.path.parent)

    def absolute(self) -> "Local":
        return Local(self.path.absolute())

    @property
    def on_disk(self) -> Path:
        return self.path

    def scratch_folder(self) -> Path:
        """This folder, or the closest above it that exists."""
        path = self.path.absolute()
        return next(folder for folder in (path, *path.parents) if folder.is_dir())

    def exists(self) -> bool:
        """A broken link takes its name too."""
        return os.path.lexists(self.path)

    def is_file(self) -> bool:
        return self.path.is_file()

    def is_dir(self) -> bool:
        return self.path.is_dir()

    def names(self) -> set[str]:
        if not self.is_dir():
            return set()
        return {path.name for path in self.path.iterdir() if not disk.is_litter(path.name)}

    def is_same_folder(self, other: "Local") -> bool:
        if not (self.is_dir() and other.is_dir()):
            return False
        if self.path.samefile(other.path):
            return True
        # Some network disks give each spelling an inode of its own, and list the folder under only one of them.
        is_respelled = disk.folded(self.name) == disk.folded(other.name)
        return is_respelled and not {self.name, other.name} <= self.parent.names()

    def unfinished_files(self, *, below: bool) -> list["Local"]:
        find = self.path.rglob if below else self.path.glob
        return [Local(path) for path in find(f".*{files.PARTIAL}")]

    def read_bytes(self) -> bytes:
        return self.path.read_bytes()

    def open(self, mode: str = "rb") -> BinaryIO:
        return self.path.open("rb")

    def for_each(self, read: Callable[[Item], object], items: Iterable[Item]) -> None:
        for item in items:
            read(item)

    def check_writable(self) -> None:
        """Checks nothing: only a write can tell whether writing is allowed here."""

    def check_closed(self) -> None:
        disk.check_closed(self.path)

    def make_folder(self) -> None:
        self.path.mkdir(parents=True, exist_ok=True)

    def replacing(
        self, last_check: Callable[[], None] | None = None, *, commit: bool = False
    ) -> AbstractContextManager[BinaryIO]:
        return files.replacing(self.path, last_check, commit=commit)

    def sync(self, *, commit: bool = False) -> None:
        disk.sync_folder(self.path, commit=commit)

    def _rename(self, target: Location) -> None:
        disk.when_closed(self.path, lambda: self.path.rename(str(target)))

    def _set_aside(self, swap: FolderSwap) -> None:
        swap.outgoing.remove()
        if self.exists():
            self._rename(swap.outgoing)

    @contextmanager
    def replacing_folder(self, swap: FolderSwap) -> Iterator[Path]:
        incoming = Local(Path(str(swap.incoming)))
        yield incoming.path
        self._set_aside(swap)
        incoming._rename(self)
        self.parent.sync(commit=True)
        swap.outgoing.remove()

    def lock(self, name: str) -> AbstractContextManager[object] | None:
        return locks.acquire(self.path / name, seconds=0)

    def remove(self) -> None:
        """Remove the file or the folder. If it is a link, its target stays."""
        if self.is_dir() and not self.path.is_symlink():
            disk.when_closed(self.path, lambda: shutil.rmtree(self.path))
        else:
            disk.when_closed(self.path, lambda: self.path.unlink(missing_ok=True))

    def remove_if_empty(self) -> None:
        """A link to a folder is the user's."""
        if self.is_dir() and not self.path.is_symlink() and not self.names():
            self.remove()

    def remove_folder(self, swap: FolderSwap) -> None:
        self._set_aside(swap)
        swap.outgoing.remove()
