"""Tar and zip archives, which are unpacked into scratch space and then read as folders."""

import lzma
import re
import shutil
import stat
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from bader_stream.base.errors import InputError
from bader_stream.base.wording import quoted
from bader_stream.reading.format import Format, Source
from bader_stream.reading.tables.table import MOST_LIBRARIES

Member = tuple[str, int, IO[bytes]]
"""A file's name, size and content."""

# A quantifier writes a folder of several files for each library. The bound stops an archive that never ends.
_MOST_FILES = 20 * MOST_LIBRARIES
# Only so many of a path's last parts are kept, since systems limit its length. Tools write far fewer.
_DEEPEST = 20
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
# zipfile raises RuntimeError for a password, and for a compression that it lacks.
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError, RuntimeError, OSError)
_UNSAFE = re.compile(r'[\x00-\x1f<>:"|?*\ud800-\udfff]|[. ]$|^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$))', re.IGNORECASE)


def _is_tar(source: Source) -> bool:
    return source.content[257:263] in (b"ustar\0", b"ustar ")


def _is_zip(source: Source) -> bool:
    """Workbooks are zip archives too."""
    if not source.start.startswith(b"PK\x03\x04"):
        return False
    try:
        with zipfile.ZipFile(source.path) as archive:
            return not _WORKBOOK_PARTS & set(archive.namelist())
    except _DAMAGE:
        return False


def _tar_members(path: Path) -> Iterator[Member]:
    with tarfile.open(path) as archive:
        for member in archive:
            if member.issym() or member.islnk():
                raise _link_error(member.name)
            if member.isfile() and (file := archive.extractfile(member)):
                yield member.name, member.size, file
        # tarfile takes a cut between two members for the end, which is marked by a block of zeros.
        archive.fileobj.seek(archive.offset)
        if archive.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError("its end is missing")
        # A compressed file's checksum is checked only at its very end.
        while archive.fileobj.read(2**20):
            pass


def _zip_members(path: Path) -> Iterator[Member]:
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if stat.S_ISLNK(member.external_attr >> 16):
                raise _link_error(member.filename)
            if not member.filename.endswith(("/", "\\")):
                with archive.open(member) as file:
                    yield member.filename, member.file_size, file


def _link_error(name: str) -> InputError:
    return InputError(f"{quoted(name)} is a link, and links are not followed. Unpack it, and give the folder")


def _target_path(name: str, folder: Path) -> Path:
    """Inside the folder, whatever the member calls itself, and under a name that every system allows."""
    parts = [_UNSAFE.sub("_", part) for part in re.split(r"[/\\]", name) if part not in ("", ".", "..")]
    if not parts:
        return folder / "_"
    return folder.joinpath(*parts[-_DEEPEST:])


def _write(members: Iterator[Member], folder: Path) -> None:
    for number, (name, size, file) in enumerate(members):
        if number >= _MOST_FILES or size > shutil.disk_usage(folder).free / 2:
            raise InputError(f"it is too large to unpack in {folder.parent}. Unpack the counts, and give their folder")
        target = _target_path(name, folder)
        if target.exists():
            raise InputError(f"it holds {quoted(name)} twice. Unpack it, and give the files that you mean")
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("xb") as copy:
            shutil.copyfileobj(file, copy)


def _is_added_by_macos(path: Path) -> bool:
    return path.name in ("__MACOSX", ".DS_Store") or path.name.startswith("._")


def _unwrapped(path: Path) -> Path:
    """Archives often wrap everything in one folder, or hold one file."""
    while path.is_dir():
        inside = [entry for entry in path.iterdir() if not _is_added_by_macos(entry)]
        if len(inside) != 1:
            break
        path = inside[0]
    return path


def _unpack(source: Source) -> Path:
    context = source.context
    scratch = tempfile.TemporaryDirectory(dir=context.scratch, ignore_cleanup_errors=True)
    folder = Path(context.open_files.enter_context(scratch))
    context.unpacked[folder] = source.given
    try:
        members = _tar_members(source.path) if _is_tar(source) else _zip_members(source.path)
        _write(members, folder)
    except InputError as error:
        raise InputError(f"{source.given}: {error}.") from None
    except _DAMAGE as error:
        raise InputError(
            f"{source.given} cannot be unpacked ({error}). If it is truncated or damaged, download it again; "
            "otherwise unpack it yourself, and give the folder."
        ) from None
    return _unwrapped(folder)


FORMAT = Format(recognises=lambda source: _is_tar(source) or _is_zip(source), unpack=_unpack)
