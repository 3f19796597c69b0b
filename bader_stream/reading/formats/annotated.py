"""AnnData, in memory or as h5ad."""

from typing import Any

from bader_stream.base.errors import InputError, needs_extra
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.reading.format import Format, Source
from bader_stream.reading.tables.columns import ids_in_place_of, is_gene_name
from bader_stream.reading.tables.feature_types import wanted_features
from bader_stream.reading.tables.matrix_table import Axis, MatrixTable
from bader_stream.reading.tables.side_table import table_from_frame
from bader_stream.reading.tables.table import Context


def _annotated(matrix: Any, obs: Any, var: Any, source: str, kind: str, context: Context) -> MatrixTable:
    """AnnData has libraries in rows, and its `obs` can serve as the sample sheet."""
    symbols = next((var[name] for name in var.columns if is_gene_name(str(name))), None)
    types: list[str] = next(
        (var[name].astype(str).tolist() for name in ("feature_types", "feature_type") if name in var), []
    )
    id_title = ids_in_place_of(list(map(str, var.index)), list(map(str, var.columns)))
    genes = Axis.of(var.index if id_title is None else var[id_title], symbols, wanted_features(types, source, context))
    table = MatrixTable(matrix, source, kind, (Axis.of(obs.index), genes), context, gene_axis=1)
    table.obs = obs
    table.own_sheet = lambda: table_from_frame(obs.set_axis(obs.index.astype(str)), f"the obs of {source}").sheet()
    return table


def _layer(x: Any, layers: Any, has_raw: bool, source: str, context: Context) -> Any:
    """None stands for `raw`, which has genes of its own."""
    wanted = context.options.layer
    names = [name for name in layers if name is not None]
    if wanted in names:
        return layers[wanted]
    if has_raw and wanted in ("raw", "raw.X"):
        return None
    names += ["raw.X" if "raw" in names else "raw"] * has_raw
    if x is None or wanted not in (None, "X"):
        raise InputError(
            f"{source} has no layer {quoted(wanted or 'X')}.{did_you_mean(wanted or 'X', names)} "
            + (f"Choose one with {flag('layer')}: {listed(names)}." if names else "It has no other layers.")
        )
    if names and wanted is None:
        context.hint = f" Other layers may hold the counts; choose one with {flag('layer')}: {listed(names)}."
    return x


def from_anndata(data: Any, context: Context) -> MatrixTable:
    source = "the AnnData"
    matrix = _layer(data.X, data.layers, data.raw is not None, source, context)
    matrix, var = (data.raw.X, data.raw.var) if matrix is None else (matrix, data.var)
    return _annotated(matrix, data.obs, var, source, "AnnData", context)


def from_anndata_group(group: Any, path: object, kind: str, context: Context) -> MatrixTable:
    """Only `obs` and `var` are loaded; the matrix is read in parts."""
    with needs_extra("anndata", f"Reading {path}"):
        from anndata.io import read_elem, sparse_dataset
    if "obs" not in group or "var" not in group:
        raise InputError(
            f"{path} is an HDF5 file and no h5ad. For kallisto, give abundance.tsv; for 10x, the folder with "
            "matrix.mtx.gz; convert loom or h5Seurat to h5ad."
        )
    raw = group.get("raw")
    has_raw = hasattr(raw, "keys") and "X" in raw
    matrix = _layer(group.get("X"), group.get("layers", {}), has_raw, str(path), context)
    matrix, var = (raw["X"], raw["var"]) if matrix is None else (matrix, group["var"])
    if matrix.attrs.get("encoding-type") in ("csr_matrix", "csc_matrix"):
        matrix = sparse_dataset(matrix)
    return _annotated(matrix, read_elem(group["obs"]), read_elem(var), str(path), kind, context)


def _read(source: Source) -> MatrixTable:
    with needs_extra("anndata", f"Reading {source.given}"):
        import h5py
    with source.naming_damage():
        file = source.context.open_files.enter_context(h5py.File(source.path, "r"))
        return from_anndata_group(file, source.given, "h5ad", source.context)


FORMAT = Format(_read, marks=(b"\x89HDF",), read_object=from_anndata, attributes=("obs_names",))
