"""Read counts and a sheet to the end, check them, and normalise."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from bader_stream import arrow
from bader_stream.errors import InputError, counted, listed, quoted
from bader_stream.inputs import identifiers
from bader_stream.inputs.comparison import Comparison, compare
from bader_stream.inputs.not_counts import ValueWatch
from bader_stream.inputs.options import InputOptions
from bader_stream.inputs.orientation import face_each_other
from bader_stream.inputs.sheet import as_text
from bader_stream.inputs.size_factors import median_ratio
from bader_stream.inputs.sources import is_path, open_counts, open_sheet, small_tables
from bader_stream.inputs.spool import Spool
from bader_stream.inputs.summary_rows import without_summary_rows
from bader_stream.inputs.table import Block, Context, Table

log = logging.getLogger(__name__)


@dataclass
class Experiment:
    """Counts that are known to be usable. Their libraries are in the order of `comparison`."""

    table: Table
    comparison: Comparison
    options: InputOptions
    spool: Spool
    size_factors: NDArray[np.float64]
    dropped_rows: list[str]

    def description(self) -> dict[str, Any]:
        """How the input was read, in plain types."""
        comparison = self.comparison
        libraries = zip(
            comparison.libraries, comparison.groups, self.spool.totals, self.size_factors.tolist(), strict=True
        )
        return {
            "source": self.table.source,
            "format": self.table.format,
            "genes": self.spool.rows,
            "genes_fitted": self.spool.fitted,
            "min_total": int(self.options.min_total),
            "condition": comparison.condition,
            "reference": comparison.reference,
            "treatment": comparison.treatment,
            "n_a": comparison.n_a,
            "libraries": [dict(zip(("name", "group", "total", "size_factor"), row, strict=True)) for row in libraries],
            "size_factors": "control genes" if self.options.control_genes is not None else self.options.size_factors,
            "labels": self.spool.labels,
            "sheet": comparison.sheet,
            "blocks": comparison.blocks,
            "dropped": {
                "rows": self.dropped_rows,
                "columns": list(self.table.annotation),
                "libraries": comparison.left_out,
            },
        }


def _spooled(blocks: Iterable[Block], context: Context) -> Spool:
    spool = context.open_files.enter_context(closing(Spool(context.scratch, context.options.min_total)))
    for block in blocks:
        spool.append(block)
    return spool


def _read_counts(table: Table, comparison: Comparison, context: Context, dropped: list[str]) -> Spool:
    chosen = [column for lanes in comparison.columns for column in lanes]
    starts = np.cumsum([0, *map(len, comparison.columns)])[:-1]
    values, ids = ValueWatch(), identifiers.IdWatch()

    def cleaned() -> Iterator[Block]:
        for block in without_summary_rows(table.blocks(chosen), dropped):
            ids.see(block.labels)
            counts = values.rounded(block.values)
            yield Block(block.labels, counts if len(starts) == len(chosen) else np.add.reduceat(counts, starts, axis=1))

    try:
        spool = _spooled(cleaned(), context)
        if not spool.rows:
            raise InputError(f"{table.source} has no rows of counts.")
        values.judge([table.columns[column] for column in chosen], table.source, context.options.assume_counts)
    except InputError as error:
        raise InputError(f"{error}{context.hint}") from None
    dropped += table.dropped_rows
    if dropped:
        log.info(f"Dropped {counted(len(dropped), 'summary row')}: {listed(dropped)}.")
    if len(repeated := ids.finish()):
        with closing(spool):
            mend = identifiers.summed if context.options.sum_repeats else identifiers.kept_apart
            return _spooled(mend(spool, repeated), context)
    return spool


def _control_counts(spool: Spool, context: Context) -> NDArray:
    """The counts of the genes that --control-genes lists, by ID or by name."""
    given: Any = context.options.control_genes
    if is_path(given):
        names = [row.cells[0] for rows in small_tables(given, context).values() for row in rows if not row.is_comment]
    else:
        names, given = [as_text(name) for name in given], "--control-genes"
    wanted, parts = arrow.from_texts(filter(None, names)), []
    for block in spool:
        listed_here = [arrow.to_numbers(pc.is_in(texts, wanted)) for texts in block.labels.values()]
        parts.append(block.values[np.any(listed_here, axis=0)])
    counts = np.concatenate(parts)
    if not len(counts):
        raise InputError(
            f"None of the genes in {given} is among the counts. It lists {listed(names, 2)}, and the counts have IDs "
            f"like {quoted(next(iter(spool)).labels['gene'][0].as_py())}."
        )
    log.info(f"Size factors come from {counted(len(counts), 'control gene')}; {given} lists {len(names):,}.")
    return counts


def _size_factors(spool: Spool, comparison: Comparison, context: Context) -> NDArray[np.float64]:
    if comparison.given_size_factors is not None:
        return comparison.given_size_factors
    if context.options.control_genes is None:
        return median_ratio(spool.counts, comparison.libraries, spool.rows)
    controls = _control_counts(spool, context)
    return median_ratio(lambda: [controls], comparison.libraries, len(controls), "control gene")


@contextmanager
def read_experiment(counts: Any, samples: Any, options: InputOptions, scratch: Path | None) -> Iterator[Experiment]:
    """Temporary files go to the folder `scratch`, and last until the context ends."""
    if samples is not None and options.groups is not None:
        raise InputError("Give the groups in one way: a sample sheet with --samples, or a list with --groups.")
    if isinstance(samples, list | tuple | np.ndarray):
        samples, options = None, replace(options, groups=list(samples))
    with ExitStack() as stack:
        context = Context(options, stack, scratch)
        sheet = None if samples is None else open_sheet(samples, context)
        if sheet:
            context.sheet_names, context.sheet_columns = sheet.names(), sheet.columns
        table, sheet, by_position = face_each_other(open_counts(counts, samples, context), sheet, options)
        comparison = compare(table, sheet, options, by_position)
        dropped: list[str] = []
        spool = _read_counts(table, comparison, context, dropped)
        if empty := [name for name, total in zip(comparison.libraries, spool.totals, strict=True) if not total]:
            raise InputError(
                f"The library {listed(empty)} has no reads at all in {table.source}. Remove it from the comparison."
            )
        if not spool.fitted:
            raise InputError(f"No gene in {table.source} has {options.min_total} reads or more. Lower --min-total.")
        yield Experiment(table, comparison, options, spool, _size_factors(spool, comparison, context), dropped)
