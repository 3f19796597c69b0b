"""Rows that counting tools add for the reads that they could not assign. They are no features."""

import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.reading.text.counts import LARGEST_COUNT
from bader_stream.reading.text.numbers import as_number

if TYPE_CHECKING:
    from bader_stream.reading.tables.table import Block

# HTSeq puts two underscores in front, DEXSeq one, old HTSeq none; R's make.names adds an X. STAR uses N_.
# samtools idxstats has a * for unmapped reads.
_PATTERN = (
    r"^(?:(?:X?__?)?(?:no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|X?_(?:ambiguous_readpair_position|empty|lowaqual|notaligned)"
    r"|N_(?:unmapped|multimapping|noFeature|ambiguous)|\*)$"
)
_TOTAL = re.compile(r"(grand )?totals?|sum", re.IGNORECASE)


def is_summary_row(name: str) -> bool:
    return bool(re.match(_PATTERN, name))


def are_summary_rows(ids: pa.Array) -> NDArray[np.bool_]:
    return arrow.to_numbers(pc.match_substring_regex(ids, _PATTERN))


def count_or_zero(cell: str) -> str:
    """For a cell of a summary row, which is dropped whatever it holds. Its counts are kept to check a total."""
    return cell if 0 <= as_number(cell) <= LARGEST_COUNT else "0"


def is_total(name: str) -> bool:
    return bool(_TOTAL.fullmatch(name))


def without_summary_rows(blocks: Iterable["Block"], dropped: list[str]) -> Iterator["Block"]:
    """Add the names of such rows to `dropped`. A last row called Total goes too, if it is the sum of the others."""
    sums = np.zeros(1)
    for block in blocks:
        ids = block.labels["gene"]
        if not len(ids):
            continue
        drop = are_summary_rows(ids).copy()
        sums = sums + block.values.sum(axis=0, dtype=float)
        drop[-1] |= is_total(ids[-1].as_py()) and np.allclose(sums, 2.0 * block.values[-1], rtol=1e-4)
        if drop.any():
            dropped += [name for name in arrow.take(ids, np.flatnonzero(drop)).to_pylist() if name not in dropped]
            block = block.take(np.flatnonzero(~drop))
        if len(block.values):
            yield block
