"""Normalised counts in one or two bytes each, which `templates/data.js` turns back into counts."""

import math

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.spans import spans
from bader_stream.posterior.unobserved import is_observed
from bader_stream.store.run_store import RunStore

# Two bytes then hold counts up to 2³².
PER_DOUBLING = 2048
_LARGEST_COUNT = 4e9
# The largest code, of two bytes or of one, stands for a library that has no count.
_NO_COUNT = 2**16 - 1
_NO_COUNT_IN_A_BYTE = 255


def of(counts: NDArray) -> NDArray[np.uint16]:
    """Counts in two bytes, evenly spaced on a log scale."""
    return np.rint(PER_DOUBLING * np.log2(1 + np.minimum(counts, _LARGEST_COUNT))).astype("<u2")


def read(store: RunStore, rows: NDArray) -> NDArray[np.uint16]:
    """The codes of these input rows' normalised counts. Where the offset is zero, there is no count."""
    codes = np.empty((len(rows), store.design.libraries), "<u2")
    for batch in spans(0, store.metadata.genes, store.array("observed_data/counts").chunks[0]):
        in_batch = np.flatnonzero((rows >= batch.start) & (rows < batch.stop))
        if not len(in_batch):
            continue
        found = of(store.normalised(batch)[rows[in_batch] - batch.start])
        found[~is_observed(store, rows[in_batch])] = _NO_COUNT
        codes[in_batch] = found
    return codes


def in_one_byte(codes: NDArray[np.uint16], largest: int) -> tuple[NDArray[np.uint8], int]:
    """Coarser codes that reach the code `largest`, and how many of the finer ones each stands for."""
    step = max(1, math.ceil(largest / (_NO_COUNT_IN_A_BYTE - 1)))
    byte_of_code = np.rint(np.arange(2**16) / step).clip(max=_NO_COUNT_IN_A_BYTE - 1).astype(np.uint8)
    byte_of_code[_NO_COUNT] = _NO_COUNT_IN_A_BYTE
    return byte_of_code[codes], step
