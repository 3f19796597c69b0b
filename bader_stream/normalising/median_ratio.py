"""The exact median of ratios (Anders and Huber 2010), in two passes and little memory."""

import logging
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import counted, flag, listed

log = logging.getLogger(__name__)

# The first pass counts log ratios in bins, of which the outer two have no end. The second looks into the median's.
_BINS, _BINS_PER_UNIT = 2048, 128
_FEW_GENES = 20

Passes = Callable[[], Iterable[NDArray]]
"""Gives the counts afresh, as blocks of (genes, libraries)."""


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


def _histogram(passes: Passes, libraries: int, positive_only: bool) -> NDArray[np.int64]:
    histogram = np.zeros((libraries, _BINS), np.int64)
    for counts in passes():
        for tally, ratios in zip(histogram, _log_ratios(counts, positive_only), strict=True):
            scaled = np.floor((ratios[ratios == ratios] if positive_only else ratios) * _BINS_PER_UNIT)
            bins = scaled.clip(-_BINS // 2, _BINS // 2 - 1).astype(np.intp) + _BINS // 2
            tally += np.bincount(bins, minlength=_BINS)
    return histogram


def _medians(passes: Passes, histogram: NDArray[np.int64], positive_only: bool) -> NDArray[np.float64]:
    edges = np.concatenate([[-np.inf], (np.arange(1, _BINS) - _BINS // 2) / _BINS_PER_UNIT, [np.inf]])
    below = np.cumsum(histogram, axis=1)
    ranks = np.array([(below[:, -1] - 1) // 2, below[:, -1] // 2]).T
    bins = np.array([np.searchsorted(row, pair, side="right") for row, pair in zip(below, ranks, strict=True)])
    found: list[list[tuple[NDArray, NDArray]]] = [[] for _ in histogram]
    for counts in passes():
        for own, (low, high), ratios in zip(found, bins, _log_ratios(counts, positive_only), strict=True):
            own.append(np.unique(ratios[(ratios >= edges[low]) & (ratios < edges[high + 1])], return_counts=True))
    medians = []
    for library, own in enumerate(found):
        values, repeats = map(np.concatenate, zip(*own, strict=True))
        order = np.argsort(values)
        skipped = histogram[library, : bins[library, 0]].sum()
        medians.append(
            values[order][np.searchsorted(skipped + np.cumsum(repeats[order]), ranks[library], "right")].mean()
        )
    return np.array(medians)


def median_ratio(passes: Passes, libraries: list[str], genes: int, what: str = "gene") -> NDArray[np.float64]:
    """From the genes that have reads in every library; if there is none, from each library's positive counts."""
    histogram = _histogram(passes, len(libraries), False)
    complete = int(histogram[0].sum())
    if complete:
        if complete < min(_FEW_GENES, genes / 10):
            log.warning(
                f"The size factors rest on only {counted(complete, what)} with reads in every library. "
                f"Look for a library with very few reads, or give size factors of your own with {flag('size_factors')}."
            )
        return np.exp(_medians(passes, histogram, False))
    histogram = _histogram(passes, len(libraries), True)
    if empty := [name for name, row in zip(libraries, histogram, strict=True) if not row.any()]:
        raise InputError(f"No {what} has reads in {listed(empty)}, so no size factor can be found. List more genes.")
    log.warning(f"Every {what} has a zero in some library, so size factors come from the positive counts alone.")
    medians = _medians(passes, histogram, True)
    return np.exp(medians - medians.mean())
