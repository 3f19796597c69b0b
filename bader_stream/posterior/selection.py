"""Parts of the results table: given genes, the top ones, or those beyond a fold change."""

import logging
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag
from bader_stream.options.checks import whole_number
from bader_stream.posterior import queries
from bader_stream.posterior.calling import by_certainty
from bader_stream.posterior.labels import find_rows
from bader_stream.posterior.table import Columns, result_batches
from bader_stream.posterior.units import LARGEST_CHANGE, units_of
from bader_stream.store.run_store import RunStore

log = logging.getLogger(__name__)

ABOVE = "prob_above_min_lfc"


def take(block: Columns, rows: NDArray | slice) -> Columns:
    return {name: values[rows] for name, values in block.items()}


def joined(blocks: Iterable[Columns]) -> Columns:
    blocks = list(blocks)
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def best(block: Columns, count: int) -> Columns:
    """The most certain rows first."""
    keys = by_certainty(block)
    return take(block, np.lexsort([*keys, -block[ABOVE]] if ABOVE in block else keys)[:count])


def keep_best(blocks: Iterable[Columns], count: int) -> Columns:
    kept: list[Columns] = []
    for block in blocks:
        kept = [best(joined([*kept, block]), count)]
    return kept[0]


def _named(store: RunStore, blocks: Iterable[Columns], genes: Iterable[str]) -> Columns:
    wanted = rows_of(store, genes)
    rows, parts, first = np.unique(wanted), [], 0
    for block in blocks:
        last = first + len(block["gene_id"])
        parts.append(take(block, rows[(rows >= first) & (rows < last)] - first))
        first = last
    return take(joined(parts), np.searchsorted(rows, wanted))


def ranked(store: RunStore, symbols: bool) -> Columns:
    """The fitted genes by falling `stat`. Of those with one symbol, the strongest stands for it."""
    if symbols and "gene_name" not in store.metadata.labels:
        raise InputError(f"The run has no symbols. Add them with {flag('gene_names')}, or leave out {flag('symbols')}.")
    label = "gene_name" if symbols else "gene_id"
    table = joined(
        take({label: own[label], "stat": own["stat"]}, np.isfinite(own["stat"]) & (own[label] != ""))
        for own in result_batches(store)
    )
    if symbols:
        table = take(table, np.argsort(-np.abs(table["stat"]), kind="stable"))
        table = take(table, np.sort(np.unique(table[label], return_index=True)[1]))
    return take(table, np.argsort(-table["stat"], kind="stable"))


def gene_list(genes: Iterable[str]) -> list[str]:
    """From a list, or from one text with commas."""
    if not (names := [str(name).strip() for name in (genes.split(",") if isinstance(genes, str) else genes)]):
        raise InputError(f"{flag('genes')} names no gene.")
    return names


def rows_of(store: RunStore, genes: Iterable[str]) -> NDArray[np.int64]:
    return np.array([match.row for own in find_rows(store, gene_list(genes)) for match in own])


def select(
    store: RunStore, genes: Iterable[str] | None, top: int | None, min_lfc: float | None, lfc_threshold: float = 0.0
) -> Iterable[Columns]:
    """See `Fit.results`."""
    units = units_of(store)
    if (min_lfc is not None or lfc_threshold) and units.explanation:
        log.info(units.explanation)
    more = {}
    if min_lfc is not None:
        if not min_lfc >= 0:
            raise InputError(f"{flag('min_lfc')} is a log2 fold change of 0 or more, not {min_lfc}.")
        if "gamma" in store.settings.variables:
            more[ABOVE] = queries.prob_above(store, min_lfc, "either")
        else:
            log.warning(f"There is no column {ABOVE}: it needs a run with {flag('keep', 'fold-change')}.")
    sides = queries.sides_beyond(store, lfc_threshold) if lfc_threshold else None
    blocks: Iterable[Columns] = result_batches(store, sides=sides, more=more)
    if genes is not None:
        blocks = [_named(store, blocks, genes)]
    elif min_lfc is not None:
        blocks = (
            take(block, np.abs(block.get(LARGEST_CHANGE, block["log2_fold_change"])) >= min_lfc) for block in blocks
        )
    if top is not None:
        blocks = [keep_best((take(b, b["status"] != "low_count") for b in blocks), whole_number("top", top, 1))]
    return blocks
