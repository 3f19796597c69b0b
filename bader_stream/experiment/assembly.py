"""Read counts and a sheet to the end, check them, and normalise."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.console import collecting_warnings
from bader_stream.base.errors import InputError
from bader_stream.base.wording import counted, flag, listed
from bader_stream.experiment import hidden, identifiers
from bader_stream.experiment.catalogs import given_offsets, transcripts, usage
from bader_stream.experiment.comparison import Comparison, compare
from bader_stream.experiment.not_counts import ValueWatch
from bader_stream.experiment.orientation import face_each_other
from bader_stream.model.offsets import centred, normalised, relative_lengths
from bader_stream.normalising.size_factors import estimated_size_factors, typical_offsets
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.counts import open_counts
from bader_stream.reading.id_maps import symbols_for
from bader_stream.reading.sheets import open_sheet
from bader_stream.reading.tables.sheet import Sheet
from bader_stream.reading.tables.spool import Spool, spooled
from bader_stream.reading.tables.summary_rows import without_summary_rows
from bader_stream.reading.tables.table import Context, RowBatch, Table
from bader_stream.store.metadata import Dropped, Library, RunMetadata

log = logging.getLogger(__name__)


@dataclass
class Experiment:
    """Counts that are known to be usable. Their libraries are in the order of `metadata`."""

    metadata: RunMetadata
    spool: Spool
    comparison: Comparison

    def offsets(self, batch: RowBatch) -> NDArray | None:
        """All that multiplies each count's mean; None if the size factors are all."""
        if "lengths" in batch.more:
            return centred(relative_lengths(batch.more["lengths"]) * self.metadata.design.size_factors)
        return batch.more.get("offsets")

    def normalised(self) -> Iterator[NDArray[np.float64]]:
        return (
            normalised(batch.values, self.metadata.design.size_factors, self.offsets(batch)) for batch in self.spool
        )

    def runs(self, options: InputOptions) -> list["Experiment"]:
        """One for each question of a design, or else just one; each with its own hidden factors."""
        each = list(self._by_question())
        if str(options.hidden_factors).lstrip("0") in ("None", ""):
            return each
        sample = hidden.well_counted(self.normalised(), len(self.metadata.libraries))
        wanted = None if options.hidden_factors == "auto" else int(str(options.hidden_factors))
        for index, own in enumerate(each):
            with collecting_warnings() as warnings:
                found = hidden.estimate(sample, own.metadata.design, wanted)
            each[index] = replace(
                own, metadata=replace(own.metadata, hidden=found, warnings=own.metadata.warnings + warnings)
            )
        return each

    def _by_question(self) -> Iterator["Experiment"]:
        if self.comparison.matrix is None:
            yield self
        for question, blocks, (reference, treatment) in self.comparison.posed:
            groups = self.metadata.sheet[question.along] if question.levels else ["all"] * len(self.metadata.libraries)
            libraries = [replace(own, group=group) for own, group in zip(self.metadata.libraries, groups, strict=True)]
            named = {"condition": question.along, "reference": reference, "treatment": treatment}
            metadata = replace(self.metadata, question=question, blocks=blocks, libraries=libraries, **named)  # type: ignore[arg-type]
            yield replace(self, metadata=metadata)


def _about(
    table: Table, comparison: Comparison, spool: Spool, factors: NDArray, dropped: list[str], options: InputOptions
) -> RunMetadata:
    return RunMetadata(
        source=table.source,
        format=table.format,
        genes=spool.rows,
        genes_fitted=spool.fitted,
        min_total=options.min_total,
        condition=comparison.condition,
        reference=comparison.reference,
        treatment=comparison.treatment,
        libraries=list(map(Library, comparison.libraries, comparison.groups, spool.totals, factors.tolist())),
        size_factors="control genes" if options.control_genes is not None else options.size_factor_source,
        offsets="gene totals"
        if options.usage
        else "lengths"
        if "lengths" in spool.more
        else "given" * ("offsets" in spool.more),
        weighted="weight" in spool.more,
        labels=spool.labels,
        sheet=comparison.sheet,
        blocks=comparison.blocks,
        dropped=Dropped(dropped, list(table.annotation), comparison.left_out),
    )


def _batches(table: Table, chosen: list[int], context: Context) -> Iterator[RowBatch]:
    if context.options.tx2gene is None or context.options.usage:
        return table.batches(chosen)
    return transcripts.summed_to_genes(table, chosen, context)


