"""Transpose the table, if need be, so that its columns are libraries, and find a sheet for it."""

import logging
from dataclasses import replace

from bader_stream.base.errors import InputError
from bader_stream.base.wording import counted, flag, listed, quoted
from bader_stream.options.inputs import InputOptions
from bader_stream.reading.tables.matrix_table import MatrixTable
from bader_stream.reading.tables.sheet import Sheet, as_text
from bader_stream.reading.tables.table import MOST_LIBRARIES, Table
from bader_stream.reading.text.names import natural_order

log = logging.getLogger(__name__)


def _transposed(table: Table) -> Table:
    log.info(f"{table.source} has its libraries in rows.")
    return table.transposed()


def _fit_length(table: Table, entries: int) -> Table:
    """An array with no names is transposed if only its other side has one entry for each library."""
    if isinstance(table, MatrixTable) and table.by_position and len(table.columns) != entries == table.length:
        return _transposed(table)
    return table


def _in_order_of_text(names: list[str]) -> bool:
    """The endings that files had, and the shell's locale, decide whether s1 comes before s10 or after it."""
    for fold in (str, str.casefold):
        for ending in ("", "~"):
            keys = [fold(name) + ending for name in names]
            if keys == sorted(keys):
                return True
    return False


def _warn_of_order(names: list[str], groups: list[str]) -> None:
    """Folders and wildcards put s10 before s2, which whoever lists the groups may not expect."""
    if not _in_order_of_text(names):
        return
    by_number = sorted(names, key=lambda name: natural_order(name.casefold()))
    pairs = list(zip(names, groups, strict=True))
    numbers_matter = by_number != sorted(names, key=str.casefold)
    if not numbers_matter or dict(zip(by_number, groups, strict=True)) == dict(pairs):
        return
    members: dict[str, list[str]] = {}
    for name, group in pairs:
        members.setdefault(group, []).append(name)
    shown = "; ".join(f"{quoted(group)} has {listed(libraries, 30)}" for group, libraries in members.items())
    log.warning(
        f"{flag('groups')} follows the libraries' order, which is that of text and not of their numbers: {shown}. "
        f"If that is not what you meant, reorder the groups, or give a sheet with {flag('samples')}."
    )


def _given_groups(table: Table, options: InputOptions) -> list[str]:
    if options.one_group:
        return ["all"] * len(table.columns)
    if options.groups is None:
        return []
    given = options.groups.split(",") if isinstance(options.groups, str) else options.groups
    return [as_text(group) for group in given]


def _from_groups(table: Table, options: InputOptions) -> tuple[Table, Sheet]:
    groups = _given_groups(table, options)
    table = _fit_length(table, len(groups))
    if len(groups) != len(table.columns):
        raise InputError(
            f"{flag('groups')} has {counted(len(groups), 'entry', 'entries')}, and there are "
            f"{counted(len(table.columns), 'library', 'libraries')} in {table.source}: {listed(table.columns)}. "
            f"Give one group for each, or use {flag('samples')}."
        )
    rows = [list(pair) for pair in zip(table.columns, groups, strict=True)]
    log.info(f"Groups by position: {listed(' = '.join(row) for row in rows)}.")
    _warn_of_order(table.columns, groups)
    locations = [f"entry {index + 1}" for index in range(len(rows))]
    return table, Sheet(flag("groups"), ["sample", "condition"], rows, locations)


def _name_from_sheet(table: Table, sheet: Sheet) -> tuple[Table, Sheet]:
    """Position is all that an array without names has."""
    table = _fit_length(table, len(sheet.rows))
    if len(table.columns) != len(sheet.rows):
        raise InputError(
            f"{table.source} has {len(table.columns):,} columns and no names, and {sheet.source} has "
            f"{len(sheet.rows):,} rows. Give one row for each column, in the same order."
        )
    log.info(f"{table.source} has no names, so its columns are taken in the order of the sheet's rows.")
    column = sheet.name_column()
    names = table.columns if column is None else sheet.values(column)
    table.columns = names
    kept = [index for index in range(len(sheet.columns)) if index != column]
    rows = [[name, *(row[index] for index in kept)] for name, row in zip(names, sheet.rows, strict=True)]
    titles = ["", *(sheet.columns[index] for index in kept)]
    return table, Sheet(sheet.source, titles, rows, sheet.row_locations, orders=sheet.orders)


def orient_table_to_sheet(table: Table, sheet: Sheet | None, options: InputOptions) -> tuple[Table, Sheet, bool]:
    """The last value is true if the sheet's rows are the table's columns, in order."""
    if options.groups is not None or options.one_group:
        return *_from_groups(table, options), True
    if sheet is None:
        if table.embedded_sheet is None:
            raise InputError(
                f"Say which library is in which group: give a sheet with {flag('samples')}, or use {flag('groups')}."
            )
        return table, replace(table.embedded_sheet(), key=0), False
    known = sheet.names()
    if table.by_position and not any(name in known for name in table.row_names() or ()):
        return *_name_from_sheet(table, sheet), True
    in_columns = sum(name in known for name in table.columns[: 10 * MOST_LIBRARIES])
    if 2 * in_columns < len(sheet.rows):
        in_rows = sum(name in known for name in table.row_names() or ())
        if in_rows > max(in_columns, 2):
            return _transposed(table), sheet, False
    if not table.named:
        raise InputError(
            f"{table.source} has no header, so its columns cannot be matched with {sheet.source}. "
            f"Add a line with the libraries' names, or give the groups in order with {flag('groups')}."
        )
    return table, sheet, False
