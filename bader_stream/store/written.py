"""Which files beside a store a run wrote. Only those are ever replaced or removed.

The record gives, for each name, the size and checksum of what was written there. It is updated before a file gets
its name, and allows for the file that stood there before, so a crash at any point leaves it true. A name that it
lacks, as in a run of an earlier release, is judged by the file's content.
"""

import io
import json
import shutil
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO, cast

from bader_stream.storage.location import Location
from bader_stream.store import folder as folders
from bader_stream.store.normalisation import Offsets

# Gene sets come last: while they stand, an unrecorded table of enrichment can be recognised.
_NAMES = (*folders.OUTPUTS, folders.GENES, folders.GENE_SETS)
# Bounds the memory of a checksum, and is far more than any file's header takes.
_BYTES_AT_ONCE = 2**20


class _Checksummed(io.RawIOBase):
    """Takes the size and checksum of what is written, and passes it on to any `file`."""

    def __init__(self, file: BinaryIO | None = None) -> None:
        self.file = file
        self.size = 0
        self.checksum = 0

    def write(self, data: Any) -> int:
        size = memoryview(data).nbytes
        self.size += size
        self.checksum = zlib.crc32(data, self.checksum)
        if self.file is not None:
            self.file.write(data)
        return size

    @property
    def fingerprint(self) -> dict[str, int]:
        return {"bytes": self.size, "crc32": self.checksum}


def _fingerprint(path: Location) -> dict[str, int]:
    content = _Checksummed()
    with path.open("rb") as file:
        while piece := file.read(_BYTES_AT_ONCE):
            content.write(piece)
    return content.fingerprint


def _read_record(folder: Location) -> dict[str, list[dict[str, int]]]:
    entries = folders.document(folder / folders.RECORD).get("files")
    if not isinstance(entries, dict):
        return {}
    return {name: versions for name, versions in entries.items() if isinstance(versions, list)}


def _write_record(folder: Location, entries: dict[str, list[dict[str, int]]]) -> None:
    folders.check_record(folder)
    (folder / folders.WORK).make_folder()
    with (folder / folders.RECORD).replacing() as file:
        file.write(json.dumps({"program": folders.PROGRAM, "files": entries}, indent=1).encode())
    (folder / folders.WORK).sync()


def _looks_like_ours(folder: Location, name: str) -> bool:
    # It imports numpy, which `--help` must not wait for.
    from bader_stream.store.migrations import begins_like_ours

    if name == folders.GENE_SETS:
        sets = folders.document(folder / name)
        return bool(sets) and all(isinstance(members, list) for members in sets.values())
    with (folder / name).open("rb") as file:
        return begins_like_ours(name, file.read(_BYTES_AT_ONCE))


def _could_have_written(folder: Location, name: str) -> bool:
    """Whether the run in the folder is of a kind that writes this file."""
    if name == folders.GENE_SETS:
        return folders.holds_run(folder) or folders.holds_request(folder)
    if name == folders.REPORT and folders.holds_index(folder):
        return True
    if not folders.holds_run(folder):
        return False
    if name == folders.ENRICHMENT:
        return (folder / folders.GENE_SETS).is_file()
    if name == folders.GENES:
        attributes = folders.document(folder / folders.STORE / "zarr.json")["attributes"]
        return bool(attributes.get("input", {}).get("offsets") == Offsets.GENE_TOTALS)
    return True


def is_ours(folder: Location, name: str) -> bool:
    """Whether the file is there, and is as a run wrote it."""
    if not (folder / name).is_file():
        return False
    versions = _read_record(folder).get(name)
    if versions is None:
        return _could_have_written(folder, name) and _looks_like_ours(folder, name)
    return bool(versions) and _fingerprint(folder / name) in versions


def is_readable(folder: Location, name: str) -> bool:
    """Whether the file may be shown as the run's. That needs less proof, for a run may be copied without WORK."""
    if name in _read_record(folder):
        return is_ours(folder, name)
    return (folder / name).is_file() and _looks_like_ours(folder, name)


def check_replaceable(folder: Location, names: Iterable[str]) -> None:
    """Refuse if writing these files would replace one of the user's."""
    existing = [name for name in names if (folder / name).exists()]
    foreign = [name for name in existing if not is_ours(folder, name)]
    if foreign:
        record = _read_record(folder)
        raise folders.in_the_way(folder, foreign, edited=any(record.get(name) for name in foreign))


def check_removable(folder: Location) -> None:
    """Refuse if `remove_all` would meet a file that is held open."""
    for name in _NAMES:
        if is_ours(folder, name):
            (folder / name).check_closed()


@contextmanager
def replacing(folder: Location, name: str) -> Iterator[BinaryIO]:
    """Write one of the run's files, whole or not at all, and record it."""
    with (folder / name).replacing() as file:
        content = _Checksummed(file)
        yield cast(BinaryIO, content)
        check_replaceable(folder, [name])
        versions = [content.fingerprint]
        if (folder / name).is_file():
            versions.append(_fingerprint(folder / name))
        _write_record(folder, _read_record(folder) | {name: versions})


def move_all(folder: Location, target: Location) -> None:
    """Move the files that a run wrote to another run's folder. After a crash, a second call moves the rest."""
    for name in _NAMES:
        if is_ours(folder, name):
            with (folder / name).open("rb") as original, replacing(target, name) as copy:
                shutil.copyfileobj(original, copy)
    target.sync()
    remove_all(folder)


def remove_all(folder: Location) -> None:
    """Remove the files that a run wrote, and record that whatever is left under their names is the user's."""
    for name in _NAMES:
        if is_ours(folder, name):
            (folder / name).remove()
    _write_record(folder, {name: [] for name in _NAMES})
