"""The store's draws as a lazy xarray Dataset."""

from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bader_stream.posterior.queries import require_kept
from bader_stream.posterior.table import LOG_2
from bader_stream.store.run_store import RunStore

# 16 MB of float32. Smaller tasks take less memory, and more of dask's time.
_VALUES_PER_TASK = 2**22
_UNITS = {
    "gamma": "natural log",
    "coefficients": "natural log",
    "log2_fold_change": "log2",
    "log2_coefficients": "log2",
}


class Draws(xr.Dataset):
    """A Dataset that, asked for a variable that the run did not keep, names the option that keeps it."""

    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        names = key if isinstance(key, list) else [key]
        for name in names:
            if isinstance(name, str) and name not in self.variables:
                require_kept(self.attrs.get("keep", "all"), name)
        return super().__getitem__(key)

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and name not in self.variables:
            require_kept(self.attrs.get("keep", "all"), name)
        return super().__getattr__(name)


class _Committed:
    """The committed part of one stored array, for dask to slice."""

    def __init__(self, store: RunStore, name: str) -> None:
        self.store = store
        self.name = name
        array = store.array(name)
        self.shape = (array.shape[0], store.progress.committed_draws, array.shape[2])
        self.dtype = array.dtype
        self.ndim = 3
        chunk_draws, chunk_genes = array.chunks[1:]
        chunks_per_task = max(1, _VALUES_PER_TASK // (chunk_draws * chunk_genes))
        self.task_shape = (1, chunks_per_task * chunk_draws, chunk_genes)

    def __getitem__(self, selection: tuple[Any, ...]) -> NDArray:
        chains, draws, genes = selection
        if isinstance(draws, slice):
            # The stored array may be longer, so a slice's open end must be closed here.
            draws = slice(*draws.indices(self.shape[1]))
        with self.store.confirming():
            return self.store.read(self.name, (chains, draws, genes))


def lazy_draws(store: RunStore) -> Draws:
    settings = store.settings
    per_gene = {}
    for variable in settings.variables:
        source = _Committed(store, f"posterior/{variable}")
        empty = np.empty((0, 0, 0), source.dtype)
        per_gene[variable] = da.from_array(source, source.task_shape, name=False, fancy=False, meta=empty)
    if "gamma" in per_gene:
        per_gene |= {"de": per_gene["gamma"] != 0, "log2_fold_change": per_gene["gamma"] / LOG_2}
    coefficients = [per_gene.pop(name) for name in settings.coefficient_variables]
    if "mu_a" in per_gene and store.design.two_groups:
        per_gene["mu_b"] = per_gene["mu_a"] + per_gene["gamma"]
    variables: dict[str, Any] = {name: (("chain", "draw"), values) for name, values in store.hyper_draws().items()}
    variables |= {name: (("chain", "draw", "gene"), values) for name, values in per_gene.items()}
    coordinates = {
        "chain": np.arange(settings.chains),
        "draw": np.arange(store.progress.committed_draws),
        "gene": store.read("posterior/gene").astype(object),
    }
    if coefficients:
        variables["coefficients"] = (("chain", "draw", "gene", "coefficient"), da.stack(coefficients, axis=-1))
        variables["log2_coefficients"] = (variables["coefficients"][0], variables["coefficients"][1] / LOG_2)
        coordinates["coefficient"] = np.array(store.metadata.contrast.coefficients, object)
    draws = Draws(variables, coordinates, {"keep": settings.keep})
    for name in _UNITS.keys() & variables.keys():
        draws.variables[name].attrs["units"] = _UNITS[name]
    return draws
