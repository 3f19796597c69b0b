"""GEO's series matrix as a sample sheet. It has a column for each sample, and its characteristics are `key: value`."""

import re

from bader_stream.base.errors import InputError
from bader_stream.reading.tables.side_table import SideTable, table_from_cells
from bader_stream.reading.text.decoding import Piece, TextFile
from bader_stream.reading.text.rows import Row, split_rows

_FIELD = "!Sample_"


def series_rows(file: TextFile, sample: Piece) -> list[Row] | None:
    """The lines about samples, or None for another kind of file. The table of values below them is not read."""
    if re.match(rb"\s*\^(DATABASE|SERIES|SAMPLE) = ", sample.data):
        raise InputError(f"{file.name} is GEO's SOFT format. Give the series matrix file of the same series.")
    if not (start := re.match(rb'\s*"?!S(?:eries|ample)_\w+"?([\t,;])', sample.data)):
        return None
    rows: list[Row] = []
    for number, line in file.lines():
        if line.lstrip('"').startswith("!series_matrix_table_begin"):
            break
        if line.lstrip('"').startswith(_FIELD):
            rows += split_rows(Piece(number, line.encode()), start[1].decode(), file.name)
    if not rows:
        raise InputError(f"{file.name} starts like a series matrix, but has no {_FIELD} lines. Download it again.")
    return rows


def is_series(rows: list[Row]) -> bool:
    return any(row.cells[0] in (f"{_FIELD}title", f"{_FIELD}geo_accession") for row in rows)


def table_from_series(rows: list[Row], source: str) -> SideTable:
    """Samples need not list the same characteristics, nor in the same order, so each cell's own key counts."""
    rows = [row for row in rows if row.cells[0].startswith(_FIELD)]
    samples = max(len(row.cells) for row in rows) - 1
    characteristics: dict[str, list[str]] = {}
    fields: dict[str, list[str]] = {}
    for row in rows:
        if row.width <= samples:
            raise InputError(
                f"{source}, line {row.line}: there are {row.width - 1} values for {samples} samples. Download it again."
            )
        field = row.cells[0].removeprefix(_FIELD).removesuffix("_ch1")
        cells = row.cells[1:] + [""] * (samples + 1 - len(row.cells))
        if not field.startswith("characteristics"):
            name = next(own for n in range(len(rows) + 1) if (own := f"{field}_{n + 1}" if n else field) not in fields)
            fields[name] = [cell.removeprefix("Library name: ") for cell in cells]
            continue
        for sample, cell in enumerate(cells):
            key, value = (part.strip() for part in cell.split(":", 1)) if ":" in cell else (field, cell)
            if value:
                column = characteristics.setdefault(key, [""] * samples)
                column[sample] = f"{column[sample]}; {value}" if column[sample] else value
    # What all samples share, such as protocols and the contact's address, tells nothing here.
    telling = {name: cells for name, cells in fields.items() if len(set(cells)) > 1 and name not in characteristics}
    columns = {name: cells for name, cells in telling.items() if name in ("geo_accession", "title")}
    columns |= characteristics | telling
    if not columns:
        raise InputError(f"{source} says nothing that tells its samples apart. Write a sheet of names and groups.")
    return table_from_cells(source, list(columns), zip(*columns.values(), strict=True), "sample")
