"""A random intercept for donors, beside limma's duplicateCorrelation and lmerTest on voom's values.

`between` plants changes between random halves of the donors. `within` sets the calls for the real treatment beside
those with fixed donors. `timing` and `nested` run whole processes one after another. All but the times are cached.
"""

import argparse
import itertools
import os
import statistics
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks import experiments, methods
from benchmarks.common import COMMAND, measure, parser, scratch, show, workspace
from benchmarks.scoreboard.scoring import called, planted_scores

UNTREATED = {"tb_dendritic": "noninf", "pdc_rhinovirus": "none"}
METHODS = {
    "random": "bader-stream random",
    "no-donor": "bader-stream",
    "duplicateCorrelation": "duplicateCorrelation",
    "lmerTest": "lmerTest",
    "block": "bader-stream block",
}
BETWEEN = ("random", "no-donor", "duplicateCorrelation", "lmerTest")
WITHIN = ("random", "block")
LARGEST_DONOR_SD = {"real": 0.0, "added": 0.8}
"""Of the donor effects that are added, in natural logs. Each gene's sd is uniform from zero up to this."""

_PARTS = ("between", "within", "timing", "nested")
_QUICK = {"data": ["tb_dendritic"], "donor_effects": ["added"], "splits": 1, "genes": 150, "subset": 25}


class Split(NamedTuple):
    data: str
    donor_effects: str
    folder: Path


