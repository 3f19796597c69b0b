"""The joint chain's genes on a dask cluster. The client speaks to the workers once in a stretch of iterations."""

import itertools
import logging
import time
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from bader_stream.base.background import in_background
from bader_stream.base.errors import InputError, WorkersLost
from bader_stream.base.wording import counted, flag
from bader_stream.engine.connecting import POLL_SECONDS, live_workers
from bader_stream.engine.plan import Plan, plan_share, size_text, worker_budget
from bader_stream.engine.roster import Roster
from bader_stream.engine.worker import Assignment, Description, Request
from bader_stream.sampler.hyper.chain import HyperChain
from bader_stream.store.geometry import column_count, column_width
from bader_stream.store.run_store import RunStore

log = logging.getLogger(__name__)


def _deal_genes(plan: Plan, threads: list[int]) -> list[slice]:
    """A range for each worker: whole columns of the store, in proportion to its threads. It may be empty."""
    genes = plan.chain_genes
    fractions = np.cumsum([0, *threads]) / sum(threads)
    column_edges = np.rint(fractions * column_count(genes)).astype(int)
    gene_edges = np.minimum(column_edges * column_width(genes), genes).tolist()
    return [slice(start, stop) for start, stop in itertools.pairwise(gene_edges)]


def _assign(plan: Plan, described: dict[str, Description]) -> dict[str, Assignment]:
    """The genes, threads and memory of each worker that gets any genes."""
    resources = plan.resources
    workers = len(described)
    threads = [description.threads for description in described.values()]
    if resources.threads:
        allowed = max(1, resources.threads // workers)
        threads = [min(count, allowed) for count in threads]

    assignments = {}
    for address, thread_count, genes in zip(described, threads, _deal_genes(plan, threads), strict=True):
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


def holds_state(plan: Plan, roster: Roster) -> bool:
    """Whether the workers that are there can keep the joint chain's state in memory."""
    roster.renew_token()
    while True:
        with suppress(WorkersLost):
            assignments = _assign(plan, roster.usable())
            return not any(assignment.share.out_of_core for assignment in assignments.values())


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

    def _ask(self, request: Request, *arguments: Any, among: list[str] | None = None) -> dict[str, Any]:
        asked = self.addresses if among is None else among
        return self.roster.ask(asked, request, *arguments, also_needed=self.addresses)

    def assign_partitions(self) -> None:
        if self.addresses:
            # Give the scheduler a moment to notice a loss.
            time.sleep(1)
        self.addresses = []
        self.roster.renew_token()
        assignments = _assign(self.plan, self.roster.usable())
        self.addresses = list(assignments)
        threads = {address: assignment.share.threads for address, assignment in assignments.items()}
        self.roster.reserved_threads.take(threads)
        _log_assignments(assignments)
        self._ask(Request.OPEN, self.roster.folder, assignments, self.roster.uses_worker_disks)

    def could_grow(self) -> bool:
        has_spare_columns = len(self.addresses) < column_count(self.plan.chain_genes)
        return has_spare_columns and not self.roster.seen.issuperset(live_workers(self.client))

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
        self.roster.reserved_threads.leave()
