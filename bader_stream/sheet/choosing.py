"""`where` and `by`: which libraries or cells a fit uses."""

from collections.abc import Callable

from bader_stream.base.alike import alike
from bader_stream.base.errors import InputError
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.options.checks import pairs_in
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.tables.sheet import Sheet, as_text
from bader_stream.reading.text.measurements import equal_numbers
from bader_stream.sheet.levels import warn_of_twins
from bader_stream.sheet.spelling import twins_among


def wanted_values(sheet: Sheet, values_of: Callable[[int], list[str]], options: InputOptions) -> dict[str, list[str]]:
    """By column, as the sheet spells them. Several for one column are alternatives."""
    wanted: dict[str, list[str]] = {}
    for name, given in pairs_in("where", options.where):
        column = sheet.column(name, "where")
        known = list(dict.fromkeys(values_of(column)))
        alternatives = given if isinstance(given, list | tuple | set) else [given]
        for value in map(as_text, alternatives):
            found = [level for level in known if alike(level) == alike(value)]
            found = found or equal_numbers(value, known, options.decimal, "where")
            if not found:
                raise InputError(
                    f"In {sheet.source}, {quoted(sheet.columns[column])} is never {quoted(value)}, which "
                    f"{flag('where')} asks for.{did_you_mean(value, known)} Its values are {listed(known)}."
                )
            wanted.setdefault(sheet.columns[column], []).extend(found)
    for title, chosen in wanted.items():
        column = sheet.column(title, "where")
        all_twins = twins_among(values_of(column))
        partly_chosen = [twins for twins in all_twins if 0 < len(set(chosen) & set(twins)) < len(twins)]
        warn_of_twins(sheet, column, partly_chosen)
    return wanted


def chosen_rows(sheet: Sheet, options: InputOptions, by_value: str | None) -> list[int]:
    """The rows that meet `where`, and have this value of `by`."""
    wanted = wanted_values(sheet, sheet.values, options)
    conditions = [(sheet.column(title, "where"), values) for title, values in wanted.items()]
    if options.by is not None and by_value is not None:
        conditions.append((sheet.column(options.by, "by"), [by_value]))
    rows = list(range(len(sheet.rows)))
    for column, values in conditions:
        rows = [row for row in rows if sheet.rows[row][column] in values]
    if not rows:
        raise InputError(f"No row of {sheet.source} meets all of {flag('where')}. Leave out a condition.")
    return rows
