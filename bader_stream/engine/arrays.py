"""Arrays of (segment, ...), in memory or streamed from a scratch file."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from bader_stream.base.system import memory

_CACHE_LINE_BYTES = 64


class SegmentArray:
    """Use `data[segments]`, then `release` the same part. Without a `scratch` folder, it is all in memory.

    Mapped pages count as resident until they are released. They then live on in the file cache, which the system
    writes out and reclaims as it needs to.
    """

    def __init__(self, shape: tuple[int, ...], dtype: Any, scratch: Path | None) -> None:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        self._map = None
        if scratch is None or not size:
            # Start on a cache line, so that no vector straddles two.
            padded = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
            start = -padded.ctypes.data % _CACHE_LINE_BYTES
            raw = padded[start : start + size]
        else:
            self._map = memory.map_scratch(scratch, size)
            raw = np.frombuffer(self._map, np.uint8)
        self.data = raw.view(dtype).reshape(shape)

    def release(self, segments: slice) -> None:
        if self._map is None:
            return
        segment_bytes = self.data.strides[0]
        memory.release(self._map, segments.start * segment_bytes, segments.stop * segment_bytes)
