"""The exact median of ratios (Anders and Huber 2010), in two passes and little memory."""

import logging
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import counted, flag, listed

log = logging.getLogger(__name__)

# The first pass counts log ratios in bins, of which the outer two have no end. The second looks into the median's.
# They span ±8, or 3,000-fold each way, in steps of 0.8%. The result does not depend on them: finer bins make a larger
# histogram, and coarser ones leave more ratios to keep in the second pass.
_BINS = 2048
_BINS_PER_UNIT = 128
_MIDDLE_BIN = _BINS // 2
# A median of fewer genes is noisy enough for a warning, unless they are a tenth of a small table. A judgement.
_FEW_GENES = 20

Passes = Callable[[], Iterable[NDArray]]
"""Gives the counts afresh, as batches of (genes, libraries)."""


def _log_ratios(counts: NDArray, positive_only: bool) -> NDArray[np.float64]:
    """log(count / the gene's geometric mean), as (libraries, genes). NaN stands for a ratio that is not used."""
    counts = counts.T
    if positive_only:
        logs = np.log(np.maximum(counts, 1))
        return np.where(counts > 0, logs - logs.mean(axis=0), np.nan)
    complete = counts.min(axis=0) > 0
    logs = np.log(counts if complete.all() else counts.compress(complete, axis=1))
    logs -= logs.mean(axis=0)
    return logs


def _histogram(passes: Passes, libraries: int, positive_only: bool) -> NDArray[np.int32]:
    """The first pass: how many log ratios each library has in each bin."""
    histogram = np.zeros((libraries, _BINS), np.int32)
    for counts in passes():
        for tally, ratios in zip(histogram, _log_ratios(counts, positive_only), strict=True):
            used = ratios[~np.isnan(ratios)] if positive_only else ratios
            scaled = np.floor(used * _BINS_PER_UNIT)
            bins = scaled.clip(-_MIDDLE_BIN, _MIDDLE_BIN - 1).astype(np.intp) + _MIDDLE_BIN
            tally += np.bincount(bins, minlength=_BINS)
    return histogram


def _tally(libraries: NDArray, ratios: NDArray, repeats: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The distinct pairs of a library and a ratio, in order, and the sum of each one's `repeats`."""
    order = np.lexsort([ratios, libraries])
    libraries = libraries[order]
    ratios = ratios[order]
    is_first = np.ones(len(order), bool)
    is_first[1:] = (libraries[1:] != libraries[:-1]) | (ratios[1:] != ratios[:-1])
    return libraries[is_first], ratios[is_first], np.add.reduceat(repeats[order], np.flatnonzero(is_first))


def _medians(passes: Passes, histogram: NDArray[np.int32], positive_only: bool) -> NDArray[np.float64]:
    """The second pass: each library's median log ratio, from the ratios in the bins that hold its middle two."""
    inner_edges = (np.arange(1, _BINS) - _MIDDLE_BIN) / _BINS_PER_UNIT
    edges = np.concatenate([[-np.inf], inner_edges, [np.inf]])
    totals = histogram.sum(axis=1)
    middle_ranks = np.column_stack([(totals - 1) // 2, totals // 2])
    middle_bins = np.array(
        [np.searchsorted(row.cumsum(), ranks, side="right") for row, ranks in zip(histogram, middle_ranks, strict=True)]
    )
    lowest = edges[middle_bins[:, :1]]
    beyond = edges[middle_bins[:, 1:] + 1]

    tallies = []
    for counts in passes():
        ratios = _log_ratios(counts, positive_only)
        libraries, genes = np.nonzero((ratios >= lowest) & (ratios < beyond))
        tallies.append(_tally(libraries.astype(np.int32), ratios[libraries, genes], np.ones(len(genes), np.int32)))
    libraries, ratios, repeats = _tally(*map(np.concatenate, zip(*tallies, strict=True)))

    # The ranks among all that was kept, in which each library's ratios follow those of the one before.
    below_middle = np.array([row[:first].sum() for row, first in zip(histogram, middle_bins[:, 0], strict=True)])
    ends = np.cumsum(repeats)
    kept_before = (ends - repeats)[np.searchsorted(libraries, np.arange(len(histogram)))]
    ranks = middle_ranks + (kept_before - below_middle)[:, None]
    return ratios[np.searchsorted(ends, ranks, side="right")].mean(axis=1)


def median_ratio(passes: Passes, libraries: list[str], genes: int, what: str = "gene") -> NDArray[np.float64]:
    """From the genes that have reads in every library; if there is none, from each library's positive counts."""
    histogram = _histogram(passes, len(libraries), positive_only=False)
    complete = int(histogram[0].sum())
    if complete:
        if complete < min(_FEW_GENES, genes / 10):
            log.warning(
                f"The size factors rest on only {counted(complete, what)} with reads in every library. "
                f"Look for a library with very few reads, or give size factors of your own with {flag('size_factors')}."
            )
        return np.exp(_medians(passes, histogram, positive_only=False))
    histogram = _histogram(passes, len(libraries), positive_only=True)
    empty = [name for name, row in zip(libraries, histogram, strict=True) if not row.any()]
    if empty:
        raise InputError(f"No {what} has reads in {listed(empty)}, so no size factor can be found. List more genes.")
    log.warning(f"Every {what} has a zero in some library, so size factors come from the positive counts alone.")
    medians = _medians(passes, histogram, positive_only=True)
    return np.exp(medians - medians.mean())
