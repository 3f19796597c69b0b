"""Which of a folder's files may be counts."""

import itertools
import re
from pathlib import Path
from typing import Any

from bader_stream.base.errors import InputError
from bader_stream.base.remote.path import as_location, is_url
from bader_stream.reading.formats import all_formats
from bader_stream.reading.paths import is_path
from bader_stream.reading.tables.table import Context

_NOTES = re.compile(r"(readme|manifest|md5sums?|filelist|licen[cs]e)(\.\w+)?|thumbs\.db|desktop\.ini", re.IGNORECASE)
# What counting tools write beside their counts, under endings that counts have too.
_BY_PRODUCTS = re.compile(r".*(ambig_info\.tsv|infreps\.pq|Log(\.final|\.progress|\.std)?\.out)(\.gz)?")


def is_one_table(folder: Path) -> bool:
    return any((folder / mark).exists() for own in all_formats() for mark in own.folder_marks)


def _is_given(path: Path, given: Any, context: Context) -> bool:
    if is_path(given) and is_url(given):
        return context.shown(path) == as_location(given)
    if not (is_path(given) and Path(given).exists()):
        return False
    return path.samefile(given) or (context.shown(path) != path and path.name == Path(given).name)


def files_in(folder: Path, sheet: Any, context: Context) -> list[Path]:
    """The count files in a folder or, as quantifiers write them, up to two folders down."""
    files = [path for depth in ("*", "*/*", "*/*/*") for path in sorted(folder.glob(depth)) if path.is_file()]
    files = [path for path in files if not any(part.startswith(".") for part in path.relative_to(folder).parts)]
    files = [path for path in files if not (_NOTES.fullmatch(path.name) or _BY_PRODUCTS.fullmatch(path.name))]
    side_tables = (sheet, context.options.tx2gene)
    files = [path for path in files if not any(_is_given(path, given, context) for given in side_tables)]
    patterns = [own.tool_files for own in all_formats()] + [own.endings for own in all_formats()]
    if context.options.tx2gene is not None or context.options.usage:
        patterns.insert(0, (r"quant\.sf", r".*isoforms\.results"))
    # Where no name is familiar, the content decides.
    for pattern in itertools.chain(*patterns, [".*"]):
        if found := [path for path in files if re.fullmatch(rf"(?i)({pattern})(\.gz|\.bz2|\.xz)?", path.name)]:
            return [path for path in found if len(path.parts) == len(found[0].parts)]
    raise InputError(f"{context.shown(folder)} holds no count files. Name the files themselves.")
