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


def _format_of(source: Source) -> Format:
    tests: tuple[Callable[[Format], bool], ...] = (
        lambda own: any((source.path / mark).exists() for mark in own.folder_marks),
        lambda own: own.recognises is not None and own.recognises(source),
        lambda own: source.start.startswith(own.marks),
        lambda own: source.sample.data.startswith(own.text_marks),
    )
    return next(own for test in tests for own in all_formats() if (own.read_file or own.unpack) and test(own))


def _open_file(source: Source, own: Format) -> Table:
    if own.read_file is None:
        raise InputError(f"{source.given} is an archive inside a folder or another archive. Name it, or unpack it.")
    return own.read_file(source)


def _open_folder(folder: Path, sheet: Any, context: Context) -> list[tuple[Path, Table]]:
    found, failures = [], {}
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
    own = _format_of(source)
    if own.unpack and may_unpack:
        return _open_path(own.unpack(source), sheet, context, may_unpack=False)
    return [(path, _open_file(source, own))]


def _open_paths(given: list[Path], sheet: Any, context: Context) -> Table:
    found = [pair for path in given for pair in _open_path(path, sheet, context)]
    paths, tables = [path for path, _ in found], [table for _, table in found]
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
    counts = [counts] if is_path(counts) else counts
    if isinstance(counts, list | tuple) and counts and all(map(is_path, counts)):
        if len(counts) > 10 * MOST_LIBRARIES:
            raise InputError(f"{len(counts):,} files are over the limit of {MOST_LIBRARIES:,} libraries.")
        return _open_paths([local(path, context) for path in counts], sheet, context)
    if context.options.count_column is not None:
        raise InputError(f"{flag('count_column')} is for files with one library each, not a {type(counts).__name__}.")
    if isinstance(counts, list | tuple) and len({np.size(row) for row in counts}) == 1:
        counts = np.array(counts)
    for own in all_formats():
        if own.read_object and all(hasattr(counts, name) for name in own.attributes):
            return own.read_object(counts, context)
    raise InputError(
        f"Counts cannot be read from a {type(counts).__name__}. Give paths, a DataFrame, an array or AnnData."
    )
