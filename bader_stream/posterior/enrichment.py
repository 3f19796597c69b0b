"""Gene set enrichment from the joint draws: section 3.3 of the paper, and a test against random sets."""

import logging
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bader_stream.base.errors import InputError
from bader_stream.base.spans import spans
from bader_stream.base.wording import counted, quoted
from bader_stream.posterior.labels import Labels, search, stored_labels
from bader_stream.posterior.queries import kept_draws, over_genes
from bader_stream.posterior.selection import joined, take
from bader_stream.posterior.table import Columns
from bader_stream.store.run_store import RunStore

log = logging.getLogger(__name__)

CALL_Q_VALUE = 0.05
_COUNTS_AT_ONCE = 2**23
# Random sets are drawn until this many beat a set, or its q-value could be 0.005, or the work reaches its cap.
_ENOUGH_HITS, _RANDOM_SETS_PER_SET, _MOST_SHUFFLED = 50, 200, 2 * 10**8
_SHUFFLED_AT_ONCE = 2**20


def matching_genes(
    sets: dict[str, list[str]], labels: Callable[[], Iterable[Labels]]
) -> tuple[dict[str, set[int]], str]:
    """The fitted genes that each member stands for, and how many matched in words. It is an error if none did."""
    wanted = {name for members in sets.values() for name in members}
    found = search(labels(), wanted)
    fitted = {name: own for name, matches in found.items() if (own := {m.gene for m in matches if m.gene is not None})}
    if not fitted:
        theirs, ours = next(name for members in sets.values() for name in members), next(iter(labels())).columns[0][0]
        swapped = " The sets' own names are genes: put the set first." if search(labels(), set(sets)) else ""
        raise InputError(
            f"No member of any gene set is among the fitted genes. The sets have IDs like {quoted(theirs)}, and the "
            f"counts like {quoted(ours)}. Use sets with the same kind of ID, or add a gene_name column.{swapped}"
        )
    return fitted, (
        f"Of the {len(wanted):,} IDs in {counted(len(sets), 'gene set')}, {len(found):,} match a gene "
        f"({len(found) / len(wanted):.0%}), and {len(fitted):,} one that is fitted."
    )


def _membership(store: RunStore, sets: dict[str, list[str]]) -> sparse.csr_array:
    """Ones at (set, fitted gene)."""
    fitted, matched = matching_genes(sets, lambda: stored_labels(store))
    log.info(matched)
    rows = [sorted(set().union(*(fitted.get(name, ()) for name in members))) for members in sets.values()]
    ends = np.cumsum([0, *map(len, rows)])
    columns = np.fromiter((gene for row in rows for gene in row), np.int64, ends[-1])
    return sparse.csr_array((np.ones(ends[-1], np.float32), columns, ends), (len(sets), store.genes))


def _count_de(store: RunStore, members: sparse.csr_array) -> tuple[NDArray, NDArray, NDArray]:
    """DE genes by (set, draw); DE genes in all, by draw; and each gene's P(up) and P(down)."""
    by_gene = members.tocsc()

    def count(gamma: NDArray, genes: slice) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        part = by_gene[:, genes].tocsr()
        touched, used, de = np.flatnonzero(np.diff(part.indptr)), np.unique(part.indices), gamma != 0
        within = part[touched][:, used] @ de.T[used].astype(np.float32)
        return touched, within, de.sum(axis=1), np.array([(gamma > 0).mean(axis=0), (gamma < 0).mean(axis=0)])

    in_sets, in_all, sides = np.zeros((members.shape[0], kept_draws(store)), np.float32), np.zeros(1), []
    for touched, within, total, own in over_genes(store, count):
        in_sets[touched] += within
        in_all = in_all + total
        sides.append(own)
    return in_sets, in_all, np.concatenate(sides, axis=1)


