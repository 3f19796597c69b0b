"""Counts that are already numbers in a two-dimensional array: numpy, scipy, dask, xarray, zarr and AnnData."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bader_stream import arrow
from bader_stream.errors import InputError, listed, needs_extra, quoted
from bader_stream.inputs.columns import is_annotation, is_gene_name
from bader_stream.inputs.disk_matrix import DiskMatrix
from bader_stream.inputs.sheet import as_text, sheet_from_frame
from bader_stream.inputs.table import MOST_LIBRARIES, Block, Context, Table, checked, row_spans


@dataclass(frozen=True)
class Axis:
    """The names along one axis, if it has any, and the genes' symbols if they are known."""

    names: pa.Array | None = None
    symbols: pa.Array | None = None

    @classmethod
    def of(cls, names: Iterable[Any] | None, symbols: Iterable[Any] | None = None) -> "Axis":
        return cls(*(None if texts is None else arrow.from_texts(map(as_text, texts)) for texts in (names, symbols)))

    def labels(self, length: int) -> dict[str, pa.Array]:
        labels = {"gene": arrow.row_numbers(1, length) if self.names is None else self.names}
        return labels if self.symbols is None else labels | {"gene_name": self.symbols}


class MatrixTable(Table):
    """`data` is anything that slices like an array. Its genes lie along `gene_axis`."""

    def __init__(
        self, data: Any, source: str, kind: str, axes: tuple[Axis, Axis], context: Context, gene_axis: int = 0
    ) -> None:
        if len(data.shape) != 2 or np.dtype(data.dtype).kind not in "iuf":
            raise InputError(
                f"{source} must be a table of numbers, genes by libraries, not {data.dtype} of shape {data.shape}."
            )
        self.data, self.source, self.format, self.axes, self.context = data, source, kind, axes, context
        self.gene_axis = gene_axis
        self.length, width = data.shape[gene_axis], data.shape[1 - gene_axis]
        given = axes[1 - gene_axis].names
        self.named = given is not None
        self.by_position = given is None
        names = [f"column {index + 1}" for index in range(width)] if given is None else given.to_pylist()
        self.positions = [index for index, name in enumerate(names) if not is_annotation(name)]
        self.columns = [names[index] for index in self.positions]
        self.annotation = tuple(filter(is_annotation, names))

    def row_names(self) -> list[str] | None:
        names = self.axes[self.gene_axis].names
        return None if names is None or self.length > 10 * MOST_LIBRARIES else names.to_pylist()

    def transposed(self) -> "MatrixTable":
        return type(self)(self.data, self.source, self.format, self.axes, self.context, 1 - self.gene_axis)

    def blocks(self, chosen: list[int]) -> Iterator[Block]:
        first, labels = 0, self.axes[self.gene_axis].labels(self.length)
        for block in self._unchecked([self.positions[index] for index in chosen], labels):
            yield checked(block, self.source, first, [self.columns[index] for index in chosen])
            first += len(block.values)

    def _unchecked(self, positions: list[int], labels: dict[str, pa.Array]) -> Iterator[Block]:
        if getattr(self.data, "format", None) == ("csc", "csr")[self.gene_axis]:
            # A sparse matrix that is stored library by library is slow to cut into runs of genes.
            matrix = DiskMatrix(self.length, len(positions), self.context.scratch)
            for column, position in enumerate(positions):
                matrix.put(column, self._part(slice(None), slice(position, position + 1))[:, 0])
            yield from matrix.blocks(labels)
            return
        for span in self._spans():
            values = self._part(span, slice(None))[:, positions]
            yield Block({name: texts[span] for name, texts in labels.items()}, values)

    def _spans(self) -> Iterator[slice]:
        """Along a dask array's own chunks, so that each is computed once."""
        sizes = getattr(self.data, "chunks", None)
        if sizes and isinstance(sizes[self.gene_axis], tuple):
            ends = np.cumsum([0, *sizes[self.gene_axis]]).tolist()
            return map(slice, ends[:-1], ends[1:])
        return row_spans(self.length, self.data.shape[1 - self.gene_axis])

    def _part(self, genes: slice, libraries: slice) -> NDArray:
        part = self.data[libraries, genes] if self.gene_axis else self.data[genes, libraries]
        part = part.compute() if hasattr(part, "compute") else part
        if np.ma.isMaskedArray(part):
            part = np.ma.filled(part.astype(float), np.nan)
        values = np.asarray(part.toarray() if hasattr(part, "toarray") else part)
        return values.T if self.gene_axis else values


