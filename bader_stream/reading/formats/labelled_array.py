"""An xarray DataArray or Dataset."""

from typing import Any

from bader_stream.base.errors import InputError
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.reading.format import Format
from bader_stream.reading.tables.columns import is_gene_name
from bader_stream.reading.tables.matrix_table import Axis, MatrixTable
from bader_stream.reading.tables.table import Context


def _counts_in(dataset: Any, layer: str | None, source: str) -> Any:
    """The variable that was named, or else the only table, or else `counts`. Any genes' names go with it."""
    tables = [name for name, variable in dataset.data_vars.items() if variable.ndim == 2]
    default = tables[0] if len(tables) == 1 else "counts"
    wanted = layer or default
    if wanted not in tables:
        raise InputError(
            f"{source} has no table {quoted(wanted)}.{did_you_mean(wanted, map(str, tables))} "
            f"Choose one with {flag('layer')}: {listed(tables)}."
        )
    gene_names = [name for name in dataset.data_vars if is_gene_name(str(name))]
    return dataset.set_coords(gene_names)[wanted]


def _axis(array: Any, dim: str) -> Axis:
    names = array[dim].values if dim in array.coords else None
    for title, coordinate in array.coords.items():
        if coordinate.dims == (dim,) and title != dim and is_gene_name(title):
            return Axis.of(names, symbols=coordinate.values)
    return Axis.of(names)


def from_xarray(data: Any, context: Context, source: str = "the xarray of counts") -> MatrixTable:
    is_dataset = hasattr(data, "data_vars")
    array = _counts_in(data, context.options.layer, source) if is_dataset else data
    axes = (_axis(array, array.dims[0]), _axis(array, array.dims[-1]))
    # Either can be sliced without loading the rest.
    matrix = array.data if array.chunks else array.variable
    return MatrixTable(matrix, source, "xarray", axes, context)


FORMAT = Format(read_object=from_xarray, attributes=("coords", "dims"))
