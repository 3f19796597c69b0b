"""A pandas DataFrame."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.reading.format import Format
from bader_stream.reading.formats.array import from_array
from bader_stream.reading.tables.sheet import as_text
from bader_stream.reading.tables.table import Context, Table, row_spans
from bader_stream.reading.tables.typed_table import HEAD_ROWS, TypedTable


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

    return TypedTable(source, "DataFrame", names, [column[:HEAD_ROWS] for column in columns], batches, context)


FORMAT = Format(read_object=from_frame, attributes=("itertuples",))
