"""Parquet files."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.reading.format import Format, Source
from bader_stream.reading.tables.table import Context, Table, rows_per_batch
from bader_stream.reading.tables.typed_table import HEAD_ROWS, TypedTable


def _values(column: pa.Array) -> NDArray:
    is_numeric = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
    if is_numeric and not column.null_count:
        return arrow.to_numbers(column)
    return np.array(column.to_pylist(), dtype=object)


def _with_index_first(schema: pa.Schema) -> list[str]:
    """The fields' names. Pandas writes its index last."""
    fields = schema.names
    pandas_metadata = schema.pandas_metadata or {}
    index = [name for name in pandas_metadata.get("index_columns", ()) if name in fields]
    return index + [name for name in fields if name not in index]


def _table(path: Path, context: Context) -> Table:
    from pyarrow import parquet

    file = context.open_files.enter_context(parquet.ParquetFile(path))
    schema = file.schema_arrow
    if not file.metadata.num_rows or len(set(schema.names)) < len(schema.names):
        raise InputError(f"{path} has no rows, or has columns of the same name.")
    fields = _with_index_first(schema)

    def batches(positions: list[int], size: int = 0) -> Iterator[list[NDArray]]:
        wanted = [fields[position] for position in positions]
        for batch in file.iter_batches(size or rows_per_batch(len(wanted)), columns=wanted, use_threads=False):
            yield [_values(batch[name]) for name in wanted]

    head = next(batches(list(range(len(fields))), HEAD_ROWS))
    names = ["" if name.startswith("__index_level_") else name.strip() for name in fields]
    return TypedTable(str(path), "Parquet", names, head, batches, context)


def _read(source: Source) -> Table:
    with source.naming_damage():
        return _table(source.path, source.context)


FORMAT = Format(_read, marks=(b"PAR1\x15",))
