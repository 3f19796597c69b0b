"""Zarr stores on disk."""

from bader_stream.reading.format import Format, Source
from bader_stream.reading.formats.annotated import from_anndata_group
from bader_stream.reading.formats.array import from_array
from bader_stream.reading.formats.labelled_array import from_xarray
from bader_stream.reading.tables.matrix_table import MatrixTable


def _read(source: Source) -> MatrixTable:
    """A bare array, an AnnData, an xarray dataset, or the store of an earlier run."""
    import xarray as xr
    import zarr

    path = source.path
    context = source.context
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        return from_array(node, context, str(path))
    if node.attrs.get("encoding-type") == "anndata":
        return from_anndata_group(node, path, "AnnData in zarr", context)
    group = "observed_data" if "observed_data" in node else None
    dataset = xr.open_dataset(path, engine="zarr", group=group, consolidated=False, cache=False)
    table = from_xarray(dataset, context, str(path))
    table.format = "zarr"
    return table


FORMAT = Format(_read, folder_marks=("zarr.json", ".zgroup", ".zarray"))
