"""A run in other tools' terms."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bader_stream.base.errors import InputError, needs_extra
from bader_stream.base.wording import quoted
from bader_stream.store.run_store import RunStore

# About 2 GB of stored draws: a judgement of what a laptop can load unasked, along with their copies in log2.
_MOST_BYTES_FOR_ARVIZ = 2**31
_LOG2_VARIABLES = ("log2_fold_change", "log2_coefficients")
# AnnData stores each column under its name. HDF5 and zarr read a slash as a path, and zarr a backslash too.
_UNSAFE_IN_NAMES = re.compile(r"[/\\\0]")


def to_arviz(store: RunStore, draws: xr.Dataset) -> Any:
    """ArviZ computes on arrays in memory, so the draws are loaded."""
    with needs_extra("arviz", "to_arviz()"):
        import arviz

    names = [name for name in (*store.settings.hyper_names, *store.settings.variables, "coefficients") if name in draws]
    posterior = xr.Dataset({name: draws[name] for name in names}, attrs={"inference_library": "bader-stream"})
    if posterior.nbytes > _MOST_BYTES_FOR_ARVIZ:
        raise InputError(f"These draws take {posterior.nbytes / 1e9:.1f} GB. Choose some with to_arviz(genes=[...]).")
    posterior = posterior.assign({name: draws[name] for name in _LOG2_VARIABLES if name in draws})
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(posterior=posterior.compute())
    return xr.DataTree.from_dict({"posterior": posterior.compute()})


def _safe_names(names: list[str]) -> list[str]:
    """Names that AnnData can write. An unsafe character becomes _, and a number is added if that name is taken."""
    taken = set(names)
    safe_names = []
    for name in names:
        stem = _UNSAFE_IN_NAMES.sub("_", name)
        safe = stem
        number = 1
        while safe != name and safe in taken:
            number += 1
            safe = f"{stem}_{number}"
        taken.add(safe)
        safe_names.append(safe)
    return safe_names


def annotate(data: Any, results: pd.DataFrame, metadata: dict[str, Any], key: str) -> None:
    """Add the results to an AnnData's `var`, and the metadata to its `uns`, both under `key`."""
    names = data.var_names.astype(str)
    input_ids = results.get("input_id", results.gene_id)
    if not np.array_equal(input_ids, names):
        if not names.isin(results.gene_id).any():
            raise InputError(
                f"No gene of the run is in the AnnData. The run has IDs like {quoted(results.gene_id[0])}, and "
                f"var_names like {quoted(names[0])}."
            )
        results = results.set_index("gene_id", drop=False).reindex(names).fillna({"status": "not_in_run"})
    columns = results.columns.difference(["gene_id", "gene_name", "input_id", "region", "parent_gene"], sort=False)
    (safe_key,) = _safe_names([key])
    for column, name in zip(columns, _safe_names([f"{safe_key}_{column}" for column in columns]), strict=True):
        data.var[name] = results[column].to_numpy()
    data.uns[safe_key] = metadata
