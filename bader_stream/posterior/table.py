"""The results table, a block of rows at a time."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.spans import spans
from bader_stream.options.checks import one_of
from bader_stream.posterior.calling import SValues, calls
from bader_stream.posterior.convergence import is_converged
from bader_stream.posterior.units import LARGEST_CHANGE, effect_patterns, largest_change
from bader_stream.store.run_store import RunStore
from bader_stream.store.summaries import read_summary

Columns = dict[str, NDArray]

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


def _every_lfsr(store: RunStore) -> NDArray[np.float64]:
    every = np.empty(store.genes)
    for span in spans(0, store.genes, _GENES_AT_ONCE):
        every[span] = read_summary(store, span)["lfsr"]
    return every


def _posterior_columns(summary: Columns, lfsr: NDArray, s_value: NDArray) -> Columns:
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


def _spread(columns: Columns, fitted: NDArray[np.bool_]) -> Columns:
    """From the fitted genes to all rows."""
    rows = np.full((len(columns), len(fitted)), np.nan)
    rows[:, fitted] = list(columns.values())
    return dict(zip(columns, rows, strict=True))


def _shares(store: RunStore, rows: slice, on_sides: list[NDArray[np.bool_]]) -> Columns:
    """Of its gene's reads: in each group, and in all libraries."""
    counts, totals = (store.read(f"observed_data/{name}", rows) for name in ("counts", "offset"))
    chosen = zip(("share_a", "share_b", "share"), [*on_sides, on_sides[0] | True], strict=True)
    with np.errstate(invalid="ignore"):
        return {name: counts[:, own].sum(axis=1) / totals[:, own].sum(axis=1, dtype=float) for name, own in chosen}


def _joint_columns(store: RunStore, summary: Columns) -> Columns:
    """Each coefficient of a joint test, and the largest change that their means make."""
    assert store.metadata.question
    columns = {}
    means = []
    for name, variable in zip(store.metadata.question.coefficients, store.settings.coefficient_variables, strict=True):
        means.append(summary[f"{variable}_mean"] / LOG_2)
        columns[f"log2_fold_change[{name}]"] = means[-1]
        columns[f"log2_fold_change_sd[{name}]"] = summary[f"{variable}_sd"] / LOG_2
    columns[LARGEST_CHANGE] = largest_change(effect_patterns(store), np.array(means))
    return columns


def result_batches(
    store: RunStore, *, with_counts: bool = False, sides: NDArray | None = None, more: Columns | None = None
) -> Iterator[Columns]:
    """Every input row, in input order.

    `with_counts` adds the normalised counts as a two-dimensional `counts`, and μ's posterior mean as `mu_a`.
    `sides` (2, fitted genes) replaces P(up) and P(down) in the calls. `more` has further columns for the fitted genes.
    """
    store.require(store.progress.summarised)
    every = _every_lfsr(store) if sides is None else 1 - sides.max(axis=0)
    s_values, design = SValues(every), store.design
    first_fitted, on_sides = 0, [store.metadata.sides == side for side in (0, 1)]
    for rows in spans(0, store.metadata.genes, store.array("observed_data/counts").chunks[0]):
        fitted = store.read("observed_data/fitted", rows)
        summary = read_summary(store, genes := slice(first_fitted, first_fitted := first_fitted + int(fitted.sum())))
        up, down = (summary["prob_up"], summary["prob_down"]) if sides is None else sides[:, genes]
        lfsr = summary["lfsr"] if sides is None else 1 - np.maximum(up, down)
        normalised = store.normalised(rows)
        in_a, in_b = (normalised[:, own] for own in on_sides)
        block = {
            "gene_id": store.read("observed_data/gene", rows).astype(object),
            "base_mean": normalised.mean(axis=1),
            "mean_a": in_a.sum(axis=1) / (in_a.shape[1] or np.nan),
            "mean_b": in_b.sum(axis=1) / (in_b.shape[1] or np.nan),
        }
        block |= _spread(_posterior_columns(summary, lfsr, s_values.of(lfsr)), fitted)
        statuses = np.array(["low_count", "not_converged", "ok"], dtype=object)
        block["status"] = statuses[fitted * (1 + is_converged(block["r_hat"], block["ess"]))]
        labels = {name: store.read(f"observed_data/{name}", rows).astype(object) for name in store.metadata.labels[1:]}
        # Programs may count on the places of the columns of release 0.1, so all others follow them.
        block |= {name: labels.pop(name) for name in ("gene_name", "input_id") if name in labels}
        block |= _spread({name: values[genes] for name, values in more.items()}, fitted) if more else {}
        block["call"] = np.full(len(fitted), "none", object)
        block["call"][fitted] = calls(lfsr, block["s_value"][fitted], up > down, not design.joint)
        last = {
            "stat": summary["stat"],
            "log2_fold_change_if_de": summary["gamma_mean_if_de"] / LOG_2,
            "log2_fold_change_if_de_sd": summary["gamma_sd_if_de"] / LOG_2,
        }
        block |= _spread(last | ({"mu_a": summary["mu_a_mean"]} if with_counts else {}), fitted) | labels
        if store.metadata.usage:
            block |= _shares(store, rows, on_sides)
        if store.settings.coefficient_variables:
            block |= _spread(_joint_columns(store, summary), fitted)
        yield block | {"counts": normalised} if with_counts else block
