"""Libraries that the counts show to be unfit, before sampling: failed ones, copies, and technical replicates."""

import logging

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.wording import flag, listed, quoted
from bader_stream.model.batches import row_batches
from bader_stream.model.log_counts import WELL_COUNTED, GeneCounts
from bader_stream.store.metadata import Library

log = logging.getLogger(__name__)

# "Checks of libraries" in docs/benchmarks.md has what these limits say of real experiments.

_SHALLOW = 0.2
"""Of the median library's reads."""
_FAILED = 0.02
_MOST_MISSING = 0.25
"""The share of the genes that it should have `WELL_COUNTED` reads of, in which a sound library has none."""
_FEWEST_GENES = 50
_MOST_GENES = 400
"""With so many, a pair's variance is known to 7%."""
_COUNTS_TO_COMPARE = (100, 3000)
"""The range of a gene's mean count. Below it, counting hides biology. Above it, even lanes differ by more."""
_COPY = 0.4
"""Of the variance that counting gives two libraries' difference. Less shows that they share reads."""
_TECHNICAL = 0.0007
"""The most variance of the logs beyond counting. SEQC's technical replicates have up to 0.0004, and the two most alike
of 86 yeast cultures 0.0009."""
_MOST_NAMED = 12


def _with_reads(libraries: list[Library]) -> str:
    named = ", ".join(f"{quoted(library.name)} ({library.total:,})" for library in libraries[:_MOST_NAMED])
    more = len(libraries) - _MOST_NAMED
    return f"{named} and {more:,} more" if more > 0 else named


