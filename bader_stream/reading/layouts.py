"""Which column holds the counts, in files for one library. It is known from evidence, or asked for."""

import copy
import logging
import re
from collections import Counter
from collections.abc import Sequence
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.options.inputs import STRANDS
from bader_stream.reading.tables.cell_table import CellTable
from bader_stream.reading.tables.column_table import ColumnTable
from bader_stream.reading.tables.columns import UNITS, plain
from bader_stream.reading.tables.summary_rows import without_summary_rows
from bader_stream.reading.tables.table import Context, Table
from bader_stream.reading.text.summaries import is_summary_row

log = logging.getLogger(__name__)

# A library is stranded if this share of its reads is on one strand. A judgement: unstranded libraries are near 0.5,
# and stranded ones near 1 but for antisense reads and overlapping genes.
_STRANDED_SHARE = 0.8
_COUNTS = re.compile(r"(raw|expected|est|estimated|num|n|mapped)?((read|fragment|frag|gene)?counts?|reads|fragments)")


class _Strand(StrEnum):
    UNSTRANDED = "unstranded"
    FORWARD = "forward"
    REVERSE = "reverse"


def is_star(table: Table) -> bool:
    """The file as STAR writes it, or GDC's, which adds a header and other columns."""
    if not isinstance(table, ColumnTable) or len(table.columns) != 3:
        return False
    bare = isinstance(table, CellTable) and not table.named and table.header.first_row.cells[0] == "N_unmapped"
    return bare or table.roles.tool == "GDC STAR counts"


def _strand_of(forward: float, reverse: float) -> _Strand:
    if forward + reverse == 0:
        return _Strand.UNSTRANDED
    share = forward / (forward + reverse)
    if share >= _STRANDED_SHARE:
        return _Strand.FORWARD
    if share <= 1 - _STRANDED_SHARE:
        return _Strand.REVERSE
    return _Strand.UNSTRANDED


def _reads_by_strand(table: Table) -> NDArray[np.float64]:
    """The totals of STAR's forward and reverse columns."""
    totals = np.zeros(2)
    for batch in without_summary_rows(table.batches([1, 2]), []):
        totals += batch.values.sum(axis=0)
    return totals


def _infer_strand(tables: Sequence[Table]) -> _Strand:
    """STAR counts each library in three ways. In a stranded library, nearly all reads are on one strand."""
    totals = np.array([_reads_by_strand(table) for table in tables])
    example_of: dict[_Strand, str] = {}
    for table, (forward, reverse) in zip(tables, totals, strict=True):
        if forward or reverse:
            example_of[_strand_of(forward, reverse)] = table.source
    override = f"{flag('strand')} overrides this."
    if len(example_of) > 1:
        examples = ", ".join(f"{source} is {strand}" for strand, source in example_of.items())
        log.warning(f"The libraries differ in strand ({examples}), so all are read as unstranded. {override}")
        return _Strand.UNSTRANDED
    strand = next(iter(example_of), _Strand.UNSTRANDED)
    share = totals[:, 0].sum() / max(totals.sum(), 1)
    log.info(f"STAR's counts are read as {strand}: {share:.0%} of reads are on the genes' strand. {override}")
    return strand


def _columns_called(table: ColumnTable, wanted: str) -> list[int]:
    """By a name in the header, then in any case, or else by a number among all the file's columns, from 1."""
    names = table.names if table.named else []
    exact = [index for index, name in enumerate(names) if name == wanted]
    if exact:
        return exact
    in_any_case = [index for index, name in enumerate(names) if name.casefold() == wanted.strip().casefold()]
    if in_any_case:
        return in_any_case
    if wanted.isdecimal() and 0 < int(wanted) <= len(table.names):
        return [int(wanted) - 1]
    return []


def _use_named_column(table: Table, count_column: str | int) -> None:
    """Take the column that the option `count_column` gives."""
    wanted = str(count_column)
    option = flag("count_column", wanted)
    if not isinstance(table, ColumnTable):
        raise InputError(f"{option} is for tables with one library each, and {table.source} is {table.format}.")
    found = _columns_called(table, wanted)
    if len(found) != 1:
        names = table.names if table.named else []
        known = f"Its columns are {listed(names, 30)}" if names else "It has no header"
        choices = f"{known}; a number must be from 1 to {len(table.names)}."
        if found:
            raise InputError(f"{table.source} has several columns for {option}. {choices}")
        raise InputError(f"{table.source} has no column for {option}.{did_you_mean(wanted, names)} {choices}")
    column = found[0]
    if column in table.label_columns.values() or not table.numeric[column]:
        raise InputError(
            f"{table.source}, column {column + 1}: {option} points at names or coordinates, such as "
            f"{quoted(table.cells(column)[0])}. Columns are numbered from 1, the IDs included."
        )
    table.use([column], f"the column {quoted(count_column)}")


