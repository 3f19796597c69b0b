"""A pandas DataFrame."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.reading.format import Format
from bader_stream.reading.formats.array import from_array
from bader_stream.reading.tables.sheet import as_text
from bader_stream.reading.tables.side_table import is_default_index
from bader_stream.reading.tables.table import Context, Table, row_spans
from bader_stream.reading.tables.typed_table import HEAD_ROWS, TypedTable


def _index_as_columns(index: Any) -> tuple[list[str], list[NDArray]]:
    """The name and the values of each level."""
    if is_default_index(index):
        # Without a column of row numbers, a first column of counts could be taken for IDs.
        return [""], [np.arange(1, len(index) + 1)]
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    return [as_text(level.name) for level in levels], [np.asarray(level) for level in levels]


def from_frame(frame: Any, context: Context) -> Table:
    source = "the DataFrame of counts"
    if frame.empty:
        raise InputError(f"{source} is empty.")
    if is_default_index(frame.index) and is_default_index(frame.columns):
        return from_array(frame.to_numpy(), context, source)
    names, columns = _index_as_columns(frame.index)
    for name, column in frame.items():
        names.append(as_text(name))
        columns.append(np.asarray(column))

    def batches(positions: list[int]) -> Iterator[list[NDArray]]:
        for span in row_spans(len(frame), len(positions)):
            yield [columns[index][span] for index in positions]

    head = [column[:HEAD_ROWS] for column in columns]
    return TypedTable(source, "DataFrame", names, head, batches, context)


FORMAT = Format(read_object=from_frame, attributes=("itertuples",))
