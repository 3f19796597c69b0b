"""The public experiments of two groups, and splits of their replicates with changes planted in them."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from benchmarks import methods
from benchmarks.common import public

PLANTED_SHARE = 0.15
LEAST_READS = 6
"""Over a subset's libraries. Genes with fewer are left out, so that all methods fit the same ones."""
CONDITIONS = {
    "yeast": ("WT", "Snf2"),
    "bottomly": ("DBA/2J", "C57BL/6J"),
    "gtex_cortex": ("ACC", "FC"),
    "tb_hiv_blood": ("hiv_only", "tb_hiv"),
    "tb_dendritic": ("noninf", "infect"),
    "prostate": ("normal", "tumour"),
    "pasilla": ("untreated", "treated"),
}
"""The reference comes first. Splits are made of its libraries."""


class Groups(NamedTuple):
    """The names of each group's libraries. If they are paired, both are in the order of their donors."""

    a: NDArray
    b: NDArray
    paired: bool


@functools.cache
def read_counts(name: str) -> pd.DataFrame:
    file = "counts.tsv" if name == "pasilla" else "counts.tsv.gz"
    return pd.read_csv(public(name) / file, sep="\t", index_col=0)


def read_sheet(name: str) -> pd.DataFrame:
    """Without the libraries that the authors mark as outliers."""
    sheet = pd.read_csv(public(name) / "samples.csv", index_col=0)
    return sheet[~sheet.outlier] if "outlier" in sheet else sheet


def groups_of(name: str) -> Groups:
    sheet = read_sheet(name)
    paired = "donor" in sheet
    if paired:
        sheet = sheet[sheet.duplicated("donor", keep=False)].sort_values("donor")
    a, b = (sheet.index[sheet.condition == condition].to_numpy() for condition in CONDITIONS[name])
    return Groups(a, b, paired)


@functools.cache
def replicates(name: str) -> pd.DataFrame:
    """The counts of one group. Pickrell's people are all one group."""
    counts = read_counts(name)
    if name == "pickrell":
        return counts
    sheet = read_sheet(name)
    return counts[sheet.index[sheet.condition == CONDITIONS[name][0]]]


def sample_genes(rng: np.random.Generator, counts: pd.DataFrame, genes: int | None) -> NDArray:
    """The rows of so many genes with enough reads, or of all of them."""
    rows = np.flatnonzero(counts.sum(axis=1) >= LEAST_READS)
    if genes and genes < len(rows):
        return np.sort(rng.choice(rows, genes, replace=False))
    return rows


def planted_changes(rng: np.random.Generator, genes: int, share: float) -> NDArray:
    """Natural-log fold changes: 0.7 times Student's t(5) for that share of the genes, and zero for the rest."""
    return 0.7 * rng.standard_t(5, genes) * (rng.random(genes) < share)


def thinned(rng: np.random.Generator, counts: pd.DataFrame, log_changes: NDArray) -> pd.DataFrame:
    """Drop reads at random, so that a gene's libraries move apart by its row of `log_changes`."""
    kept = np.exp(log_changes - log_changes.max(axis=1, keepdims=True))
    return pd.DataFrame(rng.binomial(counts, kept), counts.index, counts.columns)


def write_split(folder: Path, counts: pd.DataFrame, size: int, split: int, share: float, genes: int | None) -> None:
    """A planted gene loses reads in one group."""
    if (folder / "truth.npy").exists():
        return
    rng = np.random.default_rng([size, split])
    counts = counts.iloc[:, rng.choice(counts.shape[1], 2 * size, replace=False)]
    change = planted_changes(rng, len(counts), share)
    counts = thinned(rng, counts, change[:, None] * np.repeat([0, 1], size))
    rows = sample_genes(rng, counts, genes)
    methods.write_dataset(folder, counts.iloc[rows], size)
    np.save(folder / "truth.npy", change[rows] != 0)


def noisier(rng: np.random.Generator, counts: pd.DataFrame, libraries: pd.Index, factor: float) -> pd.DataFrame:
    """Those libraries with `factor` times the biological variance: their deviations, stretched and counted anew."""
    if factor == 1:
        return counts
    depths = counts.sum() / counts.sum().mean()
    logs = np.log((counts + 0.5) / depths)
    means = logs.mean(axis=1)
    variances = logs.var(axis=1)
    biological = (1 - 1 / np.exp(means) / variances).clip(0, 1).fillna(0)
    # The stretch also takes in the old counting noise, which the new count adds once more.
    stretch = np.sqrt(factor * biological)
    stretched = logs[libraries].sub(means, axis=0).mul(stretch, axis=0).add(means, axis=0)
    rates = (np.exp(stretched) * depths[libraries] - 0.5).clip(0, 1e9)
    return counts.assign(**dict(zip(libraries, rng.poisson(rates).T, strict=True)))


def write_uneven_split(folder: Path, counts: pd.DataFrame, factor: float, split: int, genes: int | None) -> None:
    """Ten libraries against three, whose variance is multiplied by `factor`, with planted changes."""
    if (folder / "truth.npy").exists():
        return
    rng = np.random.default_rng([10, 3, split])
    chosen = counts.columns[rng.choice(counts.shape[1], 13, replace=False)]
    counts = counts.iloc[sample_genes(rng, counts[chosen], genes)]
    change = planted_changes(rng, len(counts), PLANTED_SHARE)
    counts = noisier(rng, counts, chosen[10:], factor)[chosen]
    counts = thinned(rng, counts, change[:, None] * np.repeat([0, 1], [10, 3]))
    enough = (counts.sum(axis=1) >= LEAST_READS).to_numpy()
    methods.write_dataset(folder, counts[enough], 10)
    np.save(folder / "truth.npy", change[enough] != 0)
