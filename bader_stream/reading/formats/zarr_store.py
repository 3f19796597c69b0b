"""Zarr stores on disk."""

from bader_stream.base.errors import InputError, StoreError
from bader_stream.base.spans import spans
from bader_stream.reading.format import Format, Source
from bader_stream.reading.formats.annotated import from_anndata_group
from bader_stream.reading.formats.array import from_array
from bader_stream.reading.formats.labelled_array import from_xarray
from bader_stream.reading.tables.matrix_table import MatrixTable
from bader_stream.storage.local import Local
from bader_stream.store.folder import PROGRAM


def _check_run(source: Source) -> None:
    """Refuse a run whose observed data are damaged. Zarr itself would read a missing chunk as zeros."""
    from bader_stream.store.run_store import RunStore

    try:
        store = RunStore(Local(source.path))
        for name in ("counts", "library", *store.metadata.labels):
            array = store.array(f"observed_data/{name}")
            for rows in spans(0, array.shape[0], array.chunks[0]):
                store.read(array.path, rows)
    except StoreError as damage:
        raise InputError(f"The counts of the run in {source.given} cannot be used. {damage}") from None


def _read(source: Source) -> MatrixTable:
    """A bare array, an AnnData, an xarray dataset, or the store of an earlier run."""
    import xarray as xr
    import zarr

    path = source.path
    context = source.context
    try:
        node = zarr.open(path, mode="r")
    except (OSError, ValueError) as error:
        raise InputError(f"{source.given} is truncated or damaged ({error}). Copy or download it again.") from None
    if isinstance(node, zarr.Array):
        return from_array(node, context, str(path))
    if node.attrs.get("encoding-type") == "anndata":
        return from_anndata_group(node, path, "AnnData in zarr", context)
    if node.attrs.get("program") == PROGRAM:
        _check_run(source)
    group = "observed_data" if "observed_data" in node else None
    dataset = xr.open_dataset(path, engine="zarr", group=group, consolidated=False, cache=False)
    table = from_xarray(dataset, context, str(path))
    table.format = "zarr"
    return table


FORMAT = Format(_read, folder_marks=("zarr.json", ".zgroup", ".zarray"))
