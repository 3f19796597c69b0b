"""Gene set enrichment from the joint draws: section 3.3 of the paper, and tests against the other genes."""

import logging
from enum import StrEnum
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bader_stream.base.errors import InputError
from bader_stream.base.garbage import collection_paused
from bader_stream.base.spans import spans
from bader_stream.base.tasks import run_tasks
from bader_stream.base.wording import counted, quoted
from bader_stream.posterior.calling import benjamini_hochberg
from bader_stream.posterior.executor import ALL_CORES, Executor
from bader_stream.posterior.gene_sets.set_tests import studentised, upper_p_values
from bader_stream.posterior.gene_sets.shared_noise import residual_df, shared_variance
from bader_stream.posterior.gene_sets.table import saturated
from bader_stream.posterior.labels import Match, ReadLabels, search, stored_labels
from bader_stream.posterior.queries import Direction, gene_spans, is_beyond, kept_draws, read_change, read_gamma
from bader_stream.posterior.selection import joined, take
from bader_stream.posterior.table import Columns
from bader_stream.store.run_store import RunStore
from bader_stream.store.summaries import has_p_values, read_statistics

log = logging.getLogger(__name__)

# Counts by (set, draw): up to 32 MB. More sets than fit cost another pass over the draws.
_COUNTS_AT_ONCE = 2**23
# A set has a direction if one side has over this many times the other's expected genes. It is a label, not a test.
_DIRECTION_RATIO = 2


class _SetDirection(StrEnum):
    """The `direction` column. Tables hold the plain strings."""

    UP = "up"
    DOWN = "down"
    MIXED = "mixed"
    UNKNOWN = "NA"


class _DeCounts(NamedTuple):
    in_sets: NDArray[np.unsignedinteger]
    """(sets, draws): the number of DE genes."""
    in_all: NDArray
    """(draws,): the same over all genes."""
    probabilities: NDArray[np.float64]
    """(2, genes): of going up, and of going down."""
    covariances: NDArray[np.float64]
    """(2, genes): of γ with the indicators of those two events."""


class _SetTests(NamedTuple):
    """One value for each set."""

    q_value: NDArray[np.float64]
    q_up: NDArray[np.float64]
    q_down: NDArray[np.float64]
    z_change: NDArray[np.float64]
    """The normal deviate of its share of DE genes."""
    z_shift: NDArray[np.float64]
    """The normal deviate of its net shift."""


def matching_genes(sets: dict[str, list[str]], labels: ReadLabels) -> tuple[dict[str, list[Match]], str]:
    """The rows that each member stands for, and how many matched in words. It is an error if none is fitted."""
    wanted = set().union(*sets.values())
    found = search(labels, wanted, lenient=True)
    fitted = {name for name, matches in found.items() for match in matches if match.gene is not None}
    if not fitted:
        member = next(name for members in sets.values() for name in members)
        gene_id = next(iter(labels())).columns[0][0]
        swapped = " The sets' own names are genes: put the set first." if search(labels, set(sets)) else ""
        raise InputError(
            f"No member of any gene set is among the fitted genes. The sets have IDs like {quoted(member)}, and the "
            f"counts like {quoted(gene_id)}. Use sets with the same kind of ID, or add a gene_name column.{swapped}"
        )
    return found, (
        f"Of the {len(wanted):,} IDs in {counted(len(sets), 'gene set')}, {len(found):,} match a gene "
        f"({len(found) / len(wanted):.0%}), and {len(fitted):,} one that is fitted."
    )


@collection_paused()
def _membership(store: RunStore, sets: dict[str, list[str]]) -> sparse.csr_array:
    """Ones at (set, fitted gene)."""
    found, matched = matching_genes(sets, lambda: stored_labels(store))
    log.info(matched)
    rows = []
    for members in sets.values():
        matches = chain.from_iterable(filter(None, map(found.get, members)))
        rows.append(sorted({match.gene for match in matches if match.gene is not None}))
    ends = np.cumsum([0, *map(len, rows)])
    columns = np.fromiter((gene for row in rows for gene in row), np.int64, ends[-1])
    return sparse.csr_array((np.ones(ends[-1], np.float32), columns, ends), (len(sets), store.genes))


