"""Read counts and a sheet to the end, check them, and normalise."""

import logging
from collections.abc import Iterable, Iterator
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
from bader_stream.experiment.comparison import Comparison, compare
from bader_stream.experiment.not_counts import ValueWatch
from bader_stream.experiment.orientation import face_each_other
from bader_stream.normalising.size_factors import estimated_size_factors
from bader_stream.options.declared import InputOptions
from bader_stream.reading.counts import open_counts
from bader_stream.reading.sheets import open_sheet
from bader_stream.reading.tables.spool import Spool
from bader_stream.reading.tables.summary_rows import without_summary_rows
from bader_stream.reading.tables.table import Block, Context, Table
from bader_stream.store.records import About, Dropped, Library

log = logging.getLogger(__name__)


@dataclass
class Experiment:
    """Counts that are known to be usable. Their libraries are in the order of `about`."""

    about: About
    spool: Spool
    comparison: Comparison

    def normalised(self) -> Iterator[NDArray[np.float64]]:
        return (counts / self.about.design.size_factors for counts in self.spool.counts())

    def runs(self, options: InputOptions) -> list["Experiment"]:
        """One for each question of a design, or else just one; each with its own hidden factors."""
        each = list(self._by_question())
        if str(options.hidden_factors).lstrip("0") in ("None", ""):
            return each
        sample = hidden.well_counted(self.normalised(), len(self.about.libraries))
        wanted = None if options.hidden_factors == "auto" else int(str(options.hidden_factors))
        for index, own in enumerate(each):
            with collecting_warnings() as warnings:
                found = hidden.estimate(sample, own.about.design, wanted)
            each[index] = replace(own, about=replace(own.about, hidden=found, warnings=own.about.warnings + warnings))
        return each

    def _by_question(self) -> Iterator["Experiment"]:
        if self.comparison.matrix is None:
            yield self
        for question, blocks, (reference, treatment) in self.comparison.posed:
            groups = self.about.sheet[question.along] if question.levels else ["all"] * len(self.about.libraries)
            libraries = [replace(own, group=group) for own, group in zip(self.about.libraries, groups, strict=True)]
            named = {"condition": question.along, "reference": reference, "treatment": treatment}
            about = replace(self.about, question=question, blocks=blocks, libraries=libraries, **named)  # type: ignore[arg-type]
            yield replace(self, about=about)


def _about(
    table: Table, comparison: Comparison, spool: Spool, factors: NDArray, dropped: list[str], options: InputOptions
) -> About:
    return About(
        source=table.source,
        format=table.format,
        genes=spool.rows,
        genes_fitted=spool.fitted,
        min_total=options.min_total,
        condition=comparison.condition,
        reference=comparison.reference,
        treatment=comparison.treatment,
        libraries=list(map(Library, comparison.libraries, comparison.groups, spool.totals, factors.tolist())),
        size_factors="control genes" if options.control_genes is not None else options.size_factors,
        labels=spool.labels,
        sheet=comparison.sheet,
        blocks=comparison.blocks,
        dropped=Dropped(dropped, list(table.annotation), comparison.left_out),
    )


def _spooled(blocks: Iterable[Block], context: Context) -> Spool:
    spool = context.open_files.enter_context(closing(Spool(context.scratch, context.options.min_total)))
    for block in blocks:
        spool.append(block)
    return spool


def _read_counts(table: Table, comparison: Comparison, context: Context, dropped: list[str]) -> Spool:
    chosen = [column for lanes in comparison.columns for column in lanes]
    starts = np.cumsum([0, *map(len, comparison.columns)])[:-1]
    values, ids = ValueWatch(), identifiers.IdWatch()

    def cleaned() -> Iterator[Block]:
        for block in without_summary_rows(table.blocks(chosen), dropped):
            ids.see(block.labels)
            counts = values.rounded(block.values)
            yield Block(block.labels, counts if len(starts) == len(chosen) else np.add.reduceat(counts, starts, axis=1))

    try:
        spool = _spooled(cleaned(), context)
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
            mend = identifiers.summed if context.options.sum_repeats else identifiers.kept_apart
            return _spooled(mend(spool, repeated), context)
    return spool


def _assemble(counts: Any, samples: Any, context: Context) -> Experiment:
    options = context.options
    sheet = None if samples is None else open_sheet(samples, context)
    if sheet:
        context.sheet_names, context.sheet_columns = sheet.names(), sheet.columns
        context.sheet_cells = frozenset(cell for row in sheet.rows for cell in row)
    table, sheet, by_position = face_each_other(open_counts(counts, samples, context), sheet, options)
    comparison = compare(table, sheet, options, by_position)
    dropped: list[str] = []
    spool = _read_counts(table, comparison, context, dropped)
    if empty := [name for name, total in zip(comparison.libraries, spool.totals, strict=True) if not total]:
        raise InputError(
            f"The library {listed(empty)} has no reads at all in {table.source}. Remove it from the comparison."
        )
    if not spool.fitted:
        raise InputError(f"No gene in {table.source} has {options.min_total} reads or more. Lower {flag('min_total')}.")
    factors = comparison.given_size_factors
    if factors is None:
        factors = estimated_size_factors(spool, comparison.libraries, context)
    return Experiment(_about(table, comparison, spool, factors, dropped, options), spool, comparison)


@contextmanager
def read_experiment(counts: Any, samples: Any, options: InputOptions, scratch: Path | None) -> Iterator[Experiment]:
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
            experiment = _assemble(counts, samples, Context(options, stack, scratch))
        yield replace(experiment, about=replace(experiment.about, warnings=warnings))
