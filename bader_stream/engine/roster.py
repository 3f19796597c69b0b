"""Which of a cluster's workers can serve a run, and how to ask them."""

import logging
import platform
import time
from collections.abc import Sequence
from typing import Any

from bader_stream.base.errors import InputError, RunError
from bader_stream.engine import worker
from bader_stream.engine.connecting import live_workers, run_on
from bader_stream.engine.plan import Plan
from bader_stream.engine.reserved_threads import ReservedThreads
from bader_stream.engine.versions import own_versions, package_reader, python_series, version_fault
from bader_stream.engine.worker import Description, Request
from bader_stream.store import folder as folders
from bader_stream.store.geometry import column_count
from bader_stream.store.run_store import RunStore

log = logging.getLogger(__name__)

# A judgement: time for a worker that was just started to join, against a long wait on a cluster that has none.
_WAIT_FOR_WORKERS_SECONDS = 60
# With fewer counts than this for each thread, messages take more of an iteration than the work does.
_COUNTS_WORTH_A_THREAD = 200_000


def _useful_threads(plan: Plan) -> int:
    """How many threads the joint chain asks of a cluster that can grow."""
    counts = plan.chain_genes * plan.size.libraries
    useful = min(column_count(plan.chain_genes), counts // _COUNTS_WORTH_A_THREAD)
    if plan.resources.threads:
        useful = min(useful, plan.resources.threads)
    return max(1, useful)


def _expects_workers(manager: Any) -> bool:
    """A manager that keeps no `plan`, as dask-gateway's keeps none, may have asked for some."""
    if manager is None:
        return False
    return bool(getattr(manager, "plan", True))


def wait_for_workers(client: Any) -> list[str]:
    """The workers' addresses. Waits for as long as the cluster's manager expects some, as from a queue."""
    found = live_workers(client)
    if not found:
        log.info("Waiting for workers. If none has been asked for, stop this, scale the cluster up, and resume.")
    deadline = time.monotonic() + _WAIT_FOR_WORKERS_SECONDS
    while not found:
        if time.monotonic() > deadline and not _expects_workers(client.cluster):
            raise RunError("The cluster has no workers. Start some with `dask worker`.")
        time.sleep(0.5)
        found = live_workers(client)
    return found


class Roster:
    def __init__(self, client: Any, store: RunStore, plan: Plan) -> None:
        self.client = client
        self.folder = store.path.parent.absolute()
        self.uses_worker_disks = plan.resources.joins_cluster or not self.folder.on_disk
        """For scratch files. Workers that we start share this machine, whose temporary folder may be in memory."""
        self.token = ""
        """Workers may write to the store while the run's folder holds this."""
        self.seen: set[str] = set()
        """The workers that were there at the last `usable`, usable or not."""
        self.left_out: set[str] = set()
        """Those among them that cannot serve."""
        self.reserved_threads = ReservedThreads(client, _useful_threads(plan))

    def close(self) -> None:
        self.reserved_threads.leave()

    def renew_token(self) -> None:
        """Stop all earlier work from writing."""
        self.token = folders.new_token(self.folder)

    def ask(
        self, asked: list[str], request: Request, *arguments: Any, also_needed: Sequence[str] = ()
    ) -> dict[str, Any]:
        """Each asked worker's answer. Raises `WorkersLost` if one that is asked or needed leaves meanwhile."""
        answers = run_on(self.client, asked, [*asked, *also_needed], worker.serve, self.token, request, *arguments)
        for _, error in answers.values():
            if error is not None:
                raise error
        return {address: answers[address][0] for address in asked}

    def _version_faults(self, addresses: list[str]) -> dict[str, str]:
        """A message for each worker whose Python or packages differ from the client's."""
        ours = own_versions()
        # A function of the standard library travels by its name, so any Python can run it.
        pythons = run_on(self.client, addresses, addresses, platform.python_version)
        versions = {address: {"Python": python_series(version)} for address, version in pythons.items()}
        same_python = [address for address, theirs in versions.items() if theirs["Python"] == ours["Python"]]
        if same_python:
            versions |= run_on(self.client, same_python, same_python, package_reader())
        faults = {address: version_fault(address, theirs, ours) for address, theirs in versions.items()}
        return {address: fault for address, fault in faults.items() if fault}

    def usable(self) -> dict[str, Description]:
        """The workers that can serve, once there are any.

        One that cannot ends a run that has yet to start. If it comes later, it is left out.
        """
        if not live_workers(self.client):
            # The waiting tasks make an adaptive cluster start its first workers.
            self.reserved_threads.take({})
        found = wait_for_workers(self.client)
        faults = self._version_faults(found)
        compatible = [address for address in found if address not in faults]
        described: dict[str, Description] = {}
        if compatible:
            described = self.ask(compatible, Request.DESCRIBE, self.folder)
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
        self.left_out = set(faults)
        return {address: description for address, description in described.items() if address not in faults}
