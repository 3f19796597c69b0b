"""Put an experiment's counts and design into a new store."""

import importlib
import platform
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.inputs.experiment import Experiment
from bader_stream.settings import Settings
from bader_stream.store.geometry import rows_per_chunk
from bader_stream.store.run_store import RunStore
from bader_stream.version import __version__


class _Appender:
    """Fills an array along its first axis, writing each chunk once."""

    def __init__(self, store: RunStore, name: str, dims: dict[str, int], rows: int, dtype: Any) -> None:
        length, *rest = dims.values()
        self.rows = min(rows, length)
        self.array = store.add(name, dims, (self.rows, *rest), dtype)
        self.written = 0
        self.waiting: list[NDArray] = []

    def append(self, values: NDArray) -> None:
        self.waiting.append(values)
        ready = sum(map(len, self.waiting))
        if self.written + ready < self.array.shape[0]:
            ready -= ready % self.rows
        if ready:
            joined = np.concatenate(self.waiting)
            self.array[self.written : self.written + ready] = joined[:ready]
            self.written += ready
            self.waiting = [joined[ready:]]


def create_store(path: Path, experiment: Experiment, settings: Settings, report: bool) -> RunStore:
    comparison = experiment.comparison
    versions = {name: importlib.import_module(name).__version__ for name in ("numpy", "numba", "dask", "zarr")}
    store = RunStore.create(
        path,
        settings,
        program="bader-stream",
        versions={"bader-stream": __version__, "python": platform.python_version(), **versions},
        seed=settings.seed,
        input=experiment.description(),
        genes_read=experiment.spool.rows,
        genes_fitted=experiment.spool.fitted,
        checkpoint=0,
        committed_draws=0,
        report=report,
        summarised=False,
        tabulated=False,
        finished=False,
    )
    for group in ("observed_data", "constant_data"):
        store.add_whole(f"{group}/library", "library", np.array(comparison.libraries, dtype=object))
    store.add_whole("constant_data/group", "library", np.array(comparison.groups, dtype=object))
    store.add_whole("constant_data/size_factor", "library", experiment.size_factors)

    step = rows_per_chunk(len(comparison.libraries))
    every, fitted = {"gene": experiment.spool.rows}, {"gene": experiment.spool.fitted}
    counts = _Appender(store, "observed_data/counts", every | {"library": len(comparison.libraries)}, step, np.int64)
    labels = {name: _Appender(store, f"observed_data/{name}", every, step, str) for name in experiment.spool.labels}
    fitted_ids = [_Appender(store, f"{group}/gene", fitted, step, str) for group in ("posterior", "summary")]
    fitted_rows = _Appender(store, "summary/row", fitted, step, np.int64)
    flags = _Appender(store, "observed_data/fitted", every, step, np.bool_)
    first = 0
    for block in experiment.spool:
        flags.append(is_fitted := experiment.spool.is_fitted(block.values))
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


def fitted_counts(store: RunStore, genes: slice) -> NDArray[np.int64]:
    """The counts of a run of fitted genes, as (genes, libraries). Reads one chunk of rows at a time."""
    rows = store.read("summary/row", genes)
    step = store.array("observed_data/counts").chunks[0]
    parts = np.split(rows, np.flatnonzero(np.diff(rows // step)) + 1)
    return np.concatenate([store.read("observed_data/counts", slice(p[0], p[-1] + 1))[p - p[0]] for p in parts])
