"""Large runs: memory, streaming, growth with size, and workers."""

import logging
import re
import statistics
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

import bader_stream as bs
from bader_stream.model.simulation import paper_design
from benchmarks.common import COMMAND, measure, parser, scratch, show

SHORT = {"warmup": 20, "draws": 20}
SHORT_ITERATIONS = 80


@contextmanager
def logged() -> Iterator[list[str]]:
    """Collects the package's messages, the debug ones too."""
    messages: list[str] = []
    handler = logging.Handler()
    handler.emit = lambda record: messages.append(record.getMessage())  # type: ignore[method-assign]
    logging.getLogger("bader_stream").addHandler(handler)
    logging.getLogger("bader_stream.engine.sampling").setLevel(logging.DEBUG)
    try:
        yield messages
    finally:
        logging.getLogger("bader_stream").removeHandler(handler)


def sampling_seconds(text: str) -> float:
    """From the first iteration to the last, with the writing of draws."""
    return float(re.findall(r"iterations in ([\d.]+) s", text)[0])


def sample(counts: np.ndarray, **options: Any) -> float:
    groups = np.repeat(["A", "B"], counts.shape[1] // 2)
    with scratch() as folder, logged() as messages:
        bs.fit(counts, groups=groups, reference="A", out=folder, report=False, **options)
    return sampling_seconds("\n".join(messages))


def simulated(genes: int, libraries: int) -> np.ndarray:
    return np.concatenate([block.counts for block, _ in paper_design(genes, libraries // 2, 1)])


def memory(quick: bool) -> None:
    genes, budget = (30_000, "420MB") if quick else (5_000_000, "1GB")
    with scratch() as folder:
        made = measure([*COMMAND, "simulate", "--genes", genes, "--replicates", 6, "--out", folder])
        rows = [{"run": "simulate", "seconds": made.seconds, "peak MB": made.peak_mb}]
        for limit in (budget, "16GB"):
            run = [*COMMAND, "run", folder / "counts.tsv", "--samples", folder / "samples.csv", "--reference", "A"]
            run += ["--warmup", 10, "--draws", 10, "--memory", limit, "--checkpoint-every", 3600]
            found = measure([*run, "--out", folder / "run", "--overwrite"])
            row = {"run": f"--memory {limit}", "seconds": found.seconds, "peak MB": found.peak_mb}
            row["seconds per iteration"] = sampling_seconds(found.output) / 40
            rows.append(row | {"report MB": (folder / "run/report.html").stat().st_size / 1e6})
    show(f"{genes:,} genes by 12 libraries, from text to report", rows)


def growth(quick: bool) -> None:
    sizes = (
        [(2_000, 6), (4_000, 20)] if quick else [(20_000, 6), (200_000, 6), (2_000_000, 6), (20_000, 40), (20_000, 200)]
    )
    rows = []
    for genes, libraries in sizes:
        counts = simulated(genes, libraries)
        repeats = 1 if quick or counts.size > 5e6 else 3
        seconds = statistics.median(sample(counts, chains=1, threads=1, **SHORT) for _ in range(repeats))
        rows.append(
            {"genes": f"{genes:,}", "libraries": libraries, "ns": seconds / SHORT_ITERATIONS / counts.size * 1e9}
        )
    show("Time per count and iteration, one thread", [row | {"ratio": row["ns"] / rows[0]["ns"]} for row in rows])


def cluster(quick: bool) -> None:
    counts = simulated(10_000 if quick else 1_000_000, 8)
    pairs = [(sample(counts, threads=2, **SHORT), sample(counts, workers=2, **SHORT)) for _ in range(1 if quick else 3)]
    threads, workers = (statistics.median(own) / SHORT_ITERATIONS * 1e3 for own in zip(*pairs, strict=True))
    show(
        f"{len(counts):,} genes by 8 libraries, ms per iteration of two chains",
        [{"2 threads": threads, "2 workers": workers, "speed of workers": threads / workers}],
    )
    if quick:
        return
    # With one block on each worker, an iteration is almost all messages.
    rows = []
    for count in (1, 2, 4):
        tiny = simulated(1024 * count, 4)
        rows.append({"workers": count, "ms": sample(tiny, workers=count, warmup=0, draws=500, thin=1) / 500 * 1e3})
    show("An iteration with next to no work", rows)
    each, fixed = np.polyfit([row["workers"] for row in rows], [row["ms"] for row in rows], 1)
    projected = [
        {"genes": f"{genes:,}"}
        | {f"{n} workers": 2 * threads * genes / len(counts) / n + fixed + each * n for n in (2, 10, 100)}
        for genes in (20_000, 1_000_000, 20_000_000)
    ]
    show(f"Projected ms per iteration: work / workers + {fixed:.1f} + {each:.1f} × workers", projected)


def checkpoint_share(name: str, *inputs: Any, **options: Any) -> dict[str, Any]:
    """Fit at the defaults, and say how much of the time went to checkpoints."""
    with logged() as messages:
        started = time.perf_counter()
        bs.fit(*inputs, report=False, **options)
        seconds = time.perf_counter() - started
    cost = float(re.findall(r"Checkpoints took ([\d.]+) s", "\n".join(messages))[0])
    return {"run": name, "seconds": seconds, "in checkpoints": cost, "%": 100 * cost / seconds}


PARTS = {part.__name__: part for part in (memory, growth, cluster)}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default all")
    arguments = options.parse_args()
    for name in arguments.parts or PARTS:
        PARTS[name](arguments.quick)


if __name__ == "__main__":
    main()
