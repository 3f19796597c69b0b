"""Read counts and a sheet to the end, check them, and normalise."""

import logging
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.console import collecting_warnings
from bader_stream.base.errors import InputError
from bader_stream.base.wording import counted, flag, listed
from bader_stream.checks.not_counts import ValueWatch
from bader_stream.estimation.sample import sample_genes
from bader_stream.estimation.size_factors import estimated_size_factors, scale_of, typical_offsets
from bader_stream.experiment import identifiers
from bader_stream.experiment.catalogs import given_offsets, transcripts, usage
from bader_stream.experiment.comparison import Comparison, compare
from bader_stream.model.log_counts import GeneCounts
from bader_stream.model.offsets import centred, relative_lengths
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.counts import open_counts
from bader_stream.reading.id_maps import symbols_for
from bader_stream.reading.sheets import open_sheet
from bader_stream.reading.tables.sheet import Sheet
from bader_stream.reading.tables.spool import Spool, spooled
from bader_stream.reading.tables.summary_rows import without_summary_rows
from bader_stream.reading.tables.table import Context, RowBatch, Table
from bader_stream.sheet.orientation import orient_table_to_sheet
from bader_stream.store.contrast import Contrast
from bader_stream.store.metadata import Dropped, Library, RunMetadata
from bader_stream.store.normalisation import Offsets, SizeFactors

log = logging.getLogger(__name__)


class EmptyLibrariesError(InputError):
    """Some libraries of the comparison have no reads."""

    def __init__(self, message: str, names: Collection[str] = (), columns: Collection[int] = ()) -> None:
        """`columns` are the table's, for all lanes of the libraries called `names`."""
        super().__init__(message)
        self.names = names
        self.columns = columns


@dataclass
class Experiment:
    """Counts that are known to be usable. Their libraries are in the order of `metadata`.

    As it is read, an experiment has the comparison's first contrast; `runs` gives one for each.
    """

    metadata: RunMetadata
    spool: Spool
    comparison: Comparison

    def offsets(self, batch: RowBatch) -> NDArray | None:
        """All that multiplies each count's mean; None if the size factors are all."""
        if "lengths" in batch.extras:
            return centred(relative_lengths(batch.extras["lengths"]) * self.metadata.design.size_factors)
        return batch.extras.get("offsets")

    def _fitted_genes(self) -> Iterator[GeneCounts]:
        """The counts as the sampler gets them."""
        for batch in self.spool:
            fitted = self.spool.is_fitted(batch)
            counts = batch.values[fitted]
            if "weight" in batch.extras:
                counts = counts * batch.extras["weight"][fitted, None]
            offsets = self.offsets(batch)
            if offsets is None:
                yield GeneCounts(counts, np.broadcast_to(self.metadata.design.relative_sizes, counts.shape))
            else:
                yield GeneCounts(counts, centred(offsets[fitted]))

    def sample(self) -> GeneCounts:
        """Read the sample of genes that the estimates and the checks share."""
        return sample_genes(self._fitted_genes(), self.spool.fitted, len(self.metadata.libraries))

    @property
    def asks_nothing(self) -> bool:
        """Whether it has a design, and no question for it."""
        return self.comparison.matrix is not None and not self.metadata.contrast.formula

    def runs(self) -> list["Experiment"]:
        """One for each contrast."""
        return [replace(self, metadata=_with_contrast(self.metadata, each)) for each in self.comparison.contrasts]


def _with_contrast(metadata: RunMetadata, contrast: Contrast) -> RunMetadata:
    pairs = zip(metadata.libraries, contrast.groups, strict=True)
    libraries = [replace(library, group=group) for library, group in pairs]
    return replace(metadata, contrast=contrast, libraries=libraries)


def _kind_of_offsets(spool: Spool, options: InputOptions) -> Offsets:
    if options.usage:
        return Offsets.GENE_TOTALS
    if "lengths" in spool.extras:
        return Offsets.LENGTHS
    if "offsets" in spool.extras:
        return Offsets.GIVEN
    return Offsets.NONE


