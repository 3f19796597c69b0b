"""A request as its separate fits: one for each value of `by`, and within that for each question."""

import logging
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from bader_stream.base.console import collecting_warnings
from bader_stream.base.errors import InputError
from bader_stream.base.missing import Holds, is_missing
from bader_stream.base.wording import flag, quoted
from bader_stream.experiment.assembly import Experiment, open_input, read_experiment
from bader_stream.experiment.choosing import chosen_rows
from bader_stream.experiment.levels import twins_among, warn_of_twins
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.tables.table import Context
from bader_stream.reading.text.names import natural_order

log = logging.getLogger(__name__)


class Part(NamedTuple):
    """A lone one has no name."""

    name: str
    title: str
    experiment: Experiment


class _Subset(NamedTuple):
    value: str | None
    counts: Any
    samples: Any
    options: InputOptions
    warnings: list[str]
    too_small: dict[str, int]


def _subsets(counts: Any, samples: Any, context: Context, memory: int) -> Iterator[_Subset]:
    options = context.options
    if options.pseudobulk is not None:
        from bader_stream.experiment.catalogs.pseudobulk import pseudobulk

        each, shared = pseudobulk(counts, samples, context, memory), []
        while True:
            with collecting_warnings() as warnings:
                sums = next(each, None)
            if sums is None:
                return
            shared += warnings
            plain = replace(options, pseudobulk=None, by=None, where=None)
            yield _Subset(sums.value if options.by else None, sums.table, sums.sheet, plain, shared, sums.too_small)
            del sums
    if options.by is None:
        yield _Subset(None, counts, samples, options, [], {})
        return
    _, sheet, _ = open_input(counts, samples, context)
    sheet, column = sheet.with_one_spelling(but=-1), sheet.column(options.by, "by")
    values = {sheet.rows[row][column] for row in chosen_rows(sheet, options, None)}
    blank = sorted(value for value in values if is_missing(value, Holds.LEVELS))
    if blank:
        log.warning(f"Libraries whose {quoted(sheet.columns[column])} is {quoted(blank[0])} are in no fit.")
    warn_of_twins(sheet, column, twins_among(sorted(values.difference(blank))))
    for value in sorted(values.difference(blank), key=natural_order):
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


def parts_of(
    counts: Any, samples: Any, options: InputOptions, scratch: Path | None, memory: int, left_out: dict[str, str]
) -> Generator[Part]:
    """Each can be used until the next is asked for. A value of `by` that cannot be fitted goes to `left_out`.

    A design of which nothing is asked gives one part, with no question.
    """
    failures, fitted = [], 0
    with ExitStack() as outer:
        for subset in _subsets(counts, samples, Context(options, outer, scratch), memory):
            with ExitStack() as stack:
                if subset.value is not None:
                    log.info(f"For {quoted(subset.value)}:")
                try:
                    warnings = [*subset.warnings, *_say_too_small(subset)]
                    whole = stack.enter_context(
                        read_experiment(subset.counts, subset.samples, subset.options, scratch, subset.value)
                    )
                    whole.metadata.warnings[:0] = warnings
                    whole.metadata.dropped.libraries.extend(subset.too_small)
                    each = whole.runs(subset.options) or [whole]
                except InputError as error:
                    if subset.value is None:
                        raise
                    failures.append(
                        InputError(
                            f"No value of {flag('by', options.by)} can be fitted. For {quoted(subset.value)}: {error}"
                        )
                    )
                    left_out[subset.value] = str(error)
                    log.warning(f"{quoted(subset.value)} is not fitted. {error}")
                    continue
                for own in each:
                    question = own.metadata.question.name if own.metadata.question and len(each) > 1 else ""
                    metadata = replace(own.metadata, subset=subset.value or "", pseudobulk=options.pseudobulk or "")
                    yield Part(
                        "_".join(filter(None, (subset.value, question))),
                        metadata.title,
                        replace(own, metadata=metadata),
                    )
                fitted += 1
    if not fitted:
        raise (
            failures[0]
            if failures
            else InputError(f"No library has a value for {flag('by', options.by)}. Fill them in.")
        )
