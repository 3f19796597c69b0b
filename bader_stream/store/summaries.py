"""Reading the `summary` group."""

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.spans import spans
from bader_stream.store.geometry import column_width
from bader_stream.store.migrations import current_summary
from bader_stream.store.run_store import RunStore

WITHOUT_FACTORS = "p_value_without_factors"
"""A statistic that only runs with hidden factors have."""
# All of a gene's summary is read to get any statistic: at 20 statistics a gene, this is 10 MB.
_GENES_AT_ONCE = 2**16


def read_summary(store: RunStore, genes: slice) -> dict[str, NDArray[np.float64]]:
    """For a range of fitted genes, by statistic."""
    statistics = store.read("summary/statistic")
    values = store.read("summary/value", np.s_[:, genes])
    settings = store.settings
    iterations = settings.chains * settings.draws * settings.thin
    return current_summary(dict(zip(statistics, values, strict=True)), iterations)


def read_statistics(store: RunStore, *names: str) -> list[NDArray[np.float64]]:
    """Each of these statistics for all fitted genes."""
    columns = [np.empty(store.genes) for _ in names]
    for genes in spans(0, store.genes, _GENES_AT_ONCE):
        summary = read_summary(store, genes)
        for name, column in zip(names, columns, strict=True):
            column[genes] = summary[name]
    return columns


def has_p_values(store: RunStore) -> bool:
    return "p_value" in store.read("summary/statistic").tolist()


def unsummarised_columns(store: RunStore) -> list[slice]:
    """The columns whose file of the summary is not in the store."""
    written = (store.path / "summary/value/c/0").names()
    columns = spans(0, store.genes, column_width(store.genes))
    return [column for number, column in enumerate(columns) if str(number) not in written]


def genes_summarised(store: RunStore) -> int:
    return store.genes - sum(column.stop - column.start for column in unsummarised_columns(store))
