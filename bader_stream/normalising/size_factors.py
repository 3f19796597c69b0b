"""Choose a run's size factors: the sheet's, or the median of ratios over all genes or over controls."""

import logging
import math
from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.base.alike import all_alike
from bader_stream.base.errors import InputError
from bader_stream.base.wording import counted, flag, listed, quoted
from bader_stream.normalising.median_ratio import median_ratio
from bader_stream.options.declared import InputOptions
from bader_stream.reading.paths import is_path
from bader_stream.reading.sheets import small_tables
from bader_stream.reading.tables.sheet import Sheet, as_text
from bader_stream.reading.tables.spool import Spool
from bader_stream.reading.tables.table import Context

log = logging.getLogger(__name__)


def given_size_factors(sheet: Sheet, libraries: list[list[int]], options: InputOptions) -> NDArray[np.float64] | None:
    """`libraries` holds each library's rows in the sheet. None if the factors are to be estimated."""
    if options.size_factors in ("median-ratio", "none"):
        return np.ones(len(libraries)) if options.size_factors == "none" else None
    column = sheet.column(options.size_factors, "size_factors", ("median-ratio", "none"))

    def read(row: int) -> float:
        # No size factor has a thousands separator, so one comma is a decimal comma.
        cell = sheet.cell(row, column)
        try:
            value = float(cell.replace(",", ".") if options.decimal != "point" else cell.replace(",", ""))
        except ValueError:
            value = math.nan
        if not 1e-12 < value < 1e12:
            raise InputError(
                f"{sheet.place(row, column)}: a size factor must be a positive number, not {quoted(cell)}."
            )
        return value

    return np.array([sum(map(read, rows)) for rows in libraries])


def _control_counts(spool: Spool, context: Context) -> NDArray:
    """The counts of the control genes, which go by ID or by name."""
    given: Any = context.options.control_genes
    if is_path(given):
        names = [row.cells[0] for rows in small_tables(given, context).values() for row in rows if not row.is_comment]
    else:
        names, given = [as_text(name) for name in given], flag("control_genes")
    wanted, parts = arrow.from_texts(filter(None, all_alike(names))), []
    for block in spool:
        folded = [arrow.from_texts(all_alike(texts.to_pylist())) for texts in block.labels.values()]
        listed_here = [arrow.to_numbers(pc.is_in(texts, wanted)) for texts in folded]
        parts.append(block.values[np.any(listed_here, axis=0)])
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
        return median_ratio(spool.counts, libraries, spool.rows)
    controls = _control_counts(spool, context)
    return median_ratio(lambda: [controls], libraries, len(controls), "control gene")
