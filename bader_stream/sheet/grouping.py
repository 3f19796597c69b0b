"""Which columns of the sheet put the libraries in groups, and which groups are compared."""

import logging
from dataclasses import dataclass

from bader_stream.base.alike import alike
from bader_stream.base.errors import InputError
from bader_stream.base.missing import is_missing
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.tables.sheet import Sheet, as_text
from bader_stream.sheet.levels import is_untreated, warn_of_twins
from bader_stream.sheet.spelling import twins_among

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Grouping:
    """Libraries are in one group if they agree in all the columns that the comparison uses."""

    title: str
    columns: list[int]
    compared: tuple[str, str] | None = None
    """The reference and the treatment, which are levels of the one column. None if all groups are fitted."""
    other_levels: tuple[str, ...] = ()
    """The column's remaining groups."""

    def of(self, row: list[str]) -> str:
        """The group of a row of the sheet."""
        group = ", ".join(row[column] for column in self.columns)
        return group if group or self.compared else "all"

    @property
    def condition(self) -> int | None:
        """The column of the two groups, which serves for nothing else."""
        return self.columns[0] if self.compared else None

    def is_fitted(self, row: list[str]) -> bool:
        return self.compared is None or self.of(row) in self.compared

    def is_reference(self, row: list[str]) -> bool:
        return self.compared is not None and self.of(row) == self.compared[0]


def choose_grouping(sheet: Sheet, names: int, options: InputOptions) -> Grouping:
    """`names` is the column that names the libraries."""
    if options.has_design:
        from bader_stream.sheet.designs.questions import used_columns

        columns = used_columns(sheet, options)
        titles = ", ".join(sheet.columns[column] for column in columns)
        return Grouping(f"({titles})", columns)
    column = _condition_column(sheet, names, options)
    levels = _groups_in(sheet, column, options)
    all_twins = twins_among(cell for cell in sheet.values(column) if cell in levels)
    # Without `treatment`, a stray level ends in an error, which this warning explains.
    asked = {alike(as_text(level)) for level in (options.reference, options.treatment)}
    relevant = [twins for twins in all_twins if options.treatment is None or asked & set(map(alike, twins))]
    warn_of_twins(sheet, column, relevant)
    compared = _chosen_groups(sheet, column, levels, options)
    other_levels = tuple(level for level in levels if level not in compared)
    return Grouping(sheet.columns[column], [column], compared, other_levels)


def _condition_column(sheet: Sheet, names: int, options: InputOptions) -> int:
    if options.condition is not None:
        return sheet.column(options.condition, "condition")
    if (column := sheet.find("condition")) is not None:
        return column
    taken = {
        names,
        sheet.find(options.size_factor_source),
        sheet.find(options.sum_lanes) if options.sum_lanes else None,
    }
    others = [column for column in range(len(sheet.columns)) if column not in taken and any(sheet.values(column))]
    reference = alike(as_text(options.reference))
    with_reference = [column for column in others if reference and reference in map(alike, set(sheet.values(column)))]
    grouping = [column for column in others if 1 < len(set(sheet.values(column))) < len(sheet.rows)]
    candidates = with_reference or grouping or others
    # Archives say the same thing twice, as a characteristic and as a factor.
    if len({tuple(map(alike, sheet.values(column))) for column in candidates}) != 1:
        raise InputError(
            f"{sheet.source} has no column called 'condition'. Name the column of groups with {flag('condition')}; "
            f"the candidates are {listed(sheet.columns[column] for column in candidates)}."
        )
    log.info(f"Groups are taken from the column {quoted(sheet.columns[candidates[0]])} of {sheet.source}.")
    return candidates[0]


def _groups_in(sheet: Sheet, column: int, options: InputOptions) -> list[str]:
    """NA and its kin mark a library without a group, unless an option names them or no other second group exists."""
    asked = {alike(as_text(level)) for level in (options.reference, options.treatment) if level is not None}
    written = [level for level in dict.fromkeys(sheet.values(column)) if alike(level)]
    levels = [
        level
        for level in written
        if alike(level) in asked or is_untreated(alike(level)) or not is_missing(alike(level))
    ]
    missing = [level for level in written if level not in levels]
    if len(levels) == 1 and len(missing) == 1 and missing[0].isalpha():
        log.warning(
            f"In {sheet.source}, {quoted(missing[0])} is taken for a group, since there is no other to compare with."
        )
        return written
    if not levels:
        raise InputError(f"{sheet.location(0, column)}: no row has a group. Fill them in, or see {flag('condition')}.")
    return levels


def _named_group(option: str, given: object, levels: list[str], where: str) -> str:
    """The level that an option names, as the sheet spells it."""
    spellings = {alike(level): level for level in levels}
    text = as_text(given)
    level = spellings.get(alike(text))
    if level is None:
        raise InputError(
            f"The {option} {quoted(text)} is not a group in {where}.{did_you_mean(text, levels)} "
            f"The groups are {listed(levels)}."
        )
    return level


def _chosen_groups(sheet: Sheet, column: int, levels: list[str], options: InputOptions) -> tuple[str, str]:
    """The reference and the treatment, as the sheet spells them."""
    where = sheet.source if options.groups is not None else f"column {quoted(sheet.columns[column])} of {sheet.source}"
    if options.one_group:
        return levels[0], ""
    if len(levels) == 1:
        raise InputError(f"There is only one group, {quoted(levels[0])}, in {where}. A comparison needs two.")
    if options.reference is None:
        raise InputError(
            f"Say which group is the baseline with {flag('reference')}. The groups in {where} are {listed(levels)}."
        )
    reference = _named_group("reference", options.reference, levels, where)
    if options.treatment is None:
        others = [level for level in levels if level != reference]
        if len(others) > 1:
            raise InputError(
                f"There are {len(levels)} groups in {where}. Choose the one to compare with {quoted(reference)} "
                f"with {flag('treatment')}: {listed(others)}."
            )
        return reference, others[0]
    treatment = _named_group("treatment", options.treatment, levels, where)
    if treatment == reference:
        raise InputError(
            f"{flag('reference')} and {flag('treatment')} are both {quoted(reference)}. Choose two different groups."
        )
    return reference, treatment
