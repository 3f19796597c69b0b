"""Sum single cells into libraries, in a stream."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bader_stream.base.errors import InputError
from bader_stream.base.wording import counted, flag, quoted
from bader_stream.experiment.catalogs.cell_facts import cell_facts
from bader_stream.experiment.catalogs.facts import Facts
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.counts import open_counts
from bader_stream.reading.formats.market import Triplets
from bader_stream.reading.paths import is_path
from bader_stream.reading.tables.columns import plain
from bader_stream.reading.tables.matrix_table import Axis, MatrixTable
from bader_stream.reading.tables.sheet import Sheet, as_text
from bader_stream.reading.tables.table import MOST_LIBRARIES, Context
from bader_stream.reading.text.names import natural_order
from bader_stream.sheet.choosing import wanted_values
from bader_stream.sheet.donors import random_names

log = logging.getLogger(__name__)

# Some tens of MB with their indices. Fewer would save memory, and cost more reads of the file.
_ENTRIES_AT_ONCE = 2**21
# The log2 of a million, which no cell's count reaches. It only chooses the words of an error.
_LARGEST_LOG = 20
# Above this share of fractions, values are refused. Normalising leaves almost none whole.
_NEARLY_ALL = 0.9


@dataclass
class Sums:
    """One fit's libraries."""

    value: str
    """Of the column `by`."""
    table: MatrixTable
    sheet: Sheet
    too_small: dict[str, int]
    """The libraries that are left out, with their numbers of cells."""


class _Libraries(NamedTuple):
    of_cell: NDArray[np.int64]
    """Each cell's library, or −1."""
    names: list[str]
    shared: list[dict[str, str]]
    """For each library, the columns in which all its cells agree, with their values."""
    sizes: NDArray[np.int64]
    """In cells."""
    by_value: dict[str, list[int]]
    """The libraries with each value of the column `by`. Without that option, all have the empty value."""
    source: str
    orders: dict[str, list[str]]
    """See `Sheet.orders`."""


