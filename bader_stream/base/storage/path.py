"""A URL that stands in for a `Path`, as far as a run's folder needs."""

import fnmatch
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, TypeVar
from urllib.parse import quote, unquote

from bader_stream.base.errors import InputError
from bader_stream.base.storage.service import SCHEMES, WEB, Changed, Refused, connect, explained
from bader_stream.base.wording import listed

Item = TypeVar("Item")
Result = TypeVar("Result")

# Judgements: more requests hide more latency, and larger parts need fewer requests; both cost memory.
_REQUESTS_AT_ONCE = 8
# S3 takes no part under 5 MiB.
_PART_BYTES = 2**23


def at_once(request: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Requests spend their time waiting, so several share it."""
    pool = ThreadPoolExecutor(_REQUESTS_AT_ONCE)
    try:
        return list(pool.map(request, items))
    finally:
        pool.shutdown(cancel_futures=True)


@dataclass(frozen=True, order=True)
class Remote:
    """A folder exists as long as some object's key starts with it. A web server lists no folders."""

    root: str
    """The scheme, and the bucket or host."""
    key: str = ""

    def __truediv__(self, name: str) -> "Remote":
        return Remote(self.root, f"{self.key}/{name}".strip("/"))

    def __str__(self) -> str:
        return f"{self.root}/{self.key}".rstrip("/")

    @property
    def url(self) -> str:
        return f"{self.root}/{quote(self.key)}"

    @property
    def name(self) -> str:
        return self.key.rpartition("/")[2]

    @property
    def parent(self) -> "Remote":
        return Remote(self.root, self.key.rpartition("/")[0])

    @property
    def on_web(self) -> bool:
        return self.root.partition(":")[0] in WEB

    def absolute(self) -> "Remote":
        return self

    def mkdir(self, **_: bool) -> None:
        self.check_writable()

    def check_writable(self) -> None:
        if self.on_web:
            raise InputError(f"{self} is on a web server, where nothing can be written. Use a folder or a bucket.")

    def _get(self) -> Any:
        try:
            with explained(self):
                return connect(self.root).get(self.key)
        except Refused:
            # Buckets that serve the web refuse what they do not have.
            if self.on_web and self.name != "zarr.json":
                raise FileNotFoundError(f"{self} does not exist") from None
            raise

    def read_tagged(self) -> tuple[bytes, str]:
        """The bytes, and the tag of this version of them."""
        answer = self._get()
        with explained(self):
            tag = answer.meta["e_tag"]
            return bytes(answer.bytes()), tag

    def read_bytes(self) -> bytes:
        return self.read_tagged()[0]

    def copy_to(self, file: BinaryIO) -> None:
        answer = self._get()
        with explained(self):
            for piece in answer.stream(_PART_BYTES):
                file.write(piece)

    def open(self, _mode: str = "rb") -> BinaryIO:
        """A temporary copy, for reading."""
        file = tempfile.TemporaryFile()  # noqa: SIM115
        self.copy_to(file)
        file.seek(0)
        return file

    def write_bytes(self, data: bytes | memoryview | BinaryIO | Path) -> None:
        """An object appears whole, or not at all."""
        self.check_writable()
        with explained(self):
            connect(self.root).put(self.key, data, chunk_size=_PART_BYTES, max_concurrency=2)

    def swap(self, data: bytes, tag: str | None) -> str:
        """Write only over the version with this tag, or where nothing is; else raise `Changed`. Gives the new tag."""
        self.check_writable()
        try:
            with explained(self):
                mode = "create" if tag is None else self._version(tag)
                return connect(self.root).put(self.key, data, mode=mode, use_multipart=False)["e_tag"]
        except (Changed, FileNotFoundError):
            # A write whose answer was lost is sent again, and then meets itself.
            with suppress(FileNotFoundError):
                stored, stored_tag = self.read_tagged()
                if stored == data:
                    return stored_tag
            raise Changed from None

    def _version(self, tag: str) -> dict[str, str]:
        """Google's store compares generations, not tags."""
        if not self.root.startswith("gs:"):
            return {"e_tag": tag}
        found = connect(self.root).head(self.key)
        if found["e_tag"] != tag:
            raise Changed
        return {"e_tag": tag, "version": found["version"]}

    def tag(self) -> str | None:
        """None if there is no such object."""
        if not self.key:
            return None
        try:
            with explained(self):
                return connect(self.root).head(self.key)["e_tag"] or ""
        except FileNotFoundError:
            return None
        except Refused:
            if self.on_web:
                return None
            raise

    def is_file(self) -> bool:
        return self.tag() is not None

    def is_dir(self) -> bool:
        return bool(self.iterdir())

    def exists(self) -> bool:
        return self.is_file() or self.is_dir()

    def iterdir(self) -> list["Remote"]:
        if self.on_web:
            return []
        with explained(self):
            found = connect(self.root).list_with_delimiter(self.key or None)
        keys = [*found["common_prefixes"], *(entry["path"] for entry in found["objects"])]
        return [Remote(self.root, key) for key in keys if key != self.key]

    def glob(self, pattern: str) -> Iterator["Remote"]:
        first, _, rest = pattern.partition("/")
        for child in self.iterdir():
            if not fnmatch.fnmatchcase(child.name, first):
                continue
            if rest:
                yield from child.glob(rest)
            else:
                yield child

    def files(self) -> dict["Remote", int]:
        """All objects below, with their sizes."""
        if self.on_web:
            return {}
        with explained(self):
            found = connect(self.root).list(self.key or None).collect()
        return {Remote(self.root, entry["path"]): entry["size"] for entry in found if entry["path"] != self.key}

    def unlink(self, missing_ok: bool = True) -> None:
        delete([self])

    def download(self, folder: Path) -> Path:
        """Copy this object, or all below it, into `folder`, under their keys."""

        def fetch(remote: Remote) -> None:
            target = folder / remote.key
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("wb") as file:
                remote.copy_to(file)

        files = self.files()
        size = sum(files.values())
        if size > shutil.disk_usage(folder).free:
            raise InputError(
                f"{self} holds {size / 1e9:,.1f} GB, too much for {folder.parent}. Name the files themselves."
            )
        # An empty object can mark a folder.
        parents = {remote.parent for remote in files}
        leaves = [remote for remote in files if remote not in parents]
        wanted = [remote for remote in leaves if files[remote] > 0 or "." in remote.name]
        try:
            at_once(fetch, wanted or [self])
        except (FileNotFoundError, IsADirectoryError):
            raise InputError(f"There is no file at {self}. Check the URL.") from None
        return folder / self.key


def delete(objects: list[Remote]) -> None:
    if objects:
        objects[0].check_writable()
        with suppress(FileNotFoundError), explained(objects[0]):
            connect(objects[0].root).delete([remote.key for remote in objects])


Location = Path | Remote


def is_url(given: object) -> bool:
    if isinstance(given, Remote):
        return True
    # A `Path` drops the second slash.
    return bool(re.match(rf"(?i)[a-z][a-z0-9+]+://|({'|'.join(SCHEMES)}):[/\\]", str(given)))


def _may_hold_credentials(scheme: str, host: str, rest: str) -> bool:
    """`rest` is all that follows the scheme."""
    if "?" in rest or "@" in host:
        return True
    # A slash in a secret key puts the @ past what looks like the host. On the web, a colon is a port.
    return "@" in rest and ":" in host and scheme not in WEB


def as_location(given: str | os.PathLike[str] | Remote) -> Location:
    """What a user names: a URL, or a path on this machine."""
    if isinstance(given, Remote):
        return given
    if not is_url(given):
        return Path(given).expanduser()
    url = given if isinstance(given, str) else Path(given).as_posix()
    scheme, _, rest = url.partition(":")
    scheme = scheme.lower()
    host, _, key = rest.lstrip("/").partition("/")
    if scheme not in SCHEMES:
        raise InputError(f"URLs that start with {scheme}:// are not known. Give a path, or one of {listed(SCHEMES)}.")
    if _may_hold_credentials(scheme, host, rest):
        raise InputError(
            f"A {scheme}:// URL has a name, a password or a query in it, which would be stored with the run. "
            "Put credentials in the environment, or download the file first."
        )
    if scheme in WEB:
        key = unquote(key)
    parts = [part for part in key.split("/") if part not in ("", ".")]
    if not host or ".." in parts:
        raise InputError(f"{given} is no whole URL. Write it as {scheme}://NAME/FOLDER, without '..'.")
    return Remote(f"{scheme}://{host}", "/".join(parts))
