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

    def __init__(self, store: RunStore, name: str, dims: dict[str, int], chunk_rows: int, dtype: Any) -> None:
        length, *other_lengths = dims.values()
        self.store = store
        self.name = name
        self.length = length
        self.chunk_rows = min(chunk_rows, length)
        self.written = 0
        self.waiting: list[NDArray] = []
        store.add(name, dims, (self.chunk_rows, *other_lengths), dtype)

    def append(self, values: NDArray) -> None:
        self.waiting.append(values)
        ready = sum(map(len, self.waiting))
        reaches_end = self.written + ready >= self.length
        if not reaches_end:
            ready -= ready % self.chunk_rows
        if ready:
            joined = np.concatenate(self.waiting)
            self.store.write(self.name, slice(self.written, self.written + ready), joined[:ready])
            self.written += ready
            self.waiting = [joined[ready:]]


def _add_table(store: RunStore, name: str, dim: str, columns: list[str], values: NDArray) -> None:
    """Add a table of constants with a row for each library, whose `columns` are the coordinate `dim`."""
    store.add_whole(f"constant_data/{dim}", dim, np.array(columns, object))
    store.add(f"constant_data/{name}", {"library": len(values), dim: len(columns)}, values.shape, np.float64)
    store.write(f"constant_data/{name}", slice(None), values)


def _add_libraries(store: RunStore) -> None:
    names = np.array([library.name for library in store.metadata.libraries], dtype=object)
    groups = np.array([library.group for library in store.metadata.libraries], dtype=object)
    store.add_whole("observed_data/library", "library", names)
    store.add_whole("constant_data/library", "library", names)
    store.add_whole("constant_data/group", "library", groups)
    store.add_whole("constant_data/size_factor", "library", store.design.size_factors)


def _add_covariates(store: RunStore, experiment: Experiment) -> None:
    """The design matrix and the hidden factors, where the run has them."""
    matrix = experiment.comparison.matrix
    if matrix:
        _add_table(store, "design", "design_column", matrix.names, matrix.values)
    hidden = experiment.metadata.hidden
    if hidden and len(hidden.explained):
        count = len(hidden.explained)
        names = [str(number) for number in range(1, count + 1)]
        _add_table(store, "hidden_factor", "factor", names, hidden.columns[:, :count])


def _add_genes(store: RunStore, experiment: Experiment) -> None:
    """Every array with a row for each gene, in one pass over the counts."""
    spool = experiment.spool
    libraries = len(store.metadata.libraries)
    chunk_rows = rows_per_chunk(libraries)
    all_genes = {"gene": spool.rows}
    fitted_genes = {"gene": spool.fitted}
    genes_by_libraries = all_genes | {"library": libraries}

    def appender(name: str, dims: dict[str, int], dtype: Any) -> _Appender:
        return _Appender(store, name, dims, chunk_rows, dtype)

    counts = appender("observed_data/counts", genes_by_libraries, np.int64)
    labels = {name: appender(f"observed_data/{name}", all_genes, str) for name in spool.labels}
    posterior_ids = appender("posterior/gene", fitted_genes, str)
    summary_ids = appender("summary/gene", fitted_genes, str)
    fitted_rows = appender("summary/row", fitted_genes, np.int64)
    fitted_flags = appender("observed_data/fitted", all_genes, np.bool_)
    offsets = None
    if experiment.metadata.offsets:
        offsets = appender("observed_data/offset", genes_by_libraries, np.float32)
    weights = None
    if experiment.metadata.weighted:
        weights = appender("observed_data/weight", all_genes, np.float32)

    first_row = 0
    for batch in spool:
        is_fitted = spool.is_fitted(batch)
        fitted_flags.append(is_fitted)
        if offsets:
            offsets.append(np.asarray(experiment.offsets(batch)))
        if weights:
            weights.append(batch.extras["weight"])
        counts.append(batch.values)
        fitted = np.flatnonzero(is_fitted)
        for name, column in labels.items():
            texts = np.array(batch.labels[name].to_pylist(), dtype=object)
            column.append(texts)
            if name == "gene":
                posterior_ids.append(texts[fitted])
                summary_ids.append(texts[fitted])
        fitted_rows.append(first_row + fitted)
        first_row += len(batch.values)


def _versions() -> dict[str, str]:
    versions = {"bader-stream": __version__, "python": platform.python_version()}
    for name in ("numpy", "numba", "dask", "zarr"):
        versions[name] = importlib.import_module(name).__version__
    return versions


def create_store(path: Path, experiment: Experiment, settings: Settings, report: bool) -> RunStore:
    """A store with all of the input, and room for the draws, synced to disk."""
    store = RunStore.create(path, Root(experiment.metadata, settings, Progress(), _versions(), report))
    _add_libraries(store)
    _add_covariates(store, experiment)
    _add_genes(store, experiment)
    store.allocate_draws(settings)
    store.sync()
    return store
