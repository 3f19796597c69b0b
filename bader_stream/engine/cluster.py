"""Genes held by the workers of a dask cluster. The client speaks to them once in a stretch of iterations."""

import itertools
import logging
import math
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

from bader_stream.base.background import in_background
from bader_stream.base.errors import InputError
from bader_stream.base.wording import counted, flag
from bader_stream.engine.connecting import POLL_SECONDS, connected, live_workers
from bader_stream.engine.plan import Plan, plan_share, size_text, worker_budget
from bader_stream.engine.reserved_threads import ReservedThreads
from bader_stream.engine.roster import Roster
from bader_stream.engine.worker import Assignment, Description, Request
from bader_stream.sampler.hyper.chain import HyperChain
from bader_stream.store.geometry import column_width
from bader_stream.store.run_store import RunStore

log = logging.getLogger(__name__)

# With fewer counts than this for each thread, messages take more of an iteration than the work does.
_COUNTS_WORTH_A_THREAD = 200_000


def _useful_threads(plan: Plan, columns: int) -> int:
    """How many threads to ask of a cluster that can grow."""
    counts = plan.size.genes * plan.size.libraries
    useful = min(columns, counts // _COUNTS_WORTH_A_THREAD)
    if plan.resources.threads:
        useful = min(useful, plan.resources.threads)
    return max(1, useful)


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

    def __init__(self, store: RunStore, plan: Plan, roster: Roster) -> None:
        self.store = store
        self.plan = plan
        self.roster = roster
        self.client = roster.client
        self.addresses: list[str] = []
        """Of the workers that hold genes, in the order of the tree."""
        self.columns = math.ceil(plan.size.genes / column_width(plan.size.genes))
        self.reserved_threads = ReservedThreads(self.client, _useful_threads(plan, self.columns))

    def _ask(self, request: Request, *arguments: Any, among: list[str] | None = None) -> dict[str, Any]:
        asked = self.addresses if among is None else among
        return self.roster.ask(asked, request, *arguments, also_needed=self.addresses)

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
        if not self.roster.seen:
            # The waiting tasks make an adaptive cluster start its first workers.
            self.reserved_threads.take({})
        if self.addresses:
            # Give the scheduler a moment to notice a loss.
            time.sleep(1)
        self.addresses = []
        self.roster.renew_token()
        assignments = self._assign(self.roster.usable())
        self.addresses = list(assignments)
        threads = {address: assignment.share.threads for address, assignment in assignments.items()}
        self.reserved_threads.take(threads)
        _log_assignments(assignments)
        self._ask(Request.OPEN, self.roster.folder, assignments, self.roster.uses_worker_disks)

    def could_grow(self) -> bool:
        return len(self.addresses) < self.columns and not self.roster.seen.issuperset(live_workers(self.client))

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
    with connected(plan) as client, closing(ClusterGenes(store, plan, Roster(client, store, plan))) as genes:
        yield genes
