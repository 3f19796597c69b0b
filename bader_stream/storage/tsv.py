"""Tables for people: tab-separated, readable by R and pandas, and safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Mapping
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.storage.location import Location

# Significant digits. A judgement: far finer than Monte Carlo error, and more would only lengthen the file.
_DIGITS = 6
# The largest power of ten that a float64 holds exactly is 10²².
_MOST_DECIMALS = 22


def rounded(values: NDArray[np.float64], digits: int) -> NDArray[np.float64]:
    """To so many significant digits, but with every digit before the point."""
    size = np.abs(values, where=np.isfinite(values) & (values != 0), out=np.ones_like(values))
    decimals = digits - 1 - np.floor(np.log10(size))
    scale = 10.0 ** np.clip(decimals, 0, _MOST_DECIMALS)
    # Adding zero turns −0 into 0.
    result = np.rint(values * scale) / scale + 0.0
    # No exact scale reaches the digits of a tiny number, such as a p-value.
    tiny = decimals > _MOST_DECIMALS
    result[tiny] = [float(f"{value:.{digits - 1}e}") for value in values[tiny].tolist()]
    return result


def _number_cells(values: NDArray) -> pa.Array:
    """NaN is written as NA."""
    if values.dtype.kind == "f":
        values = rounded(values, _DIGITS)
    return pc.coalesce(arrow.from_numbers(values).cast(pa.string()), arrow.text("NA"))


def _text_cells(values: Iterable[str]) -> pa.Array:
    """An apostrophe stops a spreadsheet from running a cell as a formula; quotes protect tabs and line breaks."""
    cells = arrow.from_texts(values)
    if pc.any(pc.match_substring_regex(cells, r'^\s*[=+\-@]|["\t\r\n]')).as_py():
        cells = pc.replace_substring_regex(cells, r"^(\s*[=+\-@])", r"'\1")
        cells = pc.replace_substring(cells, '"', '""')
        cells = pc.replace_substring_regex(cells, r'(?s)^(.*["\t\r\n].*)$', r'"\1"')
    return cells


def _cells(values: NDArray) -> pa.Array:
    if values.dtype.kind == "b":
        # R and pandas both read these as booleans. R would take 0 and 1 in an index for row numbers.
        return arrow.from_texts(np.where(values, "TRUE", "FALSE").tolist())
    if values.dtype.kind in "iuf":
        return _number_cells(values)
    return _text_cells(values)


def _parse_texts(cells: list[str]) -> NDArray:
    """Drops the apostrophe that `_text_cells` puts before a formula."""
    return np.array([re.sub(r"^'(?=\s*[=+\-@])", "", cell) for cell in cells], object)


def _parse_numbers(cells: list[str]) -> NDArray:
    return np.array([cell.replace("NA", "nan") for cell in cells], float)


def read_columns(path: Location, texts: Collection[str]) -> dict[str, NDArray]:
    """Read back a small table that `write_rows` wrote. Columns not among `texts` are numbers."""
    with io.TextIOWrapper(path.open("rb"), encoding="utf-8", newline="") as file:
        try:
            rows = csv.reader(file, delimiter="\t")
            columns = {name: cells for name, *cells in zip(*rows, strict=True)}
            text_columns = {name: _parse_texts(columns[name]) for name in texts}
            number_columns = {name: _parse_numbers(cells) for name, cells in columns.items() if name not in texts}
        except (ValueError, KeyError):
            raise InputError(f"{path} is not as bader-stream wrote it. Remove it, or write it again.") from None
    return text_columns | number_columns


def header_line(names: Iterable[str]) -> bytes:
    return "\t".join(_text_cells(names).to_pylist()).encode() + b"\n"


def tsv_lines(batch: Mapping[str, NDArray]) -> memoryview:
    """The lines for a batch of rows, given by column. Most of this runs without the interpreter's lock."""
    cells = [_cells(values) for values in batch.values()]
    if not len(cells[0]):
        return memoryview(b"")
    lines = pc.binary_join_element_wise(*cells, arrow.text("\t"))
    ended_lines = pc.binary_join_element_wise(lines, arrow.text(""), arrow.text("\n"))
    return arrow.joined_bytes(ended_lines)


def write_rows(file: BinaryIO, batch: Mapping[str, NDArray], *, header: bool) -> None:
    if header:
        file.write(header_line(batch))
    file.write(tsv_lines(batch))
