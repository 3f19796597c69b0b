"""All that a run asks of the place where its files lie. `local.py` and `remote.py` are the two sides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self, TypeVar

Item = TypeVar("Item")


class FolderSwap(NamedTuple):
    """How to replace or remove a folder so that a crash leaves nothing that cannot be told from a user's files.

    A disk renames whole folders, to and from two spare names. A bucket cannot, so there one file stays to the end.
    """

    incoming: "Location"
    outgoing: "Location"
    marker: str
    """The name of the file that shows whose the folder is."""
    placeholder: bytes
    """What that file holds while the others come and go."""


class Location(ABC):
    """A file or a folder, which need not exist. Reading what is missing raises `FileNotFoundError`."""

    @abstractmethod
    def __truediv__(self, name: str) -> Self: ...

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    @abstractmethod
    def parent(self) -> Self: ...

    @abstractmethod
    def absolute(self) -> Self: ...

    @property
    @abstractmethod
    def on_disk(self) -> Path | None:
        """Its path, if it is on this machine."""

    @property
    def for_users(self) -> "Path | Location":
        """What the public functions give: a plain path where there is one."""
        return self.on_disk or self

    @abstractmethod
    def scratch_folder(self) -> Path:
        """An existing folder of this machine, for the temporary files of a run that lies here."""

    # Looking

    @abstractmethod
    def exists(self) -> bool:
        """Whether anything takes this name."""

    @abstractmethod
    def is_file(self) -> bool: ...

    @abstractmethod
    def is_dir(self) -> bool: ...

    @abstractmethod
    def names(self) -> set[str]:
        """Of what lies directly in this folder, without the system's litter. Empty if it is no folder."""

    @abstractmethod
    def is_same_folder(self, other: Self) -> bool:
        """For an existing folder and one beside it. Where case does not count, two names may lead to one."""

    @abstractmethod
    def unfinished_files(self, *, below: bool) -> list[Self]:
        """What killed writers left of `replacing` in this folder and, with `below`, in those within it."""

    # Reading

    @abstractmethod
    def read_bytes(self) -> bytes: ...

    @abstractmethod
    def open(self, mode: str = "rb") -> BinaryIO:
        """For reading only."""

    @abstractmethod
    def for_each(self, read: Callable[[Item], object], items: Iterable[Item]) -> None:
        """Make several reads here, side by side if that is quicker."""

    # Writing

    @abstractmethod
    def check_writable(self) -> None:
        """Refuse a kind of place that can never be written."""

    @abstractmethod
    def check_closed(self) -> None:
        """Refuse now, if another program holds this file so that it cannot be replaced."""

    @abstractmethod
    def make_folder(self) -> None:
        """Make this folder and those above it, unless it exists."""

    @abstractmethod
    def replacing(
        self, last_check: Callable[[], None] | None = None, *, commit: bool = False
    ) -> AbstractContextManager[BinaryIO]:
        """Write this file whole or not at all. `last_check` is called just before it appears, and may raise.

        `commit` is for a file that makes earlier ones count.
        """

    def write_bytes(self, data: bytes) -> None:
        with self.replacing() as file:
            file.write(data)

    @abstractmethod
    def sync(self, *, commit: bool = False) -> None:
        """Make the names in this folder outlast a power cut."""

    @abstractmethod
    def replacing_folder(self, swap: FolderSwap) -> AbstractContextManager[Path]:
        """Gives a path of this machine at which to make a folder, which then takes the place of this one."""

    @abstractmethod
    def lock(self, name: str) -> AbstractContextManager[object] | None:
        """Be this folder's only writer, through its file `name`, until the context ends or the process dies.

        Raises `TimeoutError` if another is. None if there are no locks here.
        """

    # Removing

    @abstractmethod
    def remove(self) -> None:
        """The file, or the folder with all in it, if there is one."""

    @abstractmethod
    def remove_if_empty(self) -> None: ...

    @abstractmethod
    def remove_folder(self, swap: FolderSwap) -> None:
        """See `FolderSwap`."""
