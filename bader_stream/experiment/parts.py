"""A request as its separate fits: one for each value of `by`, and within that for each question."""

import logging
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from bader_stream.base.console import collecting_warnings
from bader_stream.base.errors import InputError
from bader_stream.base.missing import Holds, is_missing
from bader_stream.base.wording import flag, listed, quoted
from bader_stream.checks.depths import check_depths
from bader_stream.checks.libraries import check_libraries
from bader_stream.estimation.estimates import with_estimates
from bader_stream.experiment.assembly import EmptyLibrariesError, Experiment, open_input, read_experiment
from bader_stream.model.specification import Model
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.tables.table import Context
from bader_stream.reading.text.names import natural_order
from bader_stream.sheet.choosing import chosen_rows
from bader_stream.sheet.levels import warn_of_twins
from bader_stream.sheet.spelling import twins_among
from bader_stream.store.metadata import RunMetadata
from bader_stream.store.preparation import Preparation

log = logging.getLogger(__name__)


class Part(NamedTuple):
    """One fit of a request. A request with one part leaves that part unnamed."""

    name: str
    title: str
    experiment: Experiment


class _Subset(NamedTuple):
    """The input for one value of `by`, or all of it."""

    value: str | None
    counts: Any
    samples: Any
    options: InputOptions
    warnings: list[str]
    too_small: dict[str, int]
    """The number of cells in each library that has too few."""


def _sums_of_cells(counts: Any, samples: Any, context: Context, memory: int) -> Iterator[_Subset]:
    from bader_stream.experiment.catalogs.pseudobulk import pseudobulk

    all_sums = pseudobulk(counts, samples, context, memory)
    bulk_options = replace(context.options, pseudobulk=None, by=None, where=None)
    warnings_so_far: list[str] = []
    while True:
        with collecting_warnings() as warnings:
            sums = next(all_sums, None)
        if sums is None:
            return
        warnings_so_far += warnings
        value = sums.value if context.options.by else None
        yield _Subset(value, sums.table, sums.sheet, bulk_options, warnings_so_far, sums.too_small)
        # Free these sums before the next are made.
        del sums


def _values_of_by(counts: Any, samples: Any, by: str, context: Context) -> list[str]:
    _, given_sheet, _ = open_input(counts, samples, context)
    sheet = given_sheet.with_one_spelling(but=-1)
    column = sheet.column(by, "by")
    cells = [sheet.rows[row][column] for row in chosen_rows(sheet, context.options, None)]
    values = set(cells)
    blank = sorted(value for value in values if is_missing(value, Holds.LEVELS))
    if blank:
        log.warning(f"Libraries whose {quoted(sheet.columns[column])} is {quoted(blank[0])} are in no fit.")
    present = values.difference(blank)
    warn_of_twins(sheet, column, twins_among(sorted(cell for cell in cells if cell in present)))
    return sorted(present, key=natural_order)


def _subsets(counts: Any, samples: Any, context: Context, memory: int) -> Iterator[_Subset]:
    options = context.options
    if options.pseudobulk is not None:
        yield from _sums_of_cells(counts, samples, context, memory)
    elif options.by is None:
        yield _Subset(None, counts, samples, options, [], {})
    else:
        for value in _values_of_by(counts, samples, options.by, context):
            yield _Subset(value, counts, samples, options, [], {})


def _say_too_small(subset: _Subset) -> list[str]:
    with collecting_warnings() as warnings:
        if subset.too_small:
            names = ", ".join(f"{quoted(name)} ({cells})" for name, cells in subset.too_small.items())
            among = f" of {quoted(subset.value)}" if subset.value else ""
            log.warning(
                f"Left out, with under {subset.options.min_cells} cells{among}: {names}. {flag('min_cells')} sets "
                "that limit."
            )
            if not subset.samples.rows:
                raise InputError(f"No library has {subset.options.min_cells} cells{among}. Lower {flag('min_cells')}.")
    return warnings