def _cells_by_feature(table: ColumnTable, column: int) -> dict[tuple[str, ...], str]:
    features = zip(*map(table.cells, table.label_columns.values()), strict=True)
    return dict(zip(features, table.cells(column), strict=False))


def _varying(table: ColumnTable, other: Table) -> list[int]:
    """The columns of numbers in which two files differ. The rest describe the features, not a library."""
    if not isinstance(other, ColumnTable) or other.roles != table.roles:
        return table.roles.libraries
    varying = []
    for column in table.roles.libraries:
        cells = _cells_by_feature(table, column)
        other_cells = _cells_by_feature(other, column)
        if any(cells[feature] != other_cells[feature] for feature in cells if feature in other_cells):
            varying.append(column)
    return varying


def _unknown_layout(table: ColumnTable, reason: str) -> InputError:
    seen = []
    for column in table.roles.libraries:
        title = f" ({table.names[column]})" if table.named else ""
        seen.append(f"{column + 1}{title}: {table.cells(column)[0]}")
    ways = "name or number" if table.named else "number"
    return InputError(
        f"{table.source} {reason}. Its columns of numbers, with their first values, are {listed(seen)}. "
        f"Say which holds the raw counts with {flag('count_column')}, by its {ways}."
    )


def _choose_without_header(table: CellTable, other: Table) -> bool:
    """With no header and several columns of numbers. True if only the comparison with `other` settled it."""
    last = table.last_cells()
    columns = table.roles.libraries
    if len(table.names) == len(last) == 4 and last[:3] == ["*", "0", "0"]:
        table.use([2], "samtools idxstats")
    elif last and is_summary_row(last[0]) and sum(map(bool, last)) == 2:
        # HTSeq's summary rows have a count, and none of the extra attributes.
        table.use(columns[-1:], "HTSeq")
    elif _varying(table, other) == columns[-1:]:
        table.use(columns[-1:], table.roles.tool)
        return True
    else:
        raise _unknown_layout(table, "has no header, and its layout is that of no known tool")
    return False


def _choose_by_header(table: ColumnTable, shared: bool, context: Context) -> None:
    """A header that several files share names measures, not libraries."""
    names = {column: table.names[column] for column in table.roles.libraries}
    units = [column for column, name in names.items() if UNITS.search(name.lower()) and name not in context.sheet_names]
    if len(names) == 1 and (not units or not shared or context.options.assume_counts):
        return
    if shared and not all(name in context.sheet_names for name in names.values()):
        counts = [column for column, name in names.items() if _COUNTS.fullmatch(plain(name))]
        if len(counts) != 1:
            raise _unknown_layout(table, f"has {'several columns' if counts else 'no column'} named as counts")
        table.use(counts, f"the column {quoted(names[counts[0]])}")
    elif 0 < len(units) < len(names):
        table.use([column for column in names if column not in units], table.roles.tool)


def _choose_strand(stars: list[ColumnTable], given: str | None) -> None:
    if not stars:
        return
    strand = given or _infer_strand(stars)
    for table in stars:
        tool = table.roles.tool or "STAR ReadsPerGene"
        table.use([table.roles.libraries[STRANDS.index(strand)]], tool)
        table.format = f"{tool} ({strand})"


def choose_columns(tables: list[Table], context: Context) -> None:
    """Leave each table with only the columns that are libraries."""
    if context.options.count_column is not None:
        for table in tables:
            _use_named_column(table, context.options.count_column)
        return
    column_tables = [table for table in tables if isinstance(table, ColumnTable)]
    files_with_header = Counter(tuple(table.columns) for table in column_tables)
    # The first file is compared with the second, and the others with the first, each still as it was read.
    as_read = [copy.copy(table) for table in column_tables[:2]]
    stars = [table for table in column_tables if is_star(table)]
    _choose_strand(stars, context.options.strand)
    chosen_by_comparison = []
    for table in column_tables:
        if table in stars:
            continue
        if table.named and table.columns:
            is_shared = files_with_header[tuple(table.columns)] > 1
            _choose_by_header(table, is_shared, context)
        elif isinstance(table, CellTable) and len(table.columns) > 1:
            other = as_read[-1] if table is column_tables[0] else as_read[0]
            if _choose_without_header(table, other):
                chosen_by_comparison.append(table)
        elif not table.roles.tool:
            table.format = "HTSeq or DEXSeq counts"
    if chosen_by_comparison:
        log.warning(
            f"{chosen_by_comparison[0].source} and its like have no header and several columns of numbers. Only the "
            f"last differs between the files, so it is read as the counts. {flag('count_column')} chooses another."
        )
