"""The results table, a batch of rows at a time."""

import math
from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.spans import spans
from bader_stream.options.checks import one_of
from bader_stream.posterior.calling import FALSE_DISCOVERY_RATE, AdjustedPValues, SValues, calls, no_calls
from bader_stream.posterior.convergence import is_converged
from bader_stream.posterior.units import LARGEST_CHANGE, effect_patterns, largest_change
from bader_stream.store.run_store import RunStore
from bader_stream.store.summaries import read_statistics, read_summary

Columns = dict[str, NDArray]

LOG_2 = math.log(2)
# DESeq2's lfcShrink() also gives a posterior sd as lfcSE, and Stephens's s-value as svalue.
_DESEQ2_NAMES = {
    "base_mean": "baseMean",
    "log2_fold_change": "log2FoldChange",
    "log2_fold_change_sd": "lfcSE",
    "s_value": "svalue",
    "p_value": "pvalue",
    "p_adjusted": "padj",
}
TEST_COLUMNS = (
    "p_value",
    "p_adjusted",
    "pvalue",
    "padj",
    "ci_low_unshrunk",
    "ci_high_unshrunk",
    "p_unchanged",
    "p_unchanged_adjusted",
    "unchanged",
)
"""The columns that come last, under any of their names."""
_SIGNED_ONLY = ("log2_fold_change", "log2_fold_change_sd")
_RELEASE_0_1_LABELS = ("gene_name", "input_id")


class Status(StrEnum):
    """The `status` column. Tables hold the plain strings."""

    OK = "ok"
    NOT_CONVERGED = "not_converged"
    LOW_COUNT = "low_count"
    """Not fitted."""


class Bounds(NamedTuple):
    """For all fitted genes, what is asked against a bound. What is None is not asked."""

    sides: NDArray[np.float64] | None = None
    """(2, genes): replaces P(up) and P(down) in the calls."""
    p_beyond: NDArray[np.float64] | None = None
    """Replaces the p-values."""
    p_within: NDArray[np.float64] | None = None
    """The p-values of no change beyond a bound."""


NO_BOUNDS = Bounds()


def column_names(style: str, joint: bool = False) -> dict[str, str]:
    """The columns that have another name in this style. A `joint` test's size has no sign, so it is no fold change."""
    renamed_in = {"bader-stream": {}, "deseq2": _DESEQ2_NAMES}
    renamed = renamed_in[one_of("names", style, tuple(renamed_in))]
    return {name: new for name, new in renamed.items() if not (joint and name in _SIGNED_ONLY)}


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


def _ranking_columns(summary: Columns) -> Columns:
    return {
        "stat": summary["stat"],
        "log2_fold_change_if_de": summary["gamma_mean_if_de"] / LOG_2,
        "log2_fold_change_if_de_sd": summary["gamma_sd_if_de"] / LOG_2,
    }


def _unshrunk_columns(store: RunStore, summary: Columns) -> Columns:
    columns = {
        "log2_fold_change_unshrunk": summary["gamma_unshrunk"] / LOG_2,
        "log2_fold_change_unshrunk_se": summary["gamma_unshrunk_se"] / LOG_2,
    }
    if store.design.random:
        columns[variance_share_column(store.design.random.name)] = summary["variance_share"]
    return columns


class _Tests:
    """The columns of the p-values. Each batch's are adjusted among those of all fitted genes."""

    def __init__(self, store: RunStore, bounds: Bounds) -> None:
        self._bounds = bounds
        p_values = read_statistics(store, "p_value")[0] if bounds.p_beyond is None else bounds.p_beyond.copy()
        self._of_change = AdjustedPValues(p_values)
        self._of_none = AdjustedPValues(np.empty(0) if bounds.p_within is None else bounds.p_within.copy())

    def columns(self, summary: Columns, genes: slice, fitted: NDArray[np.bool_]) -> Columns:
        """For a batch's rows."""
        p_beyond, p_within = self._bounds.p_beyond, self._bounds.p_within
        p_values = summary["p_value"] if p_beyond is None else p_beyond[genes]
        estimate, half_width = summary["gamma_unshrunk"], summary["gamma_unshrunk_half_width"]
        columns = {
            "p_value": p_values,
            "p_adjusted": self._of_change.of(p_values),
            "ci_low_unshrunk": (estimate - half_width) / LOG_2,
            "ci_high_unshrunk": (estimate + half_width) / LOG_2,
        }
        if p_within is None:
            return _for_all_rows(columns, fitted)
        columns["p_unchanged"] = p_within[genes]
        columns["p_unchanged_adjusted"] = self._of_none.of(p_within[genes])
        columns = _for_all_rows(columns, fitted)
        return columns | {"unchanged": columns["p_unchanged_adjusted"] <= FALSE_DISCOVERY_RATE}


def variance_share_column(name: str) -> str:
    return f"variance_share[{name}]"


def _for_all_rows(columns: Columns, fitted: NDArray[np.bool_]) -> Columns:
    """From the fitted genes to all rows, with NaN in the others."""
    rows = np.full((len(columns), len(fitted)), np.nan)
    rows[:, fitted] = list(columns.values())
    return dict(zip(columns, rows, strict=True))