def from_array(data: Any, context: Context, source: str = "the array of counts") -> MatrixTable:
    if hasattr(data, "tocsr") and data.format not in ("csr", "csc"):
        data = data.tocsr()
    return MatrixTable(data, source, type(data).__module__.partition(".")[0] + " array", (Axis(), Axis()), context)


def from_xarray(data: Any, context: Context, source: str = "the xarray of counts") -> MatrixTable:
    if hasattr(data, "data_vars"):
        tables = [name for name, variable in data.data_vars.items() if variable.ndim == 2]
        wanted = context.options.layer or ("counts" if "counts" in tables or len(tables) != 1 else tables[0])
        if wanted not in tables:
            raise InputError(f"{source} has no table {quoted(wanted)}. Choose one with --layer: {listed(tables)}.")
        data = data.set_coords([name for name in data.data_vars if is_gene_name(str(name))])[wanted]

    def axis(dim: str) -> Axis:
        symbols = [
            c.values for name, c in data.coords.items() if c.dims == (dim,) and name != dim and is_gene_name(name)
        ]
        return Axis.of(data[dim].values if dim in data.coords else None, next(iter(symbols), None))

    axes = (axis(data.dims[0]), axis(data.dims[-1]))
    return MatrixTable(data.data if data.chunks else data.variable, source, "xarray", axes, context)


def _annotated(matrix: Any, obs: Any, var: Any, source: str, kind: str, context: Context) -> MatrixTable:
    """AnnData has libraries in rows, and its `obs` can serve as the sample sheet."""
    symbols = next((var[name] for name in var.columns if is_gene_name(str(name))), None)
    table = MatrixTable(matrix, source, kind, (Axis.of(obs.index), Axis.of(var.index, symbols)), context, gene_axis=1)
    named_obs = obs.set_axis(obs.index.astype(str))
    table.own_sheet = lambda: sheet_from_frame(named_obs, f"the obs of {source}")
    return table


def _layer(x: Any, layers: Any, source: str, context: Context) -> Any:
    wanted = context.options.layer
    names = [name for name in layers if name is not None]
    if wanted in names:
        return layers[wanted]
    if x is None or wanted not in (None, "X"):
        raise InputError(f"{source} has no layer {quoted(wanted or 'X')}. Choose one with --layer: {listed(names)}.")
    if names and wanted is None:
        context.hint = f" Other layers may hold the counts; choose one with --layer: {listed(names)}."
    return x


def from_anndata(data: Any, context: Context) -> MatrixTable:
    source = "the AnnData"
    return _annotated(_layer(data.X, data.layers, source, context), data.obs, data.var, source, "AnnData", context)


def _from_anndata_group(group: Any, path: Path, kind: str, context: Context) -> MatrixTable:
    """Only `obs` and `var` are loaded; the matrix is read in parts."""
    with needs_extra("anndata", f"Reading {path}"):
        from anndata.io import read_elem, sparse_dataset
    if "obs" not in group or "var" not in group:
        raise InputError(
            f"{path} is an HDF5 file and no h5ad. Give the counts as text, such as kallisto's abundance.tsv."
        )
    matrix = _layer(group.get("X"), group.get("layers", {}), str(path), context)
    if matrix.attrs.get("encoding-type") in ("csr_matrix", "csc_matrix"):
        matrix = sparse_dataset(matrix)
    return _annotated(matrix, read_elem(group["obs"]), read_elem(group["var"]), str(path), kind, context)


def from_h5ad(path: Path, context: Context) -> MatrixTable:
    with needs_extra("anndata", f"Reading {path}"):
        import h5py
    return _from_anndata_group(context.open_files.enter_context(h5py.File(path, "r")), path, "h5ad", context)


def from_zarr(path: Path, context: Context) -> MatrixTable:
    """A bare array, an AnnData, an xarray dataset, or the store of an earlier run."""
    import xarray as xr
    import zarr

    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        return from_array(node, context, str(path))
    if node.attrs.get("encoding-type") == "anndata":
        return _from_anndata_group(node, path, "AnnData in zarr", context)
    group = "observed_data" if "observed_data" in node else None
    dataset = xr.open_dataset(path, engine="zarr", group=group, consolidated=False, cache=False)
    table = from_xarray(dataset, context, str(path))
    table.format = "zarr"
    return table
