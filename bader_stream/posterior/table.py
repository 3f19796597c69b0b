"""The results table, a block of rows at a time."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.spans import spans
from bader_stream.options.checks import one_of
from bader_stream.posterior.convergence import is_converged
from bader_stream.store.run_store import RunStore

Columns = dict[str, NDArray]

CALL_S_VALUE = 0.05
LOG_2 = math.log(2)
# DESeq2's lfcShrink() also gives a posterior sd as lfcSE, and Stephens's s-value as svalue.
_DESEQ2_NAMES = {
    "base_mean": "baseMean",
    "log2_fold_change": "log2FoldChange",
    "log2_fold_change_sd": "lfcSE",
    "s_value": "svalue",
}
_GENES_AT_ONCE = 2**16


def column_names(style: str) -> dict[str, str]:
    """The columns that have another name in this style."""
    return _DESEQ2_NAMES if one_of("names", style, ("bader-stream", "deseq2")) == "deseq2" else {}


def read_summary(store: RunStore, genes: slice) -> Columns:
    """The `summary` group for a run of fitted genes, by statistic."""
    return dict(zip(store.read("summary/statistic"), store.read("summary/value", np.s_[:, genes]), strict=True))


class SValues:
    """A gene's s-value is the mean lfsr of all genes at least as certain (Stephens 2017).

    An lfsr is a count of iterations, so a histogram of those counts gives every s-value exactly, with no sort.
    """

    def __init__(self, store: RunStore) -> None:
        settings = store.settings
        self.iterations = settings.chains * settings.draws * settings.thin
        genes = np.zeros(self.iterations + 1)
        for span in spans(0, store.genes, _GENES_AT_ONCE):
            np.add.at(genes, self._misses(read_summary(store, span)), 1)
        lfsr = np.arange(len(genes)) / self.iterations
        self._by_misses = np.cumsum(genes * lfsr) / np.maximum(np.cumsum(genes), 1)

    def _misses(self, summary: Columns) -> NDArray[np.intp]:
        return np.rint((1 - np.maximum(summary["prob_up"], summary["prob_down"])) * self.iterations).astype(np.intp)

    def of(self, summary: Columns) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The lfsr and the s-value."""
        misses = self._misses(summary)
        return misses / self.iterations, self._by_misses[misses]


def _posterior_columns(summary: Columns, s_values: SValues) -> Columns:
    lfsr, s_value = s_values.of(summary)
    return {
        "log2_fold_change": summary["gamma_mean"] / LOG_2,
        "log2_fold_change_sd": summary["gamma_sd"] / LOG_2,
        "ci_low": summary["gamma_low"] / LOG_2,
        "ci_high": summary["gamma_high"] / LOG_2,
        "prob_de": np.minimum(summary["prob_up"] + summary["prob_down"], 1),
        "prob_de_mcse": summary["prob_de_mcse"],
        "lfsr": lfsr,
        "s_value": s_value,
        "log_dispersion_a": summary["alpha_a_mean"],
        "log_dispersion_b": summary["alpha_b_mean"],
        "ess": summary["ess"],
        "r_hat": summary["r_hat"],
    }


def result_blocks(store: RunStore, *, with_counts: bool = False) -> Iterator[Columns]:
    """Every input row, in input order. Columns of text that came with the counts follow `status`.

    `with_counts` adds the normalised counts as a two-dimensional `counts`, and μ's posterior mean as `mu_a`.
    """
    store.require(store.progress.summarised)
    s_values = SValues(store)
    design = store.design
    first_fitted = 0
    for rows in spans(0, store.about.genes, store.array("observed_data/counts").chunks[0]):
        counts = store.read("observed_data/counts", rows)
        fitted = store.read("observed_data/fitted", rows)
        summary = read_summary(store, slice(first_fitted, first_fitted := first_fitted + int(fitted.sum())))
        normalised = counts / design.size_factors
        in_a, in_b = design.split(normalised)
        block = {
            "gene_id": store.read("observed_data/gene", rows).astype(object),
            "base_mean": normalised.mean(axis=1),
            "mean_a": in_a.mean(axis=1),
            "mean_b": in_b.sum(axis=1) / (design.sizes[1] or np.nan),
        }
        more = {"mu_a": summary["mu_a_mean"]} if with_counts else {}
        for name, values in (_posterior_columns(summary, s_values) | more).items():
            block[name] = np.full(len(counts), np.nan)
            block[name][fitted] = values
        statuses = np.array(["low_count", "not_converged", "ok"], dtype=object)
        block["status"] = statuses[fitted * (1 + is_converged(block["r_hat"], block["ess"]))]
        for name in store.about.labels[1:]:
            block[name] = store.read(f"observed_data/{name}", rows).astype(object)
        yield block | {"counts": normalised} if with_counts else block


def count_calls(block: Columns) -> dict[str, int]:
    called = block["s_value"] <= CALL_S_VALUE
    return {
        "up": int(np.sum(called & (block["log2_fold_change"] > 0))),
        "down": int(np.sum(called & (block["log2_fold_change"] < 0))),
        "not_converged": int(np.sum(block["status"] == "not_converged")),
    }
