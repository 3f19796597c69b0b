"""Ours and the peers behind one interface: a folder of counts in, a score and an FDR for each gene out."""

import functools
import importlib.util
import math
import os
import shutil
import subprocess
import sys
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bader_stream as bs
from bader_stream.base.spans import spans
from bader_stream.options.declared import DEFAULT_DRAWS
from bader_stream.posterior.calling import CALL_LFSR, CALL_S_VALUE, NEAR_CERTAIN
from benchmarks import held_out
from benchmarks.common import scratch

PEERS = ("DESeq2", "edgeR", "limma", "DSS", "EBSeq", "PyDESeq2", "pylimma", "edgePython", "sva")
# Studies of accuracy leave out the rest unless asked: EBSeq is slow, and the ports repeat their originals' methods.
QUICK_PEERS = PEERS[:4]
OURS: dict[str, dict[str, Any]] = {
    "bader-stream": {},
    "bader-stream 0.3": {"model": "adaptive-0.3"},
    "bader-stream robust": {"model": "robust"},
    "bader-stream hidden": {"hidden_factors": "auto"},
    "bader-stream random": {"random": "donor"},
    "bader-stream block": {"block": "donor"},
    "bader-stream paper": {"model": "paper", "draws": DEFAULT_DRAWS},
}

# The R package that a peer needs, where it has another name. limma's duplicateCorrelation calls statmod.
_PACKAGES = {"duplicateCorrelation": "statmod", "duplicateCorrelation once": "statmod"}
_PYTHON_PEERS = ("PyDESeq2", "pylimma", "edgePython")
_SCRIPTS = Path(__file__).parent / "peers"
# Loading DESeq2, or our kernels, costs as much as several small fits.
_MOST_FOLDERS_PER_PROCESS = 100


@functools.cache
def is_installed(peer: str) -> bool:
    if peer in _PYTHON_PEERS:
        return importlib.util.find_spec(peer.lower()) is not None
    test = f"quit(status = !nzchar(system.file(package = '{_PACKAGES.get(peer, peer)}')))"
    return bool(shutil.which("Rscript")) and not subprocess.run(["Rscript", "-e", test]).returncode


def available(names: Sequence[str]) -> list[str]:
    if missing := [name for name in names if name not in OURS and not is_installed(name)]:
        print(f"Missing, and left out: {', '.join(missing)}. docs/benchmarks.md says how to install them.")
    return [name for name in names if name not in missing]


def command(method: str, folders: list[Path], cores: int = 1) -> list[Any]:
    if method in OURS:
        return [sys.executable, "-m", "benchmarks.methods", method, *folders]
    if method in _PYTHON_PEERS:
        return [sys.executable, _SCRIPTS / f"run_{method.lower()}.py", str(cores), *folders]
    return ["Rscript", _SCRIPTS / "peers.R", method, *folders]


def write_dataset(folder: Path, counts: pd.DataFrame, n_a: int, **columns: Any) -> None:
    """The first `n_a` libraries are group A."""
    folder.mkdir(parents=True, exist_ok=True)
    counts.to_csv(folder / "counts.tsv", sep="\t", index_label="gene_id")
    groups = np.repeat(["A", "B"], [n_a, counts.shape[1] - n_a])
    pd.DataFrame({"sample": counts.columns, "condition": groups, **columns}).to_csv(folder / "samples.csv", index=False)


def result_path(method: str, folder: Path) -> Path:
    return folder / f"{method}.tsv"


def run_all(methods: Iterable[str], folders: list[Path], processes: int | None = None) -> None:
    """By default, one process on each core. A result that is in its folder is kept, so a study can be continued."""
    processes = processes or os.cpu_count() or 1
    jobs = []
    for method in methods:
        lacking = [folder for folder in folders if not result_path(method, folder).exists()]
        if lacking:
            per_process = min(math.ceil(len(lacking) / processes), _MOST_FOLDERS_PER_PROCESS)
            jobs += [command(method, lacking[span]) for span in spans(0, len(lacking), per_process)]

    def run(job: list[Any]) -> None:
        done = subprocess.run(job, capture_output=True, text=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
        if done.returncode:
            raise RuntimeError(f"{job[:4]} failed:\n{done.stderr[-2000:]}")

    with ThreadPoolExecutor(processes) as pool:
        list(pool.map(run, jobs))


def result(method: str, folder: Path) -> pd.DataFrame:
    """A gene that the method did not test comes last, and is never called."""
    return pd.read_csv(result_path(method, folder), sep="\t").fillna(
        {"score": 1.0, "fdr": 1.0, "not_de": 1.0, "stat": 0.0}
    )


def _predictive(fit: bs.Fit, gene_ids: pd.Series, folder: Path) -> pd.DataFrame:
    """How well the draws foretell the held-out libraries, in the rows of the genes that are scored."""
    rest = pd.read_csv(folder / held_out.FILE, sep="\t")
    rest = rest[rest.scored]
    changes = fit.draws.log2_fold_change.load().sel(gene=gene_ids[rest.index].to_numpy())
    draws = np.log(2) * changes.transpose(..., "gene").to_numpy().reshape(-1, len(rest))
    return pd.DataFrame(held_out.predictive(draws, rest.difference.to_numpy(), rest.error.to_numpy()), rest.index)


def _findings(fit: bs.Fit, folder: Path) -> pd.DataFrame:
    table = fit.results()
    found = pd.DataFrame(
        {
            # The order of `Fit.top`.
            "score": table.lfsr.clip(NEAR_CERTAIN) - 1e-9 * table.stat.abs(),
            # The lowest level at which the gene is called, with the cap on its lfsr at twice the level.
            "fdr": np.maximum(table.s_value, table.lfsr * CALL_S_VALUE / CALL_LFSR),
            "not_de": 1 - table.prob_de,
            "change": table.log2_fold_change,
            "stat": table.stat,
            "call": table.call != "none",
            "warned": any("could be chance" in line for line in fit.warnings),
            "converged": fit.converged,
            "draws": fit.draws.sizes["draw"],
        }
    )
    if "log2_fold_change_unshrunk" in table:
        found["unshrunk"] = table.log2_fold_change_unshrunk
        found["p_adjusted"] = table.p_adjusted
        found["zero_interval"] = (table.ci_low == 0) & (table.ci_high == 0)
    if (folder / held_out.FILE).exists():
        found["unchanged"] = fit.results(unchanged_within=1).unchanged
        found = found.join(_predictive(fit, table.gene_id, folder))
    return found


def _run_ours(method: str, folder: Path) -> None:
    with scratch() as out:
        options = {"reference": "A", "threads": 1, "report": False, "quiet": True}
        options |= OURS[method]
        if "block" in pd.read_csv(folder / "samples.csv"):
            options["block"] = "block"
        if (folder / "design.txt").exists():
            formula, term = (folder / "design.txt").read_text().splitlines()
            options |= {"reference": None, "design": formula, "test": term}
        fit = bs.fit(folder / "counts.tsv", folder / "samples.csv", out=out, **options)
        if (folder / "sets.gmt").exists():
            fit.enrich(folder / "sets.gmt", quiet=True).to_csv(folder / f"{method} sets.tsv", sep="\t", index=False)
        found = _findings(fit, folder)
    # Renamed once it is whole, so that an interrupted study caches no half of a result.
    partial = folder / f"{method}.partial"
    found.to_csv(partial, sep="\t", index=False, na_rep="NA")
    partial.replace(result_path(method, folder))


if __name__ == "__main__":
    for name in sys.argv[2:]:
        _run_ours(sys.argv[1], Path(name))
