"""Tables whose columns have types: a pandas DataFrame, or a Parquet file."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.base.wording import quoted
from bader_stream.reading.tables.column_table import ColumnTable
from bader_stream.reading.tables.columns import assign_roles
from bader_stream.reading.tables.sheet import as_text
from bader_stream.reading.tables.table import Context, RowBatch, checked
from bader_stream.reading.text.numbers import NumberReader, mostly_numeric
from bader_stream.reading.text.summaries import are_summary_rows, count_or_zero

Batches = Callable[[list[int]], Iterable[list[NDArray]]]
"""For the columns at some positions, gives their values a batch of rows at a time."""

# The rows from which the columns' roles are judged. More would seldom change a majority, and cost time in a wide table.
HEAD_ROWS = 40


class TypedTable(ColumnTable):
    def __init__(
        self, source: str, kind: str, names: list[str], head: list[NDArray], batches: Batches, context: Context
    ) -> None:
        self.column_batches = batches
        self.head = head
        self.numbers = NumberReader(source, context.options.decimal)
        numeric = [column.dtype.kind in "iuf" or mostly_numeric(map(as_text, column)) for column in head]
        row_numbers_first = not names[0] and head[0].dtype.kind in "iu"
        roles = assign_roles(names, numeric, row_numbers_first, context.sheet_names)
        super().__init__(source, kind, names, numeric, roles, context)

    def cells(self, column: int) -> list[str]:
        return [as_text(value) for value in self.head[column]]

    def _batches(self, positions: list[int]) -> Iterator[RowBatch]:
        names = [self.names[position] for position in positions]
        first = 0
        for columns in self.column_batches([*positions, *self.label_columns.values()]):
            label_columns = zip(self.label_columns, columns[len(positions) :], strict=True)
            labels = {label: arrow.from_texts(map(as_text, column)) for label, column in label_columns}
            count_columns = zip(names, columns[: len(positions)], strict=True)
            values = np.array([self._numbers(column, name, first, labels) for name, column in count_columns]).T
            yield checked(RowBatch(labels, values), self.source, first, names)
            first += len(values)

    def _numbers(self, column: NDArray, name: str, first: int, labels: dict[str, pa.Array]) -> NDArray:
        if column.dtype.kind in "iuf":
            return column

        def locate(row: int, _: int) -> str:
            return f"row {first + row + 1}, column {quoted(name)}"

        cells = [as_text(value) for value in column]
        if "gene" in labels:
            for row in np.flatnonzero(are_summary_rows(labels["gene"])):
                cells[row] = count_or_zero(cells[row])
        return self.numbers.read(cells, 1, locate)[:, 0]
