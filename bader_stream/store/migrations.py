"""What earlier formats stored, in today's terms. No other module knows of them, and no file is changed here.

The root's attributes are taken up one format at a time. A run keeps its files when a later release extends it, and
users keep their tables, so all else is judged by what it holds.
"""

import hashlib
import json
import re
from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.store import folder as folders

Attributes = dict[str, Any]
Summary = dict[str, NDArray[np.float64]]

_LATER_STATISTICS = ("gamma_unshrunk", "gamma_unshrunk_se", "gamma_unshrunk_half_width", "p_value")
"""Those that cannot be worked out from an earlier format's summary."""
_FIRST_BYTES = {
    folders.RESULTS: rb"gene_id\tbase_mean\t[^\n]*\tprob_de\tprob_de_mcse\tlfsr\ts_value\t",
    folders.GENES: rb"gene_id\tfeatures\tprob_usage\ts_value\tcall\t",
    folders.ENRICHMENT: rb"gene_set\tlisted\tsize\texpected_de\texpected_up\texpected_down\t",
    folders.REPORT: (
        rb'<!doctype html>\s<html lang="en">\s<head>\s(<meta [^\n]*\s)+<link rel="icon" href="data:,">\s'
        rb"<title>[^<]*: differential (expression|usage)</title>\s<style>"
    ),
}


def _add(record: Attributes, **defaults: Any) -> None:
    for name, value in defaults.items():
        record.setdefault(name, value)


def _from_format_1(root: Attributes) -> None:
    """It compared two groups. It called genes by another rule, so its findings are dropped, and found anew."""
    _add(root["input"], question=None, hidden=None, offsets="", weighted=False, pseudobulk="", subset="", warnings=[])
    _add(root["settings"], dispersions=2, coefficients=0, learns_wide_share=False, fix={})
    _add(root, hyperparameters={})
    root.pop("calls", None)


def _from_format_2(root: Attributes) -> None:
    """It had no adaptive model and no random intercept, and never stored `wide_share`."""
    _add(root["input"], noise=None, random="", ratio_prior=None)
    _add(root["settings"], stores_wide_share=False, trend={}, starts={})
    if root["input"]["question"]:
        _add(root["input"]["question"], series_levels=[])


def _derived_identity(root: Attributes) -> str:
    """A digest of what stays the same when a run is extended, or its genes are named."""
    about = root["input"] | {"labels": None}
    settings = root["settings"] | {"draws": None, "most_draws": None}
    return hashlib.sha256(json.dumps([about, settings], sort_keys=True).encode()).hexdigest()[:32]


def _from_format_3(root: Attributes) -> None:
    """It had only the joint chain, and no identity. Its adaptive model showed by having a trend."""
    _add(root, identity=_derived_identity(root))
    _add(root["input"], shared_dispersion=root["input"]["noise"] is not None, size_factor_scale=1.0)
    _add(root["input"], variances=None, noise_without_factors=None)
    if root["settings"]["model"] == "adaptive":
        root["settings"]["model"] = "adaptive-0.3"
    _add(root["settings"], pilot_genes=0, pilot_for_memory=False)


_STEPS: dict[int, Callable[[Attributes], None]] = {1: _from_format_1, 2: _from_format_2, 3: _from_format_3}
FORMAT_VERSION = max(_STEPS) + 1


def current_root(attributes: Attributes) -> Attributes:
    """The root's attributes as today's format has them."""
    root = deepcopy(attributes)
    for version in range(root["format_version"], FORMAT_VERSION):
        _STEPS[version](root)
    return root


def _lacking_in_format_1(summary: Summary, iterations: int) -> Summary:
    """Format 1 counted iterations. What it lacks follows from its moments, for genes that were ever DE."""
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


def current_summary(summary: Summary, iterations: int) -> Summary:
    """Genes' summaries with all of today's statistics. `iterations` counts those after warm-up, in all chains."""
    if "stat" not in summary:
        summary = summary | _lacking_in_format_1(summary, iterations)
    unknown = np.full(len(summary["stat"]), np.nan)
    return dict.fromkeys(_LATER_STATISTICS, unknown) | summary


def _share_from_ratios(table: Any) -> float:
    """The share of all genes that change, from each set's share and its ratio to the other genes'."""
    changed, size, ratio = (np.asarray(table[name], float) for name in ("expected_de", "size", "ratio"))
    usable = np.isfinite(ratio) & (ratio > 0)
    if not usable.any():
        return 0.0
    share_outside_set = changed[usable] / size[usable] / ratio[usable]
    return min(1.0, float(np.median(share_outside_set)))


def current_enrichment(table: Any) -> dict[str, NDArray]:
    """A table of gene sets, given as a DataFrame or as columns, with the constants that format 1's lacks.

    Its directional tests cannot be made up, so `q_up` and `q_down` stay absent.
    """
    columns = {name: np.asarray(table[name]) for name in table}
    sets = len(columns["size"])
    if "share_de_overall" not in columns:
        columns["share_de_overall"] = np.full(sets, _share_from_ratios(columns))
    columns.setdefault("lfc_threshold", np.zeros(sets))
    return columns


def begins_like_ours(name: str, first_bytes: bytes) -> bool:
    """Whether a table or a report looks as ours do. Formats 1 and 2 kept no record of the files that they wrote."""
    return bool(re.match(_FIRST_BYTES[name], first_bytes))