def _warn_of_shallow(libraries: list[Library]) -> None:
    totals = np.array([library.total for library in libraries])
    # The upper median, so that of two libraries the deeper is typical.
    typical = int(np.sort(totals)[len(totals) // 2])
    failed = [library for library in libraries if library.total < _FAILED * typical]
    shallow = [library for library in libraries if _FAILED * typical <= library.total < _SHALLOW * typical]
    if failed:
        log.warning(
            f"Next to no reads, beside a typical library's {typical:,}: {_with_reads(failed)}. Such a library has "
            "probably failed, and it distorts the size factors and the groups' means. Leave it out of the sheet."
        )
    if shallow:
        log.warning(
            f"Under a fifth of a typical library's {typical:,} reads: {_with_reads(shallow)}. Depth is allowed for, "
            "but such a library is often poor in other ways too. Check its quality."
        )


def _warn_of_missing_genes(sample: GeneCounts, libraries: list[Library]) -> None:
    """A library that was amplified from very little has its reads in few genes."""
    expected = np.zeros(len(libraries))
    missing = np.zeros(len(libraries))
    totals = np.array([library.total for library in libraries])
    depths = totals / np.median(totals)
    for batch in row_batches(*sample.counts.shape):
        counts = sample.counts[batch]
        # Only genes that nearly all libraries have, so that neither a group's nor a tissue's own genes count.
        is_common = np.count_nonzero(counts, axis=1) >= 0.75 * len(libraries)
        counts = counts[is_common]
        is_expected = np.outer(counts.mean(axis=1), depths) >= WELL_COUNTED
        expected += np.count_nonzero(is_expected, axis=0)
        missing += np.count_nonzero(is_expected & (counts == 0), axis=0)
    is_poor = (expected >= _FEWEST_GENES) & (missing > _MOST_MISSING * expected)
    if is_poor.any():
        names = [library.name for library, poor in zip(libraries, is_poor, strict=True) if poor]
        log.warning(
            f"No reads in over a quarter of the genes that the other libraries count well: {listed(names)}. Such a "
            "library has probably failed, or is another kind of sample. Check it, and leave it out if so."
        )


def _genes_to_compare(sample: GeneCounts) -> NDArray[np.float64]:
    """(genes, libraries) of counts: the most counted genes within `_COUNTS_TO_COMPARE`."""
    means = sample.counts.mean(axis=1)
    least, most = _COUNTS_TO_COMPARE
    eligible = np.flatnonzero((means >= least) & (means <= most))
    return sample.counts[eligible[np.argsort(-means[eligible], kind="stable")[:_MOST_GENES]]].astype(float)


def _alike_libraries(counts: NDArray) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """For each library, the first that it is a copy of, and the first that differs from it only by counting.

    With n a library's reads in these genes, 2·√(count / n) has the variance 1/n. So the mean squared difference of two
    libraries, over 1/n₁ + 1/n₂, is 1 for lanes. A variance v of the logs adds about v times the mean count.
    """
    genes, libraries = counts.shape
    reads = np.maximum(counts.sum(axis=0), 1)
    roots = 2 * np.sqrt(counts / reads)
    roots -= roots.mean(axis=1, keepdims=True)
    squares = (roots**2).sum(axis=0)
    chance = 4 * np.sqrt(2 / genes)
    copy_of = np.empty(libraries, np.int64)
    replicate_of = np.empty(libraries, np.int64)
    for batch in row_batches(libraries, libraries):
        counting = 1 / reads[batch, None] + 1 / reads
        ratios = (squares[batch, None] + squares - 2 * roots[:, batch].T @ roots) / (genes * counting)
        mean_count = 2 / (genes * counting)
        # Even with chance against it, the variance beyond counting must be small. So shallow pairs never qualify.
        is_technical = ratios * (1 + chance) - 1 < _TECHNICAL * mean_count
        is_copy = (ratios * (1 + chance) < _COPY) & (mean_count >= WELL_COUNTED)
        is_technical &= mean_count * _TECHNICAL > chance
        for alike in (is_copy, is_technical):
            np.fill_diagonal(alike[:, batch], True)
        copy_of[batch] = is_copy.argmax(axis=1)
        replicate_of[batch] = is_technical.argmax(axis=1)
    return copy_of, replicate_of


def _identical_libraries(sample: GeneCounts, libraries: list[Library]) -> NDArray[np.int64]:
    """For each library, the first whose counts are the same."""
    same_as = np.arange(len(libraries))
    by_total: dict[int, list[int]] = {}
    for index, library in enumerate(libraries):
        earlier = by_total.setdefault(library.total, [])
        equal = (other for other in earlier if np.array_equal(sample.counts[:, other], sample.counts[:, index]))
        same_as[index] = next(equal, index)
        if same_as[index] == index:
            earlier.append(index)
    return same_as


def _sets_of(first_alike: NDArray[np.int64], libraries: list[Library]) -> str:
    """The sets of two or more libraries that are linked by `first_alike`, in words. Empty if there is none."""
    sets: dict[int, list[str]] = {}
    roots = list(first_alike)
    for index, library in enumerate(libraries):
        roots[index] = roots[roots[index]]
        sets.setdefault(roots[index], []).append(library.name)
    several = [listed(names) for names in sets.values() if len(names) > 1]
    more = len(several) - _MOST_NAMED
    return "; ".join(several[:_MOST_NAMED]) + (f"; and {more:,} more sets" if more > 0 else "")


def _warn_of_alike(sample: GeneCounts, libraries: list[Library]) -> None:
    same_as = _identical_libraries(sample, libraries)
    if identical := _sets_of(same_as, libraries):
        log.warning(
            f"These libraries have identical counts: {identical}. A copy counts as a perfect replicate, and makes "
            "false calls. Look for a file or a column that was given twice, and leave the copy out."
        )
    counts = _genes_to_compare(sample)
    if len(counts) < _FEWEST_GENES:
        return
    distinct = np.unique(same_as)
    libraries = [libraries[index] for index in distinct]
    copy_of, replicate_of = _alike_libraries(counts[:, distinct])
    if copies := _sets_of(copy_of, libraries):
        log.warning(
            f"These libraries are nearly identical, more alike than counting allows: {copies}. They share their reads, "
            "as a copy does that was scaled, trimmed or counted again, which makes false calls. Keep one of each set."
        )
    replicate_of = np.where(copy_of == np.arange(len(libraries)), replicate_of, np.arange(len(libraries)))
    if replicates := _sets_of(replicate_of, libraries):
        log.warning(
            f"These libraries differ hardly more than counting noise, as technical replicates do: {replicates}. Taken "
            "for biological replicates, they make false calls. If they are lanes or runs of one sample, name that "
            f"sample in a column of the sheet, and add them up with {flag('sum_lanes', 'COLUMN')}."
        )


def check_libraries(sample: GeneCounts, libraries: list[Library]) -> None:
    """Warn of each kind of fault once, naming the libraries."""
    _warn_of_shallow(libraries)
    _warn_of_missing_genes(sample, libraries)
    _warn_of_alike(sample, libraries)
