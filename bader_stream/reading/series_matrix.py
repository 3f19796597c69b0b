"""GEO's series matrix as a sample sheet. It has a column for each sample, and its characteristics are `key: value`."""

import re
from collections.abc import Collection

from bader_stream.base.errors import InputError
from bader_stream.reading.tables.side_table import SideTable, table_from_cells
from bader_stream.reading.text.decoding import Piece, TextFile
from bader_stream.reading.text.rows import Row, split_rows

_FIELD = "!Sample_"


def series_rows(file: TextFile, sample: Piece) -> list[Row] | None:
    """The lines about samples, or None for another kind of file. The table of values below them is not read."""
    if re.match(rb"\s*\^(DATABASE|SERIES|SAMPLE) = ", sample.data):
        raise InputError(f"{file.name} is GEO's SOFT format. Give the series matrix file of the same series.")
    start = re.match(rb'\s*"?!S(?:eries|ample)_\w+"?([\t,;])', sample.data)
    if not start:
        return None
    delimiter = start[1].decode()
    rows: list[Row] = []
    for number, line in file.lines():
        if line.lstrip('"').startswith("!series_matrix_table_begin"):
            break
        if line.lstrip('"').startswith(_FIELD):
            rows += split_rows(Piece(number, line.encode()), delimiter, file.name)
    if not rows:
        raise InputError(f"{file.name} starts like a series matrix, but has no {_FIELD} lines. Download it again.")
    return rows


def is_series(rows: list[Row]) -> bool:
    return any(row.cells[0] in (f"{_FIELD}title", f"{_FIELD}geo_accession") for row in rows)


def _unused_name(field: str, used: Collection[str]) -> str:
    """The field's name, or for a repeated one `name_2`, `name_3` and so on."""
    name = field
    number = 1
    while name in used:
        number += 1
        name = f"{field}_{number}"
    return name


def _add_characteristics(characteristics: dict[str, list[str]], field: str, cells: list[str]) -> None:
    """File each sample's value under its key, or under the field if it has none. Values of one key are joined."""
    for sample, cell in enumerate(cells):
        if ":" in cell:
            key, value = map(str.strip, cell.split(":", 1))
        else:
            key, value = field, cell
        if not value:
            continue
        column = characteristics.setdefault(key, [""] * len(cells))
        if column[sample]:
            column[sample] += f"; {value}"
        else:
            column[sample] = value


def table_from_series(rows: list[Row], source: str) -> SideTable:
    """Samples need not list the same characteristics, nor in the same order, so the key in each cell counts."""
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
        if field.startswith("characteristics"):
            _add_characteristics(characteristics, field, cells)
        else:
            fields[_unused_name(field, fields)] = [cell.removeprefix("Library name: ") for cell in cells]
    # What all samples share, such as protocols and the contact's address, tells nothing here.
    varying = {name: cells for name, cells in fields.items() if len(set(cells)) > 1 and name not in characteristics}
    columns = {name: cells for name, cells in varying.items() if name in ("geo_accession", "title")}
    columns |= characteristics | varying
    if not columns:
        raise InputError(f"{source} says nothing that tells its samples apart. Write a sheet of names and groups.")
    return table_from_cells(source, list(columns), zip(*columns.values(), strict=True), "sample")
