"""How often a mislabelled or foreign library is named, and how often an innocent one is."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bader_stream.checks.outliers import outlier_warnings
from bader_stream.store.contrast import Contrast
from bader_stream.store.metadata import Dropped, Library, RunMetadata
from benchmarks.common import parser, public, show

FAULTS = ("one label", "exchange", "shuffled genes")


class Case(NamedTuple):
    counts: np.ndarray
    """Raw, (genes, libraries)."""
    group: np.ndarray
    block: np.ndarray | None = None


def described(
    group: Sequence[int], sizes: Sequence[float], block: Sequence[Any] | None, names: Iterable[Any]
) -> RunMetadata:
    libraries = [Library(f"L{name}", "AB"[side], 0, size) for name, side, size in zip(names, group, sizes, strict=True)]
    sheet = {} if block is None else {"block": list(map(str, block))}
    contrast = Contrast.of_two_groups("group", [library.group for library in libraries], "A", "B", list(sheet))
    return RunMetadata("", "", 0, 0, 0, contrast, libraries, "", [], sheet, Dropped([], [], []))


def warnings_for(case: Case) -> list[str]:
    """Filters, normalises and samples the genes much as a run does. The library in column 3 is named L3."""
    order = np.argsort(case.group, kind="stable")
    counts = case.counts[case.counts.sum(axis=1) >= 10][:, order]
    counts = counts[:: max(1, min(math.ceil(counts.size / 200_000), len(counts) // 2000))]
    logs = np.log(counts[(counts > 0).all(axis=1)])
    sizes = np.exp(np.median(logs - logs.mean(axis=1, keepdims=True), axis=0))
    block = None if case.block is None else case.block[order]
    return outlier_warnings(counts / sizes, described(case.group[order], sizes, block, order))


def named(case: Case) -> set[int]:
    text = " ".join(warnings_for(case))
    return {index for index in range(len(case.group)) if f"'L{index}'" in text}


@cache
def load(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    sheet = pd.read_csv(next(public(name).glob("samples.*")), sep="[,\t]", engine="python", index_col=0, dtype=str)
    counts = pd.read_csv(next(public(name).glob("counts.*")), sep="\t", index_col=0)[sheet.index]
    return counts[counts.sum(axis=1) >= 10].round(), sheet


def draw(
    rng: np.random.Generator, name: str, column: str, a: str, b: str, size: int = 0, block: str = "", **only: str
) -> Case:
    """`size` libraries a group, or all. With a block, the same donors are drawn for both groups."""
    counts, sheet = load(name)
    kept = np.all([sheet[key] == value for key, value in only.items()], axis=0)
    first, second = (np.flatnonzero((sheet[column] == level) & kept) for level in (a, b))
    if size:
        chosen = rng.permutation(len(first))[:size]
        first, second = first[chosen], second[chosen] if block else rng.permutation(second)[:size]
    both = np.concatenate([first, second])
    group = np.repeat([0, 1], [len(first), len(second)])
    return Case(counts.to_numpy()[:, both], group, sheet[block].to_numpy()[both] if block else None)


def split(rng: np.random.Generator, name: str, size: int, condition: str = "") -> Case:
    """Two groups that differ by chance alone."""
    counts, sheet = load(name)
    pool = np.flatnonzero(sheet["condition"] == condition) if condition else len(sheet)
    return Case(counts.to_numpy()[:, rng.permutation(pool)[: 2 * size]], np.repeat([0, 1], size))


def spoil(rng: np.random.Generator, case: Case, fault: str) -> tuple[Case, set[int]]:
    """Also gives the libraries that should be named."""
    counts, group = case.counts.copy(), case.group.copy()
    pair = [int(rng.choice(np.flatnonzero(group == side))) for side in (0, 1)]
    one = pair[rng.integers(2)]
    if fault == "exchange":
        counts[:, pair] = counts[:, pair[::-1]]
    elif fault == "one label":
        group[one] ^= 1
    else:
        counts[:, one] = rng.permutation(counts[:, one])
    return Case(counts, group, case.block), set(pair) if fault == "exchange" else {one}


def other_comparisons(rng: np.random.Generator) -> Iterator[tuple[str, list[Case]]]:
    pairs = itertools.combinations(["naive", "IFNg", "SL1344", "IFNg_SL1344"], 2)
    yield (
        "macrophage, all pairs, ± donor",
        [draw(rng, "macrophage", "condition", a, b, block=block) for a, b in pairs for block in ("", "donor")],
    )
    times = list(load("fission")[1]["minute"].unique())
    pairs, strains = itertools.combinations(times, 2), load("fission")[1]["strain"].unique()
    yield "fission, pairs of times", [draw(rng, "fission", "minute", *ab, strain=s) for ab in pairs for s in strains]
    yield "fission, strains", [draw(rng, "fission", "strain", *strains, minute=time) for time in times]
    yield "SEQC, all pairs", [draw(rng, "seqc", "group", *ab) for ab in itertools.combinations("ABCD", 2)]
    yield "katz", [draw(rng, "katz", "condition", "control", "knockdown")]
    yield "Pickrell by sex", [draw(rng, "pickrell", "sex", "male", "female")]


def studies(rng: np.random.Generator, quick: bool) -> Iterator[tuple[str, Iterable[Case], Sequence[str]]]:
    repeats = range(2 if quick else 40)
    for block in ("", "type"):
        case = draw(rng, "pasilla", "condition", "untreated", "treated", block=block)
        yield f"pasilla 4 v 3{', by type' * bool(block)}", [case for _ in repeats], FAULTS
    if quick:
        return
    for size in (2, 3, 5, 10, 0):
        cases = (draw(rng, "yeast", "condition", "WT", "Snf2", size) for _ in repeats)
        yield f"yeast {size or 42} v {size or 44}", cases, FAULTS
    for size, block in itertools.product((3, 6), ("", "donor")):
        cases = (draw(rng, "macrophage", "condition", "naive", "IFNg", size, block) for _ in repeats)
        yield f"macrophage {size} v {size}{', by donor' * bool(block)}", cases, FAULTS
    for name, fixed in other_comparisons(rng):
        yield name, fixed, FAULTS
    for size in (2, 3, 5, 10, 34):
        yield f"Pickrell, random {size} v {size}", (split(rng, "pickrell", size) for _ in range(200)), ()
    for size in (3, 5):
        yield f"wild-type yeast, random {size} v {size}", (split(rng, "yeast", size, "WT") for _ in range(200)), ()


def other_tissue(rng: np.random.Generator, trials: int) -> Iterator[dict[str, Any]]:
    """A macrophage library is replaced by a lymphoblastoid one of Pickrell's, on the genes that both tables list."""
    genes = load("macrophage")[0].index
    foreign = pd.read_csv(public("pickrell") / "counts.tsv.gz", sep="\t", index_col=0)
    shared, values = genes.isin(foreign.index), foreign.reindex(genes).dropna().to_numpy()
    for size, block in itertools.product((3, 6), ("", "donor")):
        exact = 0
        for _ in range(trials):
            case = draw(rng, "macrophage", "condition", "naive", "IFNg", size, block)
            counts, one = case.counts[shared], int(rng.integers(2 * size))
            counts[:, one] = values[:, rng.integers(values.shape[1])]
            exact += named(case._replace(counts=counts)) == {one}
        yield {"data": f"macrophage {size} v {size}{', by donor' * bool(block)}", "trials": trials, "named": exact}


def main() -> None:
    quick, rng, rows = parser(__doc__).parse_args().quick, np.random.default_rng(0), []
    for name, cases, faults in studies(rng, quick):
        row = dict.fromkeys(["trials", "false alarms", *faults, *["innocent named"] * bool(faults)], 0)
        for case in cases:
            row["trials"] += 1
            row["false alarms"] += bool(named(case))
            for fault in faults:
                spoilt, guilty = spoil(rng, case, fault)
                found = named(spoilt)
                row[fault] += found == guilty
                row["innocent named"] += bool(found - guilty)
        rows.append({"data": name} | {key: str(value) for key, value in row.items()})
    show("Trials with any warning under the right labels, and in which each fault was named exactly", rows)
    if not quick:
        show("One library from another tissue", list(other_tissue(rng, 20)))


if __name__ == "__main__":
    main()
