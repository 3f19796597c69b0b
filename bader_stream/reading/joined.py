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

from bader_stream.base.errors import InputError
from bader_stream.base.wording import listed, quoted
from bader_stream.reading.id_matching import exact_rows
from bader_stream.reading.layouts import choose_columns
from bader_stream.reading.tables.column_table import ColumnTable
from bader_stream.reading.tables.columns import plain
from bader_stream.reading.tables.disk_matrix import DiskMatrix
from bader_stream.reading.tables.summary_rows import without_summary_rows
from bader_stream.reading.tables.table import Context, RowBatch, Table
from bader_stream.reading.text.names import file_stem

log = logging.getLogger(__name__)

# How many of the folders above a file may name its library, as in SAMPLE/salmon/output/quant.sf.
_FOLDERS_UP = 3


def _folder_name(path: Path, levels_up: int) -> str:
    if levels_up >= len(path.parents):
        return ""
    return path.parents[levels_up].name


def _library_names(paths: list[Path], headers: list[str], context: Context) -> list[str]:
    """From the files' names, their folders' names or their headers: what tells them apart and fits the sheet."""
    paths = [path.absolute() for path in paths]
    stems = [file_stem(path.name) for path in paths]
    file_names = [path.name for path in paths]
    # In a tie, the earlier scheme wins.
    schemes = [stems]
    for levels_up in range(_FOLDERS_UP):
        schemes.append([_folder_name(path, levels_up) for path in paths])
    schemes += [headers, file_names, [name.partition(".")[0] for name in file_names]]
    distinct = [names for names in schemes if len(set(names)) == len(names) and all(names)]
    if not distinct:
        raise InputError(f"Some of the count files are given twice, or cannot be told apart by name: {listed(paths)}.")

    def merit(names: list[str]) -> tuple[int, int]:
        return sum(name in context.sheet_names for name in names), len(context.sheet_cells.intersection(names))

    best = max(distinct, key=merit)
    if best is stems and context.sheet_names and not any(name in context.sheet_names for name in best):
        # With their endings, the names are known as files, inside which a sample's name may be found.
        return file_names
    return best


class JoinedTable(Table):
    """Rows come in the first file's order. Every file must list the same features."""

    def __init__(self, paths: list[Path], tables: list[Table], context: Context) -> None:
        self.tables = tables
        self.context = context
        self.files = paths
        """Where they are on this machine."""
        shown_paths = [Path(str(context.shown(path))) for path in paths]
        self.source = tables[0].source if len(tables) == 1 else f"the {len(tables)} count files"
        choose_columns(tables, context)
        self.annotation = tuple(dict.fromkeys(name for table in tables for name in table.annotation))
        self._dropped: list[str] = []
        self.dropped_rows = self._dropped
        formats = dict.fromkeys(table.format for table in tables)
        self.format = " and ".join(formats)
        if len(formats) > 1:
            log.warning(f"The count files are of different kinds: {self.format}. Check that they can be compared.")

        empty = [table.source for table in tables if not table.columns]
        if empty:
            raise InputError(f"{empty[0]} has no column of counts. Leave it out.")
        self.members = [(table, column) for table in tables for column in range(len(table.columns))]
        """For each library, its table and its column there."""
        self.columns = [table.columns[column] for table, column in self.members]
        if len(self.members) == len(tables):
            self.columns = _library_names(shown_paths, self.columns, context)

    def batches(self, chosen: list[int]) -> Iterator[RowBatch]:
        first_table, first_column = self.members[chosen[0]]
        first_labels, first_values = self._read(first_table, first_column)
        ids = first_labels["gene"]
        matrix = DiskMatrix(len(first_values), len(chosen), self.context.scratch)
        matrix.put(0, first_values)
        for position, library in enumerate(chosen[1:], 1):
            table, column = self.members[library]
            labels, values = self._read(table, column)
            if not labels["gene"].equals(ids):
                values = values[_alignment(ids, labels["gene"], first_table.source, table.source)]
            matrix.put(position, values)
        return matrix.batches(first_labels)

    def measure(self, titles: Collection[str]) -> "JoinedTable | None":
        """The same files and libraries, with another of their columns in place of the counts; None if one lacks it."""
        other = copy.copy(self)
        other.members = []
        other._dropped = []
        for table in self.tables:
            if not isinstance(table, ColumnTable) or len(table.columns) != 1:
                return None
            found = [index for index, name in enumerate(table.names) if plain(name) in titles]
            if not found:
                return None
            measured = copy.copy(table)
            measured.use(found[:1], measured.roles.tool)
            other.members.append((measured, 0))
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


def _require_all(ids: pa.Array, source: str, other_ids: pa.Array, other_source: str) -> None:
    missing = ids.filter(pc.invert(pc.is_in(ids, other_ids)))
    if len(missing):
        raise InputError(
            f"{other_source} lacks {len(missing):,} of the features in {source}, such as {quoted(missing[0].as_py())}. "
            "Count all libraries against one annotation, and check that no file is cut short."
        )


def _alignment(wanted: pa.Array, given: pa.Array, wanted_source: str, given_source: str) -> NDArray:
    """Where each wanted ID stands among the given ones."""
    _require_all(wanted, wanted_source, given, given_source)
    _require_all(given, given_source, wanted, wanted_source)
    if len(wanted) != len(given) or len(pc.unique(wanted)) < len(wanted):
        raise InputError(
            f"{wanted_source} and {given_source} repeat some IDs and list them differently, so their rows cannot be "
            "paired. Give the features IDs of their own, or sort the files alike."
        )
    return exact_rows(wanted, given)
