"""Choose the two groups, and the libraries that belong to them."""

import logging
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.experiment.blocking import sheet_blocks
from bader_stream.experiment.pairing import best_match, check_pairs
from bader_stream.normalising.size_factors import given_size_factors
from bader_stream.options.declared import InputOptions
from bader_stream.reading.tables.sheet import Sheet, as_text
from bader_stream.reading.tables.table import MOST_LIBRARIES, Table
from bader_stream.reading.text.names import natural_order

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


def _condition_column(sheet: Sheet, names: int, options: InputOptions) -> int:
    if options.condition is not None:
        return sheet.column(options.condition, "condition")
    if (column := sheet.find("condition")) is not None:
        return column
    taken = {names, sheet.find(options.size_factors), sheet.find(options.sum_lanes) if options.sum_lanes else None}
    others = [column for column in range(len(sheet.columns)) if column not in taken and any(sheet.values(column))]
    with_reference = [column for column in others if as_text(options.reference) in filter(None, sheet.values(column))]
    grouping = [column for column in others if 1 < len(set(sheet.values(column))) < len(sheet.rows)]
    candidates = with_reference or grouping or others
    if len(candidates) != 1:
        raise InputError(
            f"{sheet.source} has no column called 'condition'. Name the column of groups with {flag('condition')}; "
            f"the candidates are {listed(sheet.columns[column] for column in candidates)}."
        )
    log.info(f"Groups are taken from the column {quoted(sheet.columns[candidates[0]])} of {sheet.source}.")
    return candidates[0]


def _levels(sheet: Sheet, column: int, options: InputOptions) -> tuple[str, str]:
    levels = list(dict.fromkeys(sheet.cell(row, column) for row in range(len(sheet.rows))))
    where = sheet.source if options.groups is not None else f"column {quoted(sheet.columns[column])} of {sheet.source}"
    if options.one_group:
        return levels[0], ""
    if len(levels) == 1:
        raise InputError(f"There is only one group, {quoted(levels[0])}, in {where}. A comparison needs two.")
    if options.reference is None:
        raise InputError(
            f"Say which group is the baseline with {flag('reference')}. The groups in {where} are {listed(levels)}."
        )
    chosen = {"reference": as_text(options.reference)}
    if options.treatment is not None:
        chosen["treatment"] = as_text(options.treatment)
    for option, level in chosen.items():
        if level not in levels:
            raise InputError(
                f"The {option} {quoted(level)} is not a group in {where}.{did_you_mean(level, levels)} "
                f"The groups are {listed(levels)}."
            )
        if twins := [other for other in levels if other != level and other.casefold() == level.casefold()]:
            log.warning(f"In {where}, {listed([level, *twins])} differ only in case and count as different groups.")
    reference = chosen["reference"]
    rest = [level for level in levels if level != reference]
    if options.treatment is None and len(rest) > 1:
        raise InputError(
            f"There are {len(levels)} groups in {where}. Choose the one to compare with {quoted(reference)} "
            f"with {flag('treatment')}: {listed(rest)}."
        )
    treatment = chosen.get("treatment", rest[0])
    if treatment == reference:
        raise InputError(
            f"{flag('reference')} and {flag('treatment')} are both {quoted(reference)}. Choose two different groups."
        )
    return reference, treatment


def _lanes(sheet: Sheet, wanted: list[int], names: int, condition: int, options: InputOptions) -> dict[str, list[int]]:
    """Each library's rows in the sheet."""
    column = names if options.sum_lanes is None else sheet.column(options.sum_lanes, "sum_lanes")
    libraries: dict[str, list[int]] = {}
    for row in wanted:
        rows = libraries.setdefault(sheet.cell(row, column), [])
        if rows and sheet.rows[rows[0]][condition] != sheet.rows[row][condition]:
            raise InputError(
                f"{sheet.place(row, column)}: the lanes of {quoted(sheet.rows[row][column])} lie in different groups. "
                "Give each library a name of its own."
            )
        rows.append(row)
    if options.sum_lanes is not None:
        log.info(f"Summed {len(wanted)} lanes into {len(libraries)} libraries.")
    return libraries


def _check_sizes(groups: list[str], reference: str, treatment: str) -> None:
    if sorted(groups) == sorted([reference, treatment]):
        raise InputError(
            f"There is one library in each of {quoted(reference)} and {quoted(treatment)} (1 v 1). Without replicates, "
            "a difference cannot be told from noise. At least one group needs two libraries."
        )
    if len(groups) > MOST_LIBRARIES:
        raise InputError(
            f"The comparison has {len(groups):,} libraries, over the limit of {MOST_LIBRARIES:,}. "
            "If these are single cells, sum them by sample first."
        )
    for level in (reference, treatment):
        if groups.count(level) == 1:
            log.warning(f"Group {quoted(level)} has one library, so its noise is judged from the other group's alone.")


def compare(table: Table, sheet: Sheet, options: InputOptions, by_position: bool) -> Comparison:
    """With `by_position`, the sheet's first column holds the table's columns, in order."""
    if by_position:
        times = Counter(table.columns)
        names, pairs = 0, {index: index for index, name in enumerate(table.columns) if times[name] == 1}
    else:
        names, pairs = best_match(sheet, table.columns)
        if sheet.header_place and len(best_match(sheet.without_header(), table.columns)[1]) > len(pairs):
            log.info(f"{sheet.source} has no header: its first row names a library.")
            sheet = sheet.without_header()
            names, pairs = best_match(sheet, table.columns)
    if not pairs:
        check_pairs(table, sheet, names, pairs, list(range(len(sheet.rows))))
    condition = _condition_column(sheet, names, options)
    reference, treatment = _levels(sheet, condition, options)
    wanted = [row for row, group in enumerate(sheet.values(condition)) if group in (reference, treatment)]
    check_pairs(table, sheet, names, pairs, wanted)
    wanted.sort(key=lambda row: (sheet.rows[row][condition] != reference, natural_order(sheet.rows[row][names])))

    used, listed_in_sheet = {pairs[row] for row in wanted}, set(pairs.values())
    unlisted = [name for index, name in enumerate(table.columns) if index not in listed_in_sheet]
    elsewhere = [table.columns[index] for index in sorted(listed_in_sheet - used)]
    if unlisted:
        log.warning(f"Left out, as {sheet.source} does not list them: {listed(unlisted)}.")
    if elsewhere:
        others = dict.fromkeys(group for group in sheet.values(condition) if group not in (reference, treatment))
        log.info(f"Left out, as they belong to other groups ({listed(others)}): {listed(elsewhere)}.")

    libraries = _lanes(sheet, wanted, names, condition, options)
    firsts = [sheet.rows[rows[0]] for rows in libraries.values()]
    groups = [row[condition] for row in firsts]
    _check_sizes(groups, reference, treatment)
    blocks = sheet_blocks(sheet, list(libraries.values()), groups, options)
    return Comparison(
        blocks=list(blocks),
        condition=sheet.columns[condition],
        reference=reference,
        treatment=treatment,
        libraries=list(libraries),
        groups=groups,
        columns=[[pairs[row] for row in rows] for rows in libraries.values()],
        given_size_factors=given_size_factors(sheet, list(libraries.values()), options),
        left_out=unlisted + elsewhere,
        sheet={
            name: [row[column] for row in firsts]
            for column, name in enumerate(sheet.columns)
            if name and column not in (names, condition)
        }
        | blocks,
    )
