"""Recognise what the user passed, by its content, and open it with the right reader."""

import logging
import os
import re
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from bader_stream.errors import InputError, listed
from bader_stream.inputs import frames, market, matrices, workbook
from bader_stream.inputs.delimited import DelimitedTable
from bader_stream.inputs.joined import JoinedTable, is_star
from bader_stream.inputs.not_counts import refuse_base_sums
from bader_stream.inputs.rows import Row, sample_of, sniff, split_rows
from bader_stream.inputs.sheet import Sheet, as_text, sheet_from_frame, sheet_from_rows
from bader_stream.inputs.table import MOST_LIBRARIES, Context, Table
from bader_stream.inputs.text import TextFile, first_bytes

log = logging.getLogger(__name__)

_MOST_SHEET_ROWS = 100 * MOST_LIBRARIES
_ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")
# What to look for in a folder, best first. Each tool leaves other files beside its counts.
_FOLDER_PATTERNS = (
    r"quant\.sf",
    r"abundance\.tsv",
    r".*genes\.results",
    r".*isoforms\.results",
    r".*ReadsPerGene\.out\.tab",
    r".*\.mtx",
    r".*\.(txt|tsv|tab|csv|counts?|gct|sf|htseq|dexseq|out)|[^.]+",
)


def is_path(thing: Any) -> bool:
    return isinstance(thing, str | os.PathLike)


def rereadable(path: Path, context: Context) -> Path:
    """The path itself, or a copy if it is a pipe such as <(zcat counts.gz), which can be read only once."""
    if path.exists() and not (path.is_file() or path.is_dir()):
        copy = Path(context.open_files.enter_context(tempfile.TemporaryDirectory(dir=context.scratch)), path.name)
        with path.open("rb") as source, copy.open("wb") as target:
            shutil.copyfileobj(source, target)
        return copy
    return path


def _open_file(given: Path, context: Context) -> Table:
    if given.is_dir():
        return matrices.from_zarr(given, context)
    path = rereadable(given, context)
    start = first_bytes(path)
    if start.startswith(workbook.MARKS):
        return workbook.from_workbook(path, context)
    for mark, reader in ((b"PAR1\x15", frames.from_parquet), (b"\x89HDF", matrices.from_h5ad)):
        if start.startswith(mark):
            try:
                return reader(path, context)
            except (OSError, pa.ArrowException) as error:
                raise InputError(f"{given} is truncated or damaged ({error}). Copy or download it again.") from None
    file = TextFile(path, context.options.encoding, str(given))
    sample = sample_of(file)
    if sample.data.startswith(market.BANNER):
        return market.from_market(file, given, context)
    table = DelimitedTable(file, sample, context)
    if not context.options.assume_counts:
        refuse_base_sums(table.header.titles, table.source)
    return table


def _files_in(folder: Path, skip: Any) -> list[Path]:
    """The count files in a folder or, as quantifiers write them, up to two folders down."""
    files = [path for depth in ("*", "*/*", "*/*/*") for path in sorted(folder.glob(depth)) if path.is_file()]
    files = [path for path in files if not any(part.startswith(".") for part in path.relative_to(folder).parts)]
    files = [path for path in files if not (is_path(skip) and Path(skip).exists() and path.samefile(skip))]
    for pattern in _FOLDER_PATTERNS:
        if found := [path for path in files if re.fullmatch(rf"({pattern})(\.gz|\.bz2|\.xz)?", path.name)]:
            return [path for path in found if len(path.parts) == len(found[0].parts)]
    raise InputError(f"The folder {folder} holds no count files. Name the files themselves.")


def _open_paths(given: list[Path], sheet: Any, context: Context) -> Table:
    paths, tables = [], []
    for path in given:
        if not path.is_dir() or any((path / mark).exists() for mark in _ZARR_MARKS):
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
    if hasattr(counts, "itertuples"):
        return frames.from_frame(counts, context)
    if hasattr(counts, "obs_names"):
        return matrices.from_anndata(counts, context)
    if hasattr(counts, "coords") and hasattr(counts, "dims"):
        return matrices.from_xarray(counts, context)
    if hasattr(counts, "shape") and hasattr(counts, "dtype"):
        return matrices.from_array(counts, context)
    if isinstance(counts, list | tuple) and len({np.size(row) for row in counts}) == 1:
        return matrices.from_array(np.array(counts), context)
    raise InputError(
        f"Counts cannot be read from a {type(counts).__name__}. Give paths, a DataFrame, an array or AnnData."
    )


def small_tables(given: Any, context: Context) -> dict[str, list[Row]]:
    """All rows of a text file, or of each worksheet in a workbook, by how messages name it."""
    path = rereadable(Path(given).expanduser(), context)
    if first_bytes(path).startswith(workbook.MARKS):
        book = workbook.Workbook(path, context)
        return {book.source(name): list(book.rows(name)) for name in book.sheets}
    file = TextFile(path, context.options.encoding, str(given))
    delimiter, _ = sniff(sample_of(file), file.name)
    rows: list[Row] = []
    for piece in file.pieces():
        rows += split_rows(piece, delimiter, file.name)
        if len(rows) > _MOST_SHEET_ROWS:
            raise InputError(f"{given} has over {_MOST_SHEET_ROWS:,} lines. Check that it is the right file.")
    return {file.name: rows}


def open_sheet(samples: Any, context: Context) -> Sheet:
    source = "the sample sheet"
    if isinstance(samples, Mapping) and all(np.ndim(value) == 0 for value in samples.values()):
        rows = [[as_text(name), as_text(group)] for name, group in samples.items()]
        return Sheet(source, ["sample", "condition"], rows, [f"entry {index + 1}" for index in range(len(rows))])
    if hasattr(samples, "to_frame"):
        samples = samples.to_frame(samples.name or "condition")
    if hasattr(samples, "itertuples"):
        return sheet_from_frame(samples, source)
    if not is_path(samples):
        raise InputError("The sample sheet must be a path, a DataFrame, or a dict from library to group.")
    tables, options = small_tables(samples, context), context.options
    if len(tables) > 1:
        with_reference = {
            name: rows for name, rows in tables.items() if any(as_text(options.reference) in row.cells for row in rows)
        }
        if len(with_reference) != 1:
            raise InputError(f"{samples} has {len(tables)} worksheets. Save the sample sheet in a file of its own.")
        tables = with_reference
    ((source, cells),) = tables.items()
    return sheet_from_rows(cells, source, options.condition)
