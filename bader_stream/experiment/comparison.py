"""Choose the two groups, and the libraries that belong to them."""

import logging
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag, listed, quoted
from bader_stream.experiment.blocking import fault_in_blocks, sheet_blocks
from bader_stream.experiment.cells import advice_on_cells
from bader_stream.experiment.choosing import chosen_rows
from bader_stream.experiment.grouping import chosen_groups, condition_column, groups_in
from bader_stream.experiment.pairing import check_pairs, pair_libraries
from bader_stream.experiment.repeated_rows import one_row_each
from bader_stream.normalising.size_factors import given_size_factors
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.tables.sheet import Sheet, as_text
from bader_stream.reading.tables.table import MOST_LIBRARIES, Table
from bader_stream.reading.text.names import match, natural_order

if TYPE_CHECKING:
    from bader_stream.experiment.designs.matrix import Matrix
    from bader_stream.experiment.designs.questions import Posed

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Comparison:
    """The libraries in the comparison: those of the reference first, and each group sorted by name.

    So neither the sheet's order nor the counts' changes a draw.
    """

    condition: str
    reference: str
    treatment: str
    libraries: list[str]
    groups: list[str]
    columns: list[list[int]]
    """For each library, its columns in the table: one, or one for each lane."""
    given_size_factors: NDArray[np.float64] | None
    left_out: list[str]
    sheet: dict[str, list[str]]
    """The sheet's other columns, for these libraries."""
    blocks: list[str]
    """Those of them that are fitted as blocks."""
    matrix: "Matrix | None" = None
    posed: "list[Posed]" = field(default_factory=list)
    """With a design, there are no groups until one of these is chosen."""


def _lanes(sheet: Sheet, wanted: list[int], names: int, condition: int, options: InputOptions) -> dict[str, list[int]]:
    """Each library's rows in the sheet."""
    column = names if options.sum_lanes is None else sheet.column(options.sum_lanes, "sum_lanes")
    # One donor's cells may lie in both groups, and then make two libraries. One library's lanes may not.
    spanning = len({(sheet.rows[row][column], sheet.rows[row][condition]) for row in wanted})
    by_group = spanning > len({sheet.rows[row][column] for row in wanted}) and advice_on_cells(
        sheet, wanted, names, condition
    )
    libraries: dict[str, list[int]] = {}
    for row in wanted:
        rows = libraries.setdefault(
            sheet.cell(row, column) + (f" {sheet.rows[row][condition]}" if by_group else ""), []
        )
        if rows and sheet.rows[rows[0]][condition] != sheet.rows[row][condition]:
            raise InputError(
                f"{sheet.place(row, column)}: the lanes of {quoted(sheet.rows[row][column])} lie in different groups. "
                "Give each library a name of its own."
            )
        rows.append(row)
    if options.sum_lanes is not None:
        log.info(f"Summed {len(wanted)} lanes into {len(libraries)} libraries.")
    return libraries


def _shared_by_lanes(sheet: Sheet, rows: list[int], column: int) -> str:
    """A library has no value in a column where its lanes differ."""
    values = {sheet.rows[row][column] for row in rows}
    return values.pop() if len(values) == 1 else ""


def _check_sizes(groups: list[str], reference: str, treatment: str) -> None:
    if sorted(groups) == sorted([reference, treatment]):
        raise InputError(
            f"There is one library in each of {quoted(reference)} and {quoted(treatment)} (1 v 1). Without replicates, "
            "a difference cannot be told from noise. At least one group needs two libraries."
        )
    if len(groups) > MOST_LIBRARIES:
        raise InputError(
            f"The comparison has {len(groups):,} libraries, over the limit of {MOST_LIBRARIES:,}. "
            f"If these are single cells, sum them by sample with {flag('sum_lanes')}."
        )
    for level in (reference, treatment):
        if level and groups.count(level) == 1:
            log.warning(f"Group {quoted(level)} has one library, so its noise is judged from the other group's alone.")


def _with_cells(sheet: Sheet, options: InputOptions) -> Sheet:
    """For a design: one more column, which joins those that it uses, and stands in for the groups."""
    from bader_stream.experiment.designs.questions import used_columns

    used = used_columns(sheet, options)
    rows = [[*row, ", ".join(row[column] for column in used) or "all"] for row in sheet.rows]
    return replace(
        sheet, columns=[*sheet.columns, f"({', '.join(sheet.columns[column] for column in used)})"], rows=rows
    )


