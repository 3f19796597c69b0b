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
"""For the columns at some positions, gives their values a run of rows at a time."""

HEAD_ROWS = 40


class TypedTable(ColumnTable):
    def __init__(
        self, source: str, kind: str, names: list[str], head: list[NDArray], batches: Batches, context: Context
    ) -> None:
        self.column_batches, self.head = batches, head
        self.numbers = NumberReader(source, context.options.decimal)
        numeric = [column.dtype.kind in "iuf" or mostly_numeric(map(as_text, column)) for column in head]
        counting = not names[0] and head[0].dtype.kind in "iu"
        super().__init__(
            source, kind, names, numeric, assign_roles(names, numeric, counting, context.sheet_names), context
        )

    def cells(self, column: int) -> list[str]:
        return [as_text(value) for value in self.head[column]]

    def _batches(self, positions: list[int]) -> Iterator[RowBatch]:
        first = 0
        for batch in self.column_batches([*positions, *self.label_columns.values()]):
            texts = zip(self.label_columns, batch[len(positions) :], strict=True)
            labels = {label: arrow.from_texts(map(as_text, column)) for label, column in texts}
            values = np.array([self._numbers(*pair, first, labels) for pair in zip(batch, positions, strict=False)]).T
            yield checked(RowBatch(labels, values), self.source, first, [self.names[index] for index in positions])
            first += len(values)

    def _numbers(self, column: NDArray, position: int, first: int, labels: dict[str, pa.Array]) -> NDArray:
        if column.dtype.kind in "iuf":
            return column

        def place(row: int, _: int) -> str:
            return f"row {first + row + 1}, column {quoted(self.names[position])}"

        cells = [as_text(value) for value in column]
        for row in np.flatnonzero(are_summary_rows(labels["gene"])) if "gene" in labels else ():
            cells[row] = count_or_zero(cells[row])
        return self.numbers.read(cells, 1, place)[:, 0]