def _read(subset: _Subset, scratch: Path | None, stack: ExitStack) -> Experiment:
    """It can be used until `stack` closes."""
    warnings = [*subset.warnings, *_say_too_small(subset)]
    given = (subset.counts, subset.samples, subset.options, scratch, subset.value)
    try:
        experiment = stack.enter_context(read_experiment(*given))
    except EmptyLibrariesError as empty:
        if subset.value is None:
            raise
        with collecting_warnings() as left_out:
            log.warning(f"Left out of {quoted(subset.value)}, with no reads at all: {listed(empty.names, 30)}.")
        warnings += left_out
        experiment = stack.enter_context(read_experiment(*given, without=empty.columns))
    experiment.metadata.warnings[:0] = warnings
    experiment.metadata.dropped.libraries.extend(subset.too_small)
    return experiment


def _leave_out(subset: _Subset, error: InputError, left_out: dict[str, str]) -> None:
    """Note why a value of `by` is not fitted. Without `by`, the error ends the request."""
    if subset.value is None:
        raise error
    left_out[subset.value] = str(error)
    log.warning(f"{quoted(subset.value)} is not fitted. {error}")


def _as_parts(runs: list[Experiment], value: str | None, options: InputOptions) -> Iterator[Part]:
    for run in runs:
        names = [value] if value else []
        if len(runs) > 1:
            names.append(run.metadata.contrast.name)
        metadata = replace(run.metadata, subset=value or "", pseudobulk=options.pseudobulk or "")
        metadata = replace(metadata, preparation=Preparation.of(options))
        yield Part("_".join(names), metadata.title, replace(run, metadata=metadata))


def _nothing_fitted(failures: dict[str, str], options: InputOptions) -> InputError:
    if not failures:
        return InputError(f"No library has a value for {flag('by', options.by)}. Fill them in.")
    value, reason = next(iter(failures.items()))
    return InputError(f"No value of {flag('by', options.by)} can be fitted. For {quoted(value)}: {reason}")


def _estimated_runs(experiment: Experiment, model: Model, options: InputOptions) -> list[Experiment]:
    """One for each question, with the warnings of the checks and with all that is estimated before sampling."""
    sample = experiment.sample()
    with collecting_warnings() as warnings:
        check_libraries(sample, experiment.metadata.libraries)
        check_depths(sample, experiment.metadata)
    experiment.metadata.warnings.extend(warnings)
    if experiment.asks_nothing:
        return experiment.runs()
    groups = experiment.comparison.variance_groups
    estimated = with_estimates([run.metadata for run in experiment.runs()], sample, model, groups, options)
    return [replace(experiment, metadata=metadata) for metadata in estimated]


def parts_of(
    counts: Any,
    samples: Any,
    options: InputOptions,
    scratch: Path | None,
    memory: int,
    left_out: dict[str, str],
    model: Model,
    check_size: Callable[[RunMetadata], None] | None = None,
) -> Generator[Part]:
    """Each can be used until the next is asked for. A value of `by` that cannot be fitted goes to `left_out`.

    A design of which nothing is asked gives one part; see `Experiment.asks_nothing`. Each part has what `model` needs
    estimated beforehand. `check_size` may refuse the request before that is done.
    """
    any_fitted = False
    with ExitStack() as outer:
        for subset in _subsets(counts, samples, Context(options, outer, scratch), memory):
            if subset.value is not None:
                log.info(f"For {quoted(subset.value)}:")
            with ExitStack() as stack:
                try:
                    experiment = _read(subset, scratch, stack)
                except InputError as error:
                    _leave_out(subset, error, left_out)
                    continue
                experiment.metadata = replace(experiment.metadata, shared_dispersion=model.adaptive)
                if check_size and not experiment.asks_nothing:
                    check_size(experiment.metadata)
                try:
                    runs = _estimated_runs(experiment, model, subset.options)
                except InputError as error:
                    _leave_out(subset, error, left_out)
                    continue
                # Its design holds a column for each donor, and each run has a design of its own.
                del experiment
                yield from _as_parts(runs, subset.value, options)
                any_fitted = True
    if not any_fitted:
        raise _nothing_fitted(left_out, options)
