"""Workers: what an iteration's messages cost, how workers compare with threads, and a run in a bucket."""

import contextlib
import logging
import sys
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import bader_stream as bs
from bader_stream.engine.cluster import ClusterGenes
from benchmarks.common import run_parts, show, simulated
from benchmarks.scale import SHORT, SHORT_ITERATIONS, sample

ITERATIONS = 1000


def _counters() -> tuple[float, int]:
    """This process's CPU time, and the messages that it has sent and received since the first call."""
    import time

    from distributed.comm.tcp import TCP

    if not hasattr(TCP, "messages"):
        TCP.messages = 0

        def counting(method: Any) -> Any:
            async def call(*arguments: Any, **options: Any) -> Any:
                TCP.messages += 1
                return await method(*arguments, **options)

            return call

        TCP.read, TCP.write = counting(TCP.read), counting(TCP.write)
    return time.process_time(), TCP.messages


def _costs(workers: int, iterations: int) -> dict[str, float]:
    """Each worker has one segment, and sweeps one tile of it. The client shares its process with the scheduler."""
    from distributed import Client

    counts, advance, found = simulated(1024 * workers, 4), ClusterGenes.advance, {}

    def idle_genes() -> None:
        from bader_stream.sampler.fast import sampler

        whole = sampler.sweep_two_groups
        sampler.sweep_two_groups = lambda state, *rest: (state[:, 1, sampler.rows.EFFORT].fill(0), whole(state, *rest))[
            1
        ]

    def measured(genes: ClusterGenes, chains: Any, count: int) -> None:
        if not found:
            genes.client.run(idle_genes)
            advance(genes, chains, 20)
            before, started = [*genes.client.run(_counters).values(), _counters()], time.perf_counter()
            # Stretches are half a second long.
            stretch = max(1, int(0.5 / (0.0004 * workers)))
            for _ in range(stretches := -(-iterations // stretch)):
                advance(genes, chains, stretch)
            seconds, after = time.perf_counter() - started, [*genes.client.run(_counters).values(), _counters()]
            cpu, messages = (np.array(after) - before).T / (stretches * stretch)
            found.update({"workers": workers, "messages, busiest": messages.max(), "CPU ms, busiest": 1e3 * cpu.max()})
            found.update({"CPU ms, a leaf": 1e3 * cpu[:-1].min(), "CPU ms, client and scheduler": 1e3 * cpu[-1]})
            found["wall ms on these cores"] = 1e3 * seconds / (stretches * stretch)
        raise KeyboardInterrupt

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    client = Client(n_workers=workers, threads_per_worker=1, memory_limit=0, set_as_default=False, **local)
    with client, mock.patch.object(ClusterGenes, "advance", measured), contextlib.suppress(KeyboardInterrupt):
        sample(counts, client=client, warmup=0, draws=10 * iterations, keep="none")
    return found


def messages(quick: bool) -> None:
    rows = [_costs(workers, 50 if quick else ITERATIONS) for workers in ((2,) if quick else (4, 8, 16))]
    show("An iteration of two chains with next to no work", rows)
    counts = simulated(3000 if quick else 1_000_000, 8)
    ways = [{"threads": 2}] * 2 if quick else [{"threads": 2}, {"workers": 2}]
    threads, workers = (sample(counts, **way, **SHORT) / SHORT_ITERATIONS * 1e3 for way in ways)
    show(
        f"{len(counts):,} genes by 8 libraries, ms per iteration of two chains",
        [{"2 threads": threads, "2 workers": workers, "speed of workers": threads / workers}],
    )
    level = rows[-1]["CPU ms, busiest"]
    projected = [
        {"genes": f"{genes:,}"}
        | {f"{n} workers": 2 * threads * genes / len(counts) / n + level * n.bit_length() for n in (2, 10, 100)}
        for genes in (100_000, 1_000_000, 20_000_000)
    ]
    show(f"Projected ms per iteration: work / workers + {level:.2f} × the tree's levels", projected)


def _bucket_server() -> contextlib.AbstractContextManager[Any]:
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    from support.object_store import serving

    return serving()


def bucket(quick: bool) -> None:
    counts = simulated(3000 if quick else 1_000_000, 8)
    with _bucket_server() as server:
        options = {"reference": "A", "report": False, "quiet": True} | ({"draws": 20, "warmup": 20} if quick else {})
        run = bs.fit(counts, groups=np.repeat(["A", "B"], 4), out="s3://lab/run", **options)
        rows = [{"what": "the run", "requests": len(server.requests)}]
        size, gene = sum(run.store.path.files().values()), run.top(1).gene_id[0]
        server.requests.clear()
        bs.open("s3://lab/run").draws.gamma.sel(gene=gene).compute()
        share = 100 * sum(request[2] for request in server.requests) / size
        rows.append({"what": "one gene's draws", "requests": len(server.requests), "% of the store read": share})
    show(f"{len(counts):,} genes in a bucket, whose store has {size / 1e6:,.0f} MB", rows)


class _Outage:
    """From the first write of draws, every request fails for so many seconds. The first checkpoint then stalls."""

    def __init__(self, seconds: float, stall_seconds: float) -> None:
        self.seconds = seconds
        self.stall_seconds = stall_seconds
        self.end: float | None = None
        self.refused = 0
        self.stalled = 0

    def refuse(self, request: dict[str, Any]) -> tuple[str, str] | None:
        if self.end is None and "/gamma/c/" in request["PATH_INFO"]:
            self.end = time.monotonic() + self.seconds
        if self.end is None or time.monotonic() > self.end:
            return None
        self.refused += 1
        return "503 Service Unavailable", ""

    def stall(self, request: dict[str, Any]) -> bool:
        if self.stalled or not request["PATH_INFO"].endswith("chains.json"):
            return False
        self.stalled += 1
        time.sleep(self.stall_seconds)
        return True


def outage(quick: bool) -> None:
    counts = simulated(3000, 8)
    options = {"groups": np.repeat(["A", "B"], 4), "reference": "A", "report": False, "quiet": True}
    trouble = _Outage(1, 0.5) if quick else _Outage(90, 3600)
    local = bs.fit(counts, **options)
    with _bucket_server() as server:
        server.trouble, server.delay = trouble.refuse, trouble.stall
        started = time.monotonic()
        remote = bs.fit(counts, out="s3://lab/outage", **options)
        row = {"seconds": time.monotonic() - started, "requests refused": trouble.refused, "stalled": trouble.stalled}
        row["the draws of a local run"] = remote.draws.equals(local.draws)
    show(f"A run through an outage of {trouble.seconds} s, and a request that is never answered", [row])


def main() -> None:
    run_parts(__doc__, messages, bucket, outage)


if __name__ == "__main__":
    main()
