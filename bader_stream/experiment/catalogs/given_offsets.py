"""Tables of offsets or of lengths, laid beside the counts."""

import logging
import re
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from enum import StrEnum
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag, listed, quoted
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.counts import open_counts
from bader_stream.reading.id_matching import match_ids
from bader_stream.reading.paths import is_path
from bader_stream.reading.tables.spool import Spool
from bader_stream.reading.tables.summary_rows import without_summary_rows
from bader_stream.reading.tables.table import Context, RowBatch, Table
from bader_stream.sheet.join import first_rows_of_keys, lenient_rows
from bader_stream.storage.urls import as_location

log = logging.getLogger(__name__)


_LENGTHS_FILE = re.compile(r"(?i)(gene|transcript)[._-]lengths?\b")
# The natural logs of library sizes from about 20,000 to 3.6 billion reads.
_LOG_LIBRARY_SIZES = (10, 22)


class GivenKind(StrEnum):
    """What a given table holds. The value names its option, and its entry in a batch."""

    OFFSETS = "offsets"
    LENGTHS = "lengths"


def given_table(options: InputOptions) -> tuple[GivenKind, Any] | None:
    """What it holds, and the table."""
    if is_path(options.offsets) and _LENGTHS_FILE.search(as_location(options.offsets).name):
        log.info(f"By its name, {options.offsets} holds lengths. Size factors are estimated on top of them.")
        return GivenKind.LENGTHS, options.offsets
    if options.offsets is not None:
        return GivenKind.OFFSETS, options.offsets
    if options.lengths is not None:
        return GivenKind.LENGTHS, options.lengths
    return None


def _columns(table: Table, counts: Table, chosen: list[int], kind: GivenKind) -> list[int]:
    if not table.named:
        if len(table.columns) != len(counts.columns):
            raise InputError(
                f"{flag(kind)} has {len(table.columns):,} columns and no names, and the counts have "
                f"{len(counts.columns):,}. Give it their shape."
            )
        return chosen
    names = [counts.columns[column] for column in chosen]
    header = arrow.from_texts(table.columns)
    columns = lenient_rows(arrow.from_texts(names), header)
    missing = [name for name, column in zip(names, columns, strict=True) if column < 0]
    if missing:
        raise InputError(
            f"{table.source} has no column for {listed(missing)}. Give {flag(kind)} the libraries of the counts."
        )
    firsts = first_rows_of_keys(header, columns)
    repeated = [name for column, name in enumerate(table.columns) if firsts[column] != column]
    if repeated:
        raise InputError(f"{table.source} has more than one column called {quoted(repeated[0])}. Keep one.")
    return columns.tolist()


def _write_by_library(
    table: Table, counts: Table, lanes: list[list[int]], kind: GivenKind, file: IO[bytes]
) -> list[pa.Array]:
    """Write float64 rows, with a library's lanes summed for offsets and averaged for lengths. Returns the rows' IDs."""
    chosen = [column for library in lanes for column in library]
    lane_counts = [len(library) for library in lanes]
    starts = np.cumsum([0, *lane_counts])[:-1]
    ids = []
    for batch in without_summary_rows(table.batches(_columns(table, counts, chosen, kind)), []):
        values = np.add.reduceat(batch.values.astype(float), starts, axis=1)
        if kind is GivenKind.LENGTHS:
            values /= lane_counts
        file.write(np.ascontiguousarray(values).data)
        ids.append(batch.labels["gene"])
    return ids


def _matching_rows(table: Table, given_ids: pa.Array, count_ids: pa.Array, kind: GivenKind) -> NDArray[np.int64]:
    """For each row of the counts, its row in `table`."""
    if given_ids.equals(count_ids) or not table.named:
        if len(given_ids) != len(count_ids):
            raise InputError(
                f"{flag(kind)} has {len(given_ids):,} rows and no names, and the counts have {len(count_ids):,}. "
                "Give it their shape."
            )
        return np.arange(len(count_ids))
    rows = match_ids(count_ids, given_ids)
    missing = np.flatnonzero(rows < 0)
    if len(missing):
        raise InputError(
            f"{table.source} has no row for {quoted(count_ids[int(missing[0])].as_py())}. Give {flag(kind)} every gene "
            "of the counts."
        )
    if len(pc.unique(given_ids)) < len(given_ids):
        raise InputError(f"{table.source} repeats some IDs, in another order than the counts. Sort both alike.")
    return rows


def _refuse_zero_offsets(source: str, offsets: NDArray, batch: RowBatch, libraries: list[str]) -> None:
    impossible = np.argwhere((offsets == 0) & (batch.values > 0))
    if len(impossible):
        row, column = impossible[0]
        raise InputError(
            f"{source} has 0 for {quoted(batch.labels['gene'][int(row)].as_py())} in {quoted(libraries[column])}, "
            "which has reads. An offset multiplies the mean, so make it positive."
        )


def with_table(
    spool: Spool, counts: Table, lanes: list[list[int]], kind: GivenKind, given: Any, context: Context
) -> Iterator[RowBatch]:
    """Rows are matched by ID or, for an array, by position. `lanes` has each library's columns in `counts`."""
    text_options = InputOptions(decimal=context.options.decimal, encoding=context.options.encoding)
    file = context.open_files.enter_context(tempfile.TemporaryFile(dir=context.scratch))  # noqa: SIM115
    try:
        table = open_counts(given, None, replace(context, options=text_options))
        id_batches = _write_by_library(table, counts, lanes, kind, file)
    except InputError as error:
        raise InputError(f"In {flag(kind)}: {error} It takes positive numbers, not their logs.") from None
    file.flush()
    given_ids = pa.concat_arrays(id_batches)
    count_ids = spool.texts("input_id" if "input_id" in spool.labels else "gene")
    given_rows = _matching_rows(table, given_ids, count_ids, kind)
    libraries = [counts.columns[library[0]] for library in lanes]
    low, high = _LOG_LIBRARY_SIZES
    like_logs = kind is GivenKind.OFFSETS
    for rows, batch in spool.with_rows():
        # Mapped anew each time, so that its pages do not add up.
        values = np.array(np.memmap(file, float, "r", shape=(len(given_ids), len(lanes)))[given_rows[rows]])
        if kind is GivenKind.OFFSETS:
            _refuse_zero_offsets(table.source, values, batch, libraries)
        like_logs = like_logs and low < values.min() <= values.max() < high
        yield batch._replace(extras={kind.value: values})
    if like_logs:
        log.warning(
            f"The values in {table.source} look like logs of library sizes, as edgeR has them. If so, give "
            f"{flag(kind)} their exp."
        )
