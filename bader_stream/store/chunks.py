"""Boxes of numbers straight from and to an array's chunk files.

Zarr does the work around each chunk on one thread, for which the threads of its callers would queue.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import zarr
from numcodecs import Zstd
from numpy.typing import NDArray

from bader_stream.base.remote.path import Location, Remote, at_once
from bader_stream.store.backends import Writer, missing_chunk

Box = tuple[slice, ...]


def as_box(array: zarr.Array, selection: Any) -> tuple[Box, Box | tuple[Any, ...]] | None:
    """The selection as a slice of each axis, and the index that then drops those given as integers.

    None if it is no plain box, or the array does not hold numbers.
    """
    given = selection if isinstance(selection, tuple) else (selection,)
    box, drop = [], []
    for part, size in zip(given + (slice(None),) * (array.ndim - len(given)), array.shape, strict=True):
        if isinstance(part, slice) and part.step in (None, 1):
            start, stop, _ = part.indices(size)
            box.append(slice(start, max(start, stop)))
        elif isinstance(part, int) and 0 <= part < size:
            box.append(slice(part, part + 1))
        else:
            return None
        drop.append(0 if isinstance(part, int) else slice(None))
    return (tuple(box), tuple(drop)) if array.dtype.kind in "biuf" else None


def _pieces(array: zarr.Array, box: Box) -> Iterator[tuple[str, Box, Box]]:
    """For each chunk that the box touches: its key, and where they overlap in the chunk and in the box."""
    axes = [
        [
            (index, max(part.start, index * step), min(part.stop, (index + 1) * step))
            for index in range(part.start // step, -(-part.stop // step) if part.stop > part.start else 0)
        ]
        for part, step in zip(box, array.chunks, strict=True)
    ]
    for corner in itertools.product(*axes):
        yield (
            "/".join([array.path, "c", *(str(index) for index, _, _ in corner)]),
            tuple(slice(a - i * step, b - i * step) for (i, a, b), step in zip(corner, array.chunks, strict=True)),
            tuple(slice(a - part.start, b - part.start) for (_, a, b), part in zip(corner, box, strict=True)),
        )


def _decode(path: Location, chunk: NDArray) -> None:
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        raise missing_chunk(path) from None
    if not data:
        raise RuntimeError("it is empty")
    Zstd().decode(data, chunk.view(np.uint8))


def read_box(root: Location, array: zarr.Array, box: Box) -> NDArray:
    values = np.empty([part.stop - part.start for part in box], array.dtype)

    def read(piece: tuple[str, Box, Box]) -> None:
        key, in_chunk, in_box = piece
        if (target := values[in_box]).shape == array.chunks and target.flags.c_contiguous:
            _decode(root / key, target)
        else:
            _decode(root / key, chunk := np.empty(array.chunks, array.dtype))
            target[...] = chunk[in_chunk]

    list((at_once if isinstance(root, Remote) else map)(read, _pieces(array, box)))
    return values


def write_box(store: Writer, array: zarr.Array, box: Box, values: NDArray, codec: Zstd) -> None:
    values = np.asarray(values).reshape([part.stop - part.start for part in box])
    for key, in_chunk, in_box in _pieces(array, box):
        if (chunk := values[in_box]).shape != array.chunks:
            chunk = np.full(array.chunks, array.fill_value, array.dtype)
            if (store.root / key).is_file():
                _decode(store.root / key, chunk)
            chunk[in_chunk] = values[in_box]
        store.write_file(key, codec.encode(np.ascontiguousarray(chunk, array.dtype)))
