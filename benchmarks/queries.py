"""Queries on a run of a million genes, each in a process of its own; and what checkpoints cost."""

import re
import sys
import time
from typing import Any

import bader_stream as bs
from benchmarks.common import logged, measure, parser, public, scratch, show, simulated

# Bytes read are counted by the system, and after the package has been imported.
TEMPLATE = """
import time, numpy, psutil, bader_stream as bs
bs.open({folder!r})
read, started = psutil.Process().io_counters().read_chars, time.perf_counter()
fit = bs.open({folder!r})
{query}
print(time.perf_counter() - started, psutil.Process().io_counters().read_chars - read)
"""
QUERIES = {
    "`bs.open`": "",
    "One gene's draws": "fit.draws.gamma.sel(gene='5000').values",
    "`prob_above(1)`": "fit.prob_above(1)",
    "The same in lazy xarray": "(abs(fit.draws.log2_fold_change) > 1).mean(['chain', 'draw']).compute()",
    "5,000 gene sets of 10 to 500": (
        "rng = numpy.random.default_rng(0)\n"
        "fit.enrich({str(i): rng.integers(1, fit.store.genes, rng.integers(10, 500)) for i in range(5000)}, quiet=True)"
    ),
}


def checkpoint_share(name: str, *inputs: Any, **options: Any) -> dict[str, Any]:
    """Fit at the defaults, and say how much of the time went to checkpoints."""
    with logged() as messages:
        started = time.perf_counter()
        bs.fit(*inputs, report=False, **options)
        seconds = time.perf_counter() - started
    cost = float(re.findall(r"Checkpoints took ([\d.]+) s", "\n".join(messages))[0])
    return {"run": name, "seconds": seconds, "in checkpoints": cost, "%": 100 * cost / seconds}


def main() -> None:
    quick = parser(__doc__).parse_args().quick
    counts = simulated(6000 if quick else 1_000_000, 8)
    with scratch() as folder:
        length = {"warmup": 50, "draws": 500, "thin": 1}
        bs.fit(counts, groups=list("AAAABBBB"), reference="A", out=folder, report=False, quiet=True, **length)
        size = sum(path.stat().st_size for path in (folder / "posterior.zarr").rglob("*"))
        rows = []
        for name, query in list(QUERIES.items())[: 2 if quick else None]:
            found = measure([sys.executable, "-c", TEMPLATE.format(folder=str(folder), query=query)])
            seconds, read = map(float, found.output.split()[-2:])
            rows.append(
                {"query": name, "seconds": seconds, "% of store read": 100 * read / size, "peak MB": found.peak_mb}
            )
        draws = bs.open(folder).store.progress.committed_draws
    show(f"A store of {len(counts):,} genes and 2 × {draws} draws, {size / 1e6:,.0f} MB", rows)

    files = public("pasilla") / "counts.tsv", public("pasilla") / "samples.csv"
    with scratch() as folder:
        show("Checkpoints in a default run", [checkpoint_share("pasilla", *files, reference="untreated", out=folder)])


if __name__ == "__main__":
    main()
