"""Tables with named columns of mixed kinds, and how one is read when its libraries are rows."""

from abc import abstractmethod
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.reading.tables.columns import PARENT, Roles, with_parent
from bader_stream.reading.tables.disk_matrix import DiskMatrix
from bader_stream.reading.tables.region_names import region_names
from bader_stream.reading.tables.regions import with_bare_regions, with_named_regions
from bader_stream.reading.tables.symbols import with_symbols
from bader_stream.reading.tables.table import MOST_ROWS_TO_TRANSPOSE, Context, RowBatch, Table

_COORDINATES = ("chromosome", "start", "end")


class ColumnTable(Table):
    """`names` and `numeric` describe all columns; `roles` says which are IDs, gene names, coordinates and libraries."""

    def __init__(
        self, source: str, kind: str, names: list[str], numeric: list[bool], roles: Roles, context: Context
    ) -> None:
        self.source = source
        self.kind = kind
        self.names = names
        self.numeric = numeric
        self.context = context
        self.roles = self._with_regions_and_symbols(roles)
        parent = None
        if context.options.usage and self.named:
            self.roles, parent = with_parent(self.roles, names)
        labels = {"gene": self.roles.id, "gene_name": self.roles.gene_name, PARENT: parent}
        if self.roles.region:
            labels.update(zip(_COORDINATES, self.roles.region, strict=True))
        self.label_columns = {label: column for label, column in labels.items() if column is not None}
        self.use(self.roles.libraries, self.roles.tool)

    def _with_regions_and_symbols(self, roles: Roles) -> Roles:
        if self.named:
            titles = self.names
            with_regions = with_named_regions(roles, titles, self.cells, self.context)
        else:
            titles = [""] * len(self.names)
            with_regions = with_bare_regions(roles, self.numeric, self.cells, self.source, self.context)
        return with_symbols(with_regions, titles, self.numeric, self.cells)

    def use(self, libraries: list[int], tool: str | None) -> None:
        """Take these columns, and no others, for libraries."""
        self.roles = self.roles._replace(libraries=libraries, tool=tool)
        self.format = f"{tool} ({self.kind})" if tool else self.kind
        self.columns = [self.names[position] for position in libraries]
        used = set(libraries)
        if self.roles.id is not None:
            used.add(self.roles.id)
        elif self.roles.region:
            used.update(self.roles.region)
        self.annotation = tuple(name for i, name in enumerate(self.names) if i not in used and name and self.named)

    @abstractmethod
    def cells(self, column: int) -> list[str]:
        """The first cells of a column, below any header."""

    @abstractmethod
    def _batches(self, positions: list[int]) -> Iterator[RowBatch]:
        """The values at these positions among all columns, with the labels of `label_columns`."""

    def batches(self, chosen: list[int]) -> Iterator[RowBatch]:
        first = 1
        for batch in self._batches([self.roles.libraries[index] for index in chosen]):
            yield RowBatch(self._labels(batch, first), batch.values)
            first += len(batch.values)

    def _labels(self, batch: RowBatch, first: int) -> dict[str, pa.Array]:
        labels = {name: texts for name, texts in batch.labels.items() if name not in _COORDINATES}
        if self.roles.symbol_in_id:
            labels["gene_name"] = pc.replace_substring_regex(labels["gene"], self.roles.symbol_in_id, r"\1")
        if self.roles.region:
            coordinates = [batch.labels[name] for name in _COORDINATES]
            regions = region_names(coordinates, self.source, first, needed="gene" not in labels)
            if "gene" in labels:
                return {**labels, "region": regions}
            return {"gene": regions, **labels}
        if "gene" in labels:
            return labels
        return {"gene": arrow.row_numbers(first, len(batch.values)), **labels}

    def row_names(self) -> list[str] | None:
        if not self.named or self.roles.id is None:
            return []
        names: list[str] = []
        for batch in self._batches([]):
            names += batch.labels["gene"].to_pylist()
            if len(names) > MOST_ROWS_TO_TRANSPOSE:
                return None
        return names

    def transposed(self) -> Table:
        return _Transposed(self)


class _Transposed(Table):
    """Each column of numbers is a gene, unless the sheet has a column of the same name."""

    def __init__(self, table: ColumnTable) -> None:
        self.table = table
        self.source = table.source
        self.format = f"{table.format}, libraries in rows"
        self.columns = table.row_names() or []
        others = [index for index, name in enumerate(table.names) if name and index != table.roles.id]
        self.genes = [i for i in others if table.numeric[i] and table.names[i] not in table.context.sheet_columns]
        self.annotation = tuple(table.names[index] for index in sorted(set(others) - set(self.genes)))
        if not self.genes:
            raise InputError(f"{self.source} has no counts.")

    def batches(self, chosen: list[int]) -> Iterator[RowBatch]:
        column_of_row = {row: column for column, row in enumerate(chosen)}
        matrix = DiskMatrix(len(self.genes), len(chosen), self.table.context.scratch)
        rows = (values for batch in self.table._batches(self.genes) for values in batch.values)
        for row, values in enumerate(rows):
            if row in column_of_row:
                matrix.put(column_of_row[row], values)
        ids: pa.Array = arrow.from_texts(self.table.names[index] for index in self.genes)
        return matrix.batches({"gene": ids})
