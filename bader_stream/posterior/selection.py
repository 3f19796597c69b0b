"""Parts of the results table: given genes, the top ones, or those beyond a fold change."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag
from bader_stream.options.checks import whole_number
from bader_stream.posterior import queries
from bader_stream.posterior.calling import by_certainty
from bader_stream.posterior.executor import ALL_CORES, Executor
from bader_stream.posterior.labels import find_rows
from bader_stream.posterior.table import TEST_COLUMNS, Bounds, Columns, Status, column_names, result_batches
from bader_stream.posterior.units import LARGEST_CHANGE, units_of
from bader_stream.posterior.unshrunk import bounds
from bader_stream.store.run_store import RunStore

log = logging.getLogger(__name__)

ABOVE = "prob_above_min_lfc"
QUESTION = "question"


def take(table: Columns, rows: NDArray | slice) -> Columns:
    return {name: values[rows] for name, values in table.items()}


def joined(batches: Iterable[Columns]) -> Columns:
    batches = list(batches)
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def best(table: Columns, count: int) -> Columns:
    """The most certain rows first."""
    keys = by_certainty(table)
    if ABOVE in table:
        keys.append(-table[ABOVE])
    return take(table, np.lexsort(keys)[:count])


def keep_best(batches: Iterable[Columns], count: int) -> Columns:
    """`best` of all the batches, holding one of them at a time."""
    kept: list[Columns] = []
    for batch in batches:
        kept = [best(joined([*kept, batch]), count)]
    return kept[0]


def _named(store: RunStore, batches: Iterable[Columns], genes: Iterable[str]) -> Columns:
    """The rows of these genes, in the order given."""
    wanted = rows_of(store, genes)
    rows = np.unique(wanted)
    parts = []
    start = 0
    for batch in batches:
        stop = start + len(batch["gene_id"])
        in_batch = rows[(rows >= start) & (rows < stop)]
        parts.append(take(batch, in_batch - start))
        start = stop
    return take(joined(parts), np.searchsorted(rows, wanted))


def ranked(store: RunStore, symbols: bool) -> Columns:
    """The fitted genes by falling `stat`. Of those with one symbol, the strongest stands for it."""
    if symbols and "gene_name" not in store.metadata.labels:
        raise InputError(f"The run has no symbols. Add them with {flag('gene_names')}, or leave out {flag('symbols')}.")
    label = "gene_name" if symbols else "gene_id"
    parts = []
    for batch in result_batches(store):
        usable = np.isfinite(batch["stat"]) & (batch[label] != "")
        parts.append({label: batch[label][usable], "stat": batch["stat"][usable]})
    table = joined(parts)
    if symbols:
        table = take(table, np.argsort(-np.abs(table["stat"]), kind="stable"))
        _, first_of_symbol = np.unique(table[label], return_index=True)
        table = take(table, np.sort(first_of_symbol))
    return take(table, np.argsort(-table["stat"], kind="stable"))


def gene_list(genes: Iterable[str]) -> list[str]:
    """From a list, or from one text with commas."""
    if isinstance(genes, str):
        genes = genes.split(",")
    names = [str(name).strip() for name in genes]
    if not names:
        raise InputError(f"{flag('genes')} names no gene.")
    return names


def rows_of(store: RunStore, genes: Iterable[str]) -> NDArray[np.int64]:
    found = find_rows(store, gene_list(genes))
    return np.array([match.row for matches in found for match in matches])


def _kept_changes(store: RunStore) -> bool:
    return "gamma" in store.settings.variables


def _above_column(store: RunStore, min_lfc: float, executor: Executor) -> Columns:
    """Each fitted gene's probability of a change beyond `min_lfc`, if the run kept the draws for it."""
    if not min_lfc >= 0:
        raise InputError(f"{flag('min_lfc')} is a log2 fold change of 0 or more, not {min_lfc}.")
    if not _kept_changes(store):
        log.warning(f"There is no column {ABOVE}: it needs a run with {flag('keep', 'fold-change')}.")
        return {}
    return {ABOVE: queries.prob_above(store, min_lfc, queries.Direction.EITHER, executor)}


