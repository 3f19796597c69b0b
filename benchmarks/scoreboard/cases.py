"""The inputs: one folder for each part, data set, size and subset."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import experiments, held_out, methods

_EXPERIMENTS = ("yeast", "bottomly", "gtex_cortex", "tb_hiv_blood", "tb_dendritic", "prostate")
DATA = {
    "real": _EXPERIMENTS,
    "planted": (*_EXPERIMENTS, "pickrell"),
    "null": (*_EXPERIMENTS, "pickrell"),
    "uneven": ("yeast", "gtex_cortex", "tb_hiv_blood", "tb_dendritic", "pickrell"),
    "batch": ("bottomly", "pasilla"),
}
SIZES = {"real": (3, 5), "planted": (2, 3, 5, 10), "null": (2, 3, 5, 10)}
_BATCH_COLUMNS = {"bottomly": "batch", "pasilla": "type"}


class Case(NamedTuple):
    data: str
    setting: int | str
    """The libraries in each group; or whether the batch is "given" or "withheld"; or the small group's noise."""
    folder: Path


def write_subset(folder: Path, name: str, size: int, subset: int, genes: int) -> None:
    """`size` libraries of each group, and what the other libraries say of each gene."""
    if (folder / held_out.FILE).exists():
        return
    rng = np.random.default_rng([size, subset])
    counts = experiments.read_counts(name)
    groups = experiments.groups_of(name)
    order_a = rng.permutation(len(groups.a))
    order_b = order_a if groups.paired else rng.permutation(len(groups.b))
    fitted_a, rest_a = np.split(groups.a[order_a], [size])
    fitted_b, rest_b = np.split(groups.b[order_b], [size])

    fitted = counts[[*fitted_a, *fitted_b]]
    rows = experiments.sample_genes(rng, fitted, genes)
    blocks = {"block": [f"donor{donor}" for donor in range(size)] * 2} if groups.paired else {}
    methods.write_dataset(folder, fitted.iloc[rows], size, **blocks)

    rest = held_out.normalised(counts[[*rest_a, *rest_b]]).iloc[rows]
    differences = held_out.differences(rest[rest_a].to_numpy(), rest[rest_b].to_numpy(), groups.paired)
    differences.to_csv(folder / held_out.FILE, sep="\t", index=False)


def write_whole(folder: Path, name: str, batch_given: bool) -> None:
    """All libraries, and all genes with enough reads."""
    if (folder / "samples.csv").exists():
        return
    groups = experiments.groups_of(name)
    counts = experiments.read_counts(name)[[*groups.a, *groups.b]]
    batches = experiments.read_sheet(name).loc[counts.columns, _BATCH_COLUMNS[name]].to_numpy()
    blocks = {"block": batches} if batch_given else {}
    methods.write_dataset(folder, counts[counts.sum(axis=1) >= experiments.LEAST_READS], len(groups.a), **blocks)


def _batch_cases(root: Path, name: str) -> Iterator[Case]:
    for setting in ("given", "withheld"):
        folder = root / "batch" / f"{name}-{setting}"
        write_whole(folder, name, setting == "given")
        yield Case(name, setting, folder)


def _uneven_cases(root: Path, name: str, subsets: int, genes: int) -> Iterator[Case]:
    for setting, factor in (("as it is", 1), ("tripled", 3)):
        for subset in range(subsets):
            folder = root / f"uneven-{genes or 'all'}-genes" / f"{name}-{factor}-{subset}"
            experiments.write_uneven_split(folder, experiments.replicates(name), factor, subset, genes)
            yield Case(name, setting, folder)


def _subset_cases(root: Path, part: str, name: str, size: int, subsets: int, genes: int) -> Iterator[Case]:
    if part != "real" and experiments.replicates(name).shape[1] < 2 * size:
        return
    for subset in range(subsets):
        folder = root / f"{part}-{genes or 'all'}-genes" / f"{name}-{size}-{subset}"
        if part == "real":
            write_subset(folder, name, size, subset, genes)
        else:
            share = experiments.PLANTED_SHARE if part == "planted" else 0
            experiments.write_split(folder, experiments.replicates(name), size, subset, share, genes)
        yield Case(name, size, folder)


def write_cases(
    root: Path, part: str, data: Sequence[str], sizes: Sequence[int], subsets: int, genes: int
) -> list[Case]:
    """Those of the data sets and sizes that the part has. Folders that exist are kept."""
    cases: list[Case] = []
    for name in (name for name in DATA[part] if name in data):
        if part == "batch":
            cases += _batch_cases(root, name)
            continue
        if part == "uneven":
            cases += _uneven_cases(root, name, subsets, genes)
            continue
        for size in (size for size in SIZES[part] if size in sizes):
            cases += _subset_cases(root, part, name, size, subsets, genes)
    return cases
