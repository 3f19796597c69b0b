"""The store's draws as a lazy xarray Dataset."""

from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bader_stream.store.run_store import RunStore

_VALUES_PER_TASK = 2**22


class _Committed:
    """The committed part of one stored array, for dask to slice."""

    def __init__(self, store: RunStore, name: str) -> None:
        self.store, self.name = store, name
        array = store.array(name)
        self.shape = (array.shape[0], store.attrs["committed_draws"], array.shape[2])
        self.dtype, self.ndim = array.dtype, 3
        depth, width = array.chunks[1:]
        self.task_shape = (1, depth * max(1, _VALUES_PER_TASK // (depth * width)), width)

    def __getitem__(self, selection: tuple[Any, ...]) -> NDArray:
        return self.store.read(self.name, selection)


def lazy_draws(store: RunStore) -> xr.Dataset:
    settings = store.settings
    variables: dict[str, Any] = {name: (("chain", "draw"), values) for name, values in store.hyper_draws().items()}
    for variable in settings.variables:
        source = _Committed(store, f"posterior/{variable}")
        lazy = da.from_array(source, source.task_shape, name=False, fancy=False, meta=np.empty((0, 0, 0), source.dtype))
        variables[variable] = (("chain", "draw", "gene"), lazy)
    coordinates = {
        "chain": np.arange(settings.chains),
        "draw": np.arange(store.attrs["committed_draws"]),
        "gene": store.read("posterior/gene").astype(object),
    }
    return xr.Dataset(variables, coordinates)
