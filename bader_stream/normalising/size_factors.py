"""Choose a run's size factors: the sheet's, or the median of ratios over all genes or over controls."""

import logging
import math
from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.base.accessions import without_version
from bader_stream.base.alike import all_alike
from bader_stream.base.errors import InputError
from bader_stream.base.wording import counted, flag, listed, quoted
from bader_stream.model.offsets import centred, relative_lengths
from bader_stream.normalising.median_ratio import median_ratio
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.paths import is_path
from bader_stream.reading.side_files import all_rows, open_side_file
from bader_stream.reading.tables.sheet import Sheet, as_text
from bader_stream.reading.tables.spool import Spool
from bader_stream.reading.tables.table import Context, RowBatch
from bader_stream.reading.text.measurements import decimal_mark
from bader_stream.reading.text.numbers import as_number, readings

log = logging.getLogger(__name__)


def _decimal_mark(sheet: Sheet, column: int, rows: list[int], given: str | None) -> str:
    cells = [sheet.rows[row][column] for row in rows]
    if given is None and all(cell == "1" or ("," in cell and len(readings(cell)) == 2) for cell in cells):
        # All are like 1,234, so either reading gives the same ratios; or they are relative to a library that has 1.
        return "comma"
    return decimal_mark(cells, given, lambda index: sheet.place(rows[index], column))


def given_size_factors(sheet: Sheet, libraries: list[list[int]], options: InputOptions) -> NDArray[np.float64] | None:
    """`libraries` holds each library's rows in the sheet. None if the factors are to be estimated."""
    if (source := options.size_factor_source) in ("median-ratio", "none"):
        return np.ones(len(libraries)) if source == "none" else None
    column = sheet.column(source, "size_factors", ("median-ratio", "none"))
    decimal = _decimal_mark(sheet, column, [row for rows in libraries for row in rows], options.decimal)

    def read(row: int) -> float:
        cell = sheet.cell(row, column)
        value = as_number(cell, decimal)
        if not 1e-12 < value < 1e12:
            raise InputError(
                f"{sheet.place(row, column)}: a size factor must be a positive number, not {quoted(cell)}."
            )
        return value

    return np.array([sum(map(read, rows)) for rows in libraries])


def per_length(batch: RowBatch) -> NDArray:
    """The counts, over any lengths relative to each gene's usual one."""
    return batch.values / relative_lengths(batch.more["lengths"]) if "lengths" in batch.more else batch.values


def _comparable(names: list[str]) -> list[str]:
    return list(map(without_version, all_alike(names)))


def _control_counts(spool: Spool, context: Context) -> NDArray:
    """The counts of the control genes, which go by ID or by name."""
    given: Any = context.options.control_genes
    if is_path(given):
        names = [row.cells[0] for row in all_rows(open_side_file(given, context)) if not row.is_comment]
    else:
        names, given = [as_text(name) for name in given], flag("control_genes")
    wanted, parts = arrow.from_texts(filter(None, _comparable(names))), []
    for batch in spool:
        folded = [arrow.from_texts(_comparable(texts.to_pylist())) for texts in batch.labels.values()]
        listed_here = [arrow.to_numbers(pc.is_in(texts, wanted)) for texts in folded]
        parts.append(per_length(batch)[np.any(listed_here, axis=0)])
    counts = np.concatenate(parts)
    if not len(counts):
        raise InputError(
            f"None of the genes in {given} is among the counts. It lists {listed(names, 2)}, and the counts have IDs "
            f"like {quoted(next(iter(spool)).labels['gene'][0].as_py())}."
        )
    log.info(f"Size factors come from {counted(len(counts), 'control gene')}; {given} lists {len(names):,}.")
    return counts


def estimated_size_factors(spool: Spool, libraries: list[str], context: Context) -> NDArray[np.float64]:
    if context.options.control_genes is None:
        return median_ratio((lambda: map(per_length, spool)) if spool.more else spool.counts, libraries, spool.rows)
    controls = _control_counts(spool, context)
    return median_ratio(lambda: [controls], libraries, len(controls), "control gene")


def typical_offsets(spool: Spool, usage: bool) -> NDArray[np.float64]:
    """Each library's geometric mean offset, which stands for its size factor. Warns if they leave depth unexplained."""
    logs, ratios, rows = np.zeros((2, len(spool.totals))), [], 0
    for batch in spool:
        own, known = centred(batch.more["offsets"]), batch.more["offsets"] > 0
        logs += (np.log(own) * known).sum(axis=0), known.sum(axis=0)
        if not usage and rows < 20_000:
            complete = np.log((batch.values / own)[batch.values.min(axis=1) > 0])
            ratios.append(complete - complete.mean(axis=1, keepdims=True))
            rows += len(complete)
    if rows >= 100 and (spread := math.exp(np.ptp(np.median(np.vstack(ratios), axis=0)))) > 1.3:
        log.warning(
            f"Given {flag('offsets')}, the typical gene still differs {spread:.1f}-fold between libraries. Offsets "
            "must "
            f"include each library's depth; for lengths alone, use {flag('lengths')}."
        )
    return np.exp(logs[0] / np.maximum(logs[1], 1))
