"""Tell counts from the values that are often mistaken for them."""

import logging
from pathlib import PurePath

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag, quoted
from bader_stream.reading.tables.columns import UNITS

log = logging.getLogger(__name__)

# The log2 of a billion reads.
_LARGEST_LOG = 30
# A handful of rows can all be small by chance.
_FEWEST_ROWS = 10
# Shares of the positive values that are fractions. Estimated counts have many too, so neither refuses a table alone.
_MOST = 0.5
_NEARLY_ALL = 0.98
_WHERE_COUNTS_ARE = (
    "The model needs raw read counts: the output of featureCounts, HTSeq or STAR; salmon's quant.sf, kallisto's "
    "abundance.tsv or RSEM's genes.results; nf-core's salmon.merged.gene_counts.tsv; or counts(dds) in DESeq2."
)


class ValueWatch:
    """Gathers what the values look like as they stream past, and judges them at the end."""

    def __init__(self) -> None:
        self.rows = 0
        self.positive = 0
        self.fractional = 0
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
        mostly_fractions = share > _MOST
        if mostly_fractions and self.largest < _LARGEST_LOG and self.rows >= _FEWEST_ROWS:
            return f"log values or proportions: most are fractions, and the largest is {self.largest:.3g}"
        millions = self.totals / 1e6
        deviations = np.abs(millions - 1)
        tolerance = 0.02 if mostly_fractions else 0.002
        # Counts that were subsampled to a million are whole, and sum to it exactly.
        is_subsampled = self.fractional == 0 and np.all(millions == 1)
        if np.all(deviations < tolerance) and not is_subsampled:
            return "TPM or CPM: every library sums to about a million"
        centred_on_a_million = abs(np.log(millions + 1e-9).mean()) < 0.15
        if share > _NEARLY_ALL and centred_on_a_million and np.all(deviations < 0.4):
            return "TPM or CPM, filtered or rescaled: nearly all are fractions, and libraries sum to about a million"
        for group in (names, [PurePath(source).name]):
            if mostly_fractions and all(UNITS.search(name.lower()) for name in group):
                return f"normalised ones: most are fractions, and the name {quoted(group[0])} gives a unit"
        return None

    def judge(self, names: list[str], source: str, assume_counts: bool) -> None:
        likeness = None if assume_counts else self._likeness(names, source)
        if likeness:
            raise InputError(
                f"The values in {source} look like {likeness}. {_WHERE_COUNTS_ARE} "
                f"If these are counts after all, add {flag('assume_counts', True)}."
            )
        if self.fractional > _NEARLY_ALL * self.positive and not assume_counts:
            log.warning(
                f"Nearly all values in {source} are fractions, and were rounded. That is right for estimated counts. "
                "If they are FPKM or normalised counts, the results are wrong: give the raw counts."
            )
        elif self.fractional:
            log.info(f"Rounded {self.fractional:,} fractional counts to whole numbers.")
