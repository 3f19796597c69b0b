"""Find the header among a table's first rows, past titles and comments."""

import itertools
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

# These bound the work on a large table; more would seldom change a majority. Each takes the last rows or columns,
# since titles stand at the top and annotation on the left.
_ROWS_TO_JUDGE = 40
_COLUMNS_TO_JUDGE = 200
_CELLS_TO_SEARCH_FOR_A_NUMBER = 20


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


def _has_a_number(row: Row) -> bool:
    after_id = row.cells[1:]
    return any(map(looks_numeric, after_id[-_CELLS_TO_SEARCH_FOR_A_NUMBER:]))


def _shape(rows: list[Row], source: str) -> tuple[int, list[bool]]:
    """The usual number of cells in a row of counts, and which of those columns hold mostly numbers."""
    body = [row for row in rows if not row.is_comment and _has_a_number(row)]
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


def _is_filled(row: Row, column: int) -> bool:
    """Also if the cell to its left is, since R's header is one cell short. The IDs' column does not count."""
    return bool(_cell(row, column) or (column > 1 and _cell(row, column - 1)))


def _is_preamble(row: Row, following: Row, columns: list[int], width: int) -> bool:
    """A title, a comment, or a row of labels above the true header. `columns` are those of numbers."""
    if len(row.cells) < width - 1:
        return True
    filled = sum(_is_filled(row, column) for column in columns)
    if 2 * filled <= len(columns):
        return True
    shift = 1 if len(following.cells) == width - 1 else 0
    below = [_cell(following, column - shift) for column in columns]
    distinct_words = {cell for cell in below if not is_missing(cell) and not looks_numeric(cell)}
    if len(distinct_words) == len(below):
        return True
    return row.is_comment and (following.is_comment or len(row.cells) != width)


def _preamble_length(rows: list[Row], columns: list[int], width: int) -> int:
    """How many rows stand above the header, or above the counts if there is none."""
    for index, (row, following) in enumerate(itertools.pairwise(rows)):
        if not _is_preamble(row, following, columns, width):
            return index
        if not row.is_comment and len(row.cells) > 2 and all(map(looks_numeric, row.cells[1:])):
            return index
    return len(rows) - 1


def _is_header(row: Row, columns: list[int], width: int, in_sheet: Names) -> bool:
    """Library names may be numbers, so a row of numbers can be a header too."""
    if is_summary_row(row.cells[0]):
        return False
    cells = [_cell(row, column) for column in columns]
    if 2 * sum(not looks_numeric(cell) and not is_missing(cell) for cell in cells) > len(cells):
        return True
    if len(row.cells) == width - 1 or not row.cells[0] or is_id_name(row.cells[0]):
        return True
    if len(cells) <= 2 or len(set(cells)) < len(cells):
        return False
    counted_from_one = [str(index + 1) for index in range(len(cells))]
    return cells == counted_from_one or all(cell in in_sheet for cell in cells)


def _column_names(header_row: Row, width: int, numeric: list[bool], source: str) -> list[str]:
    first, *others = header_row.cells
    names = [re.sub(r"^#\s*", "", first), *others]
    if all(len(name) > 1 and name[0] == name[-1] == "'" for name in names):
        # As deepTools quotes them.
        names = [name[1:-1] for name in names]
    # R's write.table leaves out the name of the first column.
    if len(names) == width - 1 and not (is_id_name(names[0]) and numeric[1] and not numeric[0]):
        names.insert(0, "")
    if len(names) < width:
        raise InputError(
            f"{source}, line {header_row.line}: the header has {len(names)} cells and the rows below have "
            f"{width}. Give every column a name."
        )
    return names


def find_header(rows: list[Row], source: str, in_sheet: Names) -> Header:
    width, numeric = _shape(rows, source)
    numeric_columns = [column for column in range(1, width) if numeric[column]]
    judged_columns = numeric_columns[-_COLUMNS_TO_JUDGE:] or [width - 1]
    start = _preamble_length(rows, judged_columns, width)
    titles = [" ".join(row.cells) for row in rows[:start]]
    named = _is_header(rows[start], judged_columns, width, in_sheet)
    if named:
        body = rows[start + 1 :]
        if not body:
            raise InputError(f"{source} has a header and no rows of counts.")
        names = _column_names(rows[start], width, numeric, source)
    else:
        body = rows[start:]
        names = ["", *(f"column {index + 1}" for index in range(1, width))]
    numeric += [False] * (len(names) - width)

    # A table that starts further right in a spreadsheet has empty columns first.
    first = next(i for i in range(width) if (named and names[i]) or any(_cell(row, i) for row in body))
    row_numbers_first = named and not names[first] and all(_cell(row, first).isdigit() for row in body)
    roles = assign_roles(names[first:], numeric[first:], row_numbers_first, in_sheet).shifted(first)
    return Header(names, named, numeric, roles, body[0], titles)
