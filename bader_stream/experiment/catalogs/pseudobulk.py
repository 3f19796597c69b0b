"""Sum single cells into libraries, in a stream."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bader_stream.base.errors import InputError
from bader_stream.base.wording import counted, flag, quoted
from bader_stream.experiment.catalogs.cell_facts import cell_facts
from bader_stream.experiment.catalogs.facts import Facts
from bader_stream.experiment.choosing import wanted_values
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.counts import open_counts
from bader_stream.reading.formats.market import Triplets
from bader_stream.reading.paths import is_path
from bader_stream.reading.tables.columns import plain
from bader_stream.reading.tables.matrix_table import Axis, MatrixTable
from bader_stream.reading.tables.sheet import Sheet, as_text
from bader_stream.reading.tables.table import MOST_LIBRARIES, Context
from bader_stream.reading.text.names import natural_order

log = logging.getLogger(__name__)

_ENTRIES_AT_ONCE = 2**21
_LARGEST_LOG = 20


@dataclass
class Sums:
    """One fit's libraries."""

    value: str
    """Of the column `by`."""
    table: MatrixTable
    sheet: Sheet
    too_small: dict[str, int]
    """The libraries that are left out, with their numbers of cells."""


def _entries(table: MatrixTable) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
    """Rows, columns and values that are not zero, read in the order in which they are stored."""
    if isinstance(data := table.data, Triplets):
        yield from data
        return
    across, first, step = getattr(data, "format", "") == "csc", 0, max(1, _ENTRIES_AT_ONCE // max(data.shape))
    while first < data.shape[across]:
        part = data[:, first : first + step] if across else data[first : first + step]
        dense, part = not sparse.issparse(part), sparse.coo_array(part.compute() if hasattr(part, "compute") else part)
        yield part.row + first * (not across), part.col + first * across, part.data
        first += step
        step = step if dense else max(1, min(2 * step, step * _ENTRIES_AT_ONCE // max(part.nnz, 1)))


def _add_up(table: MatrixTable, slots: NDArray, libraries: int, context: Context) -> NDArray[np.float64]:
    """(libraries, genes). A cell in the slot −1 is left out."""
    sums, fractions, entries, largest = np.zeros((libraries + 1) * table.length), 0, 0, 0.0
    starts = slots % (libraries + 1) * table.length
    for *place, values in _entries(table):
        cells, genes = place[1 - table.gene_axis], place[table.gene_axis]
        if len(values) and not 0 <= values.min() <= values.max() < np.inf:
            at = int(np.argmin(np.isfinite(values) & (values >= 0)))
            raise InputError(
                f"{table.source} has {values[at]} for cell {cells[at] + 1} and gene {genes[at] + 1}, which is no "
                f"count.{context.hint}"
            )
        np.add.at(sums, starts[cells] + genes, values.astype(float))
        fractions += int(np.count_nonzero(values != np.rint(values))) if values.dtype.kind == "f" else 0
        entries, largest = entries + len(values), max(largest, values.max(initial=0))
    if fractions > 0.9 * entries and not context.options.assume_counts:
        raise InputError(
            f"The values in {table.source} look {'like logs' if largest < _LARGEST_LOG else 'normalised'}: nearly all "
            "are "
            f"fractions. The model needs raw counts.{context.hint} If these are counts after all, add "
            f"{flag('assume_counts', True)}."
        )
    return sums.reshape(libraries + 1, -1)[:-1]


def _splitting(facts: Facts, options: InputOptions) -> list[str]:
    """The columns that the comparison uses. A donor's cells make one library for each of their values."""
    if options.has_design:
        from bader_stream.experiment.designs.questions import used_columns

        titles = [facts.sheet.columns[column] for column in used_columns(facts.sheet, options)]
    elif options.condition is not None or facts.sheet.find("condition") is not None:
        titles = [facts.title(options.condition or "condition", "condition")]
    else:
        titles = [title for title, fact in facts.columns.items() if as_text(options.reference) in fact.levels[:-1]]
    return [*titles, *(facts.title(name, "block") for name in options.blocks)]


def _libraries(
    facts: Facts, options: InputOptions
) -> tuple[NDArray[np.int64], list[dict[str, str]], list[str], list[str]]:
    """Each cell's library, or −1; and for each library, what all its cells share, its name, and its value of `by`."""
    keys = [facts.title(name, option) for option in ("pseudobulk", "by") if (name := getattr(options, option))]
    used = np.ones(len(facts.columns[keys[0]].codes), bool)
    for title, values in wanted_values(
        facts.sheet, lambda column: list(facts.columns.values())[column].levels[:-1], options
    ).items():
        used &= np.isin(facts.used(title).levels, values)[facts.columns[title].codes]
    for title in keys:
        unknown = used & ~facts.used(title).is_known
        if unknown.any():
            log.warning(
                f"Left out, as {facts.source} gives them no {quoted(title)}: {counted(int(unknown.sum()), 'cell')}."
            )
            used &= ~unknown
    cells, slots, naming = np.flatnonzero(used), np.zeros(used.sum(), np.int64), keys[:1]
    if not len(cells):
        raise InputError(f"No cell in {facts.source} meets all of {flag('where')}. Leave out a condition.")
    for title in dict.fromkeys([*keys, *_splitting(facts, options)]):
        before, fact = slots.max(), facts.used(title)
        _, firsts, slots = np.unique(
            slots * len(fact.levels) + fact.codes[cells], return_index=True, return_inverse=True
        )
        naming += [title] * int(title not in keys and slots.max() > before)
    shared: list[dict[str, str]] = [{} for _ in firsts]
    for title, fact in facts.columns.items():
        codes = fact.codes[cells]
        if not fact.fault and (codes == codes[firsts][slots]).all():
            for own, code in zip(shared, codes[firsts], strict=True):
                own[title] = fact.levels[code]
    every = np.full(len(used), -1)
    every[cells] = slots
    names = [" ".join(own[title] for title in naming) for own in shared]
    return every, shared, names, [own[keys[-1]] if options.by else "" for own in shared]


def _free_title(title: str, taken: list[str]) -> str:
    """For a column of ours, so that it hides none of the user's."""
    while plain(title) in map(plain, taken):
        title = f"summed {title}"
    return title


def _sheet_of(source: str, names: list[str], shared: list[dict[str, str]], sizes: list[int]) -> Sheet:
    """A row for each library: its name, what its cells share, and how many they are."""
    titles = list(shared[0]) if shared else []
    columns = [_free_title("library", titles), *titles, _free_title("cells", titles)]
    rows = [[name, *values.values(), str(size)] for name, values, size in zip(names, shared, sizes, strict=True)]
    return Sheet(source, columns, rows, [f"the cells of {quoted(name)}" for name in names], key=0)


def pseudobulk(counts: Any, samples: Any, context: Context, memory: int) -> Iterator[Sums]:
    """The file is read once if all the sums fit in `memory` bytes, and else as often as it takes."""
    options, table = context.options, open_counts(counts, samples, context)
    if not isinstance(table, MatrixTable):
        raise InputError(
            f"{flag('pseudobulk')} reads an h5ad, zarr or MatrixMarket file, or an AnnData. For {table.source}, use "
            f"{flag('sum_lanes')}."
        )
    if (
        table.by_position
        and hasattr(samples, "__len__")
        and not is_path(samples)
        and len(samples) == table.length != len(table.columns)
    ):
        table = table.transposed()
    facts, axis = cell_facts(table, samples, context), table.axes[table.gene_axis]
    slots, shared, names, values = _libraries(facts, options)
    source, sizes = facts.source, np.bincount(slots[slots >= 0])
    del facts
    own = {
        value: np.flatnonzero(np.array(values) == value).tolist() for value in sorted(set(values), key=natural_order)
    }
    if max(map(len, own.values())) > MOST_LIBRARIES:
        raise InputError(
            f"{flag('pseudobulk', options.pseudobulk)} makes over {MOST_LIBRARIES:,} libraries. Name the column of "
            "samples."
        )
    log.info(f"Summing {counted(int(sizes.sum()), 'cell')} into {counted(len(names), 'library', 'libraries')}.")
    waiting = list(own)
    while waiting:
        fitting = np.cumsum([len(own[value]) for value in waiting]) * table.length * 8 <= memory
        batch, waiting = waiting[: max(1, fitting.sum())], waiting[max(1, fitting.sum()) :]
        kept = {value: [i for i in own[value] if sizes[i] >= options.min_cells] for value in batch}
        order, new = [i for value in batch for i in kept[value]], np.full(len(names) + 1, -1)
        new[order] = np.arange(len(order))
        sums, first = _add_up(table, new[slots], len(order), context), 0
        for value, chosen in kept.items():
            sheet = _sheet_of(source, [names[i] for i in chosen], [shared[i] for i in chosen], sizes[chosen].tolist())
            part = sums[first : (first := first + len(chosen))]
            axes = (Axis.of(names[i] for i in chosen), axis)
            summed = MatrixTable(
                part, table.source, f"{table.format}, cells summed by {options.pseudobulk}", axes, context, 1
            )
            yield Sums(value, summed, sheet, {names[i]: int(sizes[i]) for i in own[value] if i not in chosen})
        del sums, part, summed