def _metadata(
    table: Table, comparison: Comparison, spool: Spool, factors: NDArray, dropped: list[str], options: InputOptions
) -> RunMetadata:
    contrast = comparison.contrasts[0]
    size_factor_source = options.size_factor_source
    if options.control_genes is not None:
        size_factor_source = SizeFactors.CONTROL_GENES.value
    has_given_factors = comparison.given_size_factors is not None and _kind_of_offsets(spool, options) is Offsets.NONE
    return RunMetadata(
        source=table.source,
        format=table.format,
        genes=spool.rows,
        genes_fitted=spool.fitted,
        min_total=options.min_total,
        contrast=contrast,
        libraries=list(map(Library, comparison.libraries, contrast.groups, spool.totals, factors.tolist())),
        size_factor_source=size_factor_source,
        size_factor_scale=scale_of(factors) if has_given_factors else 1.0,
        offsets=_kind_of_offsets(spool, options),
        weighted="weight" in spool.extras,
        labels=spool.labels,
        sheet=comparison.sheet,
        dropped=Dropped(dropped, list(table.annotation), comparison.left_out),
    )


def _batches(table: Table, chosen: list[int], context: Context) -> Iterator[RowBatch]:
    if context.options.tx2gene is None or context.options.usage:
        return table.batches(chosen)
    return transcripts.summed_to_genes(table, chosen, context)


def _columns_of_all_lanes(comparison: Comparison) -> list[int]:
    return [column for lanes in comparison.columns for column in lanes]


def _read_counts(table: Table, comparison: Comparison, context: Context, dropped: list[str]) -> Spool:
    """With each library's lanes summed. The names of summary rows go to `dropped`."""
    chosen = _columns_of_all_lanes(comparison)
    starts = np.cumsum([0, *map(len, comparison.columns)])[:-1]
    values = ValueWatch()
    ids = identifiers.IdWatch()

    def cleaned() -> Iterator[RowBatch]:
        for batch in without_summary_rows(_batches(table, chosen, context), dropped):
            ids.see(batch.labels)
            counts = values.rounded(batch.values)
            more = batch.extras
            if len(starts) < len(chosen):
                counts = np.add.reduceat(counts, starts, axis=1)
                more = {name: np.maximum.reduceat(extra, starts, axis=1) for name, extra in more.items()}
            yield RowBatch(batch.labels, counts, more)

    try:
        spool = spooled(cleaned(), context)
        if not spool.rows:
            raise InputError(f"{table.source} has no rows of counts.")
        values.judge([table.columns[column] for column in chosen], table.source, context.options.assume_counts)
    except InputError as error:
        raise InputError(f"{error}{context.hint}") from None
    dropped += table.dropped_rows
    if dropped:
        log.info(f"Dropped {counted(len(dropped), 'summary row')}: {listed(dropped)}.")
    repeated = ids.finish()
    if not len(repeated):
        return spool
    if context.options.sum_repeats:
        return _respooled(spool, identifiers.summed(spool, repeated), context)
    return _respooled(spool, identifiers.kept_apart(spool, repeated, expected=context.options.usage), context)


def _respooled(old: Spool, batches: Iterator[RowBatch], context: Context) -> Spool:
    """A new spool from `batches`, which read the old one. The old one is then closed."""
    with closing(old):
        return spooled(batches, context)


def _with_offsets(spool: Spool, table: Table, comparison: Comparison, context: Context) -> Spool:
    if context.options.usage:
        columns = _columns_of_all_lanes(comparison)
        return _respooled(spool, usage.with_gene_totals(spool, table, columns, context), context)
    if given := given_offsets.given_table(context.options):
        return _respooled(spool, given_offsets.with_table(spool, table, comparison.columns, *given, context), context)
    return spool