def _compare(in_sets: NDArray, in_all: NDArray, sizes: NDArray, genes: int) -> Columns:
    """A set's share of DE genes against that of all other genes, draw by draw."""
    parts = []
    for rows in spans(0, len(sizes), max(1, _COUNTS_AT_ONCE // 8 // len(in_all))):
        size = sizes[rows, None].astype(float)
        own, others = in_sets[rows] * (genes - size), (in_all - in_sets[rows]) * size
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.where(own == others, 1.0, own / others)
        middle, low, high = np.quantile(ratio, [0.5, 0.025, 0.975], axis=1, method="inverted_cdf")
        enriched = (own > others).mean(axis=1)
        parts.append({"prob_enriched": enriched, "ratio": middle, "ratio_low": low, "ratio_high": high})
    return joined(parts)


def random_set_p_values(prob_de: NDArray, sizes: NDArray, expected: NDArray, seed: int) -> NDArray[np.float64]:
    """How often a random set of the same size has as many expected DE genes. One shuffle is cut into many sets."""
    rng, genes = np.random.default_rng(seed), len(prob_de)
    hits, tried = np.zeros(len(sizes)), np.zeros(len(sizes))
    unsettled = {int(size): np.flatnonzero(sizes == size) for size in np.unique(sizes)}
    pool = np.tile(prob_de, (max(1, min(_SHUFFLED_AT_ONCE // genes, 10_000)), 1))
    sums, enough = np.zeros((len(pool), genes + 1)), max(10_000, _RANDOM_SETS_PER_SET * len(sizes))
    for _ in range(max(20, _MOST_SHUFFLED // pool.size)):
        np.cumsum(rng.permuted(pool, axis=1, out=pool), axis=1, out=sums[:, 1:])
        for size, own in list(unsettled.items()):
            null = np.sort(np.diff(sums[:, ::size], axis=1), axis=None)
            # Ties count against the set; the margin keeps rounding from breaking them.
            hits[own] += len(null) - np.searchsorted(null, expected[own] - 1e-7)
            tried[own] += len(null)
            if hits[own].min() >= _ENOUGH_HITS or tried[own[0]] >= enough:
                del unsettled[size]
        if not unsettled:
            break
    return (hits + 1) / (tried + 1)


def benjamini_hochberg(p_values: NDArray) -> NDArray[np.float64]:
    order = np.argsort(-p_values)
    q_values = np.empty(len(order))
    q_values[order] = np.minimum.accumulate(p_values[order] * len(order) / np.arange(len(order), 0, -1))
    return q_values


def enrich(store: RunStore, sets: dict[str, list[str]]) -> Columns:
    """One row for each set, the best first. A set with no fitted gene has no numbers."""
    step = max(1, _COUNTS_AT_ONCE // kept_draws(store))
    members = _membership(store, sets)
    sizes = np.diff(members.indptr).astype(np.int64)
    tested = np.flatnonzero(sizes)
    parts = []
    for span in spans(0, len(tested), step):
        in_sets, in_all, sides = _count_de(store, members[tested[span]])
        parts.append(_compare(in_sets, in_all, sizes[tested[span]], store.genes))
    up, down = (members[tested] @ sides.T).T
    p_values = random_set_p_values(sides.sum(axis=0), sizes[tested], up + down, store.settings.seed)
    numbers = {"expected_de": up + down, "expected_up": up, "expected_down": down, **joined(parts)}
    table = {"gene_set": np.array(list(sets), object), "listed": np.array(list(map(len, sets.values()))), "size": sizes}
    for name, values in (numbers | {"q_value": benjamini_hochberg(p_values)}).items():
        table[name] = np.full(len(sets), np.nan)
        table[name][tested] = values
    table["direction"] = np.full(len(sets), "NA", object)
    table["direction"][tested] = np.select([up > 2 * down, down > 2 * up], ["up", "down"], "mixed")
    return take(table, np.lexsort([-table["ratio_low"], table["q_value"]]))