def _with_size_factors(sheet: Sheet, names: int, options: InputOptions) -> Sheet:
    given = {as_text(name): as_text(value) for name, value in options.size_factors.items()}
    values = list(given.values())
    pairs = match(sheet.values(names), list(given))
    rows = [[*row, values[pairs[index]] if index in pairs else ""] for index, row in enumerate(sheet.rows)]
    return replace(sheet, columns=[*sheet.columns, options.size_factor_source], rows=rows)


def compare(
    table: Table, sheet: Sheet, options: InputOptions, by_position: bool, by_value: str | None = None
) -> Comparison:
    """With `by_position`, the sheet's first column holds the table's columns, in order."""
    if by_position:
        times = Counter(table.columns)
        names, pairs = 0, {index: index for index, name in enumerate(table.columns) if times[name] == 1}
    else:
        sheet, names, pairs = pair_libraries(sheet, table.columns)
    if not pairs:
        check_pairs(table, sheet, names, pairs, list(range(len(sheet.rows))))
    sheet = sheet.with_one_spelling(but=names)
    if not isinstance(options.size_factors, str):
        sheet = _with_size_factors(sheet, names, options)
    kept = {old: new for new, old in enumerate(chosen_rows(sheet, options, by_value))}
    unwanted = {library for row, library in pairs.items() if row not in kept}
    sheet = replace(sheet, rows=[sheet.rows[row] for row in kept], places=[sheet.places[row] for row in kept])
    pairs = {kept[row]: library for row, library in pairs.items() if row in kept}
    if options.has_design:
        sheet, condition, reference, treatment = _with_cells(sheet, options), len(sheet.columns), "", ""
        levels = compared = sheet.values(condition)
    else:
        condition = condition_column(sheet, names, options)
        levels = groups_in(sheet, condition, options)
        reference, treatment = compared = list(chosen_groups(sheet, condition, levels, options))
    if not by_position:
        sheet, pairs = one_row_each(sheet, names, pairs, condition, len(table.columns), options)
    wanted = [row for row, group in enumerate(sheet.values(condition)) if group in compared]
    check_pairs(table, sheet, names, pairs, wanted)
    wanted.sort(key=lambda row: (sheet.rows[row][condition] != reference, natural_order(sheet.rows[row][names])))

    used, listed_in_sheet = {pairs[row] for row in wanted}, set(pairs.values())
    unlisted = [
        name for index, name in enumerate(table.columns) if index not in listed_in_sheet and index not in unwanted
    ]
    blank = [row for row in sorted(pairs) if sheet.rows[row][condition] not in levels]
    ungrouped = [table.columns[pairs[row]] for row in blank]
    elsewhere = [table.columns[index] for index in sorted(listed_in_sheet - used - {pairs[row] for row in blank})]
    if blank:
        log.warning(f"Left out, as they have no group ({sheet.place(blank[0], condition)}): {listed(ungrouped)}.")
    if unlisted:
        log.warning(f"Left out, as {sheet.source} does not list them: {listed(unlisted)}.")
    if elsewhere:
        others = [group for group in levels if group not in (reference, treatment)]
        log.info(f"Left out, as they belong to other groups ({listed(others)}): {listed(elsewhere)}.")

    if options.sum_lanes is None and (advice := advice_on_cells(sheet, wanted, names, condition)):
        log.warning(advice)
    libraries = _lanes(sheet, wanted, names, condition, options)
    firsts = [sheet.rows[rows[0]] for rows in libraries.values()]
    groups = [row[condition] for row in firsts]
    _check_sizes(groups, reference, treatment)
    blocks, matrix, posed = sheet_blocks(sheet, list(libraries.values()), options), None, []
    if options.has_design:
        from bader_stream.experiment.designs import questions

        given = replace(sheet, columns=sheet.columns[:-1])
        matrix = questions.design_matrix(given, libraries, options)
        posed = questions.pose(given, matrix, blocks, options)
    elif blocks and (fault := fault_in_blocks(blocks, groups)):
        raise InputError(f"In {sheet.source}, {fault}")
    return Comparison(
        matrix=matrix,
        posed=posed,
        blocks=list(blocks),
        condition=sheet.columns[condition],
        reference=reference,
        treatment=treatment,
        libraries=list(libraries),
        groups=groups,
        columns=[[pairs[row] for row in rows] for rows in libraries.values()],
        given_size_factors=given_size_factors(sheet, list(libraries.values()), options),
        left_out=unlisted + ungrouped + elsewhere + [table.columns[index] for index in sorted(unwanted)],
        sheet={
            name: [_shared_by_lanes(sheet, rows, column) for rows in libraries.values()]
            for column, name in enumerate(sheet.columns)
            if name and (column not in (names, condition) or (matrix is not None and name in matrix.variables))
        }
        | blocks,
    )
