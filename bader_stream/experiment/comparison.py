"""From the sheet and the options to the libraries that are fitted, and the contrasts that are asked of them."""

import logging
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.alike import alike
from bader_stream.base.errors import InputError
from bader_stream.base.wording import counted, flag, listed, quoted
from bader_stream.checks.cells import single_cell_warning
from bader_stream.checks.covariates import check_covariate
from bader_stream.estimation.size_factors import given_size_factors
from bader_stream.model.blocks import indicators
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.tables.sheet import Sheet, as_text
from bader_stream.reading.tables.table import MOST_LIBRARIES, Table
from bader_stream.reading.text.names import match, natural_order
from bader_stream.sheet.blocking import fault_in_blocks, read_levels, sheet_blocks
from bader_stream.sheet.choosing import chosen_rows
from bader_stream.sheet.donors import fault_in_donors, random_column, say_how_taken, warn_of_numbering
from bader_stream.sheet.grouping import Grouping, choose_grouping
from bader_stream.sheet.pairing import check_pairs, pair_libraries
from bader_stream.sheet.repeated_rows import one_row_each
from bader_stream.sheet.variance_groups import groups_in_design, groups_in_matrix
from bader_stream.store.contrast import Contrast

if TYPE_CHECKING:
    from bader_stream.sheet.designs.matrix import Matrix

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Comparison:
    """The libraries that are fitted, sorted by name; of two groups, those of the reference come first.

    So neither the sheet's order nor the counts' changes a draw.
    """

    libraries: list[str]
    columns: list[list[int]]
    """For each library, its columns in the table: one, or one for each lane."""
    given_size_factors: NDArray[np.float64] | None
    left_out: list[str]
    sheet: dict[str, list[str]]
    """The sheet's other columns, for these libraries."""
    contrasts: list[Contrast]
    """One for each run. Never empty: see `_nothing_asked`."""
    matrix: "Matrix | None"
    """That of `design`, if there is one."""
    variance_groups: list[str]
    """Each library's group among those that have a variance of their own; empty if all share one."""


class _Paired(NamedTuple):
    """A sheet whose rows have been paired with the table's libraries."""

    sheet: Sheet
    names: int
    """The sheet's column that names the libraries."""
    pairs: dict[int, int]
    """The table's column for each row that has one."""


def _paired(table: Table, sheet: Sheet, by_position: bool) -> _Paired:
    if by_position:
        times = Counter(table.columns)
        pairs = {index: index for index, name in enumerate(table.columns) if times[name] == 1}
        paired = _Paired(sheet, 0, pairs)
    else:
        paired = _Paired(*pair_libraries(sheet, table.columns))
    if not paired.pairs:
        every_row = list(range(len(paired.sheet.rows)))
        check_pairs(table, paired.sheet, paired.names, paired.pairs, every_row)
    return paired._replace(sheet=paired.sheet.with_one_spelling(but=paired.names))


def _with_size_factors(paired: _Paired, options: InputOptions) -> _Paired:
    """Size factors that were given by the libraries' names become a column of the sheet."""
    if isinstance(options.size_factors, str):
        return paired
    given = {as_text(name): as_text(value) for name, value in options.size_factors.items()}
    values = list(given.values())
    sheet = paired.sheet
    matches = match(sheet.values(paired.names), list(given))
    rows = [[*row, values[matches[index]] if index in matches else ""] for index, row in enumerate(sheet.rows)]
    return paired._replace(sheet=replace(sheet, columns=[*sheet.columns, options.size_factor_source], rows=rows))


def _only_rows(paired: _Paired, kept: list[int]) -> _Paired:
    sheet = paired.sheet
    shorter = replace(
        sheet, rows=[sheet.rows[row] for row in kept], row_locations=[sheet.row_locations[row] for row in kept]
    )
    pairs = {new: paired.pairs[old] for new, old in enumerate(kept) if old in paired.pairs}
    return _Paired(shorter, paired.names, pairs)


def _without_columns(paired: _Paired, columns: Collection[int]) -> _Paired:
    """Without any row that names one of these columns of the table."""
    names = [alike(name) for name in paired.sheet.values(paired.names)]
    dropped = {names[row] for row, column in paired.pairs.items() if column in columns}
    kept = [row for row, name in enumerate(names) if name not in dropped]
    if not kept:
        raise InputError("None of its libraries has any reads.")
    return _only_rows(paired, kept)


def _fitted_rows(table: Table, paired: _Paired, grouping: Grouping) -> list[int]:
    """In the order of `Comparison`."""
    sheet, names, pairs = paired
    fitted = [index for index, row in enumerate(sheet.rows) if grouping.is_fitted(row)]
    check_pairs(table, sheet, names, pairs, fitted)

    def order(index: int) -> tuple:
        row = sheet.rows[index]
        return not grouping.is_reference(row), natural_order(row[names])

    return sorted(fitted, key=order)


