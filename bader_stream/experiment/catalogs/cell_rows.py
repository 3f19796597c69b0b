"""Find each cell's row in a sheet, which has a row for each cell or one for each value of a column of `obs`."""

import logging
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag, listed, quoted
from bader_stream.experiment.catalogs.facts import Facts
from bader_stream.reading.id_matching import exact_rows
from bader_stream.reading.tables.columns import plain
from bader_stream.reading.tables.sheet import CELL_WORDS, SAMPLE_WORDS
from bader_stream.reading.tables.side_table import SideTable
from bader_stream.sheet.join import Join, Target, find_join, first_row_is_data, lenient_rows, say_joined

log = logging.getLogger(__name__)


class Cells(NamedTuple):
    source: str
    number: int
    names: pa.Array | None
    obs: Facts


class CellRows(NamedTuple):
    sheet: SideTable
    rows: NDArray[np.int64]
    """For each cell, its first row in the sheet, or −1."""
    key: int | None
    """The sheet's column that was joined on; None if its rows were taken in order."""


def _titled(sheet: SideTable, titles: tuple[str, ...]) -> list[int]:
    return [column for column, title in enumerate(sheet.titles) if plain(title) in titles]


def _convincing(join: Join | None) -> Join | None:
    return join if join is not None and join.is_convincing else None


def _cell_target(names: pa.Array) -> Target:
    return Target("cells", names, CELL_WORDS, exact_rows)


def _obs_target(obs: Facts, title: str) -> Target:
    values = arrow.from_texts(obs.columns[title].levels[:-1])
    return Target(f"values of {quoted(title)}", values, (plain(title), *SAMPLE_WORDS), lenient_rows)


def _obs_join(sheet: SideTable, obs: Facts, title: str) -> Join | None:
    """Where the sheet has a column of the same title, no other can be the key."""
    same_title = _titled(sheet, (plain(title),)) or None
    return _convincing(find_join(sheet, _obs_target(obs, title), same_title))


def _by_obs(sheet: SideTable, obs: Facts, title: str, join: Join) -> CellRows:
    say_joined(sheet, join, _obs_target(obs, title))
    return CellRows(sheet, np.append(join.rows, -1)[obs.columns[title].codes], join.column)


def _by_names(sheet: SideTable, cells: Cells, target: Target, join: Join) -> CellRows:
    """Samples that were put together without a suffix may share barcodes. Then only the order tells cells apart."""
    say_joined(sheet, join, target)
    if sheet.columns[join.column].equals(target.names):
        return CellRows(sheet, np.arange(cells.number), None)
    is_repeat = exact_rows(target.names, target.names) != np.arange(cells.number)
    in_sheet = exact_rows(target.names, sheet.columns[join.column]) >= 0
    repeated = np.flatnonzero(is_repeat & in_sheet)
    if len(repeated):
        raise InputError(
            f"{cells.source} has more than one cell called {quoted(target.names[int(repeated[0])].as_py())}, so "
            f"{sheet.source} cannot say which is which. Rename the cells apart, or list them all in the same order."
        )
    return CellRows(sheet, join.rows, join.column)


def _is_sheet_of_cells(sheet: SideTable, by_cell: Join, by_sample: Join) -> bool:
    """Where cells and samples are both named by numbers, either kind of sheet matches some of the other's names."""
    has_cell_title = plain(sheet.titles[by_cell.column]) in CELL_WORDS
    return has_cell_title or not by_sample.is_unique or 2 * by_cell.matched > len(by_cell.rows)


def _by_shared_title(sheet: SideTable, obs: Facts) -> CellRows | None:
    """On the one column that `obs` has too, and whose values the sheet lists once each."""
    joins = {title: _obs_join(sheet, obs, title) for title in obs.columns if _titled(sheet, (plain(title),))}
    keys = {title: join for title, join in joins.items() if join is not None and join.is_unique}
    if not keys:
        return None
    title, *others = keys
    found = _by_obs(sheet, obs, title, keys[title])
    for other in others:
        if not np.array_equal(found.rows, np.append(keys[other].rows, -1)[obs.columns[other].codes]):
            raise InputError(
                f"{sheet.source} can be joined to {obs.source} on {listed([title, other])}, in different ways. "
                "Remove one of them from the sheet."
            )
    return found


def _no_match(sheet: SideTable, cells: Cells, sample: str | None) -> InputError:
    example = "" if cells.names is None else f", such as {quoted(cells.names[0].as_py())}"
    message = f"No column of {sheet.source} names most of the {cells.number:,} cells in {cells.source}{example}"
    if sample is None:
        return InputError(f"{message}. Give it a row for each cell.")
    values = listed(cells.obs.columns[sample].levels[:-1], 3)
    return InputError(
        f"{message}, or most values of {flag('pseudobulk', sample)}, such as {values}. Give it a row for each cell, "
        "or one for each of those values."
    )


def cell_rows(sheet: SideTable, cells: Cells, sample: str | None) -> CellRows:
    """`sample` is the column of `obs` that cells are summed by, if `obs` has it."""
    cell_target = None if cells.names is None else _cell_target(cells.names)
    sample_target = None if sample is None else _obs_target(cells.obs, sample)
    if any(first_row_is_data(sheet, target) for target in (cell_target, sample_target) if target is not None):
        log.info(f"{sheet.source} has no header: its first row names a cell or a sample.")
        sheet = sheet.without_header()
    if cell_target is None and len(sheet.lines) == cells.number:
        log.info(f"The cells in {cells.source} have no names, so they are taken in the order of the sheet's rows.")
        return CellRows(sheet, np.arange(cells.number), None)

    by_cell = None if cell_target is None else _convincing(find_join(sheet, cell_target))
    # Names are matched leniently one by one, which a sheet with a row for most cells is spared.
    has_most_cells = by_cell is not None and 2 * by_cell.matched > cells.number
    by_sample = None if sample is None or has_most_cells else _obs_join(sheet, cells.obs, sample)
    if cell_target and by_cell and (by_sample is None or _is_sheet_of_cells(sheet, by_cell, by_sample)):
        return _by_names(sheet, cells, cell_target, by_cell)
    if sample and by_sample and by_sample.is_unique:
        return _by_obs(sheet, cells.obs, sample, by_sample)

    if cell_target is not None:
        respelled_target = cell_target._replace(matcher=lenient_rows)
        respelled = _convincing(find_join(sheet, respelled_target, _titled(sheet, ("", *CELL_WORDS))))
        if respelled is not None and (by_sample is None or _is_sheet_of_cells(sheet, respelled, by_sample)):
            log.warning(f"Matched cells' names that are spelled differently in {sheet.source} and {cells.source}.")
            return _by_names(sheet, cells, respelled_target, respelled)
    if sample and by_sample:
        return _by_obs(sheet, cells.obs, sample, by_sample)
    found = _by_shared_title(sheet, cells.obs)
    if found is None:
        raise _no_match(sheet, cells, sample)
    return found
