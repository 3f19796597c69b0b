"""Join the sample sheet with the counts, and choose the two groups."""

import logging
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bader_stream.errors import InputError, listed, quoted
from bader_stream.inputs.blocking import fault_in_blocks
from bader_stream.inputs.columns import plain
from bader_stream.inputs.names import match, natural_order
from bader_stream.inputs.options import InputOptions
from bader_stream.inputs.sheet import SAMPLE_WORDS, Sheet, as_text
from bader_stream.inputs.table import MOST_LIBRARIES, Table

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

    @property
    def n_a(self) -> int:
        return self.groups.count(self.reference)


def best_match(sheet: Sheet, libraries: list[str]) -> tuple[int, dict[int, int]]:
    """The sheet's column that names most libraries, and its pairs of sheet row and library."""
    known = set(libraries)
    matches = {column: match(sheet.values(column), libraries) for column in range(len(sheet.columns))}

    def merit(column: int) -> tuple[int, bool, int]:
        exact = sum(name in known for name in sheet.values(column))
        return len(matches[column]), plain(sheet.columns[column]) in SAMPLE_WORDS, exact

    best = max(matches, key=merit)
    for column, pairs in matches.items():
        if pairs and merit(column) == merit(best) and pairs != matches[best]:
            raise InputError(
                f"In {sheet.source}, the columns {listed([sheet.columns[best], sheet.columns[column]])} both name the "
                "libraries, in different ways. Call the right one 'sample'."
            )
    return best, matches[best]


def _condition_column(sheet: Sheet, names: int, options: InputOptions) -> int:
    if options.condition is not None:
        return sheet.column(options.condition, "--condition")
    if (column := sheet.find("condition")) is not None:
        return column
    taken = {names, sheet.find(options.size_factors), sheet.find(options.sum_lanes) if options.sum_lanes else None}
    others = [column for column in range(len(sheet.columns)) if column not in taken and any(sheet.values(column))]
    with_reference = [column for column in others if as_text(options.reference) in filter(None, sheet.values(column))]
    grouping = [column for column in others if 1 < len(set(sheet.values(column))) < len(sheet.rows)]
    candidates = with_reference or grouping or others
    if len(candidates) != 1:
        raise InputError(
            f"{sheet.source} has no column called 'condition'. Name the column of groups with --condition; "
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
            f"Say which group is the baseline with --reference. The groups in {where} are {listed(levels)}."
        )
    chosen = {"--reference": as_text(options.reference)}
    if options.treatment is not None:
        chosen["--treatment"] = as_text(options.treatment)
    for option, level in chosen.items():
        if level not in levels:
            raise InputError(f"{option} {quoted(level)} is not a group in {where}. The groups are {listed(levels)}.")
        if twins := [other for other in levels if other != level and other.casefold() == level.casefold()]:
            log.warning(f"In {where}, {listed([level, *twins])} differ only in case and count as different groups.")
    reference = chosen["--reference"]
    rest = [level for level in levels if level != reference]
    if options.treatment is None and len(rest) > 1:
        raise InputError(
            f"There are {len(levels)} groups in {where}. Choose the one to compare with {quoted(reference)} "
            f"with --treatment: {listed(rest)}."
        )
    treatment = chosen.get("--treatment", rest[0])
    if treatment == reference:
        raise InputError(f"--reference and --treatment are both {quoted(reference)}. Choose two different groups.")
    return reference, treatment


