"""The exact median of ratios (Anders and Huber 2010), in two passes and little memory.

Where most counts are a few reads, a median of their ratios sticks near 1. It is then taken over pools of genes.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import counted, flag, listed
from bader_stream.model.batches import row_batches
from bader_stream.store.normalisation import FROM_POOLS, FROM_POSITIVE_COUNTS

log = logging.getLogger(__name__)

# The first pass counts log ratios in bins, of which the outer two have no end. The second looks into the median's.
# They span ±8, or 3,000-fold each way, in steps of 0.8%. The result does not depend on them: finer bins make a larger
# histogram, and coarser ones leave more ratios to keep in the second pass.
_BINS = 2048
_BINS_PER_UNIT = 128
_MIDDLE_BIN = _BINS // 2
# A median of fewer genes is noisy enough for a warning, unless they are a tenth of a small table. A judgement.
_FEW_GENES = 20
# A library is sparse if most of the counts in its median are below this. At 5 reads, zeros are under 1% by chance.
_FEW_READS = 5
# The reads that a pool should have in the shallowest library, as long as that leaves so many pools.
_POOL_READS = 50
_FEWEST_POOLS = 30
# The usual estimate stands unless pooling moves two libraries' ratio by more than this.
_MOST_SPARSE_BIAS = 1.1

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


class _Survey(NamedTuple):
    """What the first pass finds, for each library."""

    histogram: NDArray[np.int32]
    """How many log ratios it has in each bin."""
    low_counts: NDArray[np.int64]
    """How many of those are from fewer than `_FEW_READS`."""
    totals: NDArray[np.float64]


def _survey(passes: Passes, libraries: int, positive_only: bool) -> _Survey:
    histogram = np.zeros((libraries, _BINS), np.int32)
    low_counts = np.zeros(libraries, np.int64)
    totals = np.zeros(libraries)
    for counts in passes():
        for tally, ratios in zip(histogram, _log_ratios(counts, positive_only), strict=True):
            used = ratios[~np.isnan(ratios)] if positive_only else ratios
            scaled = np.floor(used * _BINS_PER_UNIT)
            bins = scaled.clip(-_MIDDLE_BIN, _MIDDLE_BIN - 1).astype(np.intp) + _MIDDLE_BIN
            tally += np.bincount(bins, minlength=_BINS)
        is_used = counts > 0 if positive_only else counts.all(axis=1, keepdims=True)
        low_counts += np.count_nonzero(is_used & (counts < _FEW_READS), axis=0)
        totals += counts.sum(axis=0)
    return _Survey(histogram, low_counts, totals)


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


def _pooled(passes: Passes, pool_reads: float) -> Iterator[NDArray]:
    """Sums of consecutive genes. A pool ends where the reads so far pass a multiple of `pool_reads`."""
    reads_so_far = 0.0
    open_pool = None
    for counts in filter(len, passes()):
        ends = reads_so_far + np.cumsum(counts.sum(axis=1))
        closes = np.diff(np.append(reads_so_far, ends) // pool_reads) > 0
        reads_so_far = ends[-1]
        pools = np.add.reduceat(counts, np.append(0, np.flatnonzero(closes[:-1]) + 1), dtype=float)
        if open_pool is not None:
            pools[0] += open_pool
        open_pool = None if closes[-1] else pools[-1]
        yield pools if closes[-1] else pools[:-1]


def _pooled_medians(passes: Passes, totals: NDArray) -> NDArray[np.float64]:
    """Each library's median log ratio over pools of genes, or its log total if too few pools have reads in all."""
    pool_reads = totals.sum() * min(_POOL_READS / totals.min(), 1 / _FEWEST_POOLS)

    def pools() -> Iterator[NDArray]:
        return _pooled(passes, pool_reads)

    histogram = _survey(pools, len(totals), positive_only=False).histogram
    if histogram[0].sum() < _FEWEST_POOLS / 3:
        return np.log(totals)
    return _medians(pools, histogram, positive_only=False)


def _estimate(passes: Passes, libraries: list[str], genes: int, what: str) -> tuple[NDArray[np.float64], str]:
    """The size factors, and any warning about them."""
    found = _survey(passes, len(libraries), positive_only=False)
    complete = int(found.histogram[0].sum())
    if not complete:
        found = _survey(passes, len(libraries), positive_only=True)
    empty = [name for name, row in zip(libraries, found.histogram, strict=True) if not row.any()]
    if empty:
        raise InputError(f"No {what} has reads in {listed(empty)}, so no size factor can be found. List more genes.")
    medians = _medians(passes, found.histogram, positive_only=not complete)
    is_sparse = np.any(2 * found.low_counts > found.histogram.sum(axis=1))
    if is_sparse and genes >= _FEWEST_POOLS:
        pooled = _pooled_medians(passes, found.totals)
        if np.ptp(pooled - medians) > np.log(_MOST_SPARSE_BIAS):
            warning = f"Most counts in some library are a few reads, so {FROM_POOLS} {what}s."
            return np.exp(pooled - pooled.mean()), warning
    if not complete:
        warning = f"Every {what} has a zero in some library, so {FROM_POSITIVE_COUNTS}."
        return np.exp(medians - medians.mean()), warning
    if complete < min(_FEW_GENES, genes / 10):
        return np.exp(medians), (
            f"The size factors rest on only {counted(complete, what)} with reads in every library. "
            f"Look for a library with very few reads, or give size factors of your own with {flag('size_factors')}."
        )
    return np.exp(medians), ""


def median_ratio(passes: Passes, libraries: list[str], genes: int, what: str = "gene") -> NDArray[np.float64]:
    """From the genes that have reads in every library; if there is none, from each library's positive counts.

    In a sparse table, where either would not follow depth, from pools of genes.
    """
    factors, warning = _estimate(passes, libraries, genes, what)
    if warning:
        log.warning(warning)
    return factors


def median_ratios_of(counts: NDArray) -> NDArray[np.float64]:
    """The same for a table in memory, in which every library has reads. It gives no warning."""
    batches = [counts[batch] for batch in row_batches(*counts.shape)]
    return _estimate(lambda: batches, [""] * counts.shape[1], len(counts), "gene")[0]
