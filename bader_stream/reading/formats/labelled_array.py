"""An xarray DataArray or Dataset."""

from typing import Any

from bader_stream.base.errors import InputError
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.reading.format import Format
from bader_stream.reading.tables.columns import is_gene_name
from bader_stream.reading.tables.matrix_table import Axis, MatrixTable
from bader_stream.reading.tables.table import Context


def from_xarray(data: Any, context: Context, source: str = "the xarray of counts") -> MatrixTable:
    if hasattr(data, "data_vars"):
        tables = [name for name, variable in data.data_vars.items() if variable.ndim == 2]
        wanted = context.options.layer or ("counts" if "counts" in tables or len(tables) != 1 else tables[0])
        if wanted not in tables:
            raise InputError(
                f"{source} has no table {quoted(wanted)}.{did_you_mean(wanted, map(str, tables))} "
                f"Choose one with {flag('layer')}: {listed(tables)}."
            )
        data = data.set_coords([name for name in data.data_vars if is_gene_name(str(name))])[wanted]

    def axis(dim: str) -> Axis:
        symbols = [
            c.values for name, c in data.coords.items() if c.dims == (dim,) and name != dim and is_gene_name(name)
        ]
        return Axis.of(data[dim].values if dim in data.coords else None, next(iter(symbols), None))

    axes = (axis(data.dims[0]), axis(data.dims[-1]))
    return MatrixTable(data.data if data.chunks else data.variable, source, "xarray", axes, context)


FORMAT = Format(read_object=from_xarray, attributes=("coords", "dims"))
