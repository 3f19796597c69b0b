"""Find the header among a table's first rows, past titles and comments."""

import re
from collections import Counter
from typing import NamedTuple

from bader_stream.base.errors import InputError
from bader_stream.base.missing import is_missing
from bader_stream.base.wording import quoted
from bader_stream.reading.tables.columns import Roles, assign_roles, is_id_name
from bader_stream.reading.text.names import Names
from bader_stream.reading.text.numbers import looks_numeric, mostly_numeric
from bader_stream.reading.text.rows import Row
from bader_stream.reading.text.summaries import is_summary_row

_ROWS_TO_JUDGE = 40


class Header(NamedTuple):
    names: list[str]
    """One for each column, with made-up ones if the table has no header."""
    named: bool
    numeric: list[bool]
    roles: Roles
    first_row: Row
    """The first row of counts."""
    titles: list[str]
    """The lines above the header."""


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if 0 <= column < len(row.cells) else ""


def _shape(rows: list[Row], source: str) -> tuple[int, list[bool]]:
    """The usual number of cells in a row of counts, and which of those columns hold mostly numbers."""
    body = [row for row in rows if not row.is_comment and any(map(looks_numeric, row.cells[1:][-20:]))]
    if not body:
        example = quoted("\t".join(rows[min(1, len(rows) - 1)].cells)) if rows else "nothing"
        raise InputError(
            f"{source} has no rows of counts: it reads {example}. Give a table with a feature's ID and its counts on "
            "each line, separated by tabs, commas, semicolons or spaces."
        )
    widths = Counter(len(row.cells) for row in body)
    width = max(widths, key=lambda cells: (widths[cells], cells))
    judged = [row for row in body if len(row.cells) == width][-_ROWS_TO_JUDGE:]
    return width, [mostly_numeric(cells) for cells in zip(*(row.cells for row in judged), strict=True)]


def _is_preamble(row: Row, following: Row | None, columns: list[int], width: int) -> bool:
    """A title, a comment, or a row of labels above the true header."""
    if len(row.cells) < width - 1 or 2 * sum(bool(_cell(row, i) or _cell(row, i - 1 or -1)) for i in columns) <= len(
        columns
    ):
        return True
    if following is None:
        return False
    below = [_cell(following, i - (len(following.cells) == width - 1)) for i in columns]
    words = [cell for cell in below if not is_missing(cell) and not looks_numeric(cell)]
    return len(set(words)) == len(below) or (row.is_comment and (following.is_comment or len(row.cells) != width))


def _is_header(row: Row, columns: list[int], width: int, in_sheet: Names) -> bool:
    """Library names may be numbers, so a row of numbers can be a header too."""
    if is_summary_row(row.cells[0]):
        return False
    cells = [_cell(row, column) for column in columns]
    if 2 * sum(not looks_numeric(cell) and not is_missing(cell) for cell in cells) > len(cells):
        return True
    if len(row.cells) == width - 1 or not row.cells[0] or is_id_name(row.cells[0]):
        return True
    distinct = len(cells) > 2 and len(set(cells)) == len(cells)
    return distinct and (all(c in in_sheet for c in cells) or cells == [str(i + 1) for i in range(len(cells))])


def find_header(rows: list[Row], source: str, in_sheet: Names) -> Header:
    width, numeric = _shape(rows, source)
    columns = [column for column in range(1, width) if numeric[column]][-200:] or [width - 1]
    start = 0
    while start < len(rows) - 1 and _is_preamble(rows[start], rows[start + 1], columns, width):
        row = rows[start]
        if not row.is_comment and len(row.cells) > 2 and all(map(looks_numeric, row.cells[1:])):
            break
        start += 1
    titles = [" ".join(row.cells) for row in rows[:start]]
    named = _is_header(rows[start], columns, width, in_sheet)
    body = rows[start + named :]
    if not body:
        raise InputError(f"{source} has a header and no rows of counts.")

    if named:
        names = [re.sub(r"^#\s*", "", rows[start].cells[0]), *rows[start].cells[1:]]
        if all(len(name) > 1 and name[0] == name[-1] == "'" for name in names):
            # As deepTools quotes them.
            names = [name[1:-1] for name in names]
        # R's write.table leaves out the name of the first column.
        if len(names) == width - 1 and not (is_id_name(names[0]) and numeric[1] and not numeric[0]):
            names.insert(0, "")
        if len(names) < width:
            raise InputError(
                f"{source}, line {rows[start].line}: the header has {len(names)} cells and the rows below have "
                f"{width}. Give every column a name."
            )
    else:
        names = ["", *(f"column {index + 1}" for index in range(1, width))]
    numeric += [False] * (len(names) - width)

    # A table that starts further right in a spreadsheet has empty columns first.
    skipped = next(i for i in range(width) if (named and names[i]) or any(_cell(row, i) for row in body))
    firsts = [_cell(row, skipped) for row in body]
    counting = named and not names[skipped] and all(cell.isdigit() for cell in firsts)
    roles = assign_roles(names[skipped:], numeric[skipped:], counting, in_sheet).shifted(skipped)
    return Header(names, named, numeric, roles, body[0], titles)
