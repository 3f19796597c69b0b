"""Gene set enrichment from the joint draws: section 3.3 of the paper, and tests against the other genes."""

import logging
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bader_stream.base.errors import InputError
from bader_stream.base.spans import spans
from bader_stream.base.wording import counted, quoted
from bader_stream.posterior.labels import Labels, search, stored_labels
from bader_stream.posterior.queries import is_beyond, kept_draws, over_genes, read_change, read_gamma
from bader_stream.posterior.selection import joined, take
from bader_stream.posterior.set_summary import CALL_Q_VALUE, saturated, summary_lines
from bader_stream.posterior.set_tests import benjamini_hochberg, studentised, upper_p_values
from bader_stream.posterior.shared_noise import residual_df, shared_variance
from bader_stream.posterior.table import Columns
from bader_stream.store.run_store import RunStore

__all__ = ["CALL_Q_VALUE", "enrich", "matching_genes", "saturated", "summary_lines"]

log = logging.getLogger(__name__)

_COUNTS_AT_ONCE = 2**23


def matching_genes(
    sets: dict[str, list[str]], labels: Callable[[], Iterable[Labels]]
) -> tuple[dict[str, set[int]], str]:
    """The fitted genes that each member stands for, and how many matched in words. It is an error if none did."""
    wanted = {name for members in sets.values() for name in members}
    found = search(labels(), wanted, lenient=True)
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


def _count_de(store: RunStore, members: sparse.csr_array, threshold: float) -> tuple[NDArray, NDArray, NDArray]:
    """DE genes by (set, draw); DE genes in all, by draw; and (2, 2, genes) about going up and going down.

    Its first half has their probabilities, and its second their covariances with γ.
    """
    by_gene, is_up, is_down = members.tocsc(), is_beyond(threshold, "up"), is_beyond(threshold, "down")

    def count(gamma: NDArray, genes: slice) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        part, up, down = by_gene[:, genes].tocsr(), is_up(gamma), is_down(gamma)
        touched, used, de = np.flatnonzero(np.diff(part.indptr)), np.unique(part.indices), up | down
        within = part[touched][:, used] @ de.T[used].astype(np.float32)
        centred = gamma - gamma.mean(axis=0)
        covariances = [(centred * side).mean(axis=0, dtype=float) for side in (up, down)]
        return touched, within, de.sum(axis=1), np.array([[up.mean(axis=0), down.mean(axis=0)], covariances])

    in_sets, in_all, sides = np.zeros((members.shape[0], kept_draws(store)), np.float32), np.zeros(1), []
    for touched, within, total, own in over_genes(store, count, read=read_change if threshold else read_gamma):
        in_sets[touched] += within
        in_all = in_all + total
        sides.append(own)
    return in_sets, in_all, np.concatenate(sides, axis=2)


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


def _test(store: RunStore, members: sparse.csr_array, sides: NDArray, independent: bool) -> tuple[Columns, NDArray]:
    """The q-values; and (2, sets) of normal deviates, for the share of DE genes and for the net shift."""
    (change, shift), covariances = (np.array([up + down, up - down]) for up, down in sides)
    shared, df, seed = np.zeros((2, members.shape[0])), residual_df(store.design), store.settings.seed
    if not independent:
        for span in spans(0, members.shape[0], max(1, _COUNTS_AT_ONCE // 2 // store.design.libraries)):
            shared[:, span] = shared_variance(store, members[span], covariances)
    z_change = studentised(change, members, shared[0], df, signed=False)
    z_shift = studentised(shift, members, shared[1], df, signed=True)
    q_value = benjamini_hochberg(upper_p_values(change, members, z_change, seed))
    either_way = [upper_p_values(sign * shift, members, sign * z_shift, seed) for sign in (1, -1)]
    q_up, q_down = np.split(benjamini_hochberg(np.concatenate(either_way)), 2)
    return {"q_value": q_value, "q_up": q_up, "q_down": q_down}, np.array([z_change, z_shift])


def _best_first(table: Columns, z_change: NDArray, z_shift: NDArray) -> Columns:
    """By the smallest q-value that says something. The best sets tie at the least that random sets can give."""
    q_value, strength = np.minimum(table["q_up"], table["q_down"]), np.abs(z_shift)
    if not saturated(table):
        q_value, strength = np.minimum(q_value, table["q_value"]), np.maximum(strength, z_change)
    return take(table, np.lexsort([-strength, q_value]))


def enrich(
    store: RunStore, sets: dict[str, list[str]], lfc_threshold: float = 0.0, *, independent: bool = False
) -> Columns:
    """One row for each set, the best first. A set with no fitted gene has no numbers.

    A gene is DE if its log2 fold change is beyond `lfc_threshold`. `independent` leaves out the allowance for genes
    that move together, so that a benchmark can measure it.
    """
    is_beyond(lfc_threshold, "either")
    step = max(1, _COUNTS_AT_ONCE // kept_draws(store))
    members = _membership(store, sets)
    sizes = np.diff(members.indptr).astype(np.int64)
    tested = np.flatnonzero(sizes)

    def for_all_sets(values: NDArray) -> NDArray[np.float64]:
        column = np.full(len(sets), np.nan)
        column[tested] = values
        return column

    parts = []
    for span in spans(0, len(tested), step):
        in_sets, in_all, sides = _count_de(store, members[tested[span]], lfc_threshold)
        parts.append(_compare(in_sets, in_all, sizes[tested[span]], store.genes))
    up, down = (members[tested] @ sides[0].T).T
    q_values, deviates = _test(store, members[tested], sides, independent)
    numbers = {"expected_de": up + down, "expected_up": up, "expected_down": down, **joined(parts)}
    table = {"gene_set": np.array(list(sets), object), "listed": np.array(list(map(len, sets.values()))), "size": sizes}
    table |= {name: for_all_sets(values) for name, values in (numbers | {"q_value": q_values["q_value"]}).items()}
    table["direction"] = np.full(len(sets), "NA", object)
    table["direction"][tested] = np.select([up > 2 * down, down > 2 * up], ["up", "down"], "mixed")
    table |= {name: for_all_sets(q_values[name]) for name in ("q_up", "q_down")}
    table["lfc_threshold"] = np.full(len(sets), float(lfc_threshold))
    table["share_de_overall"] = np.full(len(sets), in_all.mean() / store.genes)
    if store.design.joint:
        # A joint test has no directions.
        for name in ("expected_up", "expected_down", "q_up", "q_down"):
            table[name][:] = np.nan
        table["direction"][:] = "NA"
        return take(table, np.lexsort([-for_all_sets(deviates[0]), table["q_value"]]))
    return _best_first(table, *map(for_all_sets, deviates))
