"""Recognise what the user passed, by its content, and open it with the right reader."""

import itertools
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bader_stream.base.errors import InputError
from bader_stream.base.wording import listed
from bader_stream.reading.format import Format, Source
from bader_stream.reading.formats import all_formats
from bader_stream.reading.joined import JoinedTable, is_star
from bader_stream.reading.paths import is_path
from bader_stream.reading.tables.table import MOST_LIBRARIES, Context, Table

log = logging.getLogger(__name__)


def _is_one_table(folder: Path) -> bool:
    return any((folder / mark).exists() for own in all_formats() for mark in own.folder_marks)


def _open_file(given: Path, context: Context) -> Table:
    source = Source(given, context)
    tests: tuple[Callable[[Format], bool], ...] = (
        lambda own: any((given / mark).exists() for mark in own.folder_marks),
        lambda own: source.start.startswith(own.marks),
        lambda own: source.sample.data.startswith(own.text_marks),
    )
    return next(own.read_file for test in tests for own in all_formats() if own.read_file and test(own))(source)


def _files_in(folder: Path, skip: Any) -> list[Path]:
    """The count files in a folder or, as quantifiers write them, up to two folders down."""
    files = [path for depth in ("*", "*/*", "*/*/*") for path in sorted(folder.glob(depth)) if path.is_file()]
    files = [path for path in files if not any(part.startswith(".") for part in path.relative_to(folder).parts)]
    files = [path for path in files if not (is_path(skip) and Path(skip).exists() and path.samefile(skip))]
    patterns = [own.tool_files for own in all_formats()] + [own.endings for own in all_formats()]
    for pattern in itertools.chain(*patterns):
        if found := [path for path in files if re.fullmatch(rf"({pattern})(\.gz|\.bz2|\.xz)?", path.name)]:
            return [path for path in found if len(path.parts) == len(found[0].parts)]
    raise InputError(f"The folder {folder} holds no count files. Name the files themselves.")


def _open_paths(given: list[Path], sheet: Any, context: Context) -> Table:
    paths, tables = [], []
    for path in given:
        if not path.is_dir() or _is_one_table(path):
            paths.append(path)
            tables.append(_open_file(path, context))
            continue
        failures = {}
        for file in _files_in(path, sheet):
            try:
                tables.append(_open_file(file, context))
                paths.append(file)
            except InputError as error:
                # A folder may hold logs and notes. A library's file must not be passed over like them.
                if not context.sheet_names or file.name in context.sheet_names or file.parent != path:
                    raise
                failures[file.name] = error
        if not tables:
            raise next(iter(failures.values()))
        if failures:
            log.warning(f"Passed over files in {path} that hold no counts: {listed(failures)}.")
    if len(tables) == 1 and not is_star(tables[0]) and len(tables[0].columns) != 1:
        return tables[0]
    return JoinedTable(paths, tables, context)


def open_counts(counts: Any, sheet: Any, context: Context) -> Table:
    """`sheet` is the sample sheet's path, if it has one, so that it is not taken for counts in a folder."""
    counts = [counts] if is_path(counts) else counts
    if isinstance(counts, list | tuple) and counts and all(map(is_path, counts)):
        if len(counts) > 10 * MOST_LIBRARIES:
            raise InputError(f"{len(counts):,} files are over the limit of {MOST_LIBRARIES:,} libraries.")
        return _open_paths([Path(path).expanduser() for path in counts], sheet, context)
    if isinstance(counts, list | tuple) and len({np.size(row) for row in counts}) == 1:
        counts = np.array(counts)
    for own in all_formats():
        if own.read_object and all(hasattr(counts, name) for name in own.attributes):
            return own.read_object(counts, context)
    raise InputError(
        f"Counts cannot be read from a {type(counts).__name__}. Give paths, a DataFrame, an array or AnnData."
    )
