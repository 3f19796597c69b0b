"""AnnData, in memory or as h5ad."""

from typing import Any

from bader_stream.base.errors import InputError, needs_extra
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.reading.format import Format, Source
from bader_stream.reading.tables.columns import ids_in_place_of, is_gene_name
from bader_stream.reading.tables.feature_types import wanted_features
from bader_stream.reading.tables.legacy_anndata import frame_from_records
from bader_stream.reading.tables.matrix_table import Axis, MatrixTable
from bader_stream.reading.tables.sheet import Sheet
from bader_stream.reading.tables.side_table import table_from_frame
from bader_stream.reading.tables.table import Context


def _feature_types(var: Any) -> list[str]:
    for title in ("feature_types", "feature_type"):
        if title in var:
            return var[title].astype(str).tolist()
    return []


def _annotated(matrix: Any, obs: Any, var: Any, source: str, kind: str, context: Context) -> MatrixTable:
    """AnnData has libraries in rows, and its `obs` can serve as the sample sheet."""

    def obs_as_sheet() -> Sheet:
        named_rows = obs.set_axis(obs.index.astype(str))
        return table_from_frame(named_rows, f"the obs of {source}").sheet()

    symbols = next((var[name] for name in var.columns if is_gene_name(str(name))), None)
    id_title = ids_in_place_of(list(map(str, var.index)), list(map(str, var.columns)))
    ids = var.index if id_title is None else var[id_title]
    wanted = wanted_features(_feature_types(var), source, context)
    axes = (Axis.of(obs.index), Axis.of(ids, symbols, wanted))
    table = MatrixTable(matrix, source, kind, axes, context, gene_axis=1)
    table.obs = obs
    table.embedded_sheet = obs_as_sheet
    return table


def _layer(x: Any, layers: Any, has_raw: bool, source: str, context: Context) -> Any:
    """None stands for `raw`, which has genes of its own."""
    wanted = context.options.layer
    names = [name for name in layers if name is not None]
    if wanted in names:
        return layers[wanted]
    if has_raw and wanted in ("raw", "raw.X"):
        return None
    if has_raw:
        names.append("raw.X" if "raw" in names else "raw")
    if x is None or wanted not in (None, "X"):
        missing = wanted or "X"
        advice = f"Choose one with {flag('layer')}: {listed(names)}." if names else "It has no other layers."
        raise InputError(f"{source} has no layer {quoted(missing)}.{did_you_mean(missing, names)} {advice}")
    if names and wanted is None:
        context.hint = f" Other layers may hold the counts; choose one with {flag('layer')}: {listed(names)}."
    return x


def _in_memory(frame: Any) -> Any:
    """`read_lazy` leaves `obs` and `var` on disk."""
    return frame.to_memory() if hasattr(type(frame), "to_memory") else frame


def from_anndata(data: Any, context: Context) -> MatrixTable:
    source = "the AnnData"
    matrix = _layer(data.X, data.layers, data.raw is not None, source, context)
    if matrix is None:
        matrix = data.raw.X
        var = data.raw.var
    else:
        var = data.var
    return _annotated(matrix, _in_memory(data.obs), _in_memory(var), source, "AnnData", context)


def _read_frame(group: Any, key: str, path: object) -> Any:
    from anndata.io import read_elem

    try:
        element = group[key]
        if hasattr(element, "dtype"):
            categories_key = "raw.cat" if key == "raw.var" and "raw.cat" in group else "uns"
            return frame_from_records(element[()], group.get(categories_key, {}))
        frame = read_elem(element)
        if not hasattr(frame, "columns"):
            raise ValueError("it is no table")
        return frame
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(
            f"The {key} of {path} cannot be read ({error}). Copy the file again, or write it anew with anndata."
        ) from None


def _raw_keys(group: Any) -> tuple[str, str] | None:
    """Where the raw matrix and its genes are, if anywhere. Before anndata 0.7 they had no group."""
    raw = group.get("raw")
    if hasattr(raw, "keys") and "X" in raw:
        return "raw/X", "raw/var"
    if "raw.X" in group:
        return "raw.X", "raw.var"
    return None


def from_anndata_group(group: Any, path: object, kind: str, context: Context) -> MatrixTable:
    """Only `obs` and `var` are loaded; the matrix is read in parts."""
    with needs_extra("anndata", f"Reading {path}"):
        from anndata.io import sparse_dataset
    if "obs" not in group or "var" not in group:
        raise InputError(
            f"{path} is an HDF5 file and no h5ad. For kallisto, give abundance.tsv; for 10x, the folder with "
            "matrix.mtx.gz; convert loom or h5Seurat to h5ad."
        )
    raw_keys = _raw_keys(group)
    matrix = _layer(group.get("X"), group.get("layers", {}), raw_keys is not None, str(path), context)
    var_key = "var"
    if matrix is None and raw_keys:
        matrix_key, var_key = raw_keys
        matrix = group[matrix_key]
    if matrix.attrs.get("encoding-type") in ("csr_matrix", "csc_matrix") or "h5sparse_format" in matrix.attrs:
        matrix = sparse_dataset(matrix)
    obs = _read_frame(group, "obs", path)
    var = _read_frame(group, var_key, path)
    if getattr(matrix, "shape", None) != (len(obs), len(var)):
        raise InputError(
            f"The counts in {path} are no matrix of its {len(obs):,} obs by its {len(var):,} var. "
            "Copy the file again, or write it anew with anndata."
        )
    return _annotated(matrix, obs, var, str(path), kind, context)


def _read(source: Source) -> MatrixTable:
    with needs_extra("anndata", f"Reading {source.given}"):
        import h5py
    with source.naming_damage():
        file = source.context.open_files.enter_context(h5py.File(source.path, "r"))
        return from_anndata_group(file, source.given, "h5ad", source.context)


FORMAT = Format(_read, marks=(b"\x89HDF",), read_object=from_anndata, attributes=("obs_names",))
