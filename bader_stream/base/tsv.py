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
from bader_stream.base.remote.path import Location

_DIGITS = 6


def rounded(values: NDArray[np.float64], digits: int) -> NDArray[np.float64]:
    """To so many significant digits, but with every digit before the point."""
    size = np.abs(values, where=np.isfinite(values) & (values != 0), out=np.ones_like(values))
    scale = 10.0 ** np.clip(digits - 1 - np.floor(np.log10(size)), 0, 22)
    return np.rint(values * scale) / scale + 0.0


def _number_cells(values: NDArray) -> pa.Array:
    """NaN is written as NA."""
    if values.dtype.kind == "f":
        values = rounded(values, _DIGITS)
    elif values.dtype.kind == "b":
        values = values.astype(np.int8)
    return pc.coalesce(arrow.from_numbers(values).cast(pa.string()), arrow.text("NA"))


def _text_cells(values: Iterable[str]) -> pa.Array:
    """An apostrophe stops a spreadsheet from running a cell as a formula; quotes protect tabs and line breaks."""
    cells = arrow.from_texts(values)
    if pc.any(pc.match_substring_regex(cells, r'^\s*[=+\-@]|["\t\r\n]')).as_py():
        cells = pc.replace_substring_regex(cells, r"^(\s*[=+\-@])", r"'\1")
        cells = pc.replace_substring_regex(pc.replace_substring(cells, '"', '""'), r'(?s)^(.*["\t\r\n].*)$', r'"\1"')
    return cells


def read_columns(path: Location, texts: Collection[str]) -> dict[str, NDArray]:
    """Read back a small table that `write_rows` wrote. Columns not among `texts` are numbers."""
    with io.TextIOWrapper(path.open("rb"), encoding="utf-8", newline="") as file:
        try:
            columns = {name: cells for name, *cells in zip(*csv.reader(file, delimiter="\t"), strict=True)}
            table = {
                name: np.array([re.sub(r"^'(?=\s*[=+\-@])", "", cell) for cell in columns.pop(name)], object)
                for name in texts
            }
            return table | {
                name: np.array([cell.replace("NA", "nan") for cell in cells], float) for name, cells in columns.items()
            }
        except (ValueError, KeyError):
            raise InputError(f"{path} is not as bader-stream wrote it. Remove it, or write it again.") from None


def header_line(names: Iterable[str]) -> bytes:
    return "\t".join(_text_cells(names).to_pylist()).encode() + b"\n"


def lines_of(block: Mapping[str, NDArray]) -> memoryview:
    """Most of this runs without the interpreter's lock."""
    cells = [_number_cells(v) if v.dtype.kind in "biuf" else _text_cells(v) for v in block.values()]
    if not len(cells[0]):
        return memoryview(b"")
    lines = pc.binary_join_element_wise(*cells, arrow.text("\t"))
    return arrow.joined_bytes(pc.binary_join_element_wise(lines, arrow.text(""), arrow.text("\n")))


def write_rows(file: BinaryIO, block: Mapping[str, NDArray], *, header: bool) -> None:
    if header:
        file.write(header_line(block))
    file.write(lines_of(block))