def _read_counts(table: Table, comparison: Comparison, context: Context, dropped: list[str]) -> Spool:
    chosen = [column for lanes in comparison.columns for column in lanes]
    starts = np.cumsum([0, *map(len, comparison.columns)])[:-1]
    values, ids = ValueWatch(), identifiers.IdWatch()

    def cleaned() -> Iterator[RowBatch]:
        for batch in without_summary_rows(_batches(table, chosen, context), dropped):
            ids.see(batch.labels)
            counts, more = values.rounded(batch.values), batch.more
            if len(starts) < len(chosen):
                counts = np.add.reduceat(counts, starts, axis=1)
                more = {name: np.maximum.reduceat(own, starts, axis=1) for name, own in more.items()}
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
    if len(repeated := ids.finish()):
        with closing(spool):
            if context.options.sum_repeats:
                return spooled(identifiers.summed(spool, repeated), context)
            return spooled(identifiers.kept_apart(spool, repeated, expected=context.options.usage), context)
    return spool


def _with_more(spool: Spool, table: Table, comparison: Comparison, context: Context) -> Spool:
    """With any offsets and symbols."""
    options, lanes = context.options, comparison.columns
    if options.usage:
        with closing(spool):
            spool = spooled(
                usage.with_gene_totals(spool, table, [own for each in lanes for own in each], context), context
            )
    elif given := given_offsets.given_table(options):
        with closing(spool):
            spool = spooled(given_offsets.with_table(spool, table, lanes, *given, context), context)
    if options.gene_names is not None:
        names = symbols_for(options.gene_names, {label: spool.texts(label) for label in spool.labels}, context)
        with closing(spool):
            spool = spooled(
                (batch._replace(labels=batch.labels | {"gene_name": names[rows]}) for rows, batch in spool.with_rows()),
                context,
            )
    return spool


def open_input(counts: Any, samples: Any, context: Context) -> tuple[Table, Sheet, bool]:
    """See `face_each_other`."""
    sheet = None if samples is None else open_sheet(samples, context)
    if sheet:
        context.sheet_names, context.sheet_columns = sheet.names(), sheet.columns
        context.sheet_cells = frozenset(cell for row in sheet.rows for cell in row)
    return face_each_other(open_counts(counts, samples, context), sheet, context.options)


def _assemble(counts: Any, samples: Any, context: Context, by_value: str | None) -> Experiment:
    options, (table, sheet, by_position) = context.options, open_input(counts, samples, context)
    comparison = compare(table, sheet, options, by_position, by_value)
    dropped: list[str] = []
    spool = _read_counts(table, comparison, context, dropped)
    if empty := [name for name, total in zip(comparison.libraries, spool.totals, strict=True) if not total]:
        raise InputError(
            f"The library {listed(empty)} has no reads at all in {table.source}. Remove it from the comparison."
        )
    if not spool.fitted:
        raise InputError(f"No gene in {table.source} has {options.min_total} reads or more. Lower {flag('min_total')}.")
    spool, factors = _with_more(spool, table, comparison, context), comparison.given_size_factors
    if "offsets" in spool.more:
        factors = typical_offsets(spool, options.usage)
    elif factors is None:
        factors = estimated_size_factors(spool, comparison.libraries, context)
    return Experiment(_about(table, comparison, spool, factors, dropped, options), spool, comparison)


@contextmanager
def read_experiment(
    counts: Any, samples: Any, options: InputOptions, scratch: Path | None, by_value: str | None = None
) -> Iterator[Experiment]:
    """Temporary files go to the folder `scratch`, and last until the context ends."""
    if samples is not None and options.groups is not None:
        raise InputError(
            f"Give the groups in one way: a sample sheet with {flag('samples')}, or a list with {flag('groups')}."
        )
    if isinstance(samples, list | tuple | np.ndarray):
        samples, options = None, replace(options, groups=list(samples))
    if samples is None and options.groups is None and np.ndim(options.design) == 2:
        # The matrix names the libraries, or has them in the counts' order.
        if type(getattr(options.design, "index", None)).__name__ in (
            "NoneType",
            "RangeIndex",
            "builtin_function_or_method",
        ):
            options = replace(options, groups=["all"] * len(options.design))
        else:
            samples = options.design
    with ExitStack() as stack:
        with collecting_warnings() as warnings:
            experiment = _assemble(counts, samples, Context(options, stack, scratch), by_value)
        yield replace(experiment, metadata=replace(experiment.metadata, warnings=warnings))
