"""Several files, usually one for each library, joined on their features' IDs."""

import copy
import logging
import re
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.base.wording import listed, quoted
from bader_stream.reading.layouts import choose_columns
from bader_stream.reading.tables.column_table import ColumnTable
from bader_stream.reading.tables.columns import plain
from bader_stream.reading.tables.disk_matrix import DiskMatrix
from bader_stream.reading.tables.summary_rows import without_summary_rows
from bader_stream.reading.tables.table import Context, RowBatch, Table
from bader_stream.reading.text.names import file_stem

log = logging.getLogger(__name__)


def _library_names(paths: list[Path], headers: list[str], context: Context) -> list[str]:
    """From the files' names, their folders' names or their headers: what tells them apart and fits the sheet."""
    paths = [path.absolute() for path in paths]
    stems = [file_stem(path.name) for path in paths]
    schemes = [stems, *([path.parents[up].name if up < len(path.parents) else "" for path in paths] for up in range(3))]
    schemes += [headers, [path.name for path in paths], [path.name.partition(".")[0] for path in paths]]
    distinct = [names for names in schemes if len(set(names)) == len(names) and all(names)]
    if not distinct:
        raise InputError(f"Some of the count files are given twice, or cannot be told apart by name: {listed(paths)}.")

    def merit(names: list[str]) -> tuple[int, int]:
        return sum(name in context.sheet_names for name in names), len(context.sheet_cells.intersection(names))

    best = max(distinct, key=merit)
    if best is stems and context.sheet_names and not any(name in context.sheet_names for name in best):
        # With their endings, the names are known as files, inside which a sample's name may be found.
        return [path.name for path in paths]
    return best


class JoinedTable(Table):
    """Rows come in the first file's order. Every file must list the same features."""

    def __init__(self, paths: list[Path], tables: list[Table], context: Context) -> None:
        self.tables, self.context = tables, context
        self.files = paths
        """Where they are on this machine."""
        paths = [Path(str(context.shown(path))) for path in paths]
        self.source = tables[0].source if len(tables) == 1 else f"the {len(tables)} count files"
        choose_columns(tables, context)
        self.annotation = tuple(dict.fromkeys(name for table in tables for name in table.annotation))
        self._dropped: list[str] = []
        self.dropped_rows = self._dropped
        formats = dict.fromkeys(table.format for table in tables)
        self.format = " and ".join(formats)
        if len(formats) > 1:
            log.warning(f"The count files are of different kinds: {self.format}. Check that they can be compared.")

        if empty := [table.source for table in tables if not table.columns]:
            raise InputError(f"{empty[0]} has no column of counts. Leave it out.")
        self.members = [(table, column) for table in tables for column in range(len(table.columns))]
        self.columns = [table.columns[column] for table, column in self.members]
        if len(self.members) == len(tables):
            self.columns = _library_names(paths, self.columns, context)

    def batches(self, chosen: list[int]) -> Iterator[RowBatch]:
        labels, values = self._read(*self.members[chosen[0]])
        matrix = DiskMatrix(len(values), len(chosen), self.context.scratch)
        matrix.put(0, values)
        for slot, index in enumerate(chosen[1:], 1):
            own, values = self._read(*self.members[index])
            if not own["gene"].equals(labels["gene"]):
                sources = self.members[chosen[0]][0].source, self.members[index][0].source
                values = values[_alignment(labels["gene"], own["gene"], *sources)]
            matrix.put(slot, values)
        return matrix.batches(labels)

    def measure(self, titles: Collection[str]) -> "JoinedTable | None":
        """The same files and libraries, with another of their columns in place of the counts; None if one lacks it."""
        other, members = copy.copy(self), []
        for table in self.tables:
            found = [i for i, name in enumerate(getattr(table, "names", ())) if plain(name) in titles]
            if not found or len(table.columns) != 1 or not isinstance(own := copy.copy(table), ColumnTable):
                return None
            own.use(found[:1], own.roles.tool)
            members.append((own, 0))
        other.members, other._dropped = list(members), []
        return other

    def _read(self, table: Table, column: int) -> tuple[dict[str, pa.Array], NDArray]:
        batches = list(without_summary_rows(table.batches([column]), self._dropped))
        if not batches:
            raise InputError(f"{table.source} has no rows of counts.")
        labels = {name: pa.concat_arrays([batch.labels[name] for batch in batches]) for name in batches[0].labels}
        if not table.named and re.fullmatch(r'[^"]+:"\w+"', labels["gene"][0].as_py()):
            # Newer DEXSeq writes "gene":"001".
            labels["gene"] = pc.replace_substring(labels["gene"], '"', "")
        return labels, np.concatenate([batch.values[:, 0] for batch in batches])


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
