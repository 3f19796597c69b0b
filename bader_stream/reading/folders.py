"""Which of a folder's files may be counts."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bader_stream.base.errors import InputError
from bader_stream.reading.formats import all_formats
from bader_stream.reading.paths import is_path
from bader_stream.reading.tables.table import Context
from bader_stream.storage.urls import as_location, is_url

_NOTES = re.compile(r"(readme|manifest|md5sums?|filelist|licen[cs]e)(\.\w+)?|thumbs\.db|desktop\.ini", re.IGNORECASE)
# What counting tools write beside their counts, under endings that counts have too.
_BY_PRODUCTS = re.compile(r".*(ambig_info\.tsv|infreps\.pq|Log(\.final|\.progress|\.std)?\.out)(\.gz)?")


def is_one_table(folder: Path) -> bool:
    """Whether the folder as a whole is of some format, as a zarr store is."""
    return any((folder / mark).exists() for count_format in all_formats() for mark in count_format.folder_marks)


def _is_given(path: Path, given: Any, context: Context) -> bool:
    """Whether `path` is the file that the user gave for another purpose, or a copy of it in an archive."""
    if is_path(given) and is_url(given):
        return context.shown(path) == as_location(given)
    if not (is_path(given) and Path(given).exists()):
        return False
    is_copy = context.shown(path) != path
    return path.samefile(given) or (is_copy and path.name == Path(given).name)


def _cannot_be_counts(path: Path, folder: Path, sheet: Any, context: Context) -> bool:
    is_hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
    if is_hidden or _NOTES.fullmatch(path.name) or _BY_PRODUCTS.fullmatch(path.name):
        return True
    return _is_given(path, sheet, context) or _is_given(path, context.options.tx2gene, context)


def _name_patterns(context: Context) -> Iterator[str]:
    """What count files may be called, best first."""
    if context.options.tx2gene is not None or context.options.usage:
        yield r"quant\.sf"
        yield r".*isoforms\.results"
    for count_format in all_formats():
        yield from count_format.tool_files
    for count_format in all_formats():
        yield from count_format.endings
    # Where no name is familiar, the content decides.
    yield ".*"


def files_in(folder: Path, sheet: Any, context: Context) -> list[Path]:
    """The count files in a folder or, as quantifiers write them, up to two folders down."""
    paths = [path for depth in ("*", "*/*", "*/*/*") for path in sorted(folder.glob(depth))]
    files = [path for path in paths if path.is_file() and not _cannot_be_counts(path, folder, sheet, context)]
    for pattern in _name_patterns(context):
        found = [path for path in files if re.fullmatch(rf"(?i)({pattern})(\.gz|\.bz2|\.xz)?", path.name)]
        if found:
            least_depth = len(found[0].parts)
            return [path for path in found if len(path.parts) == least_depth]
    raise InputError(f"{context.shown(folder)} holds no count files. Name the files themselves.")