def _with_gene_names(spool: Spool, context: Context) -> Spool:
    if context.options.gene_names is None:
        return spool
    labels = {label: spool.texts(label) for label in spool.labels}
    names = symbols_for(context.options.gene_names, labels, context)
    named = (batch._replace(labels=batch.labels | {"gene_name": names[rows]}) for rows, batch in spool.with_rows())
    return _respooled(spool, named, context)


def _size_factors(spool: Spool, comparison: Comparison, context: Context) -> NDArray:
    if "offsets" in spool.extras:
        return typical_offsets(spool)
    if comparison.given_size_factors is not None:
        return comparison.given_size_factors
    return estimated_size_factors(spool, comparison.libraries, context)


def open_input(counts: Any, samples: Any, context: Context) -> tuple[Table, Sheet, bool]:
    """See `orient_table_to_sheet`."""
    sheet = None if samples is None else open_sheet(samples, context)
    if sheet:
        context.sheet_names = sheet.names()
        context.sheet_columns = sheet.columns
        context.sheet_cells = frozenset(cell for row in sheet.rows for cell in row)
    return orient_table_to_sheet(open_counts(counts, samples, context), sheet, context.options)


def _refuse_empty(table: Table, comparison: Comparison, spool: Spool) -> None:
    empty = [index for index, total in enumerate(spool.totals) if not total]
    if empty:
        names = [comparison.libraries[index] for index in empty]
        raise EmptyLibrariesError(
            f"The library {listed(names)} has no reads at all in {table.source}. Remove it from the comparison.",
            names,
            [column for index in empty for column in comparison.columns[index]],
        )


def _assemble(
    counts: Any, samples: Any, context: Context, by_value: str | None, without: Collection[int]
) -> Experiment:
    options = context.options
    table, sheet, by_position = open_input(counts, samples, context)
    comparison = compare(table, sheet, options, by_position, by_value, without)
    dropped: list[str] = []
    spool = _read_counts(table, comparison, context, dropped)
    _refuse_empty(table, comparison, spool)
    if not spool.fitted:
        raise InputError(f"No gene in {table.source} has {options.min_total} reads or more. Lower {flag('min_total')}.")
    spool = _with_offsets(spool, table, comparison, context)
    spool = _with_gene_names(spool, context)
    factors = _size_factors(spool, comparison, context)
    return Experiment(_metadata(table, comparison, spool, factors, dropped, options), spool, comparison)


def _names_libraries(matrix: Any) -> bool:
    """Whether it is a DataFrame with an index of names. A list's `index` is a method."""
    index = getattr(matrix, "index", None)
    return index is not None and not callable(index) and type(index).__name__ != "RangeIndex"


def _sheet_or_groups(samples: Any, options: InputOptions) -> tuple[Any, InputOptions]:
    """The sheet, if there is one; any other description of the libraries becomes `groups` in the options."""
    if samples is not None and options.groups is not None:
        raise InputError(
            f"Give the groups in one way: a sample sheet with {flag('samples')}, or a list with {flag('groups')}."
        )
    if isinstance(samples, list | tuple | np.ndarray):
        return None, replace(options, groups=list(samples))
    only_a_matrix = samples is None and options.groups is None and np.ndim(options.design) == 2
    if not only_a_matrix:
        return samples, options
    if _names_libraries(options.design):
        return options.design, options
    return None, replace(options, groups=["all"] * len(options.design))


@contextmanager
def read_experiment(
    counts: Any,
    samples: Any,
    options: InputOptions,
    scratch: Path | None,
    by_value: str | None = None,
    without: Collection[int] = (),
) -> Iterator[Experiment]:
    """Temporary files go to the folder `scratch`, and last until the context ends. See `compare` for `without`."""
    sheet, options = _sheet_or_groups(samples, options)
    with ExitStack() as stack:
        with collecting_warnings() as warnings:
            experiment = _assemble(counts, sheet, Context(options, stack, scratch), by_value, without)
        yield replace(experiment, metadata=replace(experiment.metadata, warnings=warnings))
