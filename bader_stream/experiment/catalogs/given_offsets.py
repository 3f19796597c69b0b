"""Tables of offsets or of lengths, laid beside the counts."""

import logging
import re
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.base.remote.path import as_location
from bader_stream.base.wording import flag, listed, quoted
from bader_stream.experiment.join import first_rows_of_keys, lenient_rows
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.counts import open_counts
from bader_stream.reading.id_matching import match_ids
from bader_stream.reading.paths import is_path
from bader_stream.reading.tables.spool import Spool
from bader_stream.reading.tables.summary_rows import without_summary_rows
from bader_stream.reading.tables.table import Context, RowBatch, Table

log = logging.getLogger(__name__)


def given_table(options: InputOptions) -> tuple[str, Any] | None:
    """Whether it holds "offsets" or "lengths", and the table."""
    if is_path(options.offsets) and re.search(
        r"(?i)(gene|transcript)[._-]lengths?\b", as_location(options.offsets).name
    ):
        log.info(f"By its name, {options.offsets} holds lengths. Size factors are estimated on top of them.")
        return "lengths", options.offsets
    return next(((kind, own) for kind in ("offsets", "lengths") if (own := getattr(options, kind)) is not None), None)


def _columns(table: Table, counts: Table, chosen: list[int], kind: str) -> list[int]:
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
    if missing := [name for name, column in zip(names, columns, strict=True) if column < 0]:
        raise InputError(
            f"{table.source} has no column for {listed(missing)}. Give {flag(kind)} the libraries of the counts."
        )
    firsts = first_rows_of_keys(header, columns)
    if repeated := [name for column, name in enumerate(table.columns) if firsts[column] != column]:
        raise InputError(f"{table.source} has more than one column called {quoted(repeated[0])}. Keep one.")
    return columns.tolist()


def with_table(
    spool: Spool, counts: Table, lanes: list[list[int]], kind: str, given: Any, context: Context
) -> Iterator[RowBatch]:
    """Rows are matched by ID or, for an array, by place. `lanes` has each library's columns in `counts`."""
    plain = InputOptions(decimal=context.options.decimal, encoding=context.options.encoding)
    chosen, starts = [column for own in lanes for column in own], np.cumsum([0, *map(len, lanes)])[:-1]
    file, ids = context.open_files.enter_context(tempfile.TemporaryFile(dir=context.scratch)), []  # noqa: SIM115
    try:
        table = open_counts(given, None, replace(context, options=plain))
        for batch in without_summary_rows(table.batches(_columns(table, counts, chosen, kind)), []):
            values = np.add.reduceat(batch.values.astype(float), starts, axis=1)
            file.write(np.ascontiguousarray(values / (list(map(len, lanes)) if kind == "lengths" else 1)).data)
            ids.append(batch.labels["gene"])
    except InputError as error:
        raise InputError(f"In {flag(kind)}: {error} It takes positive numbers, not their logs.") from None
    theirs, ours = pa.concat_arrays(ids), spool.texts("input_id" if "input_id" in spool.labels else "gene")
    by_place = theirs.equals(ours) or not table.named
    if by_place and len(theirs) != len(ours):
        raise InputError(
            f"{flag(kind)} has {len(theirs):,} rows and no names, and the counts have {len(ours):,}. Give it their "
            "shape."
        )
    order = np.arange(len(ours)) if by_place else match_ids(ours, theirs)
    for row in np.flatnonzero(order < 0)[:1]:
        raise InputError(
            f"{table.source} has no row for {quoted(ours[int(row)].as_py())}. Give {flag(kind)} every gene of the "
            "counts."
        )
    if not by_place and len(pc.unique(theirs)) < len(theirs):
        raise InputError(f"{table.source} repeats some IDs, in another order than the counts. Sort both alike.")
    file.flush()
    like_logs = kind == "offsets"
    for rows, batch in spool.with_rows():
        # Mapped anew each time, so that its pages do not add up.
        values = np.array(np.memmap(file, float, "r", shape=(len(theirs), len(lanes)))[order[rows]])
        for row, column in np.argwhere((values == 0) & (batch.values > 0) & (kind == "offsets"))[:1]:
            raise InputError(
                f"{table.source} has 0 for {quoted(batch.labels['gene'][int(row)].as_py())} in "
                f"{quoted(counts.columns[lanes[column][0]])}, which has reads. An offset multiplies the mean, so make "
                "it positive."
            )
        like_logs = like_logs and 10 < values.min() <= values.max() < 22
        yield batch._replace(more={kind: values})
    if like_logs:
        log.warning(
            f"The values in {table.source} look like logs of library sizes, as edgeR has them. If so, give "
            f"{flag(kind)} their exp."
        )
