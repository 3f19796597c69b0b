"""Arrays of (chain, block, ...), in memory or streamed from a scratch file."""

import math
import mmap
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

# The system maps a file in pieces of up to this size, whatever was asked for.
_HUGE_PAGE = 2**21


class BlockArray:
    """Use `data[chain, blocks]`, then `release` the same part. Without a `scratch` folder, it is all in memory.

    Mapped pages count as resident until they are released. They then live on in the file cache, which the system
    writes out and reclaims as it needs to.
    """

    def __init__(self, shape: tuple[int, ...], dtype: Any, scratch: Path | None) -> None:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        self._map = None
        if scratch is None or not size:
            # Start on a cache line, so that no vector straddles two.
            raw = np.zeros(size + 64, np.uint8)
            raw = raw[-raw.ctypes.data % 64 :][:size]
        else:
            with tempfile.TemporaryFile(dir=scratch) as file:
                # Real writes meet a full disk as an error, where a mapped hole would end the process.
                # Large ones also give the cache large pages, which are far cheaper to map.
                zeros = memoryview(bytes(4 * _HUGE_PAGE))
                for start in range(0, size, len(zeros)):
                    file.write(zeros[: size - start])
                file.flush()
                self._map = mmap.mmap(file.fileno(), size)
            raw = np.frombuffer(self._map, np.uint8)
        self.data = raw.view(dtype).reshape(shape)

    def release(self, chain: int, blocks: slice) -> None:
        if self._map is not None:
            first, last = (chain * self.data.strides[0] + b * self.data.strides[1] for b in (blocks.start, blocks.stop))
            first -= first % _HUGE_PAGE
            self._map.madvise(mmap.MADV_DONTNEED, first, last + -last % _HUGE_PAGE - first)
