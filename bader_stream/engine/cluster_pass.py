"""The pass on a dask cluster: one ordinary task for each column. Dask runs a lost worker's tasks again."""

import os
import pickle
import queue
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from bader_stream.base.errors import InputError, RunError, WorkersLost
from bader_stream.engine.connecting import POLL_SECONDS, live_workers
from bader_stream.engine.named_calls import packed_call
from bader_stream.engine.plan import Plan, worker_budget
from bader_stream.engine.roster import Roster
from bader_stream.engine.versions import own_versions
from bader_stream.engine.worker import PassOrder, sample_column
from bader_stream.store.run_store import RunStore
from bader_stream.store.summaries import unsummarised_columns


class ClusterPass:
    """Tasks may run on any worker, one that has just joined too. Only if one cannot serve are they kept from it."""

    def __init__(self, store: RunStore, plan: Plan, roster: Roster) -> None:
        self.store = store
        self.plan = plan
        self.roster = roster
        self.client = roster.client

    def sample(self, columns: list[slice], report: Callable[[slice], None]) -> None:
        """See `one_pass.SampleColumns`."""
        self.roster.renew_token()
        unreported = {column.start: column for column in columns}

        def report_once(column: slice) -> None:
            if unreported.pop(column.start, None):
                report(column)

        try:
            while unreported:
                with suppress(WorkersLost):
                    self._sample_round(list(unreported.values()), report_once)
                unfinished = unsummarised_columns(self.store)
                for column in [column for column in unreported.values() if column not in unfinished]:
                    report_once(column)
        finally:
            # Dask cannot stop a task that runs. This ends it at its next write.
            with suppress(OSError, InputError, RunError):
                self.roster.renew_token()

    def _order(self, workers: int) -> PassOrder:
        plan, resources = self.plan, self.plan.resources
        has_budget = resources.memory or resources.workers
        return PassOrder(
            folder=self.roster.folder,
            token=self.roster.token,
            versions=tuple(own_versions().items()),
            threads=resources.threads and max(1, resources.threads // workers),
            budget=worker_budget(plan.budget, plan.size, workers) if has_budget else None,
            chunk_genes=resources.chunk_genes,
            uses_worker_disk=self.roster.uses_worker_disks,
        )

    def _submit(self, columns: list[slice], usable: list[str]) -> dict[Any, slice]:
        order = self._order(len(usable))
        workers = usable if self.roster.left_out else None
        # Dask's dashboard shows the key's first word.
        prefix = f"bader_stream_column-{os.urandom(8).hex()}"
        futures = self.client.map(
            pickle.loads,
            [packed_call(sample_column, order, column) for column in columns],
            key=[f"{prefix}-{column.start}" for column in columns],
            workers=workers,
        )
        return dict(zip(futures, columns, strict=True))

    def _sample_round(self, columns: list[slice], report: Callable[[slice], None]) -> None:
        """Wait for the columns' tasks. Returns early if they must be submitted again, to another set of workers."""
        waiting = self._submit(columns, list(self.roster.usable()))
        # The tasks now show the cluster its work.
        self.roster.reserved_threads.leave()
        is_restricted = bool(self.roster.left_out)
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in waiting:
            future.add_done_callback(ended.put)
        try:
            while waiting:
                try:
                    future = ended.get(timeout=POLL_SECONDS)
                except queue.Empty:
                    live = set(live_workers(self.client))
                    if not live or (is_restricted and live != self.roster.seen):
                        return
                    continue
                if future.status != "finished":
                    self._raise_unless_a_worker_is_unfit(future)
                    return
                report(waiting.pop(future))
        finally:
            for future in waiting:
                future.release()

    def _raise_unless_a_worker_is_unfit(self, future: Any) -> None:
        """For a task that failed. If a newcomer cannot serve, the roster warns of it, and leaves it out."""
        from distributed import KilledWorker

        known = set(self.roster.left_out)
        self.roster.usable()
        if self.roster.left_out - known:
            return
        try:
            future.result()
        except KilledWorker as error:
            raise RunError(f"Several workers died while they sampled the same genes ({error}).") from None
