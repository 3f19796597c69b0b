"""Whole-process time and peak memory beside the peers, and the cost of a sweep."""

import re
import shutil
import statistics
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bader_stream as bs
from bader_stream.engine.arrays import SegmentArray
from bader_stream.model.design import Design
from bader_stream.model.simulation import PAPER_HYPER, draw_genes
from bader_stream.options.declared import ChainOptions
from bader_stream.options.settings import Settings
from bader_stream.sampler import SEGMENT, sampler_class
from bader_stream.sampler.hyper.chain import HyperChain
from benchmarks import methods
from benchmarks.common import COMMAND, measure, parser, public, scratch, show, simulated

# Each input, and the peers that it is meant to keep up with.
INPUTS = {
    "pasilla": ("edgeR", "edgePython"),
    "exons": ("edgeR", "edgePython"),
    "yeast": ("edgeR", "edgePython"),
    "pairs": ("edgeR",),
    "cohort": ("edgeR",),
    "million": ("limma", "edgePython"),
}
REPEATS = {"pasilla": 9, "exons": 3, "yeast": 3}
# A peer is stopped once it has taken this long, and so many times as long as we did.
PATIENCE_SECONDS, PATIENCE_RATIO = 90, {"pairs": 6}


def write_pairs(folder: Path) -> None:
    """20,000 genes from the model, in 50 pairs whose levels differ with an sd of 0.5."""
    rng, pair, group = np.random.default_rng(1), np.tile(np.arange(50), 2), np.repeat([0, 1], 50)
    genes = draw_genes(rng, rng.normal(5, 1.1, 20_000), rng.random(20_000) < PAPER_HYPER.pi, PAPER_HYPER, (1, 1))
    means = genes.mu[:, None] + genes.gamma[:, None] * group + rng.normal(0, 0.5, (20_000, 50))[:, pair]
    counts = pd.DataFrame(rng.poisson(np.exp(rng.normal(means, np.exp(genes.alpha[:, group] / 2)))))
    methods.write_dataset(folder, counts.add_prefix("s").add_prefix("g", axis=0), 50, block=[f"p{i}" for i in pair])


def write_input(name: str, folder: Path) -> None:
    """The same plain table for everyone."""
    if name == "pairs":
        write_pairs(folder)
        return
    if name in ("million", "cohort"):
        bs.simulate(*((1_000_000, 4) if name == "million" else (20_000, 500)), out=folder)
        return
    source = public("pasilla_exons" if name == "exons" else name)
    groups = pd.read_csv(source / "samples.csv", index_col=0).condition.sort_values(ascending=False)
    if name == "exons":
        columns = {s: pd.read_csv(source / f"{s}.txt.gz", sep="\t", header=None, index_col=0)[1] for s in groups.index}
        counts = pd.DataFrame(columns).filter(like="FBgn", axis=0)
    else:
        counts = pd.read_csv(next(source.glob("counts.tsv*")), sep="\t", index_col=0)
    methods.write_dataset(folder, counts[groups.index], int((groups == groups.iloc[0]).sum()))


def race(name: str, peers: list[str], repeats: int) -> list[dict[str, Any]]:
    """The methods take turns, so that a slow spell of the machine falls on all."""
    with scratch() as folder:
        write_input(name, folder)
        ours = [*COMMAND, "run", folder / "counts.tsv", "--samples", folder / "samples.csv", "--reference", "A"]
        ours += ["--block", "block"] * (name == "pairs")
        ours += ["--out", folder / "run", "--no-report"]
        commands = {"bader-stream": ours}
        if name == "million":
            commands["bader-stream, one pass"] = [*ours, "--memory", "1GB"]
        commands |= {peer: methods.command(peer, [folder], cores=2) for peer in peers}
        runs: dict[str, list[Any]] = {method: [] for method in commands}
        for repeat in range(repeats):
            for method, measurements in runs.items():
                shutil.rmtree(folder / "run", ignore_errors=True)
                if repeat == 0 or method in ("bader-stream", *INPUTS[name]):
                    ours_took = [PATIENCE_RATIO.get(name, 2) * run.seconds for run in runs["bader-stream"]]
                    measurements.append(
                        measure(commands[method], max(PATIENCE_SECONDS, *ours_took) if ours_took else 3600)
                    )
    rows = []
    for method, measurements in runs.items():
        seconds, peak = statistics.median(run.seconds for run in measurements), max(run.peak_mb for run in measurements)
        ratio = statistics.median(run.seconds for run in runs["bader-stream"]) / seconds
        notes = re.findall(r"Checkpoints took .*|The chains .*|going on to .*", measurements[0].output)
        note = " ".join(notes) if measurements[0].finished else "stopped unfinished"
        rows.append(
            {"input": name, "method": method, "seconds": seconds, "peak MB": peak, "ours / theirs": ratio, "": note}
        )
    return rows


def warm_caches(folder: Path) -> None:
    """edgePython compiles kernels in its first run, as we do."""
    measure([*COMMAND, "demo", "--out", folder / "demo"])
    write_input("pasilla", folder)
    methods.run_all(methods.available(["edgePython"]), [folder])


def first_run() -> None:
    with scratch() as folder:
        cold, warm = (measure([*COMMAND, "demo", "--out", folder / name], NUMBA_CACHE_DIR=str(folder)) for name in "ab")
    show("A first run", [{"extra seconds to compile": cold.seconds - warm.seconds, "peak MB": cold.peak_mb}])


def sweep(quick: bool) -> None:
    counts = simulated(10 * SEGMENT, 8)
    sampler, chain = (
        sampler_class("fast")(Design.of_two_groups(4, np.ones(8)), 1),
        HyperChain(0, len(counts), Settings.of(ChainOptions())),
    )
    state = SegmentArray((10, *sampler.segment_shape), sampler.dtype, None).data
    for segment, segment_counts in enumerate(np.split(counts, 10)):
        sampler.start(state[segment], segment_counts, 0, segment)
    x = np.random.default_rng(0).random(counts.size, np.float32)
    y, times = x.copy(), []
    for _ in range(400 if quick else 5300):
        started = time.perf_counter()
        sums = sampler.sweep(state, chain.broadcast(), 0, 0)
        swept = time.perf_counter()
        np.exp(x, out=y)
        times.append((swept - started, time.perf_counter() - swept))
        chain.update(sums)
    ours, exp = np.mean(times[chain.warmup :], axis=0) / counts.size * 1e9
    show(
        "A sweep after warm-up, 10,240 genes by 8",
        [{"ns per count": ours, "numpy's float32 exp": exp, "ratio": ours / exp}],
    )


def main() -> None:
    options = parser(__doc__)
    options.add_argument("inputs", nargs="*", help=f"any of {', '.join(INPUTS)}; default all")
    options.add_argument("--peers", nargs="*", default=[], help=f"further ones, of {', '.join(methods.PEERS)}")
    options.add_argument("--first-run", action="store_true", help="also time a run that compiles its kernels")
    arguments = options.parse_args()
    if arguments.first_run:
        first_run()
    if not arguments.quick:
        with scratch() as folder:
            warm_caches(folder)
    sweep(arguments.quick)
    for name in ["pasilla"] if arguments.quick else arguments.inputs or INPUTS:
        peers = methods.available(list(dict.fromkeys([*INPUTS[name], *arguments.peers])))
        show(f"Whole process: {name}", race(name, peers, 1 if arguments.quick else REPEATS.get(name, 1)))


if __name__ == "__main__":
    main()
