"""Boxes of numbers straight from and to an array's chunk files.

Zarr does the work around each chunk on one thread, for which the threads of its callers would queue. Reading draws
through it takes 30 to 45% more CPU time.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import zarr
from numcodecs import Zstd
from numpy.typing import NDArray

from bader_stream.storage.location import Location
from bader_stream.store.backends import Writer, missing_chunk

Box = tuple[slice, ...]
"""A contiguous range on each axis of an array."""


class BoxSelection(NamedTuple):
    box: Box
    squeeze: tuple[int | slice, ...]
    """The index that drops the box's axes that were selected by an integer."""


class _Overlap(NamedTuple):
    """What a box and one chunk have in common."""

    key: str
    in_chunk: Box
    in_box: Box


def as_box(array: zarr.Array, selection: Any) -> BoxSelection | None:
    """None if the selection is not made of integers and contiguous slices, or the array does not hold numbers."""
    if array.dtype.kind not in "biuf":
        return None
    given = selection if isinstance(selection, tuple) else (selection,)
    whole_axes = (slice(None),) * (array.ndim - len(given))
    box = []
    squeeze: list[int | slice] = []
    for part, size in zip(given + whole_axes, array.shape, strict=True):
        if isinstance(part, slice) and part.step in (None, 1):
            start, stop, _ = part.indices(size)
            box.append(slice(start, max(start, stop)))
            squeeze.append(slice(None))
        elif isinstance(part, int) and 0 <= part < size:
            box.append(slice(part, part + 1))
            squeeze.append(0)
        else:
            return None
    return BoxSelection(tuple(box), tuple(squeeze))


def _axis_overlaps(part: slice, chunk_size: int) -> Iterator[tuple[str, slice, slice]]:
    """Along one axis, for each chunk that `part` touches: its number, and the overlap in the chunk and in `part`."""
    if part.stop <= part.start:
        return
    first_chunk = part.start // chunk_size
    last_chunk = (part.stop - 1) // chunk_size
    for number in range(first_chunk, last_chunk + 1):
        chunk_start = number * chunk_size
        start = max(part.start, chunk_start)
        stop = min(part.stop, chunk_start + chunk_size)
        in_chunk = slice(start - chunk_start, stop - chunk_start)
        in_part = slice(start - part.start, stop - part.start)
        yield str(number), in_chunk, in_part


def _overlaps(array: zarr.Array, box: Box) -> Iterator[_Overlap]:
    """One for each chunk that the box touches."""
    axes = [_axis_overlaps(part, chunk_size) for part, chunk_size in zip(box, array.chunks, strict=True)]
    for along_axes in itertools.product(*axes):
        numbers, in_chunk, in_box = zip(*along_axes, strict=True)
        yield _Overlap("/".join([array.path, "c", *numbers]), in_chunk, in_box)


def _decode_into(path: Location, chunk: NDArray) -> None:
    try:
        data = path.read_bytes()
    except FileNotFoundError as error:
        raise missing_chunk(path, error) from None
    if not data:
        raise RuntimeError("it is empty")
    Zstd().decode(data, chunk.view(np.uint8))


def read_box(root: Location, array: zarr.Array, box: Box) -> NDArray:
    values = np.empty([part.stop - part.start for part in box], array.dtype)

    def read(overlap: _Overlap) -> None:
        target = values[overlap.in_box]
        if target.shape == array.chunks and target.flags.c_contiguous:
            _decode_into(root / overlap.key, target)
        else:
            chunk = np.empty(array.chunks, array.dtype)
            _decode_into(root / overlap.key, chunk)
            target[...] = chunk[overlap.in_chunk]

    root.for_each(read, _overlaps(array, box))
    return values


def write_box(writer: Writer, array: zarr.Array, box: Box, values: NDArray, codec: Zstd) -> None:
    values = np.asarray(values).reshape([part.stop - part.start for part in box])
    for key, in_chunk, in_box in _overlaps(array, box):
        chunk = values[in_box]
        if chunk.shape != array.chunks:
            # The rest of the chunk keeps what it held.
            chunk = np.full(array.chunks, array.fill_value, array.dtype)
            if (writer.root / key).is_file():
                _decode_into(writer.root / key, chunk)
            chunk[in_chunk] = values[in_box]
        writer.write_file(key, codec.encode(np.ascontiguousarray(chunk, array.dtype)))
