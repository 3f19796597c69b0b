"""Genes held by the workers of a dask cluster. The client speaks to them once in a stretch of iterations."""

import itertools
import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

from bader_stream.base.background import in_background
from bader_stream.base.errors import InputError, RunError
from bader_stream.base.wording import counted, flag
from bader_stream.engine import worker
from bader_stream.engine.connecting import POLL_SECONDS, connected, live_workers, run_on
from bader_stream.engine.plan import Plan, plan_share, size_text, worker_budget
from bader_stream.engine.reserved_threads import ReservedThreads
from bader_stream.engine.worker import Assignment, Description, Request
from bader_stream.sampler.hyper.chain import HyperChain
from bader_stream.store import folder as folders
from bader_stream.store.geometry import column_width
from bader_stream.store.run_store import RunStore

log = logging.getLogger(__name__)

# A judgement: time for a worker that was just started to join, against a long wait on a cluster that has none.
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


def _useful_threads(plan: Plan, columns: int) -> int:
    """How many threads to ask of a cluster that can grow."""
    counts = plan.size.genes * plan.size.libraries
    useful = min(columns, counts // _COUNTS_WORTH_A_THREAD)
    if plan.resources.threads:
        useful = min(useful, plan.resources.threads)
    return max(1, useful)


def _expects_workers(manager: Any) -> bool:
    """A manager that keeps no `plan`, as dask-gateway's keeps none, may have asked for some."""
    if manager is None:
        return False
    return bool(getattr(manager, "plan", True))


def _log_assignments(assignments: dict[str, Assignment]) -> None:
    shares = [assignment.share for assignment in assignments.values()]
    threads = sum(share.threads for share in shares)
    most_memory = max(share.memory for share in shares)
    streams = any(share.out_of_core for share in shares)
    ending = ", and streams from scratch files." if streams else "."
    log.info(
        f"The genes are on {counted(len(shares), 'worker')} with {counted(threads, 'thread')}; "
        f"each takes up to {size_text(most_memory)}{ending}"
    )


class ClusterGenes:
    """See `sampling.Genes`."""

    def __init__(self, store: RunStore, plan: Plan, client: Any) -> None:
        self.store = store
        self.plan = plan
        self.client = client
        self.folder = store.path.parent.absolute()
        self.token = ""
        self.addresses: list[str] = []
        """Of the workers that hold genes, in the order of the tree."""
        self.seen: set[str] = set()
        """The workers that were there at the last `assign_partitions`, usable or not."""
        self.columns = math.ceil(plan.size.genes / column_width(plan.size.genes))
        self.reserved_threads = ReservedThreads(client, _useful_threads(plan, self.columns))

    def _ask(self, request: Request, *arguments: Any, among: list[str] | None = None) -> dict[str, Any]:
        asked = self.addresses if among is None else among
        needed = [*asked, *self.addresses]
        answers = run_on(self.client, asked, needed, worker.serve, self.token, request, *arguments)
        for _, error in answers.values():
            if error is not None:
                raise error
        return {address: answers[address][0] for address in asked}

    def _wait_for_workers(self) -> list[str]:
        """For as long as the cluster's manager expects some, as from a queue."""
        if self.addresses:
            # Give the scheduler a moment to notice a loss.
            time.sleep(1)
        found = live_workers(self.client)
        if not found:
            log.info("Waiting for workers. If none has been asked for, stop this, scale the cluster up, and resume.")
        deadline = time.monotonic() + _WAIT_FOR_WORKERS_SECONDS
        while not found:
            if time.monotonic() > deadline and not _expects_workers(self.client.cluster):
                raise RunError("The cluster has no workers. Start some with `dask worker`.")
            time.sleep(0.5)
            found = live_workers(self.client)
        return found

    def _version_faults(self, addresses: list[str]) -> dict[str, str]:
        """A message for each worker whose packages differ from the client's."""
        read_versions = _version_reader()
        ours = read_versions()
        faults = {}
        for address, theirs in run_on(self.client, addresses, addresses, read_versions).items():
            different = [name for name in ours if theirs[name] != ours[name]]
            if different:
                detail = ", ".join(f"{name} {theirs[name]} (here {ours[name]})" for name in different)
                faults[address] = f"The worker {address} has {detail}. Use one environment for all."
        return faults

    def _usable(self, found: list[str]) -> dict[str, Description]:
        """A worker that cannot serve ends a run that has yet to start. One that comes later is left out."""
        faults = self._version_faults(found)
        compatible = [address for address in found if address not in faults]
        described: dict[str, Description] = {}
        if compatible:
            described = self._ask(Request.DESCRIBE, self.folder, among=compatible)
        for address, description in described.items():
            if not description.sees_folder:
                remedy = description.access_error or (
                    "Put the run in an object store, or on a file system that every worker has under that same path."
                )
                faults[address] = f"The worker {address} does not see {self.folder}. {remedy}"
        if faults and (not self.seen or len(faults) == len(found)):
            raise InputError(next(iter(faults.values())))
        for address in faults.keys() - self.seen:
            log.warning(f"{faults[address]} It is left out.")
        self.seen = set(found)
        return {address: description for address, description in described.items() if address not in faults}

    def _deal_genes(self, threads: list[int]) -> list[slice]:
        """A range for each worker: whole columns of the store, in proportion to its threads. It may be empty."""
        genes = self.plan.size.genes
        fractions = np.cumsum([0, *threads]) / sum(threads)
        column_edges = np.rint(fractions * self.columns).astype(int)
        gene_edges = np.minimum(column_edges * column_width(genes), genes).tolist()
        return [slice(start, stop) for start, stop in itertools.pairwise(gene_edges)]

    def _assign(self, described: dict[str, Description]) -> dict[str, Assignment]:
        """For the workers that get any genes."""
        plan = self.plan
        resources = plan.resources
        workers = len(described)
        threads = [description.threads for description in described.values()]
        if resources.threads:
            allowed = max(1, resources.threads // workers)
            threads = [min(count, allowed) for count in threads]

        assignments = {}
        for address, thread_count, genes in zip(described, threads, self._deal_genes(threads), strict=True):
            gene_count = genes.stop - genes.start
            if gene_count == 0:
                continue
            budget = described[address].memory
            if resources.memory or resources.workers:
                budget = min(budget, worker_budget(plan.budget, plan.size, workers))
            share = plan_share(gene_count, plan.size, plan.settings, thread_count, resources.chunk_genes, budget)
            if resources.memory and share.memory > budget:
                raise InputError(
                    f"{flag('memory')} is the budget of the whole job, and leaves each of {workers} workers "
                    f"less than the {size_text(share.memory)} that it needs. Raise it, or leave it out."
                )
            assignments[address] = Assignment(genes, share)
        return assignments

    def assign_partitions(self) -> None:
        if not self.seen:
            # The waiting tasks make an adaptive cluster start its first workers.
            self.reserved_threads.take({})
        found = self._wait_for_workers()
        self.addresses = []
        self.token = folders.new_token(self.folder)
        assignments = self._assign(self._usable(found))
        self.addresses = list(assignments)
        threads = {address: assignment.share.threads for address, assignment in assignments.items()}
        self.reserved_threads.take(threads)
        _log_assignments(assignments)
        # Workers that we start share this machine, whose temporary folder may be in memory.
        use_worker_disk = self.plan.resources.joins_cluster or not self.folder.on_disk
        self._ask(Request.OPEN, self.folder, assignments, use_worker_disk)

    def could_grow(self) -> bool:
        return len(self.addresses) < self.columns and not self.seen.issuperset(live_workers(self.client))

    def advance(self, chains: list[HyperChain], iterations: int) -> None:
        """The root of the tree advances copies of the chains, which then replace those in the list."""
        root = self.addresses[0]
        answers = self._ask(Request.ADVANCE, chains, iterations, among=[root])
        chains[:] = answers[root]

    def call(self, method: str, *arguments: Any) -> None:
        self._ask(Request.CALL, method, *arguments)

    def close(self) -> None:
        """Free the workers' memory and threads, if they can still be reached."""
        with suppress(Exception):
            if self.addresses:
                in_background(partial(self._ask, Request.CLOSE)).result(POLL_SECONDS)
        self.reserved_threads.leave()


@contextmanager
def cluster_genes(store: RunStore, plan: Plan) -> Iterator[ClusterGenes]:
    with connected(plan) as client, closing(ClusterGenes(store, plan, client)) as genes:
        yield genes