def _count_batch(
    genes: slice, batch_members: sparse.csc_array, threshold: float, store: RunStore
) -> tuple[NDArray, _DeCounts]:
    """The sets that have any of these genes, and the counts for those sets and genes.

    `batch_members` has the membership's columns for these genes alone, in the type that the counts are to have.
    """
    gamma = read_change(store, genes) if threshold else read_gamma(store, genes)
    up = is_beyond(threshold, Direction.UP)(gamma)
    down = is_beyond(threshold, Direction.DOWN)(gamma)
    de = up | down
    membership = batch_members.tocsr()
    touched_sets = np.flatnonzero(np.diff(membership.indptr))
    member_genes = np.unique(membership.indices)
    de_by_member = de.take(member_genes, axis=1).T.astype(membership.dtype, order="C")
    centred = gamma - gamma.mean(axis=0)
    return touched_sets, _DeCounts(
        in_sets=membership[touched_sets][:, member_genes] @ de_by_member,
        in_all=de.sum(axis=1, dtype=np.int32),
        probabilities=np.array([side.sum(axis=0, dtype=np.int32) for side in (up, down)]) / len(gamma),
        covariances=np.array([np.einsum("dg,dg->g", centred, side) for side in (up, down)], float) / len(gamma),
    )


def _count_de(store: RunStore, members: sparse.csr_array, threshold: float, executor: Executor) -> _DeCounts:
    """One pass over the draws."""
    # The smallest integers that hold any set's count are the quickest to add.
    count_type = np.min_scalar_type(np.diff(members.indptr).max())
    by_gene = members.astype(count_type).tocsc()
    tasks = (partial(_count_batch, genes, by_gene[:, genes], threshold) for genes in gene_spans(store))
    in_sets = np.zeros((members.shape[0], kept_draws(store)), count_type)
    in_all = np.zeros(kept_draws(store))
    probabilities = []
    covariances = []
    for touched_sets, counts in executor.on_store(store, tasks):
        in_sets[touched_sets] += counts.in_sets
        in_all += counts.in_all
        probabilities.append(counts.probabilities)
        covariances.append(counts.covariances)
    return _DeCounts(in_sets, in_all, np.hstack(probabilities), np.hstack(covariances))


