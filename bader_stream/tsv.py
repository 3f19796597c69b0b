"""Tables for people: tab-separated, readable by R and pandas, and safe to open in a spreadsheet."""

from collections.abc import Iterable, Mapping
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bader_stream import arrow

_DIGITS = 6


def _number_cells(values: NDArray) -> pa.Array:
    """Six significant digits, but every digit before the point. NaN is written as NA."""
    if values.dtype.kind == "f":
        size = np.abs(values, where=np.isfinite(values) & (values != 0), out=np.ones_like(values))
        scale = 10.0 ** np.clip(_DIGITS - 1 - np.floor(np.log10(size)), 0, 22)
        values = np.rint(values * scale) / scale + 0.0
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


def write_rows(file: BinaryIO, block: Mapping[str, NDArray], *, header: bool) -> None:
    if header:
        file.write("\t".join(_text_cells(block).to_pylist()).encode() + b"\n")
    cells = [_number_cells(v) if v.dtype.kind in "biuf" else _text_cells(v) for v in block.values()]
    if len(cells[0]):
        lines = pc.binary_join_element_wise(*cells, arrow.text("\t"))
        file.write(arrow.joined_bytes(pc.binary_join_element_wise(lines, arrow.text(""), arrow.text("\n"))))
