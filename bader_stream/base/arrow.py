"""Between numpy and Arrow by their buffers. Arrow's converters import pandas, which costs a third of a second."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


def from_numbers(values: NDArray) -> pa.Array:
    """NaN becomes null."""
    values = np.ascontiguousarray(values)
    valid = None
    if values.dtype.kind == "f":
        valid = pa.py_buffer(np.packbits(~np.isnan(values), bitorder="little"))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [valid, pa.py_buffer(values)])


def from_texts(texts: Iterable[str]) -> pa.Array:
    encoded = [text.encode() for text in texts]
    offsets = np.zeros(len(encoded) + 1, np.int32)
    lengths = np.fromiter(map(len, encoded), np.int32, len(encoded))
    np.cumsum(lengths, out=offsets[1:])
    return pa.Array.from_buffers(
        pa.string(), len(encoded), [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    )


def text(value: str) -> pa.Scalar:
    return from_texts([value])[0]


def to_numbers(array: pa.Array) -> NDArray:
    """A read-only view of an array of numbers that has no nulls."""
    if pa.types.is_boolean(array.type):
        return to_numbers(array.cast(pa.uint8())).view(np.bool_)
    return np.from_dlpack(array)


def joined_bytes(texts: pa.Array) -> memoryview:
    """The UTF-8 of all the strings, one after another."""
    _, offsets, data = texts.buffers()
    bounds = np.frombuffer(offsets, np.int32)
    start = bounds[texts.offset]
    stop = bounds[texts.offset + len(texts)]
    return memoryview(data or b"")[start:stop]


def whole(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def row_numbers(first: int, count: int) -> pa.Array:
    """IDs for rows that have none."""
    return from_numbers(np.arange(first, first + count)).cast(pa.string())


def take(array: pa.Array, indices: NDArray) -> pa.Array:
    return array.take(from_numbers(indices))