def _changed_by(batch: Columns, min_lfc: float) -> Columns:
    change = batch.get(LARGEST_CHANGE, batch["log2_fold_change"])
    return take(batch, np.abs(change) >= min_lfc)


def _fitted_rows(batch: Columns) -> Columns:
    return take(batch, batch["status"] != Status.LOW_COUNT.value)


@dataclass(frozen=True)
class Wishes:
    """Which rows and columns of the results are wanted. See `Fit.results`."""

    genes: Iterable[str] | None = None
    top: int | None = None
    min_lfc: float | None = None
    names: str = "bader-stream"
    lfc_threshold: float = 0.0
    unchanged_within: float | None = None


def _bounds(store: RunStore, wishes: Wishes, executor: Executor) -> Bounds:
    found = Bounds()
    if wishes.lfc_threshold:
        found = Bounds(
            sides=queries.sides_beyond(store, wishes.lfc_threshold, executor),
            p_beyond=bounds.p_beyond(store, wishes.lfc_threshold, executor),
        )
    if wishes.unchanged_within is not None:
        found = found._replace(p_within=bounds.p_within(store, wishes.unchanged_within, executor))
    return found


def _renamed(batch: Columns, new_names: dict[str, str]) -> Columns:
    return {new_names.get(name, name): column for name, column in batch.items()}


def select(store: RunStore, wishes: Wishes, executor: Executor = ALL_CORES) -> Iterable[Columns]:
    """The wanted part of one run's results, in batches."""
    new_names = column_names(wishes.names, bool(store.design.joint))
    min_lfc = wishes.min_lfc
    units = units_of(store)
    has_bound = min_lfc is not None or wishes.lfc_threshold or wishes.unchanged_within is not None
    if has_bound and units.explanation:
        log.info(units.explanation)
    more = {} if min_lfc is None else _above_column(store, min_lfc, executor)
    batches: Iterable[Columns] = result_batches(store, bounds=_bounds(store, wishes, executor), more=more)
    if wishes.genes is not None:
        batches = [_named(store, batches, wishes.genes)]
    elif min_lfc is not None:
        batches = (_changed_by(batch, min_lfc) for batch in batches)
    if wishes.top is not None:
        batches = [keep_best(map(_fitted_rows, batches), whole_number("top", wishes.top, 1))]
    return (_renamed(batch, new_names) for batch in batches)


def rows_named(store: RunStore, genes: Iterable[str]) -> Columns:
    """These genes' results, in the order given."""
    return joined(select(store, Wishes(genes)))


def _blanks(stores: Iterable[RunStore], wishes: Wishes) -> Columns:
    """Every column that any of the runs has, with one cell: what a run that lacks the column gets."""
    blanks = {}
    for store in stores:
        unknown = np.broadcast_to(np.nan, store.genes)
        more = {ABOVE: unknown} if wishes.min_lfc is not None and _kept_changes(store) else {}
        asked = Bounds(p_within=None if wishes.unchanged_within is None else unknown)
        batch = next(result_batches(store, bounds=asked, more=more))
        for name, values in _renamed(batch, column_names(wishes.names, bool(store.design.joint))).items():
            blanks[name] = np.array([""], object) if values.dtype == object else np.array([np.nan])
    # The columns of earlier releases keep their places, whichever run has them.
    for name in [name for name in blanks if name in TEST_COLUMNS]:
        blanks[name] = blanks.pop(name)
    return blanks


def select_from_each(
    stores: Mapping[str, RunStore], wishes: Wishes, executor: Executor = ALL_CORES
) -> Iterator[Columns]:
    """`select` for one run after another, in batches that all have the same columns. See `Fits.table`."""
    if wishes.genes is not None:
        wishes = replace(wishes, genes=gene_list(wishes.genes))
    blanks = _blanks(stores.values(), wishes)
    for question, store in stores.items():
        for batch in select(store, wishes, executor):
            rows = len(batch["gene_id"])
            filled = {name: batch[name] if name in batch else blank.repeat(rows) for name, blank in blanks.items()}
            yield filled | {QUESTION: np.full(rows, question, object)}
