"""Reading the `summary` group, of this format or an earlier one."""

import numpy as np
from numpy.typing import NDArray

from bader_stream.options.settings import Settings
from bader_stream.store.run_store import RunStore


def read_summary(store: RunStore, genes: slice) -> dict[str, NDArray[np.float64]]:
    """For a run of fitted genes, by statistic."""
    summary = dict(zip(store.read("summary/statistic"), store.read("summary/value", np.s_[:, genes]), strict=True))
    return summary if "stat" in summary else summary | _lacking_in_format_1(summary, store.settings)


def _lacking_in_format_1(summary: dict[str, NDArray], settings: Settings) -> dict[str, NDArray]:
    """Format 1 counted iterations. What it lacks follows from its moments, for genes that were ever DE."""
    iterations = settings.chains * settings.draws * settings.thin
    up, down = (np.rint(summary[name] * iterations) for name in ("prob_up", "prob_down"))
    de, mean, sd = (up + down) / iterations, summary["gamma_mean"], summary["gamma_sd"]
    de = np.where(up + down > 1, de, np.nan)
    slab_mean = mean / de
    slab_sd = np.sqrt(np.maximum((sd**2 + mean**2) / de - slab_mean**2, 0))
    return {
        "lfsr": (iterations - np.maximum(up, down)) / iterations,
        "gamma_mean_if_de": slab_mean,
        "gamma_sd_if_de": slab_sd,
        "stat": np.nan_to_num(slab_mean / np.maximum(slab_sd, 1e-6)),
    }
