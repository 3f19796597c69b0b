"""What is known of each cell: an AnnData's `obs`, a sheet of cells, or both joined by a sheet of samples."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag, quoted
from bader_stream.reading.id_matching import codes_of, exact_rows
from bader_stream.reading.long_tables import read_long_table
from bader_stream.reading.tables.matrix_table import MatrixTable
from bader_stream.reading.tables.sheet import Sheet, as_text
from bader_stream.reading.tables.table import MOST_LIBRARIES, Context

_MOST_COLUMNS = 100


class Fact(NamedTuple):
    codes: NDArray[np.int32]
    """For each cell, its place among `levels`."""
    levels: list[str]
    """The last is empty, for cells of which this is not known."""


class Facts(NamedTuple):
    source: str
    columns: dict[str, Fact]

    @property
    def sheet(self) -> Sheet:
        """With no rows, for finding columns by name."""
        return Sheet(self.source, list(self.columns), [], [])

    def title(self, name: str, option: str) -> str:
        return self.sheet.columns[self.sheet.column(name, option)]


def _fact(codes: NDArray, levels: list[Any]) -> Fact:
    texts = ["" if as_text(level) in ("NA", "NaN", "nan") else as_text(level) for level in levels]
    unique = {text: index for index, text in enumerate(dict.fromkeys([*filter(None, texts), ""]))}
    return Fact(np.array([unique[text] for text in [*texts, ""]], np.int32)[codes], list(unique))


def cell_facts(table: MatrixTable, samples: Any, context: Context) -> Facts:
    """Columns with a value for nearly every cell, such as its depth, describe no library and are left out."""
    columns, cells = {}, table.data.shape[1 - table.gene_axis]
    for name in () if table.obs is None else table.obs.columns:
        codes, levels = table.obs[name].factorize()
        if len(levels) <= MOST_LIBRARIES:
            columns[as_text(name)] = _fact(codes, list(levels))
    own = Facts(f"the obs of {table.source}", columns)
    if samples is None:
        if not columns:
            raise InputError(
                f"{table.source} does not say which sample each cell is from. Give a sheet with a row for each cell, "
                f"with {flag('samples')}."
            )
        return own
    sheet, names = read_long_table(samples, "the sheet", context, _MOST_COLUMNS), table.axes[1 - table.gene_axis].names
    body = [column[1:] for column in sheet.columns]
    rows = np.arange(cells) if names is None and len(body[0]) == cells else np.full(cells, -1)
    if names is not None:
        rows = max((exact_rows(names, column) for column in body), key=lambda found: np.sum(found >= 0))
    if (rows < 0).all() and own.sheet.find(str(context.options.pseudobulk)) is not None:
        sample = columns[own.title(str(context.options.pseudobulk), "pseudobulk")]
        found = max(
            (exact_rows(arrow.from_texts(sample.levels[:-1]), column) for column in body),
            key=lambda at: np.sum(at >= 0),
        )
        rows = np.append(found, -1)[sample.codes]
    if (rows < 0).all():
        example = "" if names is None else f", such as {quoted(names[0].as_py())}"
        raise InputError(
            f"{sheet.source} names none of the {cells:,} cells in {table.source}{example}. Give it a row for each cell."
        )
    for title, column in zip(sheet.titles, body, strict=True):
        codes, levels = codes_of(column)
        if len(levels) <= MOST_LIBRARIES and title:
            columns[title] = _fact(np.append(codes, -1)[rows], levels.to_pylist())
    return Facts(sheet.source, columns)
