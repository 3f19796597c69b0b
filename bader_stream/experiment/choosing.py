"""`where` and `by`: which libraries or cells a fit uses."""

from collections.abc import Callable

from bader_stream.base.alike import alike
from bader_stream.base.errors import InputError
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.experiment.levels import twins_among, warn_of_twins
from bader_stream.options.checks import pairs_in
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.tables.sheet import Sheet, as_text
from bader_stream.reading.text.measurements import equal_numbers


def wanted_values(sheet: Sheet, values_of: Callable[[int], list[str]], options: InputOptions) -> dict[str, list[str]]:
    """By column, as the sheet spells them. Several for one column are alternatives."""
    wanted: dict[str, list[str]] = {}
    for name, given in pairs_in("where", options.where):
        column = sheet.column(name, "where")
        known = list(dict.fromkeys(values_of(column)))
        for value in map(as_text, given if isinstance(given, list | tuple | set) else [given]):
            found = [level for level in known if alike(level) == alike(value)]
            found = found or equal_numbers(value, known, options.decimal, "where")
            if not found:
                raise InputError(
                    f"In {sheet.source}, {quoted(sheet.columns[column])} is never {quoted(value)}, which "
                    f"{flag('where')} "
                    f"asks for.{did_you_mean(value, known)} Its values are {listed(known)}."
                )
            wanted.setdefault(sheet.columns[column], []).extend(found)
    for title, chosen in wanted.items():
        column = sheet.column(title, "where")
        split = [twins for twins in twins_among(values_of(column)) if 0 < len({*chosen} & {*twins}) < len(twins)]
        warn_of_twins(sheet, column, split)
    return wanted


def chosen_rows(sheet: Sheet, options: InputOptions, by_value: str | None) -> list[int]:
    wanted = [(sheet.column(title, "where"), own) for title, own in wanted_values(sheet, sheet.values, options).items()]
    if options.by is not None and by_value is not None:
        wanted.append((sheet.column(options.by, "by"), [by_value]))
    rows = [index for index, row in enumerate(sheet.rows) if all(row[column] in own for column, own in wanted)]
    if not rows:
        raise InputError(f"No row of {sheet.source} meets all of {flag('where')}. Leave out a condition.")
    return rows
