"""Reading the `summary` group, of this format or an earlier one."""

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.spans import spans
from bader_stream.options.settings import Settings
from bader_stream.store.geometry import column_width
from bader_stream.store.run_store import RunStore

_ADDED_IN_FORMAT_3 = ("gamma_unshrunk", "gamma_unshrunk_se")


def read_summary(store: RunStore, genes: slice) -> dict[str, NDArray[np.float64]]:
    """For a range of fitted genes, by statistic."""
    statistics = store.read("summary/statistic")
    values = store.read("summary/value", np.s_[:, genes])
    summary = dict(zip(statistics, values, strict=True))
    if "stat" not in summary:
        summary |= _lacking_in_format_1(summary, store.settings)
    for name in _ADDED_IN_FORMAT_3:
        summary.setdefault(name, np.full(values.shape[1], np.nan))
    return summary


def unsummarised_columns(store: RunStore) -> list[slice]:
    """The columns whose file of the summary is not in the store."""
    written = (store.path / "summary/value/c/0").names()
    columns = spans(0, store.genes, column_width(store.genes))
    return [column for number, column in enumerate(columns) if str(number) not in written]


def genes_summarised(store: RunStore) -> int:
    return store.genes - sum(column.stop - column.start for column in unsummarised_columns(store))


def _lacking_in_format_1(summary: dict[str, NDArray], settings: Settings) -> dict[str, NDArray]:
    """Format 1 counted iterations. What it lacks follows from its moments, for genes that were ever DE."""
    iterations = settings.chains * settings.draws * settings.thin
    times_up = np.rint(summary["prob_up"] * iterations)
    times_down = np.rint(summary["prob_down"] * iterations)
    times_de = times_up + times_down
    # One iteration in the slab gives no sd.
    prob_de = np.where(times_de > 1, times_de / iterations, np.nan)
    mean, sd = summary["gamma_mean"], summary["gamma_sd"]
    slab_mean = mean / prob_de
    slab_sd = np.sqrt(np.maximum((sd**2 + mean**2) / prob_de - slab_mean**2, 0))
    return {
        "lfsr": (iterations - np.maximum(times_up, times_down)) / iterations,
        "gamma_mean_if_de": slab_mean,
        "gamma_sd_if_de": slab_sd,
        "stat": np.nan_to_num(slab_mean / np.maximum(slab_sd, 1e-6)),
    }
