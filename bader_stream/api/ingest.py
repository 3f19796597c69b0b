"""Put an experiment's counts and design into a new store."""

import importlib
import platform
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.experiment.assembly import Experiment
from bader_stream.options.settings import Settings
from bader_stream.store.geometry import rows_per_chunk
from bader_stream.store.records import Progress, Root
from bader_stream.store.run_store import RunStore
from bader_stream.version import __version__


class _Appender:
    """Fills an array along its first axis, writing each chunk once."""

    def __init__(self, store: RunStore, name: str, dims: dict[str, int], rows: int, dtype: Any) -> None:
        length, *rest = dims.values()
        self.rows = min(rows, length)
        self.store, self.name, self.length = store, name, length
        store.add(name, dims, (self.rows, *rest), dtype)
        self.written = 0
        self.waiting: list[NDArray] = []

    def append(self, values: NDArray) -> None:
        self.waiting.append(values)
        ready = sum(map(len, self.waiting))
        if self.written + ready < self.length:
            ready -= ready % self.rows
        if ready:
            joined = np.concatenate(self.waiting)
            self.store.write(self.name, slice(self.written, self.written + ready), joined[:ready])
            self.written += ready
            self.waiting = [joined[ready:]]


def _add_table(store: RunStore, name: str, dim: str, columns: list[str], values: NDArray) -> None:
    """With a row for each library."""
    store.add_whole(f"constant_data/{dim}", dim, np.array(columns, object))
    store.add(f"constant_data/{name}", {"library": len(values), dim: len(columns)}, values.shape, np.float64)
    store.write(f"constant_data/{name}", slice(None), values)


def create_store(path: Path, experiment: Experiment, settings: Settings, report: bool) -> RunStore:
    versions = {"bader-stream": __version__, "python": platform.python_version()}
    versions |= {name: importlib.import_module(name).__version__ for name in ("numpy", "numba", "dask", "zarr")}
    store = RunStore.create(path, Root(experiment.metadata, settings, Progress(), versions, report))
    names, groups = np.array([(library.name, library.group) for library in store.metadata.libraries], dtype=object).T
    for group in ("observed_data", "constant_data"):
        store.add_whole(f"{group}/library", "library", names)
    store.add_whole("constant_data/group", "library", groups)
    store.add_whole("constant_data/size_factor", "library", store.design.size_factors)
    if matrix := experiment.comparison.matrix:
        _add_table(store, "design", "design_column", matrix.names, matrix.values)
    if (hidden := experiment.metadata.hidden) and (count := len(hidden.explained)):
        _add_table(store, "hidden_factor", "factor", list(map(str, range(1, count + 1))), hidden.columns[:, :count])

    step = rows_per_chunk(len(names))
    every, fitted = {"gene": experiment.spool.rows}, {"gene": experiment.spool.fitted}
    counts = _Appender(store, "observed_data/counts", every | {"library": len(names)}, step, np.int64)
    labels = {name: _Appender(store, f"observed_data/{name}", every, step, str) for name in experiment.spool.labels}
    fitted_ids = [_Appender(store, f"{group}/gene", fitted, step, str) for group in ("posterior", "summary")]
    fitted_rows = _Appender(store, "summary/row", fitted, step, np.int64)
    flags = _Appender(store, "observed_data/fitted", every, step, np.bool_)
    metadata, first = experiment.metadata, 0
    offsets = metadata.offsets and _Appender(
        store, "observed_data/offset", every | {"library": len(names)}, step, np.float32
    )
    weights = metadata.weighted and _Appender(store, "observed_data/weight", every, step, np.float32)
    for block in experiment.spool:
        flags.append(is_fitted := experiment.spool.is_fitted(block))
        if offsets:
            offsets.append(np.asarray(experiment.offsets(block)))
        if weights:
            weights.append(block.more["weight"])
        keep = np.flatnonzero(is_fitted)
        counts.append(block.values)
        for name, appender in labels.items():
            text = np.array(block.labels[name].to_pylist(), dtype=object)
            appender.append(text)
            for coordinate in fitted_ids if name == "gene" else ():
                coordinate.append(text[keep])
        fitted_rows.append(first + keep)
        first += len(block.values)
    store.make_room(settings)
    store.sync()
    return store
