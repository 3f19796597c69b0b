"""Tables whose columns have types: a pandas DataFrame, or a Parquet file."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bader_stream import arrow
from bader_stream.errors import InputError, quoted
from bader_stream.inputs.column_table import ColumnTable
from bader_stream.inputs.columns import assign_roles
from bader_stream.inputs.matrices import from_array
from bader_stream.inputs.numbers import NumberReader, mostly_numeric
from bader_stream.inputs.sheet import as_text
from bader_stream.inputs.table import Block, Context, Table, checked, row_spans, rows_per_block

Batches = Callable[[list[int]], Iterable[list[NDArray]]]
"""For the columns at some positions, gives their values a run of rows at a time."""

_ROWS_TO_JUDGE = 40


class TypedTable(ColumnTable):
    def __init__(
        self, source: str, kind: str, names: list[str], head: list[NDArray], batches: Batches, context: Context
    ) -> None:
        self.batches = batches
        self.numbers = NumberReader(source, context.options.decimal)
        numeric = [column.dtype.kind in "iuf" or mostly_numeric(map(as_text, column)) for column in head]
        counting = not names[0] and head[0].dtype.kind in "iu"
        super().__init__(
            source, kind, names, numeric, assign_roles(names, numeric, counting, context.sheet_names), context
        )

    def _blocks(self, positions: list[int]) -> Iterator[Block]:
        first = 0
        for batch in self.batches([*positions, *self.label_columns.values()]):
            texts = zip(self.label_columns, batch[len(positions) :], strict=True)
            labels = {label: arrow.from_texts(map(as_text, column)) for label, column in texts}
            values = np.array([self._numbers(*pair, first) for pair in zip(batch, positions, strict=False)]).T
            yield checked(Block(labels, values), self.source, first, [self.names[index] for index in positions])
            first += len(values)

    def _numbers(self, column: NDArray, position: int, first: int) -> NDArray:
        if column.dtype.kind in "iuf":
            return column

        def place(row: int, _: int) -> str:
            return f"row {first + row + 1}, column {quoted(self.names[position])}"

        return self.numbers.read([as_text(value) for value in column], 1, place)[:, 0]


def from_frame(frame: Any, context: Context) -> Table:
    source = "the DataFrame of counts"
    if frame.empty:
        raise InputError(f"{source} is empty.")
    counting = [type(axis).__name__ == "RangeIndex" and axis.name is None for axis in (frame.index, frame.columns)]
    if all(counting):
        return from_array(frame.to_numpy(), context, source)
    levels = [] if counting[0] else [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    columns = [np.asarray(column) for column in (*levels, *(column for _, column in frame.items()))]
    names = [as_text(name) for name in (*(level.name for level in levels), *frame.columns)]
    if counting[0]:
        # Without this, a first column of counts could be taken for IDs.
        columns, names = [np.arange(1, len(frame) + 1), *columns], ["", *names]

    def batches(positions: list[int]) -> Iterator[list[NDArray]]:
        return ([columns[index][span] for index in positions] for span in row_spans(len(frame), len(positions)))

    return TypedTable(source, "DataFrame", names, [column[:_ROWS_TO_JUDGE] for column in columns], batches, context)


def from_parquet(path: Path, context: Context) -> Table:
    from pyarrow import parquet

    file = context.open_files.enter_context(parquet.ParquetFile(path))
    fields = file.schema_arrow.names
    if not file.metadata.num_rows or len(set(fields)) < len(fields):
        raise InputError(f"{path} has no rows, or has columns of the same name.")
    # Pandas writes its index last.
    index = [name for name in (file.schema_arrow.pandas_metadata or {}).get("index_columns", ()) if name in fields]
    fields = index + [name for name in fields if name not in index]

    def batches(positions: list[int], size: int = 0) -> Iterator[list[NDArray]]:
        wanted = [fields[position] for position in positions]
        for batch in file.iter_batches(size or rows_per_block(len(wanted)), columns=wanted, use_threads=False):
            yield [_values(batch[name]) for name in wanted]

    head = next(batches(list(range(len(fields))), _ROWS_TO_JUDGE))
    names = ["" if name.startswith("__index_level_") else name.strip() for name in fields]
    return TypedTable(str(path), "Parquet", names, head, batches, context)


def _values(column: pa.Array) -> NDArray:
    plain = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
    return arrow.to_numbers(column) if plain and not column.null_count else np.array(column.to_pylist(), dtype=object)
