"""Which column holds the counts, in files for one library. It is known from evidence, or asked for."""

import copy
import logging
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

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

_STRANDED_SHARE = 0.8
_COUNTS = re.compile(r"(raw|expected|est|estimated|num|n|mapped)?((read|fragment|frag|gene)?counts?|reads|fragments)")


def is_star(table: Table) -> bool:
    """STAR's own file, or GDC's, which adds a header and other columns."""
    if not isinstance(table, ColumnTable) or len(table.columns) != 3:
        return False
    bare = isinstance(table, CellTable) and not table.named and table.header.first_row.cells[0] == "N_unmapped"
    return bare or table.roles.tool == "GDC STAR counts"


def _strand_of(forward: float, reverse: float) -> str:
    share = forward / (forward + reverse) if forward + reverse else 0.5
    return "forward" if share >= _STRANDED_SHARE else "reverse" if share <= 1 - _STRANDED_SHARE else "unstranded"


def _infer_strand(tables: Sequence[Table]) -> str:
    """STAR counts each library in three ways. In a stranded library, nearly all reads are on one strand."""
    totals = [sum(batch.values.sum(axis=0) for batch in without_summary_rows(t.batches([1, 2]), [])) for t in tables]
    pairs = np.array([np.broadcast_to(total, 2) for total in totals], float)
    strands = {table.source: _strand_of(*pair) for table, pair in zip(tables, pairs, strict=True) if pair.any()}
    if len(set(strands.values())) > 1:
        examples = ", ".join(f"{source} is {strand}" for strand, source in {v: k for k, v in strands.items()}.items())
        log.warning(
            f"The libraries differ in strand ({examples}), so all are read as unstranded. {flag('strand')} overrides "
            f"this."
        )
        return "unstranded"
    strand = next(iter(strands.values()), "unstranded")
    share = pairs[:, 0].sum() / max(pairs.sum(), 1)
    log.info(
        f"STAR's counts are read as {strand}: {share:.0%} of reads are on the genes' strand. {flag('strand')} "
        f"overrides this."
    )
    return strand


def _asked_for(table: Table, wanted: str) -> int:
    """A name in the header, or else a place among all the file's columns, from 1."""
    option = flag("count_column", wanted)
    if not isinstance(table, ColumnTable):
        raise InputError(f"{option} is for tables with one library each, and {table.source} is {table.format}.")
    names = table.names if table.named else []
    found = [i for i, name in enumerate(names) if name == wanted]
    found = found or [i for i, name in enumerate(names) if name.casefold() == wanted.strip().casefold()]
    if not found and wanted.isdecimal() and 0 < int(wanted) <= len(table.names):
        found = [int(wanted) - 1]
    if len(found) != 1:
        known = f"Its columns are {listed(names, 30)}" if names else "It has no header"
        raise InputError(
            f"{table.source} has {'several columns' if found else 'no column'} for {option}."
            f"{'' if found else did_you_mean(wanted, names)} {known}; a number must be from 1 to {len(table.names)}."
        )
    if found[0] in table.label_columns.values() or not table.numeric[found[0]]:
        raise InputError(
            f"{table.source}, column {found[0] + 1}: {option} points at names or coordinates, such as "
            f"{quoted(table.cells(found[0])[0])}. Columns are numbered from 1, the IDs included."
        )
    return found[0]


def _varying(table: ColumnTable, other: Table) -> list[int]:
    """The columns of numbers in which two files differ. The rest describe the features, not a library."""
    if not isinstance(other, ColumnTable) or other.roles != table.roles:
        return table.roles.libraries

    def by_feature(own: ColumnTable, column: int) -> dict[tuple[str, ...], str]:
        features = zip(*map(own.cells, own.label_columns.values()), strict=True)
        return dict(zip(features, own.cells(column), strict=False))

    pairs = {column: (by_feature(table, column), by_feature(other, column)) for column in table.roles.libraries}
    return [i for i, (ours, theirs) in pairs.items() if any(theirs.get(key, ours[key]) != ours[key] for key in ours)]


def _unknown(table: ColumnTable, reason: str) -> InputError:
    seen = (f"{i + 1}{f' ({table.names[i]})' * table.named}: {table.cells(i)[0]}" for i in table.roles.libraries)
    return InputError(
        f"{table.source} {reason}. Its columns of numbers, with their first values, are {listed(seen)}. "
        f"Say which holds the raw counts with {flag('count_column')}, by its {'name or ' * table.named}number."
    )


def _settle_bare(table: CellTable, other: Table) -> bool:
    """With no header and several columns of numbers. True if only the comparison with `other` settled it."""
    last, columns = table.last_cells(), table.roles.libraries
    if len(table.names) == len(last) == 4 and last[:3] == ["*", "0", "0"]:
        table.use([2], "samtools idxstats")
    elif last and is_summary_row(last[0]) and sum(map(bool, last)) == 2:
        # HTSeq's summary rows have a count, and none of the extra attributes.
        table.use(columns[-1:], "HTSeq")
    elif _varying(table, other) == columns[-1:]:
        table.use(columns[-1:], table.roles.tool)
        return True
    else:
        raise _unknown(table, "has no header, and its layout is that of no known tool")
    return False


def _settle_named(table: ColumnTable, shared: bool, context: Context) -> None:
    """A header that several files share names measures, not libraries."""
    names = {i: table.names[i] for i in table.roles.libraries}
    units = [i for i, name in names.items() if UNITS.search(name.lower()) and name not in context.sheet_names]
    if len(names) == 1 and (not units or not shared or context.options.assume_counts):
        return
    if shared and not all(name in context.sheet_names for name in names.values()):
        counts = [i for i, name in names.items() if _COUNTS.fullmatch(plain(name))]
        if len(counts) != 1:
            raise _unknown(table, f"has {'several columns' if counts else 'no column'} named as counts")
        table.use(counts, f"the column {quoted(names[counts[0]])}")
    elif 0 < len(units) < len(names):
        table.use([i for i in names if i not in units], table.roles.tool)


def choose_columns(tables: list[Table], context: Context) -> None:
    """Leave each table with only the columns that are libraries."""
    if (wanted := context.options.count_column) is not None:
        for table in tables:
            column = _asked_for(table, str(wanted))
            assert isinstance(table, ColumnTable)
            table.use([column], f"the column {quoted(wanted)}")
        return
    own = [table for table in tables if isinstance(table, ColumnTable)]
    stars = [table for table in own if is_star(table)]
    strand = context.options.strand or (_infer_strand(stars) if stars else STRANDS[0])
    headers, compared = Counter(tuple(table.columns) for table in own), []
    # Each is compared with a file that is still as it was read.
    pristine = [copy.copy(table) for table in own[:2]]
    for table in own:
        if table in stars:
            tool = table.roles.tool or "STAR ReadsPerGene"
            table.use([table.roles.libraries[STRANDS.index(strand)]], tool)
            table.format = f"{tool} ({strand})"
        elif table.named and table.columns:
            _settle_named(table, headers[tuple(table.columns)] > 1, context)
        elif isinstance(table, CellTable) and len(table.columns) > 1:
            compared += [table] * _settle_bare(table, pristine[-1 if table is own[0] else 0])
        elif not table.roles.tool:
            table.format = "HTSeq or DEXSeq counts"
    if compared:
        log.warning(
            f"{compared[0].source} and its like have no header and several columns of numbers. Only the last differs "
            f"between the files, so it is read as the counts. {flag('count_column')} chooses another."
        )
