"""Scratch files that are mapped into memory."""

import ctypes
import math
import mmap
import tempfile
from pathlib import Path

from bader_stream.base.system import host

# Linux maps a file in pieces of up to this size, whatever was asked for.
_HUGE_PAGE = 2**21


def map_scratch(folder: Path, size: int) -> mmap.mmap:
    """Zeros, in a file that is gone with the map, however the process ends.

    The map has a handle of its own. So on Windows, which deletes a temporary file with its last handle, it lives on.
    """
    with tempfile.TemporaryFile(dir=folder) as file:
        # Real writes meet a full disk as an error, where a mapped hole would end the process.
        # Large ones also give the cache large pages, which are far cheaper to map.
        zeros = memoryview(bytes(4 * _HUGE_PAGE))
        for start in range(0, size, len(zeros)):
            file.write(zeros[: size - start])
        file.flush()
        return mmap.mmap(file.fileno(), size)


def release(mapped: mmap.mmap, first: int, last: int) -> None:
    """Stop counting these bytes as resident. Their values are kept."""
    page_start = first // _HUGE_PAGE * _HUGE_PAGE
    page_stop = math.ceil(last / _HUGE_PAGE) * _HUGE_PAGE
    length = min(page_stop, len(mapped)) - page_start
    if host.WINDOWS:
        # It has no madvise. Unlocking pages that were never locked takes them out of the working set.
        address = ctypes.addressof(ctypes.c_char.from_buffer(mapped)) + page_start
        ctypes.windll.kernel32.VirtualUnlock(ctypes.c_void_p(address), ctypes.c_size_t(length))  # type: ignore[attr-defined]
    elif hasattr(mmap, "MADV_DONTNEED"):
        mapped.madvise(mmap.MADV_DONTNEED, page_start, length)
