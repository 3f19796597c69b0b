"""Several files, usually one for each library, joined on their features' IDs."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag, listed, quoted
from bader_stream.options.declared import STRANDS
from bader_stream.reading.tables.cell_table import CellTable
from bader_stream.reading.tables.disk_matrix import DiskMatrix
from bader_stream.reading.tables.summary_rows import without_summary_rows
from bader_stream.reading.tables.table import Block, Context, Table
from bader_stream.reading.text.names import file_stem

log = logging.getLogger(__name__)

_STRANDED_SHARE = 0.8


def is_star(table: Table) -> bool:
    return (
        isinstance(table, CellTable)
        and not table.named
        and table.header.first_row.cells[0] == "N_unmapped"
        and len(table.columns) == 3
    )


def _strand_of(forward: float, reverse: float) -> str:
    share = forward / (forward + reverse) if forward + reverse else 0.5
    return "forward" if share >= _STRANDED_SHARE else "reverse" if share <= 1 - _STRANDED_SHARE else "unstranded"


def _infer_strand(tables: list[Table]) -> str:
    """STAR counts each library in three ways. In a stranded library, nearly all reads are on one strand."""
    totals = [sum(block.values.sum(axis=0) for block in without_summary_rows(t.blocks([1, 2]), [])) for t in tables]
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


def _library_names(paths: list[Path], headers: list[str], context: Context) -> list[str]:
    """From the files' names, their folders' names or their headers: what tells them apart and fits the sheet."""
    paths = [path.absolute() for path in paths]
    stems = [file_stem(path.name) for path in paths]
    schemes = [stems, *([path.parents[up].name if up < len(path.parents) else "" for path in paths] for up in range(3))]
    schemes += [headers, [path.name for path in paths]]
    distinct = [names for names in schemes if len(set(names)) == len(names) and all(names)]
    if not distinct:
        raise InputError(f"Some of the count files are given twice, or cannot be told apart by name: {listed(paths)}.")
    best = max(distinct, key=lambda names: sum(name in context.sheet_names for name in names))
    if best is stems and context.sheet_names and not any(name in context.sheet_names for name in best):
        # With their endings, the names are known as files, inside which a sample's name may be found.
        return [path.name for path in paths]
    return best


class JoinedTable(Table):
    """Rows come in the first file's order. Every file must list the same features."""

    def __init__(self, paths: list[Path], tables: list[Table], context: Context) -> None:
        self.tables, self.context = tables, context
        self.source = tables[0].source if len(tables) == 1 else f"the {len(tables)} count files"
        self.annotation = tuple(dict.fromkeys(name for table in tables for name in table.annotation))
        self._dropped: list[str] = []
        self.dropped_rows = self._dropped
        stars = [table for table in tables if is_star(table)]
        strand = context.options.strand or (_infer_strand(stars) if stars else STRANDS[0])
        formats = dict.fromkeys(self._format_of(table, strand) for table in tables)
        self.format = " and ".join(formats)
        if len(formats) > 1:
            log.warning(f"The count files are of different kinds: {self.format}. Check that they can be compared.")

        own = [self._columns_of(table, strand) for table in tables]
        self.members = [(table, column) for table, columns in zip(tables, own, strict=True) for column in columns]
        self.columns = [table.columns[column] for table, column in self.members]
        if all(len(columns) == 1 for columns in own):
            self.columns = _library_names(paths, self.columns, context)

    @staticmethod
    def _format_of(table: Table, strand: str) -> str:
        if is_star(table):
            return f"STAR ReadsPerGene ({strand})"
        return table.format if table.named else "HTSeq or DEXSeq counts"

    @staticmethod
    def _columns_of(table: Table, strand: str) -> list[int]:
        if not table.columns:
            raise InputError(f"{table.source} has no column of counts. Leave it out.")
        if is_star(table):
            return [STRANDS.index(strand)]
        if table.named:
            return list(range(len(table.columns)))
        if len(table.columns) > 1:
            log.warning(f"{table.source} has no header and several columns of numbers; the last is read as the counts.")
        return [len(table.columns) - 1]

    def blocks(self, chosen: list[int]) -> Iterator[Block]:
        labels, values = self._read(*self.members[chosen[0]])
        matrix = DiskMatrix(len(values), len(chosen), self.context.scratch)
        matrix.put(0, values)
        for slot, index in enumerate(chosen[1:], 1):
            own, values = self._read(*self.members[index])
            if not own["gene"].equals(labels["gene"]):
                sources = self.members[chosen[0]][0].source, self.members[index][0].source
                values = values[_alignment(labels["gene"], own["gene"], *sources)]
            matrix.put(slot, values)
        return matrix.blocks(labels)

    def _read(self, table: Table, column: int) -> tuple[dict[str, pa.Array], NDArray]:
        blocks = list(without_summary_rows(table.blocks([column]), self._dropped))
        if not blocks:
            raise InputError(f"{table.source} has no rows of counts.")
        labels = {name: pa.concat_arrays([block.labels[name] for block in blocks]) for name in blocks[0].labels}
        if not table.named and re.fullmatch(r'[^"]+:"\w+"', labels["gene"][0].as_py()):
            # Newer DEXSeq writes "gene":"001".
            labels["gene"] = pc.replace_substring(labels["gene"], '"', "")
        return labels, np.concatenate([block.values[:, 0] for block in blocks])


def _alignment(wanted: pa.Array, given: pa.Array, first: str, other: str) -> NDArray:
    """Where each wanted ID stands among the given ones."""
    for ids, among, has, lacks in ((wanted, given, first, other), (given, wanted, other, first)):
        missing = ids.filter(pc.invert(pc.is_in(ids, among)))
        if len(missing):
            raise InputError(
                f"{lacks} lacks {len(missing):,} of the features in {has}, such as {quoted(missing[0].as_py())}. "
                "Count all libraries against one annotation, and check that no file is cut short."
            )
    if len(wanted) != len(given) or len(pc.unique(wanted)) < len(wanted):
        raise InputError(
            f"{first} and {other} repeat some IDs and list them differently, so their rows cannot be paired. "
            "Give the features IDs of their own, or sort the files alike."
        )
    return arrow.to_numbers(pc.index_in(wanted, given))