def _mean_columns(normalised: NDArray, groups: NDArray) -> Columns:
    """Mean normalised counts: of all libraries, and of each group. A group with no library has NaN."""
    columns = {"base_mean": normalised.mean(axis=1)}
    for group, name in enumerate(("mean_a", "mean_b")):
        in_group = normalised[:, groups == group]
        libraries = in_group.shape[1]
        columns[name] = in_group.sum(axis=1) / libraries if libraries else np.full(len(normalised), np.nan)
    return columns


def _statuses(batch: Columns, fitted: NDArray[np.bool_]) -> NDArray[np.object_]:
    statuses = np.empty(len(fitted), object)
    statuses[fitted] = Status.NOT_CONVERGED.value
    statuses[is_converged(batch["r_hat"], batch["ess"])] = Status.OK.value
    statuses[~fitted] = Status.LOW_COUNT.value
    return statuses


def _shares(store: RunStore, rows: slice, groups: NDArray) -> Columns:
    """Each feature's share of its gene's reads: in each group, and in all libraries."""
    counts = store.read("observed_data/counts", rows)
    gene_totals = store.read("observed_data/offset", rows)
    libraries_of = {"share_a": groups == 0, "share_b": groups == 1, "share": np.ones(len(groups), bool)}
    shares = {}
    with np.errstate(invalid="ignore"):
        for name, libraries in libraries_of.items():
            shares[name] = counts[:, libraries].sum(axis=1) / gene_totals[:, libraries].sum(axis=1, dtype=float)
    return shares


def _joint_columns(store: RunStore, summary: Columns) -> Columns:
    """Each coefficient of a joint test, and the largest change that their means make."""
    columns = {}
    means = []
    for name, variable in zip(store.metadata.contrast.coefficients, store.settings.coefficient_variables, strict=True):
        means.append(summary[f"{variable}_mean"] / LOG_2)
        columns[f"log2_fold_change[{name}]"] = means[-1]
        columns[f"log2_fold_change_sd[{name}]"] = summary[f"{variable}_sd"] / LOG_2
    columns[LARGEST_CHANGE] = largest_change(effect_patterns(store), np.array(means))
    return columns


def _columns_of_its_kind(store: RunStore, summary: Columns, rows: slice, fitted: NDArray[np.bool_]) -> Columns:
    """Those that only a usage run or a joint test has."""
    columns: Columns = {}
    if store.metadata.usage:
        columns |= _shares(store, rows, np.array(store.metadata.contrast.sides))
    if store.settings.coefficient_variables:
        columns |= _for_all_rows(_joint_columns(store, summary), fitted)
    return columns


def result_batches(
    store: RunStore, *, with_counts: bool = False, bounds: Bounds = NO_BOUNDS, more: Columns | None = None
) -> Iterator[Columns]:
    """Every input row, in input order.

    `with_counts` adds the normalised counts as a two-dimensional `counts`.
    `more` has further columns for the fitted genes.
    """
    store.require(store.progress.summarised)
    sides = bounds.sides
    tests = _Tests(store, bounds)
    s_values = SValues(read_statistics(store, "lfsr")[0] if sides is None else 1 - sides.max(axis=0))
    groups = np.array(store.metadata.contrast.sides)
    genes = slice(0, 0)
    for rows in spans(0, store.metadata.genes, store.array("observed_data/counts").chunks[0]):
        fitted = store.read("observed_data/fitted", rows)
        genes = slice(genes.stop, genes.stop + int(fitted.sum()))
        summary = read_summary(store, genes)
        if sides is None:
            up, down = summary["prob_up"], summary["prob_down"]
            lfsr = summary["lfsr"]
        else:
            up, down = sides[:, genes]
            lfsr = 1 - np.maximum(up, down)
        s_value = s_values.of(lfsr)
        normalised = store.normalised(rows)
        labels = {name: store.read(f"observed_data/{name}", rows).astype(object) for name in store.metadata.labels[1:]}

        batch = {"gene_id": store.read("observed_data/gene", rows).astype(object)}
        batch |= _mean_columns(normalised, groups)
        batch |= _for_all_rows(_posterior_columns(summary, lfsr, s_value), fitted)
        batch["status"] = _statuses(batch, fitted)
        batch |= {name: labels[name] for name in _RELEASE_0_1_LABELS if name in labels}
        # Programs may count on the positions of the columns of release 0.1, so all others follow them.
        if more:
            batch |= _for_all_rows({name: values[genes] for name, values in more.items()}, fitted)
        batch["call"] = no_calls(len(fitted))
        batch["call"][fitted] = calls(lfsr, s_value, up > down, signed=not store.design.joint)
        batch |= _for_all_rows(_ranking_columns(summary), fitted)
        batch |= {name: values for name, values in labels.items() if name not in _RELEASE_0_1_LABELS}
        batch |= _columns_of_its_kind(store, summary, rows, fitted)
        batch |= _for_all_rows(_unshrunk_columns(store, summary), fitted)
        batch |= tests.columns(summary, genes, fitted)
        if with_counts:
            batch["counts"] = normalised
        yield batch
