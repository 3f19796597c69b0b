"""Anything that slices like an array: numpy, scipy, dask and zarr."""

from typing import Any

from bader_stream.reading.format import Format
from bader_stream.reading.tables.matrix_table import Axis, MatrixTable
from bader_stream.reading.tables.table import Context


def from_array(data: Any, context: Context, source: str = "the array of counts") -> MatrixTable:
    if hasattr(data, "tocsr") and data.format not in ("csr", "csc"):
        data = data.tocsr()
    package = type(data).__module__.partition(".")[0]
    return MatrixTable(data, source, f"{package} array", (Axis(), Axis()), context)


FORMAT = Format(read_object=from_array, attributes=("shape", "dtype"), last_resort=True)