def _left_out(table: Table, paired: _Paired, grouping: Grouping, unwanted: set[int]) -> list[str]:
    """The libraries that are not fitted, with a message for each reason. `unwanted` are those that `where` drops."""
    sheet, _, pairs = paired
    in_sheet = set(pairs.values()) | unwanted
    unlisted = [name for column, name in enumerate(table.columns) if column not in in_sheet]
    not_fitted = [row for row in sorted(pairs) if not grouping.is_fitted(sheet.rows[row])]
    blank = [row for row in not_fitted if grouping.of(sheet.rows[row]) not in grouping.other_levels]
    ungrouped = [table.columns[pairs[row]] for row in blank]
    other_columns = sorted(pairs[row] for row in set(not_fitted) - set(blank))
    in_other_groups = [table.columns[column] for column in other_columns]
    if ungrouped:
        log.warning(
            f"Left out, as they have no group ({sheet.location(blank[0], grouping.columns[0])}): {listed(ungrouped)}."
        )
    if unlisted:
        log.warning(f"Left out, as {sheet.source} does not list them: {listed(unlisted)}.")
    if in_other_groups:
        log.info(
            f"Left out, as they belong to other groups ({listed(grouping.other_levels)}): {listed(in_other_groups)}."
        )
    return unlisted + ungrouped + in_other_groups + [table.columns[column] for column in sorted(unwanted)]


def _lanes(paired: _Paired, rows: list[int], grouping: Grouping, options: InputOptions) -> dict[str, list[int]]:
    """Each library's rows in the sheet."""
    sheet, names, _ = paired
    if options.sum_lanes is None:
        if advice := single_cell_warning(sheet, rows, names, grouping):
            log.warning(advice)
        column = names
    else:
        column = sheet.column(options.sum_lanes, "sum_lanes")
    groups = {row: grouping.of(sheet.rows[row]) for row in rows}
    # One donor's cells may lie in both groups, and then make two libraries. One library's lanes may not.
    values_and_groups = {(sheet.rows[row][column], groups[row]) for row in rows}
    spans_groups = len(values_and_groups) > len({value for value, _ in values_and_groups})
    split_by_group = spans_groups and single_cell_warning(sheet, rows, names, grouping) is not None
    libraries: dict[str, list[int]] = {}
    for row in rows:
        value = sheet.cell(row, column)
        name = f"{value} {groups[row]}" if split_by_group else value
        lanes = libraries.setdefault(name, [])
        if lanes and groups[lanes[0]] != groups[row]:
            raise InputError(
                f"{sheet.location(row, column)}: the lanes of {quoted(value)} lie in different groups. "
                "Give each library a name of its own."
            )
        lanes.append(row)
    if options.sum_lanes is not None:
        log.info(f"Summed {len(rows)} lanes into {len(libraries)} libraries.")
    return libraries


def _check_sizes(groups: list[str], grouping: Grouping) -> None:
    if len(groups) > MOST_LIBRARIES:
        raise InputError(
            f"The comparison has {len(groups):,} libraries, over the limit of {MOST_LIBRARIES:,}. "
            f"If these are single cells, sum them by sample with {flag('sum_lanes')}."
        )
    unreplicated = [level for level in grouping.compared or () if groups.count(level) == 1]
    if len(unreplicated) == 2:
        reference, treatment = unreplicated
        raise InputError(
            f"There is one library in each of {quoted(reference)} and {quoted(treatment)} (1 v 1). Without replicates, "
            "a difference cannot be told from noise. At least one group needs two libraries."
        )
    for level in unreplicated:
        log.warning(f"Group {quoted(level)} has one library, so its noise is judged from the other group's alone.")


def _nothing_asked(grouping: Grouping, groups: list[str], random: str) -> Contrast:
    """Lets `check` describe a design of which nothing is asked. It tests nothing, and a run refuses it."""
    first_against_rest = Contrast.of_two_groups(grouping.title, groups, groups[0], "", blocks=[], random=random)
    return replace(first_against_rest, title=" against ")


class _Model(NamedTuple):
    contrasts: list[Contrast]
    matrix: "Matrix | None"
    levels: dict[str, list[str]]
    """Each library's level of each block, and of any random term."""


def _model(sheet: Sheet, libraries: dict[str, list[int]], grouping: Grouping, options: InputOptions) -> _Model:
    """Two groups need no design matrix, which spares a plain run the import of pandas and formulaic."""
    lanes = list(libraries.values())
    groups = _groups_of(sheet, libraries, grouping)
    blocks = sheet_blocks(sheet, lanes, options)
    column = random_column(sheet, options, grouping.columns)
    random = "" if column is None else sheet.columns[column]
    donors = {} if column is None else {random: read_levels(sheet, column, lanes, "the random term")}
    if grouping.compared:
        if blocks and (fault := fault_in_blocks(blocks, groups)):
            raise InputError(f"In {sheet.source}, {fault}")
        reference, treatment = grouping.compared
        contrast = Contrast.of_two_groups(grouping.title, groups, reference, treatment, list(blocks), random)
        return _Model([contrast], None, blocks | donors)

    from bader_stream.sheet.designs import nesting, questions

    matrix = questions.design_matrix(sheet, libraries, options)
    for title, variable in matrix.variables.items():
        if not variable.levels:
            check_covariate(title, variable.numbers, list(libraries), sheet.source)
    contrasts = questions.contrasts_of(sheet, matrix, blocks, donors, options)
    used = {name for contrast in contrasts for name in contrast.blocks}
    from_terms = {block.name: block.levels for block in nesting.terms_as_blocks(matrix) if block.name in used}
    return _Model(contrasts or [_nothing_asked(grouping, groups, random)], matrix, from_terms | blocks | donors)


