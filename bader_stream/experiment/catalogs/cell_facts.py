"""What is known of each cell: an AnnData's `obs`, a sheet of cells, or both joined by a sheet of samples."""

import logging
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import counted, flag, quoted
from bader_stream.experiment.catalogs.cell_rows import CellRows, Cells, cell_rows
from bader_stream.experiment.catalogs.facts import Fact, Facts
from bader_stream.reading.id_matching import codes_of
from bader_stream.reading.sheets import read_sheet
from bader_stream.reading.tables.matrix_table import MatrixTable
from bader_stream.reading.tables.sheet import as_text
from bader_stream.reading.tables.side_table import orders_of
from bader_stream.reading.tables.table import MOST_LIBRARIES, Context
from bader_stream.sheet.join import first_rows_of_keys

log = logging.getLogger(__name__)


def _obs_facts(table: MatrixTable) -> Facts:
    columns = {}
    orders: dict[str, list[str]] = {}
    if table.obs is not None:
        for name, values in table.obs.items():
            codes, levels = values.factorize()
            if len(levels) <= MOST_LIBRARIES:
                columns[as_text(name)] = Fact.of(codes, list(levels))
                orders |= orders_of([(name, values)])
    return Facts(f"the obs of {table.source}", columns, orders)


def _disagreement(joined: CellRows, column: int, by_row: Fact, firsts: NDArray[np.int64]) -> str:
    """In words, the first row that differs in this column from an earlier one with its key; empty if none does."""
    differing = np.flatnonzero(by_row.codes != by_row.codes[firsts])
    if joined.key is None or not len(differing):
        return ""
    sheet = joined.sheet
    row = int(differing[0])
    here, before = (quoted(by_row.levels[by_row.codes[index]]) for index in (row, firsts[row]))
    return (
        f"{sheet.source}, {sheet.location(row)}, column {quoted(sheet.titles[column])}: "
        f"{quoted(sheet.columns[joined.key][row].as_py())} is listed more than once, as {here} here and as {before} "
        f"in {sheet.location(firsts[row])}. Make its rows agree, or keep one."
    )


def _sheet_facts(joined: CellRows) -> dict[str, Fact]:
    sheet = joined.sheet
    facts: dict[str, Fact] = {}
    firsts = np.arange(len(sheet.lines))
    if joined.key is not None:
        firsts = first_rows_of_keys(sheet.columns[joined.key], joined.rows)
    for column, title in enumerate(sheet.titles):
        codes, levels = codes_of(sheet.columns[column])
        if not title or len(levels) > MOST_LIBRARIES:
            continue
        by_row = Fact.of(codes, levels.to_pylist())
        fault = _disagreement(joined, column, by_row, firsts)
        first_with_title = sheet.titles.index(title)
        if first_with_title < column and not sheet.columns[column].equals(sheet.columns[first_with_title]):
            fault = f"{sheet.source} has more than one column called {quoted(title)}. Rename all but one."
        unknown = np.int32(len(by_row.levels) - 1)
        facts[title] = Fact(np.append(by_row.codes, unknown)[joined.rows], by_row.levels, fault)
    return facts


def _warn_of_overruled(obs: Facts, sheet: Facts) -> None:
    for title, new in sheet.columns.items():
        old = obs.columns.get(title)
        if old is None or new.fault:
            continue
        new_codes = {level: code for code, level in enumerate(new.levels)}
        recoded = np.array([new_codes.get(level, -1) for level in old.levels])[old.codes]
        differing = int(np.sum((recoded != new.codes) & old.is_known & new.is_known))
        if differing:
            log.warning(
                f"{sheet.source} and {obs.source} differ in {quoted(title)} for {counted(differing, 'cell')}. "
                "The sheet's values are used."
            )


def cell_facts(table: MatrixTable, samples: Any, context: Context) -> Facts:
    """Columns with a value for nearly every cell, such as its depth, describe no library and are left out."""
    obs = _obs_facts(table)
    if samples is None:
        if not obs.columns:
            raise InputError(
                f"{table.source} does not say which sample each cell is from. Give a sheet with a row for each cell, "
                f"with {flag('samples')}."
            )
        return obs
    cell_axis = 1 - table.gene_axis
    cells = Cells(table.source, table.data.shape[cell_axis], table.axes[cell_axis].names, obs)
    sample_column = obs.sheet.find(str(context.options.pseudobulk))
    sample = None if sample_column is None else obs.sheet.columns[sample_column]
    joined = cell_rows(read_sheet(samples, context), cells, sample)
    sheet = Facts(joined.sheet.source, _sheet_facts(joined), joined.sheet.orders)
    _warn_of_overruled(obs, sheet)
    return Facts(sheet.source, obs.columns | sheet.columns, obs.orders | sheet.orders)
