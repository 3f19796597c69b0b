"""Recognise what the user passed, by its content, and open it with the right reader."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag, listed
from bader_stream.reading.folders import files_in, is_one_table
from bader_stream.reading.format import Format, Source
from bader_stream.reading.formats import all_formats
from bader_stream.reading.joined import JoinedTable
from bader_stream.reading.layouts import is_star
from bader_stream.reading.paths import is_path, local
from bader_stream.reading.tables.table import MOST_LIBRARIES, Context, Table

log = logging.getLogger(__name__)

# More files than libraries are allowed, since a library may have several lanes, and the sheet may use only some.
_MOST_FILES = 10 * MOST_LIBRARIES


def _format_of(source: Source) -> Format:
    """Every format is put to one test before any is put to the next. The last test needs the file to be text."""
    tests: tuple[Callable[[Format], bool], ...] = (
        lambda candidate: any((source.path / mark).exists() for mark in candidate.folder_marks),
        lambda candidate: candidate.recognises is not None and candidate.recognises(source),
        lambda candidate: source.start.startswith(candidate.marks),
        lambda candidate: source.sample.data.startswith(candidate.text_marks),
    )
    candidates = [candidate for candidate in all_formats() if candidate.read_file or candidate.unpack]
    return next(candidate for test in tests for candidate in candidates if test(candidate))


def _open_file(source: Source, count_format: Format) -> Table:
    if count_format.read_file is None:
        raise InputError(f"{source.given} is an archive inside a folder or another archive. Name it, or unpack it.")
    return count_format.read_file(source)


def _open_folder(folder: Path, sheet: Any, context: Context) -> list[tuple[Path, Table]]:
    found = []
    failures = {}
    for file in files_in(folder, sheet, context):
        try:
            source = Source(file, context)
            found.append((file, _open_file(source, _format_of(source))))
        except InputError as error:
            # A folder may hold logs and notes. A library's file must not be passed over like them.
            if not context.sheet_names or file.name in context.sheet_names or file.parent != folder:
                raise
            failures[file.name] = error
    if not found:
        raise next(iter(failures.values()))
    if failures:
        log.warning(f"Passed over files in {context.shown(folder)} that hold no counts: {listed(failures)}.")
    return found


def _open_path(path: Path, sheet: Any, context: Context, may_unpack: bool = True) -> list[tuple[Path, Table]]:
    if path.is_dir() and not is_one_table(path):
        return _open_folder(path, sheet, context)
    source = Source(path, context)
    count_format = _format_of(source)
    if count_format.unpack and may_unpack:
        return _open_path(count_format.unpack(source), sheet, context, may_unpack=False)
    return [(path, _open_file(source, count_format))]


def _open_paths(given: list[Path], sheet: Any, context: Context) -> Table:
    found = [pair for path in given for pair in _open_path(path, sheet, context)]
    paths = [path for path, _ in found]
    tables = [table for _, table in found]
    if len(tables) == 1 and context.options.count_column is None:
        if not tables[0].columns and not tables[0].named:
            raise InputError(f"{tables[0].source} has no column of counts. Count the reads of its features first.")
        if not is_star(tables[0]) and len(tables[0].columns) != 1:
            return tables[0]
    return JoinedTable(paths, tables, context)


def open_counts(counts: Any, sheet: Any, context: Context) -> Table:
    """`sheet` is the sample sheet's path, if it has one, so that it is not taken for counts in a folder."""
    if isinstance(counts, Table):
        return counts
    if is_path(counts):
        counts = [counts]
    if isinstance(counts, list | tuple) and counts and all(map(is_path, counts)):
        if len(counts) > _MOST_FILES:
            raise InputError(f"{len(counts):,} files are over the limit of {MOST_LIBRARIES:,} libraries.")
        return _open_paths([local(path, context) for path in counts], sheet, context)
    if context.options.count_column is not None:
        raise InputError(f"{flag('count_column')} is for files with one library each, not a {type(counts).__name__}.")
    if isinstance(counts, list | tuple) and len({np.size(row) for row in counts}) == 1:
        counts = np.array(counts)
    for count_format in all_formats():
        if count_format.read_object and all(hasattr(counts, name) for name in count_format.attributes):
            return count_format.read_object(counts, context)
    raise InputError(
        f"Counts cannot be read from a {type(counts).__name__}. Give paths, a DataFrame, an array or AnnData."
    )
