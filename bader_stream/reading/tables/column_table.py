"""Tables with named columns of mixed kinds, and how one is read when its libraries are rows."""

from abc import abstractmethod
from collections.abc import Iterator

import pyarrow as pa

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.reading.tables.columns import Roles
from bader_stream.reading.tables.disk_matrix import DiskMatrix
from bader_stream.reading.tables.table import MOST_LIBRARIES, Block, Context, Table


class ColumnTable(Table):
    """`names` and `numeric` describe all columns; `roles` says which are IDs, gene names and libraries."""

    def __init__(
        self, source: str, kind: str, names: list[str], numeric: list[bool], roles: Roles, context: Context
    ) -> None:
        self.source, self.names, self.numeric, self.roles, self.context = source, names, numeric, roles, context
        self.format = f"{roles.tool} ({kind})" if roles.tool else kind
        self.columns = [names[position] for position in roles.libraries]
        used = {*roles.libraries, roles.id}
        self.annotation = tuple(name for index, name in enumerate(names) if index not in used and name and self.named)
        labels = {"gene": roles.id, "gene_name": roles.gene_name}
        self.label_columns = {label: column for label, column in labels.items() if column is not None}

    @abstractmethod
    def _blocks(self, positions: list[int]) -> Iterator[Block]:
        """The values at these positions among all columns, with the labels of `label_columns`."""

    def blocks(self, chosen: list[int]) -> Iterator[Block]:
        first = 1
        for block in self._blocks([self.roles.libraries[index] for index in chosen]):
            if "gene" not in block.labels:
                block = Block({"gene": arrow.row_numbers(first, len(block.values)), **block.labels}, block.values)
            first += len(block.values)
            yield block

    def row_names(self) -> list[str] | None:
        names: list[str] = []
        for block in self._blocks([]) if self.named and self.roles.id is not None else ():
            names += block.labels["gene"].to_pylist()
            if len(names) > 10 * MOST_LIBRARIES:
                return None
        return names

    def transposed(self) -> Table:
        return _Transposed(self)


class _Transposed(Table):
    """Each column of numbers is a gene, unless the sheet has a column of the same name."""

    def __init__(self, table: ColumnTable) -> None:
        self.table, self.source = table, table.source
        self.format = f"{table.format}, libraries in rows"
        self.columns = table.row_names() or []
        others = [index for index, name in enumerate(table.names) if name and index != table.roles.id]
        self.genes = [i for i in others if table.numeric[i] and table.names[i] not in table.context.sheet_columns]
        self.annotation = tuple(table.names[index] for index in sorted(set(others) - set(self.genes)))
        if not self.genes:
            raise InputError(f"{self.source} has no counts.")

    def blocks(self, chosen: list[int]) -> Iterator[Block]:
        slots = {row: slot for slot, row in enumerate(chosen)}
        matrix = DiskMatrix(len(self.genes), len(chosen), self.table.context.scratch)
        rows = (values for block in self.table._blocks(self.genes) for values in block.values)
        for row, values in enumerate(rows):
            if row in slots:
                matrix.put(slots[row], values)
        ids: pa.Array = arrow.from_texts(self.table.names[index] for index in self.genes)
        return matrix.blocks({"gene": ids})
