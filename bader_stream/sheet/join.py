"""The one join of a sheet to names: those of libraries, of cells, or the values of a column of `obs`."""

import logging
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.base.alike import all_alike
from bader_stream.base.errors import InputError
from bader_stream.base.wording import listed, quoted
from bader_stream.reading.id_matching import count_distinct, exact_rows
from bader_stream.reading.tables.columns import plain
from bader_stream.reading.tables.side_table import SideTable
from bader_stream.reading.text.names import match

log = logging.getLogger(__name__)

# What R, pandas, readr and people call a column of row numbers, once it is made plain.
_NUMBERING_TITLES = {"", "x", "x1", "1", "v1", "unnamed0", "index", "row", "rownames", "n", "no", "nr"}

Matcher = Callable[[pa.Array, pa.Array], NDArray[np.int64]]
"""Given names and a column of keys: for each name, the first row that has it, or −1."""


def lenient_rows(names: pa.Array, keys: pa.Array) -> NDArray[np.int64]:
    """A `Matcher` that allows for changed spellings. A name that is repeated gets no row.

    Of the keys that look alike, the first stands for all, unless the names tell their spellings apart.
    """
    wanted = names.to_pylist()
    cells = keys.to_pylist()
    known = set(wanted)
    seen = set()
    firsts = []
    for cell, look in zip(cells, all_alike(cells), strict=True):
        is_exact = cell in known
        identity = (is_exact, cell if is_exact else look)
        firsts.append("" if identity in seen else cell)
        seen.add(identity)
    rows = np.full(len(wanted), -1)
    for row, name_index in match(firsts, wanted).items():
        rows[name_index] = row
    return rows


class Target(NamedTuple):
    """What a sheet is joined to."""

    what: str
    """For messages: "libraries", say."""
    names: pa.Array
    titles: Sequence[str]
    """Plain titles that mark a column as the key. The first outranks the rest."""
    matcher: Matcher


class Join(NamedTuple):
    column: int
    rows: NDArray[np.int64]
    """For each name, its first row in the sheet, or −1."""
    matched: int
    """How many different keys were found among the names."""
    is_unique: bool
    """Whether each of those is in one row only."""
    is_convincing: bool
    """Whether they are most of the keys or most of the names, and so more than chance."""


def _distinct_rows(rows: NDArray[np.int64]) -> NDArray[np.int64]:
    """In order, and without −1. On a million rows this is faster than `np.unique`."""
    return np.flatnonzero(np.bincount(rows[rows >= 0]))


def join_on(table: SideTable, column: int, target: Target) -> Join:
    keys = table.columns[column]
    rows = target.matcher(target.names, keys)
    found = _distinct_rows(rows)
    if not len(found):
        return Join(column, rows, 0, is_unique=True, is_convincing=False)
    rows_with_them = int(np.sum(exact_rows(keys, arrow.take(keys, found)) >= 0))
    possible = min(count_distinct(keys), count_distinct(target.names))
    return Join(
        column, rows, len(found), is_unique=rows_with_them == len(found), is_convincing=2 * len(found) > possible
    )


def first_rows_of_keys(keys: pa.Array, joined_rows: NDArray[np.int64]) -> NDArray[np.int64]:
    """For each row, the joined row whose key looks the same; the row itself if there is none."""
    joined = _distinct_rows(joined_rows)
    if len(joined) in (0, len(keys)):
        return np.arange(len(keys))
    looks = arrow.from_texts(all_alike(keys.to_pylist()))
    found = exact_rows(looks, arrow.take(looks, joined))
    firsts = np.where(found < 0, np.arange(len(keys)), joined[found])
    firsts[joined] = joined
    return firsts


def first_row_is_data(table: SideTable, target: Target) -> bool:
    """So it is if some column has more of the names with it than any column does without."""
    if table.header_line is None:
        return False
    titles = [arrow.from_texts([title]) for title in table.titles if title]
    if not any((target.matcher(target.names, title) >= 0).any() for title in titles):
        return False

    def most_matched(candidate: SideTable) -> int:
        return max(join_on(candidate, column, target).matched for column in range(len(candidate.titles)))

    return most_matched(table.without_header()) > most_matched(table)