def _check_pairs(table: Table, sheet: Sheet, names: int, pairs: dict[int, int], wanted: list[int]) -> None:
    """Every wanted row of the sheet must have found its library."""
    missing = [row for row in wanted if row not in pairs]
    samples = [sheet.cell(row, names) for row in missing]
    in_sheet, in_table = Counter(sheet.values(names)), Counter(table.columns)
    for row, sample in zip(missing, samples, strict=True):
        if in_table[sample] > 1:
            raise InputError(
                f"{table.source} has {in_table[sample]} libraries called {quoted(sample)}. Rename them apart."
            )
        if in_sheet[sample] > 1:
            raise InputError(
                f"{sheet.place(row, names)}: {quoted(sample)} is listed more than once. Keep one row for it."
            )
    if missing:
        matched = set(pairs.values())
        unmatched = [name for index, name in enumerate(table.columns) if index not in matched]
        annotation = [sample for sample in samples if sample in table.annotation]
        raise InputError(
            f"The names in {sheet.source} and {table.source} do not match.\n"
            f"  Only in the sheet ({sheet.places[missing[0]]} on): {listed(samples)}\n"
            f"  Only in the counts: {listed(unmatched)}\n"
            + (f"Columns called {listed(annotation)} are annotation, never libraries. " if annotation else "")
            + "Correct the names, or remove from the sheet the samples that have no counts."
        )
    both = [(sheet.rows[row][names], table.columns[pairs[row]]) for row in wanted]
    if renamed := [f"{quoted(sample)} = {quoted(library)}" for sample, library in both if sample != library]:
        more = f" and {len(renamed) - 12} more" if len(renamed) > 12 else ""
        log.warning(f"Matched names that differ between the sheet and the counts: {', '.join(renamed[:12])}{more}.")


def _lanes(sheet: Sheet, wanted: list[int], names: int, condition: int, options: InputOptions) -> dict[str, list[int]]:
    """Each library's rows in the sheet."""
    column = names if options.sum_lanes is None else sheet.column(options.sum_lanes, "--sum-lanes")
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


def _size_factors(sheet: Sheet, libraries: list[list[int]], options: InputOptions) -> NDArray[np.float64] | None:
    if options.size_factors in ("median-ratio", "none"):
        return np.ones(len(libraries)) if options.size_factors == "none" else None
    column = sheet.column(options.size_factors, "--size-factors (median-ratio, none, or a column)")

    def read(row: int) -> float:
        # No size factor has a thousands separator, so one comma is a decimal comma.
        cell = sheet.cell(row, column)
        try:
            value = float(cell.replace(",", ".") if options.decimal != "point" else cell.replace(",", ""))
        except ValueError:
            value = math.nan
        if not 1e-12 < value < 1e12:
            raise InputError(
                f"{sheet.place(row, column)}: a size factor must be a positive number, not {quoted(cell)}."
            )
        return value

    return np.array([sum(map(read, rows)) for rows in libraries])


def _blocks(sheet: Sheet, libraries: list[list[int]], groups: list[str], options: InputOptions) -> dict[str, list[str]]:
    """Each blocking column's value for each library."""
    blocks = {}
    for name in [options.block] if isinstance(options.block, str) else options.block or ():
        column = sheet.column(name, "--block")
        for rows in libraries:
            if len({sheet.cell(row, column) for row in rows}) > 1:
                raise InputError(
                    f"{sheet.place(rows[0], column)}: the lanes of one library differ in it. Make them agree."
                )
            if sheet.rows[rows[0]][column] in ("NA", "NaN", "#N/A"):
                raise InputError(
                    f"{sheet.place(rows[0], column)}: the block is missing. Fill it in, or remove the row."
                )
        blocks[sheet.columns[column]] = [sheet.rows[rows[0]][column] for rows in libraries]
    if blocks and (fault := fault_in_blocks(blocks, groups)):
        raise InputError(f"In {sheet.source}, {fault}")
    return blocks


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
        _check_pairs(table, sheet, names, pairs, list(range(len(sheet.rows))))
    condition = _condition_column(sheet, names, options)
    reference, treatment = _levels(sheet, condition, options)
    wanted = [row for row, group in enumerate(sheet.values(condition)) if group in (reference, treatment)]
    _check_pairs(table, sheet, names, pairs, wanted)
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
    blocks = _blocks(sheet, list(libraries.values()), groups, options)
    return Comparison(
        blocks=list(blocks),
        condition=sheet.columns[condition],
        reference=reference,
        treatment=treatment,
        libraries=list(libraries),
        groups=groups,
        columns=[[pairs[row] for row in rows] for rows in libraries.values()],
        given_size_factors=_size_factors(sheet, list(libraries.values()), options),
        left_out=unlisted + elsewhere,
        sheet={
            name: [row[column] for row in firsts]
            for column, name in enumerate(sheet.columns)
            if name and column not in (names, condition)
        }
        | blocks,
    )
