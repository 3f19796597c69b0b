"""Which column of the sheet holds the groups, and which two of them are compared."""

import logging

from bader_stream.base.alike import alike
from bader_stream.base.errors import InputError
from bader_stream.base.missing import is_missing
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.experiment.levels import is_untreated
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.tables.sheet import Sheet, as_text

log = logging.getLogger(__name__)


def condition_column(sheet: Sheet, names: int, options: InputOptions) -> int:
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


def groups_in(sheet: Sheet, column: int, options: InputOptions) -> list[str]:
    """NA and its kin mark a library without a group, unless an option names them or no other second group exists."""
    asked = {alike(as_text(level)) for level in (options.reference, options.treatment) if level is not None}
    written = [level for level in dict.fromkeys(sheet.values(column)) if alike(level)]
    levels = [
        level
        for level in written
        if alike(level) in asked or is_untreated(alike(level)) or not is_missing(alike(level))
    ]
    if len(levels) == 1 and len(written) == 2 and (odd := next(o for o in written if o not in levels)).isalpha():
        log.warning(f"In {sheet.source}, {quoted(odd)} is taken for a group, since there is no other to compare with.")
        return written
    if not levels:
        raise InputError(f"{sheet.place(0, column)}: no row has a group. Fill them in, or see {flag('condition')}.")
    return levels


def chosen_groups(sheet: Sheet, column: int, levels: list[str], options: InputOptions) -> tuple[str, str]:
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
    chosen = {"reference": as_text(options.reference)}
    if options.treatment is not None:
        chosen["treatment"] = as_text(options.treatment)
    spellings = {alike(level): level for level in levels}
    chosen = {option: spellings.get(alike(level), level) for option, level in chosen.items()}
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