def _may_be_numbering(table: SideTable, column: int) -> bool:
    """Row numbers keep their title when a table is sorted or filtered, but not their order."""
    return plain(table.titles[column]) in _NUMBERING_TITLES and pc.all(pc.utf8_is_digit(table.columns[column])).as_py()


def _counts_the_rows(keys: pa.Array) -> bool:
    """Whether they are 1 to n or 0 to n − 1, in any order."""
    return any((exact_rows(arrow.row_numbers(first, len(keys)), keys) >= 0).all() for first in (0, 1))


def _contradicts(rival: Join, best: Join) -> bool:
    both = (rival.rows >= 0) & (best.rows >= 0)
    return bool((rival.rows[both] != best.rows[both]).any())


def _singled_out(table: SideTable, joins: list[Join], target: Target) -> Join:
    def is_titled(join: Join) -> bool:
        return plain(table.titles[join.column]) in target.titles

    def merit(join: Join) -> tuple[int, bool, bool, int, bool]:
        exact = int(np.sum(exact_rows(target.names, table.columns[join.column]) >= 0))
        has_first_title = plain(table.titles[join.column]) == target.titles[0]
        return join.matched, join.is_unique, is_titled(join), exact, has_first_title

    if len(joins) == 1:
        return joins[0]
    best = max(joins, key=merit)
    best_merit = merit(best)
    for rival in joins:
        is_tied = rival.matched == best.matched and merit(rival) == best_merit
        has_better_title = is_titled(rival) and not is_titled(best) and rival.is_unique and rival.is_convincing
        if (is_tied and not np.array_equal(rival.rows, best.rows)) or (has_better_title and _contradicts(rival, best)):
            if has_better_title:
                mend = "Correct the names, or remove one column."
            else:
                mend = f"Call the right one {quoted(target.titles[0])}."
            raise InputError(
                f"In {table.source}, the columns {listed([table.titles[best.column], table.titles[rival.column]])} "
                f"both name the {target.what}, in different ways. {mend}"
            )
    return best


def find_join(table: SideTable, target: Target, columns: Sequence[int] | None = None) -> Join | None:
    """On the column that its matches or its title single out. None if no column has any of the names.

    Row numbers are a last resort, and only where they pair every row with a name and every name with a row.
    """
    if columns is None:
        columns = range(len(table.titles))
    named = []
    numbered = []
    for column in columns:
        join = join_on(table, column, target)
        if not join.matched:
            continue
        is_complete = join.matched == len(join.rows) == len(table.lines)
        if not _may_be_numbering(table, column):
            named.append(join)
        elif is_complete or not _counts_the_rows(table.columns[column]):
            numbered.append(join)
    # A column of batches 1 and 2 also has some of the names 1 to 6, but repeats them.
    if numbered and not any(_could_be_key(table, join, target, numbered[0].matched) for join in named):
        return _singled_out(table, numbered, target)
    return _singled_out(table, named, target) if named else None


def _could_be_key(table: SideTable, join: Join, target: Target, to_beat: int) -> bool:
    is_titled = plain(table.titles[join.column]) in target.titles
    return join.matched >= to_beat or (join.is_convincing and (is_titled or join.is_unique))


def say_joined(table: SideTable, join: Join, target: Target) -> None:
    title = table.titles[join.column]
    column = f"the column {quoted(title)}" if title else f"column {join.column + 1}"
    if _may_be_numbering(table, join.column) and _counts_the_rows(table.columns[join.column]):
        log.warning(
            f"Only the row numbers in {column} of {table.source} match the {target.what}, so they are taken for "
            f"names. If that is right, call that column {quoted(target.titles[0])}. If not, correct the names."
        )
    else:
        log.info(f"The {target.what} are found in {column} of {table.source}.")