def plant(
    rng: np.random.Generator, counts: pd.DataFrame, donors: pd.Series, largest_sd: float
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The thinned counts, whether each library is in the second half of the donors, and each gene's change."""
    donor_of, names = pd.factorize(donors)
    in_second = (rng.permutation(len(names)) < len(names) // 2)[donor_of]
    change = experiments.planted_changes(rng, len(counts), experiments.PLANTED_SHARE)
    donor_sd = largest_sd * rng.random((len(counts), 1))
    donor_effects = donor_sd * rng.normal(size=(len(counts), len(names)))
    log_changes = change[:, None] * in_second + donor_effects[:, donor_of]
    return experiments.thinned(rng, counts, log_changes), in_second, change


def _libraries(data: str) -> tuple[pd.DataFrame, pd.DataFrame, int]:
    """The counts and the sheet with the untreated libraries first, and the number of those."""
    sheet = experiments.read_sheet(data)
    untreated = sheet.condition == UNTREATED[data]
    sheet = pd.concat([sheet[untreated], sheet[~untreated]])
    return experiments.read_counts(data)[sheet.index], sheet, int(untreated.sum())


def write_split(split: Split, number: int, genes: int, subset: int) -> None:
    """Splits with one number have the same halves and changes, whatever donor effects are added."""
    if (split.folder / "truth.npy").exists():
        return
    rng = np.random.default_rng([len(split.data), number])
    counts, sheet, untreated = _libraries(split.data)
    counts, in_second, change = plant(rng, counts, sheet.donor, LARGEST_DONOR_SD[split.donor_effects])
    rows = experiments.sample_genes(rng, counts, genes)
    columns = {"donor": sheet.donor.to_numpy(), "group": np.where(in_second, "second", "first")}
    methods.write_dataset(split.folder, counts.iloc[rows], untreated, **columns)
    (split.folder / "design.txt").write_text("~ condition + group\ngroup\n")
    chosen = rng.choice(len(rows), min(subset, len(rows)), replace=False)
    np.savetxt(split.folder / "subset.txt", np.sort(chosen), "%d")
    np.save(split.folder / "truth.npy", change[rows] != 0)


def write_treatment(folder: Path, data: str, genes: int) -> None:
    """The experiment as it is, with the untreated libraries as group A."""
    if (folder / "samples.csv").exists():
        return
    counts, sheet, untreated = _libraries(data)
    rows = experiments.sample_genes(np.random.default_rng(0), counts, genes)
    methods.write_dataset(folder, counts.iloc[rows], untreated, donor=sheet.donor.to_numpy())


def _run(names: tuple[str, ...], folders: list[Path], arguments: argparse.Namespace) -> list[str]:
    """Returns the methods that have a result in every folder, from this time or an earlier one."""
    for name, folder in itertools.product(arguments.again, folders):
        methods.result_path(METHODS[name], folder).unlink(missing_ok=True)
    chosen = [METHODS[name] for name in names if name in arguments.methods]
    methods.run_all(methods.available(chosen), folders, arguments.processes)
    return [name for name in names if all(methods.result_path(METHODS[name], folder).exists() for folder in folders)]


def _scores(name: str, split: Split, on_subset: bool) -> dict[str, Any]:
    found = methods.result(METHODS[name], split.folder)
    truth = np.load(split.folder / "truth.npy")
    if on_subset:
        rows = np.loadtxt(split.folder / "subset.txt", int, ndmin=1)
        found = found.iloc[rows].reset_index(drop=True)
        truth = truth[rows]
    calls = called(found)
    case = {"data": split.data, "donor effects": split.donor_effects, "method": name}
    return case | planted_scores(found, truth) | {"calls": calls.sum(), "false calls": (calls & ~truth).sum()}


def over_splits(scores: pd.DataFrame) -> pd.DataFrame:
    """A split without calls counts as none false in the mean."""
    cases = scores.groupby(["data", "donor effects", "method"], sort=False)
    columns = {
        "average precision": cases.precision.mean(),
        "calls": cases.calls.mean(),
        "false, % (mean)": 100 * cases["false share"].mean(),
        "false, % (pooled)": 100 * cases["false calls"].sum() / cases.calls.sum(),
    }
    return pd.DataFrame(columns).reset_index()


def between(root: Path, arguments: argparse.Namespace) -> None:
    splits = []
    for data, effects, number in itertools.product(arguments.data, arguments.donor_effects, range(arguments.splits)):
        split = Split(data, effects, root / f"between-{data}-{effects}-{arguments.genes}-{arguments.subset}-{number}")
        write_split(split, number, arguments.genes, arguments.subset)
        splits.append(split)
    complete = _run(BETWEEN, [split.folder for split in splits], arguments)
    on_all_genes = [name for name in complete if name != "lmerTest"]
    for genes, names, on_subset in (("all genes", on_all_genes, False), ("lmerTest's genes", complete, True)):
        if names:
            scores = pd.DataFrame(_scores(name, split, on_subset) for split in splits for name in names)
            show(f"Changes between donors, {arguments.splits} splits, calls at 5%: {genes}", over_splits(scores))


def within(root: Path, arguments: argparse.Namespace) -> None:
    folders = {data: root / f"within-{data}-{arguments.genes}" for data in arguments.data}
    for data, folder in folders.items():
        write_treatment(folder, data, arguments.genes)
    if _run(WITHIN, list(folders.values()), arguments) != list(WITHIN):
        return
    rows = []
    for data, folder in folders.items():
        random, block = (methods.result(METHODS[name], folder) for name in WITHIN)
        alike = random.call & (np.sign(random.change) == np.sign(block.change))
        rows.append(
            {
                "data": data,
                "calls, random": int(random.call.sum()),
                "calls, block": int(block.call.sum()),
                "block's that random makes, %": 100 * alike[block.call].mean(),
                "both converged": bool(random.converged.all() and block.converged.all()),
            }
        )
    show("The treatment within donors", rows)


def _our_command(folder: Path, *question: str) -> list[Any]:
    inputs = [folder / "counts.tsv", "--samples", folder / "samples.csv"]
    return [*COMMAND, "run", *inputs, *question, "--out", folder / "run", "--overwrite", "--no-report"]


def _race(title: str, commands: dict[str, list[Any]], repeats: int) -> None:
    """The methods take turns, so that a slow spell of the machine falls on all."""
    seconds: dict[str, list[float]] = {name: [] for name in commands}
    for _, name in itertools.product(range(repeats), commands):
        seconds[name].append(measure(commands[name]).seconds)
    medians = {name: statistics.median(times) for name, times in seconds.items()}
    first = next(iter(medians.values()))
    rows = [{"method": name, "seconds": median, "first / this": first / median} for name, median in medians.items()]
    show(f"Whole process, median of {repeats}: {title}", rows)


def timing(root: Path, arguments: argparse.Namespace) -> None:
    """Run `within` first on a new installation, or the first time here includes compiling the kernels."""
    with scratch() as folder:
        write_treatment(folder, "tb_dendritic", arguments.genes)
        commands = {name: _our_command(folder, "--reference", "A", f"--{name}", "donor") for name in WITHIN}
        for peer in methods.available(["duplicateCorrelation", "duplicateCorrelation once"]):
            commands[peer] = methods.command(peer, [folder])
        _race("the infection in tb_dendritic", commands, arguments.repeats)


def nested(root: Path, arguments: argparse.Namespace) -> None:
    """Fixed donors within groups. edgeR needs columns of full rank, so it gets the interaction as a column."""
    with scratch() as folder:
        counts, sheet, untreated = _libraries("tb_dendritic")
        rows = experiments.sample_genes(np.random.default_rng(0), counts, arguments.genes)
        interaction = (sheet.status == "suscep") & (sheet.condition == "infect")
        columns = sheet[["donor", "status"]].assign(interaction=interaction.astype(int))
        methods.write_dataset(folder, counts.iloc[rows], untreated, **columns.to_dict("list"))
        (folder / "design.txt").write_text("~ donor + condition + interaction\ninteraction\n")
        question = ["--design", "~ donor + status * condition", "--test", "status:condition"]
        commands = {"fixed donors": _our_command(folder, *question)}
        commands |= {peer: methods.command(peer, [folder]) for peer in methods.available(["edgeR"])}
        _race("whether the groups of tb_dendritic respond differently", commands, arguments.repeats)


def _arguments() -> argparse.Namespace:
    options = parser(__doc__)
    options.add_argument("--parts", nargs="+", choices=_PARTS, default=_PARTS, help="default all")
    options.add_argument("--data", nargs="+", choices=list(UNTREATED), default=list(UNTREATED))
    options.add_argument("--donor-effects", nargs="+", choices=list(LARGEST_DONOR_SD), default=list(LARGEST_DONOR_SD))
    options.add_argument("--methods", nargs="*", choices=list(METHODS), default=list(METHODS), help="to run")
    options.add_argument("--splits", type=int, default=10)
    options.add_argument("--genes", type=int, default=1500, help="sampled for each case; 0 for all")
    options.add_argument("--subset", type=int, default=300, help="how many of those lmerTest fits")
    options.add_argument("--repeats", type=int, default=1, help="of each timed process")
    options.add_argument(
        "--again",
        action="append",
        choices=list(METHODS),
        default=[],
        metavar="METHOD",
        help="first drop this method's cached results for the chosen cases; may be repeated",
    )
    options.add_argument("--cache", type=Path, help="by default benchmarks/output/repeated_measures")
    options.add_argument("--processes", type=int, default=os.cpu_count(), help="each has one thread")
    if options.parse_args().quick:
        options.set_defaults(**_QUICK)
    return options.parse_args()


def main() -> None:
    arguments = _arguments()
    with workspace("repeated_measures", arguments.quick) as default_root:
        for part in (between, within, timing, nested):
            if part.__name__ in arguments.parts:
                part(arguments.cache or default_root, arguments)


if __name__ == "__main__":
    main()
