"""The requests that `Remote` makes of a server. `bucket.py` and `web.py` make them."""

import io
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from bader_stream.base.errors import InputError
from bader_stream.storage.patience import Patience

Content = bytes | BinaryIO | Path


class Server(ABC):
    """Each request is retried through an outage. Unless a subclass says otherwise, it lists and writes nothing."""

    def __init__(self, root: str) -> None:
        self.root = root
        self.patience = Patience()

    def url(self, key: str) -> str:
        """For messages."""
        return f"{self.root}/{key}".rstrip("/")

    @abstractmethod
    def get(self, key: str, file: BinaryIO) -> str:
        """Copy an object into an empty file. Gives the tag of this version of it."""

    @abstractmethod
    def head(self, key: str) -> str:
        """The object's tag."""

    def tag(self, key: str) -> str | None:
        """The object's version tag, or None if there is no such object."""
        try:
            return self.head(key)
        except FileNotFoundError:
            return None

    def read_tagged(self, key: str) -> tuple[bytes, str]:
        content = io.BytesIO()
        tag = self.get(key, content)
        return content.getvalue(), tag

    def children(self, key: str) -> list[str]:
        """The keys of the objects and folders directly in a folder."""
        return []

    def sizes(self, key: str) -> dict[str, int]:
        """The size in bytes of each object below a folder."""
        return {}

    def _read_only(self, key: str) -> InputError:
        return InputError(
            f"{self.url(key)} is on a web server, where nothing can be written. Use a folder or a bucket."
        )

    def check_writable(self, key: str) -> None:
        raise self._read_only(key)

    def put(self, key: str, content: Content, before: Callable[[], None]) -> None:
        """The object appears whole, or not at all. `before` is called before each try, and may raise."""
        raise self._read_only(key)

    def put_if(self, key: str, content: bytes, tag: str | None) -> str:
        """Write only over the version with this tag, or where nothing is; else raise `Changed`. Gives the new tag."""
        raise self._read_only(key)

    def delete(self, keys: list[str], before: Callable[[], None]) -> None:
        """Delete the objects with these keys. One that does not exist is passed over."""
        raise self._read_only(keys[0])
