"""Which columns of the sheet can serve as blocks."""

from bader_stream.base.errors import InputError
from bader_stream.base.missing import Holds, is_missing
from bader_stream.base.wording import flag, listed, quoted
from bader_stream.model.blocks import Span, basis
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.tables.sheet import Sheet
from bader_stream.sheet.donors import fault_in_donors
from bader_stream.sheet.levels import looks_continuous, refuse_missing, warn_of_doubtful, warn_of_twins
from bader_stream.sheet.spelling import twins_among


def fault_in_column(name: str, values: list[str]) -> str | None:
    """Why this column is no block, whatever else is fitted."""
    if any(is_missing(value, Holds.LEVELS) for value in values):
        return f"{quoted(name)} is missing for some libraries. Fill it in, or remove their rows."
    if len(set(values)) == 1:
        return (
            f"{quoted(name)} is {quoted(values[0])} in every library of the comparison. Leave out {flag('block')} for "
            "it."
        )
    if looks_continuous(values):
        return (
            f"{quoted(name)} looks like a measurement ({listed(dict.fromkeys(values), 4)}), and {flag('block')} would "
            f"take each value as a batch of its own. Fit it as a slope with {flag('design')}, or leave it out."
        )
    if len(set(values)) == len(values):
        return (
            f"every library has its own {quoted(name)}, so its effect cannot be told from the groups' or from "
            "noise. A block is something that several libraries share, such as a donor or a batch."
        )
    return None


def _mend_for_confounded(names: list[str], blocks: dict[str, list[str]], groups: list[str]) -> str:
    name = names[0]
    others = [levels for other, levels in blocks.items() if other != name]
    if len(names) > 1 or fault_in_donors(name, blocks[name], basis([*others, groups])):
        return f"Leave out {flag('block')} for it, and bear in mind that the results then mix the two."
    exchange = f"give {flag('random', name)} in place of {flag('block', name)}"
    return f"If these are donors that each lie in one group, {exchange}."


def _rank(factors: list[list[str]]) -> int:
    """The number of independent means that these factors together can give the libraries."""
    *others, largest = sorted(factors, key=lambda levels: len(set(levels)))
    return Span.of(basis(others), largest).rank if others else len(set(largest))


def fault_in_blocks(blocks: dict[str, list[str]], groups: list[str]) -> str | None:
    """Why these columns cannot be fitted as blocks, and the mend; None if they can."""
    for name, values in blocks.items():
        if fault := fault_in_column(name, values):
            return fault
    each_alone = [[name] for name in blocks]
    for names in [*each_alone, list(blocks)]:
        factors = [blocks[name] for name in names]
        if _rank([*factors, groups]) == _rank(factors):
            return (
                f"the groups are confounded with {listed(names)}: a library's block already tells its group, so a "
                "difference between the groups cannot be told from a difference between blocks. "
                f"{_mend_for_confounded(names, blocks, groups)}"
            )
    if _rank([*blocks.values(), groups]) == len(groups):
        return (
            f"the groups and {listed(blocks)} together account for all {len(groups)} libraries, which leaves no "
            "replicate to estimate noise from. Use fewer blocks, or more libraries."
        )
    return None


def read_levels(sheet: Sheet, column: int, libraries: list[list[int]], user: str) -> list[str]:
    """Each library's level of a block or a random term. `user` is what needs them."""
    for rows in libraries:
        if len({sheet.cell(row, column) for row in rows}) > 1:
            raise InputError(
                f"{sheet.location(rows[0], column)}: the lanes of one library differ in it. Make them agree."
            )
    first_rows = [rows[0] for rows in libraries]
    refuse_missing(sheet, column, first_rows, Holds.LEVELS, (), user)
    values = [sheet.rows[row][column] for row in first_rows]
    warn_of_doubtful(sheet, column, first_rows, ())
    warn_of_twins(sheet, column, twins_among(values))
    return values


def sheet_blocks(sheet: Sheet, libraries: list[list[int]], options: InputOptions) -> dict[str, list[str]]:
    """Each blocking column's value for each library."""
    blocks = {}
    for name in options.blocks:
        column = sheet.column(name, "block")
        title = sheet.columns[column]
        blocks[title] = read_levels(sheet, column, libraries, flag("block"))
        if options.has_design and (fault := fault_in_column(title, blocks[title])):
            raise InputError(f"In {sheet.source}, {fault}")
    return blocks