def _check_donors(model: _Model, columns: dict[str, list[str]], source: str) -> None:
    """`columns` are those of `Comparison.sheet`."""
    contrast = model.contrasts[0]
    if model.matrix:
        terms = model.matrix.values
        factors = {title: variable.cells for title, variable in model.matrix.variables.items() if variable.levels}
    else:
        terms = indicators(contrast.groups)
        factors = {contrast.along: contrast.groups}
    blocks = [indicators(levels) for name, levels in model.levels.items() if name != contrast.random]
    if fault := fault_in_donors(contrast.random, columns[contrast.random], np.hstack([terms, *blocks])):
        raise InputError(f"In {source}, {fault}")
    say_how_taken(contrast.random, columns[contrast.random])
    warn_of_numbering(contrast.random, factors, columns)


def _groups_of(sheet: Sheet, libraries: dict[str, list[int]], grouping: Grouping) -> list[str]:
    return [grouping.of(sheet.rows[lanes[0]]) for lanes in libraries.values()]


def _shared_by_lanes(sheet: Sheet, rows: list[int], column: int) -> str:
    """A library has no value in a column where its lanes differ."""
    values = {sheet.rows[row][column] for row in rows}
    return values.pop() if len(values) == 1 else ""


def _other_columns(
    paired: _Paired, lanes: list[list[int]], grouping: Grouping, matrix: "Matrix | None"
) -> dict[str, list[str]]:
    """All but the libraries' names and the two groups, which are kept elsewhere; and all that a design uses."""
    variables = matrix.variables if matrix else {}
    columns = {}
    for column, title in enumerate(paired.sheet.columns):
        kept_elsewhere = column in (paired.names, grouping.condition)
        if title and (title in variables or not kept_elsewhere):
            columns[title] = [_shared_by_lanes(paired.sheet, rows, column) for rows in lanes]
    return columns


def _variance_groups(sheet: Sheet, lanes: list[list[int]], model: "_Model", options: InputOptions) -> list[str]:
    if options.variance_by == "none":
        return []
    if options.variance_by is not None:
        column = sheet.column(options.variance_by, "variance_by", ("none",))
        groups = [sheet.cell(rows[0], column) for rows in lanes]
        if len(set(groups)) < 2 or 2 * len(set(groups)) > len(groups):
            raise InputError(
                f"{flag('variance_by', options.variance_by)} needs two or more groups with replicates, and these "
                f"{len(groups):,} libraries have {counted(len(set(groups)), 'value')} for it in {sheet.source}. "
                f"Choose another, or {flag('variance_by', 'none')}."
            )
        return groups
    if model.matrix is None:
        return model.contrasts[0].groups
    if not model.matrix.variables:
        return groups_in_matrix(model.matrix.values)
    return groups_in_design({title: each.cells for title, each in model.matrix.variables.items() if each.levels})


def compare(
    table: Table,
    sheet: Sheet,
    options: InputOptions,
    by_position: bool,
    by_value: str | None = None,
    without: Collection[int] = (),
) -> Comparison:
    """With `by_position`, the sheet's first column holds the table's columns, in order.

    The table's columns `without` are left out, as those are that `where` drops.
    """
    whole = _with_size_factors(_paired(table, sheet, by_position), options)
    chosen = _only_rows(whole, chosen_rows(whole.sheet, options, by_value))
    if without:
        chosen = _without_columns(chosen, without)
    unwanted = set(whole.pairs.values()) - set(chosen.pairs.values())
    grouping = choose_grouping(chosen.sheet, chosen.names, options)
    if not by_position:
        merged, pairs = one_row_each(chosen.sheet, chosen.names, chosen.pairs, grouping, len(table.columns), options)
        chosen = _Paired(merged, chosen.names, pairs)

    rows = _fitted_rows(table, chosen, grouping)
    left_out = _left_out(table, chosen, grouping, unwanted)
    libraries = _lanes(chosen, rows, grouping, options)
    _check_sizes(_groups_of(chosen.sheet, libraries, grouping), grouping)

    lanes = list(libraries.values())
    model = _model(chosen.sheet, libraries, grouping, options)
    columns = _other_columns(chosen, lanes, grouping, model.matrix) | model.levels
    if model.contrasts[0].random:
        _check_donors(model, columns, chosen.sheet.source)
    return Comparison(
        libraries=list(libraries),
        columns=[[chosen.pairs[row] for row in library_rows] for library_rows in lanes],
        given_size_factors=given_size_factors(chosen.sheet, lanes, options),
        left_out=left_out,
        sheet=columns,
        contrasts=model.contrasts,
        matrix=model.matrix,
        variance_groups=_variance_groups(chosen.sheet, lanes, model, options),
    )
