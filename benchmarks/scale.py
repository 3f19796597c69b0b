"""Large runs: growth with size, and the memory for exons and for cells."""

import statistics
from typing import Any

import numpy as np
import pandas as pd

import bader_stream as bs
from bader_stream.base.spans import spans
from benchmarks import methods
from benchmarks.common import COMMAND, logged, measure, run_parts, sampling_seconds, scratch, show, simulated

SHORT = {"warmup": 32, "draws": 64}
SHORT_ITERATIONS = 96


def sample(counts: np.ndarray, **options: Any) -> float:
    groups = np.repeat(["A", "B"], counts.shape[1] // 2)
    with scratch() as folder, logged() as messages:
        bs.fit(counts, groups=groups, reference="A", out=folder, report=False, **options)
    return sampling_seconds("\n".join(messages))


def growth(quick: bool) -> None:
    sizes = [(2_000, 6), (4_000, 20)] if quick else [(20_000, 6), (2_000_000, 6), (20_000, 200)]
    rows = []
    for genes, libraries in sizes:
        counts = simulated(genes, libraries)
        repeats = 1 if quick or counts.size > 5e6 else 3
        seconds = statistics.median(sample(counts, chains=1, threads=1, **SHORT) for _ in range(repeats))
        rows.append(
            {"genes": f"{genes:,}", "libraries": libraries, "ns": seconds / SHORT_ITERATIONS / counts.size * 1e9}
        )
    show("Time per count and iteration, one thread", [row | {"ratio": row["ns"] / rows[0]["ns"]} for row in rows])


def exons(quick: bool) -> None:
    rows, budget = (8000, "420MB") if quick else (2_000_000, "1GB")
    with scratch() as folder:
        counts = pd.DataFrame(simulated(rows, 12), [f"gene{row // 10}:{row % 10:03}" for row in range(rows)])
        methods.write_dataset(folder, counts.add_prefix("s").sample(frac=1, random_state=0), 6)
        run = [
            *COMMAND,
            "run",
            folder / "counts.tsv",
            "--samples",
            folder / "samples.csv",
            "--reference",
            "A",
            "--usage",
        ]
        found = measure([*run, "--warmup", 10, "--draws", 10, "--memory", budget, "--out", folder / "run"])
    show(
        f"A short usage run of {rows:,} unsorted exons by 12, with --memory {budget}",
        [{"seconds": found.seconds, "peak MB": found.peak_mb}],
    )


def cells(quick: bool) -> None:
    """Each cell has 500 counts, in 500 genes. The 40 samples have 10 types of cell."""
    import anndata
    import h5py

    count, rng = 5000 if quick else 1_000_000, np.random.default_rng(0)
    sample, kind = rng.integers(40, size=count), rng.integers(1 if quick else 10, size=count)
    obs = pd.DataFrame({"sample": sample, "condition": np.array(["A", "B"])[sample % 2], "kind": kind}).astype(
        "category"
    )
    with scratch() as folder:
        var = pd.DataFrame(index=[f"g{gene}" for gene in range(20_000)])
        anndata.AnnData(None, obs.add_prefix("cell", axis=0), var).write_h5ad(folder / "cells.h5ad")
        with h5py.File(folder / "cells.h5ad", "r+") as file:
            group = file.create_group("X")
            group.attrs.update({"encoding-type": "csr_matrix", "encoding-version": "0.1.0", "shape": (count, 20_000)})
            group["indptr"] = np.arange(count + 1) * 500
            data, indices = (
                group.create_dataset(name, (count * 500,), kind) for name, kind in (("data", "f4"), ("indices", "i4"))
            )
            for part in spans(0, count * 500, 5_000_000):
                data[part], indices[part] = (
                    1,
                    np.arange(part.start, part.stop) % 500 * 40 + rng.integers(40, size=part.stop - part.start),
                )
        check = [*COMMAND, "check", folder / "cells.h5ad", "--pseudobulk", "sample", "--by", "kind", "--reference", "A"]
        found = measure([*check, "--memory", "1GB"])
    show(
        f"Summing {count:,} cells by 20,000 genes, with --memory 1GB",
        [{"seconds": found.seconds, "peak MB": found.peak_mb}],
    )


def main() -> None:
    run_parts(__doc__, growth, exons, cells)


if __name__ == "__main__":
    main()
