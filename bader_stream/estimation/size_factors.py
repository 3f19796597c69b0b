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
from bader_stream.estimation.median_ratio import median_ratio
from bader_stream.model.batches import row_batches
from bader_stream.model.offsets import centred, relative_lengths
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.paths import is_path
from bader_stream.reading.side_files import all_rows, open_side_file
from bader_stream.reading.tables.sheet import Sheet, as_text
from bader_stream.reading.tables.spool import Spool
from bader_stream.reading.tables.table import Context, RowBatch
from bader_stream.reading.text.measurements import decimal_mark
from bader_stream.reading.text.numbers import as_number, readings

log = logging.getLogger(__name__)

# Wide enough for library sizes and their reciprocals. They only keep out zero, infinity and what is no number.
_LEAST_FACTOR, _GREATEST_FACTOR = 1e-12, 1e12
_MOST_SCALE = 4.0
"""Given factors whose geometric mean is further from 1 would make normalised counts that are nothing like counts."""


def _decimal_mark(sheet: Sheet, column: int, rows: list[int], given: str | None) -> str:
    cells = [sheet.rows[row][column] for row in rows]
    if given is None and all(cell == "1" or ("," in cell and len(readings(cell)) == 2) for cell in cells):
        # All are like 1,234, so either reading gives the same ratios; or they are relative to a library that has 1.
        return "comma"
    return decimal_mark(cells, given, lambda index: sheet.location(rows[index], column))


def given_size_factors(sheet: Sheet, libraries: list[list[int]], options: InputOptions) -> NDArray[np.float64] | None:
    """`libraries` holds each library's rows in the sheet. None if the factors are to be estimated."""
    source = options.size_factor_source
    if source == "median-ratio":
        return None
    if source == "none":
        return np.ones(len(libraries))
    column = sheet.column(source, "size_factors", ("median-ratio", "none"))
    decimal = _decimal_mark(sheet, column, [row for rows in libraries for row in rows], options.decimal)

    def read(row: int) -> float:
        cell = sheet.cell(row, column)
        value = as_number(cell, decimal)
        if not _LEAST_FACTOR < value < _GREATEST_FACTOR:
            raise InputError(
                f"{sheet.location(row, column)}: a size factor must be a positive number, not {quoted(cell)}."
            )
        return value

    factors = np.array([sum(map(read, rows)) for rows in libraries])
    scale = scale_of(factors)
    if 1 / _MOST_SCALE <= scale <= _MOST_SCALE:
        return factors
    log.info(f"The size factors are divided by their geometric mean, {scale:.4g}. Only their ratios matter.")
    # Rounded, so that all multiples give the same draws.
    return np.array([float(f"{factor:.9g}") for factor in factors / math.exp(np.log(factors).mean())])


def scale_of(factors: NDArray) -> float:
    """The geometric mean, to six digits."""
    return float(f"{math.exp(np.log(factors).mean()):.6g}")


def per_length(batch: RowBatch) -> NDArray:
    """The counts, over any lengths relative to each gene's usual one."""
    if "lengths" not in batch.extras:
        return batch.values
    return batch.values / relative_lengths(batch.extras["lengths"])


def _comparable(names: list[str]) -> list[str]:
    return list(map(without_version, all_alike(names)))


def _control_counts(spool: Spool, context: Context) -> NDArray:
    """The counts of the control genes, which go by ID or by name."""
    given: Any = context.options.control_genes
    if is_path(given):
        names = [row.cells[0] for row in all_rows(open_side_file(given, context)) if not row.is_comment]
        source = given
    else:
        names = [as_text(name) for name in given]
        source = flag("control_genes")
    wanted = arrow.from_texts(filter(None, _comparable(names)))
    parts = []
    for batch in spool:
        labels = [arrow.from_texts(_comparable(texts.to_pylist())) for texts in batch.labels.values()]
        is_listed = [arrow.to_numbers(pc.is_in(texts, wanted)) for texts in labels]
        parts.append(per_length(batch)[np.any(is_listed, axis=0)])
    counts = np.concatenate(parts)
    if not len(counts):
        raise InputError(
            f"None of the genes in {source} is among the counts. It lists {listed(names, 2)}, and the counts have IDs "
            f"like {quoted(next(iter(spool)).labels['gene'][0].as_py())}."
        )
    log.info(f"Size factors come from {counted(len(counts), 'control gene')}; {source} lists {len(names):,}.")
    return counts


def estimated_size_factors(spool: Spool, libraries: list[str], context: Context) -> NDArray[np.float64]:
    if context.options.control_genes is None:
        if spool.extras:
            return median_ratio(lambda: map(per_length, spool), libraries, spool.rows)
        return median_ratio(spool.counts, libraries, spool.rows)
    controls = _control_counts(spool, context)
    batches = [controls[batch] for batch in row_batches(*controls.shape)]
    return median_ratio(lambda: batches, libraries, len(controls), "control gene")


def typical_offsets(spool: Spool) -> NDArray[np.float64]:
    """Each library's geometric mean offset, which stands for its size factor."""
    log_sums = np.zeros(len(spool.totals))
    known_offsets = np.zeros(len(spool.totals))
    for batch in spool:
        is_known = batch.extras["offsets"] > 0
        log_sums += (np.log(centred(batch.extras["offsets"])) * is_known).sum(axis=0)
        known_offsets += is_known.sum(axis=0)
    return np.exp(log_sums / np.maximum(known_offsets, 1))