def _entries(table: MatrixTable) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
    """Rows, columns and values that are not zero, read in the order in which they are stored."""
    data = table.data
    if isinstance(data, Triplets):
        yield from data
        return
    by_column = getattr(data, "format", "") == "csc"
    length = data.shape[1] if by_column else data.shape[0]
    step = max(1, _ENTRIES_AT_ONCE // max(data.shape))
    first = 0
    while first < length:
        part = data[:, first : first + step] if by_column else data[first : first + step]
        is_sparse = sparse.issparse(part)
        entries = sparse.coo_array(part.compute() if hasattr(part, "compute") else part)
        del part
        if by_column:
            yield entries.row, entries.col + first, entries.data
        else:
            yield entries.row + first, entries.col, entries.data
        first += step
        if is_sparse:
            # The step grows, at most twofold, to what the density just seen allows.
            step = max(1, min(2 * step, step * _ENTRIES_AT_ONCE // max(entries.nnz, 1)))


def _add_up(table: MatrixTable, library_of_cell: NDArray, libraries: int, context: Context) -> NDArray[np.float64]:
    """(libraries, genes). Cells of the library −1 go to a spare last row, which is dropped."""
    sums = np.zeros((libraries + 1) * table.length)
    starts = np.where(library_of_cell < 0, libraries, library_of_cell) * table.length
    entries = 0
    fractions = 0
    largest = 0.0
    for rows, columns, values in _entries(table):
        genes, cells = (rows, columns) if table.gene_axis == 0 else (columns, rows)
        if len(values) and not 0 <= values.min() <= values.max() < np.inf:
            bad = int(np.argmin(np.isfinite(values) & (values >= 0)))
            raise InputError(
                f"{table.source} has {values[bad]} for cell {cells[bad] + 1} and gene {genes[bad] + 1}, which is no "
                f"count.{context.hint}"
            )
        np.add.at(sums, starts[cells] + genes, values.astype(float))
        if values.dtype.kind == "f":
            fractions += int(np.count_nonzero(values != np.rint(values)))
        entries += len(values)
        largest = max(largest, values.max(initial=0))
    if fractions > _NEARLY_ALL * entries and not context.options.assume_counts:
        likeness = "like logs" if largest < _LARGEST_LOG else "normalised"
        raise InputError(
            f"The values in {table.source} look {likeness}: nearly all are fractions. The model needs raw counts."
            f"{context.hint} If these are counts after all, add {flag('assume_counts', True)}."
        )
    return sums.reshape(libraries + 1, -1)[:-1]


def _splitting(facts: Facts, options: InputOptions) -> list[str]:
    """The columns that the comparison uses. A donor's cells make one library for each of their values."""
    if options.has_design:
        from bader_stream.sheet.designs.questions import used_columns

        titles = [facts.sheet.columns[column] for column in used_columns(facts.sheet, options)]
    elif options.condition is not None or facts.sheet.find("condition") is not None:
        titles = [facts.title(options.condition or "condition", "condition")]
    else:
        titles = [title for title, fact in facts.columns.items() if as_text(options.reference) in fact.levels[:-1]]
    titles += [facts.title(name, "block") for name in options.blocks]
    return titles + [facts.title(name, "random") for name in random_names(options)]


def _used_cells(facts: Facts, keys: list[str], options: InputOptions) -> NDArray[np.bool_]:
    """Those that meet `where`, and have a value in each of the columns `keys`."""
    columns = list(facts.columns.values())
    used = np.ones(len(columns[0].codes), bool)
    wanted = wanted_values(facts.sheet, lambda column: columns[column].levels[:-1], options)
    for title, values in wanted.items():
        fact = facts.used(title)
        used &= np.isin(fact.levels, values)[fact.codes]
    for title in keys:
        unknown = used & ~facts.used(title).is_known
        if unknown.any():
            log.warning(
                f"Left out, as {facts.source} gives them no {quoted(title)}: {counted(int(unknown.sum()), 'cell')}."
            )
            used &= ~unknown
    if not used.any():
        raise InputError(f"No cell in {facts.source} meets all of {flag('where')}. Leave out a condition.")
    return used


def _shared_values(facts: Facts, cells: NDArray, library: NDArray, firsts: NDArray) -> list[dict[str, str]]:
    """`library` has an entry for each of `cells`, and `firsts` is the index among them of each library's first."""
    shared: list[dict[str, str]] = [{} for _ in firsts]
    for title, fact in facts.columns.items():
        codes = fact.codes[cells]
        if not fact.fault and (codes == codes[firsts][library]).all():
            for values, code in zip(shared, codes[firsts], strict=True):
                values[title] = fact.levels[code]
    return shared


def _libraries(facts: Facts, options: InputOptions) -> _Libraries:
    """One for each combination of the sample, the value of `by`, and the columns that the comparison uses."""
    given = {"pseudobulk": options.pseudobulk, "by": options.by}
    keys = [facts.title(name, option) for option, name in given.items() if name]
    used = _used_cells(facts, keys, options)
    cells = np.flatnonzero(used)
    library = np.zeros(len(cells), np.int64)
    # A library is named by its sample, and by each further column that splits a sample.
    naming = [keys[0]]
    for title in dict.fromkeys([*keys, *_splitting(facts, options)]):
        fact = facts.used(title)
        libraries_before = library.max() + 1
        combinations = library * len(fact.levels) + fact.codes[cells]
        _, firsts, library = np.unique(combinations, return_index=True, return_inverse=True)
        if title not in keys and len(firsts) > libraries_before:
            naming.append(title)
    shared = _shared_values(facts, cells, library, firsts)
    of_cell = np.full(len(used), -1)
    of_cell[cells] = library
    names = [" ".join(values[title] for title in naming) for values in shared]
    by_value: dict[str, list[int]] = {}
    for index, values in enumerate(shared):
        value = values[keys[-1]] if options.by else ""
        by_value.setdefault(value, []).append(index)
    in_order = {value: by_value[value] for value in sorted(by_value, key=natural_order)}
    return _Libraries(of_cell, names, shared, np.bincount(library), in_order, facts.source, facts.orders)


def _free_title(title: str, taken: list[str]) -> str:
    """For a column of ours, so that it hides none of the user's."""
    while plain(title) in map(plain, taken):
        title = f"summed {title}"
    return title


def _sheet_of(libraries: _Libraries, chosen: list[int]) -> Sheet:
    """A row for each chosen library: its name, what its cells share, and how many they are."""
    titles = list(libraries.shared[0]) if chosen else []
    columns = [_free_title("library", titles), *titles, _free_title("cells", titles)]
    rows = [[libraries.names[i], *libraries.shared[i].values(), str(libraries.sizes[i])] for i in chosen]
    locations = [f"the cells of {quoted(libraries.names[i])}" for i in chosen]
    return Sheet(libraries.source, columns, rows, locations, key=0, orders=libraries.orders)


def _open_cells(counts: Any, samples: Any, context: Context) -> MatrixTable:
    table = open_counts(counts, samples, context)
    if not isinstance(table, MatrixTable):
        raise InputError(
            f"{flag('pseudobulk')} reads an h5ad, zarr or MatrixMarket file, or an AnnData. For {table.source}, use "
            f"{flag('sum_lanes')}."
        )
    sheet_in_memory = hasattr(samples, "__len__") and not is_path(samples)
    if table.by_position and sheet_in_memory and len(samples) == table.length != len(table.columns):
        return table.transposed()
    return table


def _sum_in_one_pass(table: MatrixTable, libraries: _Libraries, values: list[str], context: Context) -> Iterator[Sums]:
    """The sums for these values of `by`."""
    is_large = libraries.sizes >= context.options.min_cells
    kept = {value: [i for i in libraries.by_value[value] if is_large[i]] for value in values}
    order = [i for chosen in kept.values() for i in chosen]
    # The spare last entry keeps the cells of the library −1 out.
    row_of_library = np.full(len(libraries.names) + 1, -1)
    row_of_library[order] = np.arange(len(order))
    sums = _add_up(table, row_of_library[libraries.of_cell], len(order), context)
    description = f"{table.format}, cells summed by {context.options.pseudobulk}"
    first = 0
    for value, chosen in kept.items():
        rows = slice(first, first + len(chosen))
        first = rows.stop
        axes = (Axis.of(libraries.names[i] for i in chosen), table.axes[table.gene_axis])
        summed = MatrixTable(sums[rows], table.source, description, axes, context, 1)
        too_small = {libraries.names[i]: int(libraries.sizes[i]) for i in libraries.by_value[value] if not is_large[i]}
        yield Sums(value, summed, _sheet_of(libraries, chosen), too_small)


def pseudobulk(counts: Any, samples: Any, context: Context, memory: int) -> Iterator[Sums]:
    """The file is read once if all the sums fit in `memory` bytes, and else as often as it takes."""
    table = _open_cells(counts, samples, context)
    libraries = _libraries(cell_facts(table, samples, context), context.options)
    if max(map(len, libraries.by_value.values())) > MOST_LIBRARIES:
        raise InputError(
            f"{flag('pseudobulk', context.options.pseudobulk)} makes over {MOST_LIBRARIES:,} libraries. Name the "
            "column of samples."
        )
    cells = counted(int(libraries.sizes.sum()), "cell")
    log.info(f"Summing {cells} into {counted(len(libraries.names), 'library', 'libraries')}.")
    waiting = list(libraries.by_value)
    while waiting:
        bytes_needed = np.cumsum([len(libraries.by_value[value]) for value in waiting]) * table.length * 8
        fitting = max(1, int(np.sum(bytes_needed <= memory)))
        yield from _sum_in_one_pass(table, libraries, waiting[:fitting], context)
        waiting = waiting[fitting:]
