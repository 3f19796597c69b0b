"""The names that counting tools give to the reads that they could not assign, and to totals."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.reading.text.counts import LARGEST_COUNT
from bader_stream.reading.text.numbers import as_number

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
