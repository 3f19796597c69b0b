"""Tell counts from the values that are often mistaken for them."""

import logging
from pathlib import PurePath

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag, quoted
from bader_stream.reading.tables.columns import UNITS

log = logging.getLogger(__name__)

_LARGEST_LOG = 30
_FEWEST_ROWS = 10
_WHERE_COUNTS_ARE = (
    "The model needs raw read counts: the output of featureCounts, HTSeq or STAR; salmon's quant.sf, kallisto's "
    "abundance.tsv or RSEM's genes.results; nf-core's salmon.merged.gene_counts.tsv; or counts(dds) in DESeq2."
)


class ValueWatch:
    """Gathers what the values look like as they stream past, and judges them at the end."""

    def __init__(self) -> None:
        self.rows = self.positive = self.fractional = 0
        self.largest = 0.0
        self.totals: NDArray[np.float64] = np.zeros(1)

    def rounded(self, values: NDArray) -> NDArray[np.int64]:
        self.rows += len(values)
        self.positive += int(np.count_nonzero(values))
        self.largest = max(self.largest, float(values.max()))
        self.totals = self.totals + values.sum(axis=0, dtype=float)
        if values.dtype.kind == "f":
            whole = np.rint(values)
            self.fractional += int(np.count_nonzero(whole != values))
            values = whole
        return values.astype(np.int64, copy=False)

    def _likeness(self, names: list[str], source: str) -> str | None:
        share = self.fractional / max(self.positive, 1)
        if share > 0.5 and self.largest < _LARGEST_LOG and self.rows >= _FEWEST_ROWS:
            return f"log values or proportions: most are fractions, and the largest is {self.largest:.3g}"
        millions = self.totals / 1e6
        # Counts that were subsampled to a million are whole, and sum to it exactly.
        if np.all(np.abs(millions - 1) < (0.02 if share > 0.5 else 0.002)) and (share or np.any(millions != 1)):
            return "TPM or CPM: every library sums to about a million"
        if share > 0.98 and abs(np.log(millions + 1e-9).mean()) < 0.15 and np.all(np.abs(millions - 1) < 0.4):
            return "TPM or CPM, filtered or rescaled: nearly all are fractions, and libraries sum to about a million"
        for group in (names, [PurePath(source).name]):
            if share > 0.5 and all(UNITS.search(name.lower()) for name in group):
                return f"normalised ones: most are fractions, and the name {quoted(group[0])} gives a unit"
        return None

    def judge(self, names: list[str], source: str, assume_counts: bool) -> None:
        if not assume_counts and (likeness := self._likeness(names, source)):
            raise InputError(
                f"The values in {source} look like {likeness}. {_WHERE_COUNTS_ARE} "
                f"If these are counts after all, add {flag('assume_counts', True)}."
            )
        if self.fractional > 0.98 * self.positive and not assume_counts:
            log.warning(
                f"Nearly all values in {source} are fractions, and were rounded. That is right for estimated counts. "
                "If they are FPKM or normalised counts, the results are wrong: give the raw counts."
            )
        elif self.fractional:
            log.info(f"Rounded {self.fractional:,} fractional counts to whole numbers.")
