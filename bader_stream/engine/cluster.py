"""Genes held by the workers of a dask cluster. The client speaks to them once in a stretch of iterations."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bader_stream.base.errors import InputError, RunError
from bader_stream.base.wording import counted, flag
from bader_stream.engine import worker
from bader_stream.engine.connecting import POLL_SECONDS, connected, in_background, live_workers, run_on
from bader_stream.engine.plan import Plan, Share, plan_share, size_text, worker_budget
from bader_stream.engine.reserved_threads import ReservedThreads
from bader_stream.sampler.hyper.chain import HyperChain
from bader_stream.store import folder as folders
from bader_stream.store.geometry import column_width
from bader_stream.store.run_store import RunStore

log = logging.getLogger(__name__)

_WAIT_FOR_WORKERS_SECONDS = 60
# With fewer counts than this for each thread, messages take more of an iteration than the work does.
_COUNTS_WORTH_A_THREAD = 200_000


def _version_reader() -> Callable[[], dict[str, str]]:
    """A nested function travels by value, so it also runs on a worker that lacks this package."""

    def versions() -> dict[str, str]:
        import importlib

        found = {}
        for name in ("bader_stream", "numpy", "numba"):
            try:
                found[name] = importlib.import_module(name).__version__
            except ImportError:
                found[name] = "not installed"
        return found

    return versions


class ClusterGenes:
    """See `sampling.Genes`."""

    def __init__(self, store: RunStore, plan: Plan, client: Any) -> None:
        self.store, self.plan, self.client = store, plan, client
        self.folder = store.path.parent.absolute()
        self.token = ""
        self.addresses: list[str] = []
        """Of the workers that hold genes, in the order of the tree."""
        self.seen: set[str] = set()
        self.columns = -(-plan.size.genes // column_width(plan.size.genes))
        useful = min(self.columns, plan.size.genes * plan.size.libraries // _COUNTS_WORTH_A_THREAD)
        self.reserved_threads = ReservedThreads(client, max(1, min(useful, plan.resources.threads or useful)))

    def _ask(self, method: str, *arguments: Any, among: list[str] | None = None) -> dict[str, Any]:
        asked = self.addresses if among is None else among
        answers = run_on(self.client, asked, [*asked, *self.addresses], worker.serve, self.token, method, *arguments)
        for _, error in answers.values():
            if error is not None:
                raise error
        return {address: answers[address][0] for address in asked}

    def _wait_for_workers(self) -> list[str]:
        """For as long as the cluster's manager expects some, as from a queue."""
        if self.addresses:
            # Give the scheduler a moment to notice a loss.
            time.sleep(1)
        if not (found := live_workers(self.client)):
            log.info("Waiting for workers.")
        deadline = time.monotonic() + _WAIT_FOR_WORKERS_SECONDS
        while not found:
            if time.monotonic() > deadline and not getattr(self.client.cluster, "plan", None):
                raise RunError("The cluster has no workers. Start some with `dask worker`.")
            time.sleep(0.5)
            found = live_workers(self.client)
        return found

    def _usable(self, found: list[str]) -> dict[str, dict[str, Any]]:
        """A worker that cannot serve ends a run that has yet to start. One that comes later is left out."""
        ours, faults = _version_reader()(), {}
        for address, theirs in run_on(self.client, found, found, _version_reader()).items():
            if different := [name for name in ours if theirs[name] != ours[name]]:
                detail = ", ".join(f"{name} {theirs[name]} (here {ours[name]})" for name in different)
                faults[address] = f"The worker {address} has {detail}. Use one environment for all."
        alike = [address for address in found if address not in faults]
        described = self._ask("describe", self.folder, among=alike) if alike else {}
        for address, own in described.items():
            if own["cannot_see"] is not None:
                mend = "Put the run in an object store, or on a file system that every worker has under that same path."
                faults[address] = f"The worker {address} does not see {self.folder}. {own['cannot_see'] or mend}"
        if faults and (not self.seen or len(faults) == len(found)):
            raise InputError(next(iter(faults.values())))
        for address in faults.keys() - self.seen:
            log.warning(f"{faults[address]} It is left out.")
        self.seen = set(found)
        return {address: own for address, own in described.items() if address not in faults}

    def _homes(self, described: dict[str, dict[str, Any]]) -> dict[str, tuple[slice, Share]]:
        """Deal out whole columns of the store, in proportion to the workers' threads."""
        plan, size = self.plan, self.plan.size
        allowed = max(1, plan.resources.threads // len(described)) if plan.resources.threads else np.inf
        threads = [int(min(found["threads"], allowed)) for found in described.values()]
        width = column_width(size.genes)
        edges = np.rint(np.cumsum([0, *threads]) / sum(threads) * self.columns).astype(int) * width
        homes = {}
        for index, (address, found) in enumerate(described.items()):
            first, last = np.minimum(edges[index : index + 2], size.genes).tolist()
            budget = found["memory"]
            if plan.resources.memory or plan.resources.workers:
                budget = min(budget, worker_budget(plan.budget, size, len(described)))
            if last > first:
                share = plan_share(
                    last - first, size, plan.settings, threads[index], plan.resources.chunk_genes, budget
                )
                if plan.resources.memory and share.memory > budget:
                    raise InputError(
                        f"{flag('memory')} is the budget of the whole job, and leaves each of {len(described)} workers "
                        f"less than the {size_text(share.memory)} that it needs. Raise it, or leave it out."
                    )
                homes[address] = (slice(first, last), share)
        return homes

    def gather(self) -> None:
        if not self.seen:
            self.reserved_threads.take({})
        found, self.addresses = self._wait_for_workers(), []
        self.token = folders.new_token(self.folder)
        homes = self._homes(self._usable(found))
        self.addresses = list(homes)
        self.reserved_threads.take({address: share.threads for address, (_, share) in homes.items()})
        shares = [share for _, share in homes.values()]
        threads = sum(share.threads for share in shares)
        log.info(
            f"The genes are on {counted(len(homes), 'worker')} with {counted(threads, 'thread')}; "
            f"each takes up to {size_text(max(share.memory for share in shares))}"
            + (", and streams from scratch files." if any(share.out_of_core for share in shares) else ".")
        )
        # Workers that we start share this machine, whose temporary folder may be in memory.
        self._ask("open", self.folder, homes, self.plan.resources.joins_cluster or not isinstance(self.folder, Path))

    def could_grow(self) -> bool:
        return len(self.addresses) < self.columns and not self.seen.issuperset(live_workers(self.client))

    def advance(self, chains: list[HyperChain], iterations: int) -> None:
        (chains[:],) = self._ask("advance", chains, iterations, among=self.addresses[:1]).values()

    def call(self, method: str, *arguments: Any) -> None:
        self._ask(method, *arguments)

    def close(self) -> None:
        """Free the workers' memory and threads, if they can still be reached."""
        with suppress(Exception):
            if self.addresses:
                in_background(partial(self._ask, "close")).result(POLL_SECONDS)
        self.reserved_threads.leave()


@contextmanager
def cluster_genes(store: RunStore, plan: Plan) -> Iterator[ClusterGenes]:
    with connected(plan) as client, closing(ClusterGenes(store, plan, client)) as genes:
        yield genes