def _compare(counts: _DeCounts, sizes: NDArray, genes: int, executor: Executor) -> Columns:
    """A set's share of DE genes against that of all other genes, draw by draw."""

    def compare(rows: slice) -> Columns:
        size = sizes[rows, None].astype(float)
        # The two shares, cross-multiplied so that a tie is exact.
        inside = counts.in_sets[rows] * (genes - size)
        outside = (counts.in_all - counts.in_sets[rows]) * size
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.where(inside == outside, 1.0, inside / outside)
        median, low, high = np.quantile(ratio, [0.5, 0.025, 0.975], axis=1, method="inverted_cdf")
        enriched = (inside > outside).mean(axis=1)
        return {"prob_enriched": enriched, "ratio": median, "ratio_low": low, "ratio_high": high}

    # Fewer sets at a time than were counted, since each takes several float64 copies here.
    batches = spans(0, len(sizes), max(1, _COUNTS_AT_ONCE // 8 // len(counts.in_all)))
    return joined(executor.on_threads(partial(compare, rows) for rows in batches))


def _change_and_shift(by_side: NDArray) -> NDArray[np.float64]:
    """From (up, down) to the two scores that are tested: their sum and their difference."""
    up, down = by_side
    return np.array([up + down, up - down])


def _stat_scores(store: RunStore) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each gene's `stat`, and its covariance with the unshrunk estimate, which is that estimate's standard error."""
    stat, error = read_statistics(store, "stat", "gamma_unshrunk_se")
    return np.nan_to_num(stat), np.nan_to_num(error)


def _test(
    store: RunStore,
    members: sparse.csr_array,
    counts: _DeCounts,
    threshold: float,
    independent: bool,
    executor: Executor,
) -> _SetTests:
    change, shift = _change_and_shift(counts.probabilities)
    covariances = _change_and_shift(counts.covariances)
    # `stat` finds more shifted sets (docs/benchmarks.md), but it knows no threshold.
    if not threshold and store.progress.summarised and has_p_values(store):
        shift, covariances[1] = _stat_scores(store)
    shared = np.zeros((2, members.shape[0]))
    if not independent:
        for span in spans(0, members.shape[0], max(1, _COUNTS_AT_ONCE // 2 // store.design.libraries)):
            shared[:, span] = shared_variance(store, members[span], covariances, executor)
    shared_change, shared_shift = shared
    df = residual_df(store.design)
    z_change = studentised(change, members, shared_change, df, signed=False)
    z_shift = studentised(shift, members, shared_shift, df, signed=True)
    upper_tails = [(change, z_change), (shift, z_shift), (-shift, -z_shift)]
    tests = [partial(upper_p_values, scores, members, z, store.settings.seed) for scores, z in upper_tails]
    # Each of these holds a score for every gene, which is too much to send to a worker.
    p_change, p_up, p_down = run_tasks(tests, executor.usable_threads())
    q_value = benjamini_hochberg(p_change)
    # Adjusted together, so that the two lists share one false discovery rate.
    q_up, q_down = np.split(benjamini_hochberg(np.concatenate([p_up, p_down])), 2)
    return _SetTests(q_value, q_up, q_down, z_change, z_shift)


def _directions(up: NDArray, down: NDArray) -> NDArray[np.str_]:
    """From the expected numbers of genes that go up and down, which are NaN for a set that has none."""
    return np.select(
        [np.isnan(up), up > _DIRECTION_RATIO * down, down > _DIRECTION_RATIO * up],
        [_SetDirection.UNKNOWN.value, _SetDirection.UP.value, _SetDirection.DOWN.value],
        _SetDirection.MIXED.value,
    )


def _best_first(table: Columns, z_change: NDArray, z_shift: NDArray) -> Columns:
    """By the smallest q-value that says something. The best sets tie at the least that random sets can give."""
    q_value = np.minimum(table["q_up"], table["q_down"])
    strength = np.abs(z_shift)
    if not saturated(table):
        q_value = np.minimum(q_value, table["q_value"])
        strength = np.maximum(strength, z_change)
    return take(table, np.lexsort([-strength, q_value]))


def enrich(
    store: RunStore,
    sets: dict[str, list[str]],
    lfc_threshold: float = 0.0,
    *,
    independent: bool = False,
    executor: Executor = ALL_CORES,
) -> Columns:
    """One row for each set, the best first. A set with no fitted gene has no numbers.

    A gene is DE if its log2 fold change is beyond `lfc_threshold`. `independent` leaves out the allowance for genes
    that move together, so that a benchmark can measure it.
    """
    is_beyond(lfc_threshold, Direction.EITHER)  # Refuses a bad threshold before any work is done.
    sets_at_once = max(1, _COUNTS_AT_ONCE // kept_draws(store))
    members = _membership(store, sets)
    sizes = np.diff(members.indptr).astype(np.int64)
    tested = np.flatnonzero(sizes)

    def for_all_sets(values: NDArray) -> NDArray[np.float64]:
        column = np.full(len(sets), np.nan)
        column[tested] = values
        return column

    comparisons = []
    for span in spans(0, len(tested), sets_at_once):
        counts = _count_de(store, members[tested[span]], lfc_threshold, executor)
        comparisons.append(_compare(counts, sizes[tested[span]], store.genes, executor))
    # All but `in_sets` is the same in every pass, so the last one's counts serve from here on.
    up, down = (members[tested] @ counts.probabilities.T).T
    tests = _test(store, members[tested], counts, lfc_threshold, independent, executor)
    table = {
        "gene_set": np.array(list(sets), object),
        "listed": np.array([len(names) for names in sets.values()]),
        "size": sizes,
        "expected_de": for_all_sets(up + down),
        "expected_up": for_all_sets(up),
        "expected_down": for_all_sets(down),
        **{name: for_all_sets(values) for name, values in joined(comparisons).items()},
        "q_value": for_all_sets(tests.q_value),
        "direction": _directions(for_all_sets(up), for_all_sets(down)).astype(object),
        "q_up": for_all_sets(tests.q_up),
        "q_down": for_all_sets(tests.q_down),
        "lfc_threshold": np.full(len(sets), float(lfc_threshold)),
        "share_de_overall": np.full(len(sets), counts.in_all.mean() / store.genes),
    }
    z_change = for_all_sets(tests.z_change)
    if store.design.joint:
        # A joint test has no directions.
        for name in ("expected_up", "expected_down", "q_up", "q_down"):
            table[name][:] = np.nan
        table["direction"][:] = _SetDirection.UNKNOWN.value
        return take(table, np.lexsort([-z_change, table["q_value"]]))
    return _best_first(table, z_change, for_all_sets(tests.z_shift))
