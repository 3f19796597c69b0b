"""Given size factors or offsets that disagree with the libraries' depths."""

import logging
import math

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.wording import flag, quoted
from bader_stream.estimation.median_ratio import median_ratios_of
from bader_stream.model.log_counts import GeneCounts
from bader_stream.store.metadata import RunMetadata
from bader_stream.store.normalisation import Offsets, SizeFactors

log = logging.getLogger(__name__)

_FEWEST_GENES = 100
"""With fewer, a median over genes is noisy."""
_MOST_UNEXPLAINED_FOLD = 1.3
"""Between two libraries. A smaller difference may come from how depth was measured."""


def _fold(ratios: NDArray) -> float:
    """The largest over the smallest."""
    return math.exp(np.ptp(np.log(ratios)))


def _check_offsets(sample: GeneCounts) -> None:
    complete = sample[sample.counts.min(axis=1) > 0]
    if len(complete) < _FEWEST_GENES:
        return
    logs = np.log(complete.counts / complete.sizes)
    fold = _fold(np.exp(np.median(logs - logs.mean(axis=1, keepdims=True), axis=0)))
    if fold > _MOST_UNEXPLAINED_FOLD:
        log.warning(
            f"Given {flag('offsets')}, the typical gene still differs {fold:.1f}-fold between libraries. Offsets "
            f"must include each library's depth; for lengths alone, use {flag('lengths')}."
        )


def _check_size_factors(sample: GeneCounts, metadata: RunMetadata) -> None:
    """Factors may follow either measure of depth: the typical gene's, or the total reads."""
    if len(sample) < _FEWEST_GENES or not sample.counts.any(axis=0).all():
        return
    given = metadata.design.size_factors
    totals = np.array([library.total for library in metadata.libraries])
    unexplained = median_ratios_of(sample.counts) / given
    fold = _fold(unexplained)
    if min(fold, _fold(totals / given)) <= _MOST_UNEXPLAINED_FOLD:
        return
    highest, lowest = (metadata.libraries[index].name for index in (unexplained.argmax(), unexplained.argmin()))
    log.warning(
        f"The size factors in {quoted(metadata.size_factor_source)} disagree with the libraries' depths: divided by "
        f"them, the typical gene is still {fold:.1f} times as high in {quoted(highest)} as in {quoted(lowest)}. Counts "
        "are divided by a size factor. If yours multiply, as spike-in tools' scale factors do, give their reciprocals. "
        "If they are edgeR's norm.factors, multiply them by lib.size. If most genes truly change, they may be right."
    )


def check_depths(sample: GeneCounts, metadata: RunMetadata) -> None:
    """Warn if what the user gave leaves depth unexplained. Control genes are meant to differ from it."""
    if metadata.offsets is Offsets.GIVEN:
        _check_offsets(sample)
    elif metadata.size_factors is SizeFactors.SHEET and not metadata.usage:
        _check_size_factors(sample, metadata)
