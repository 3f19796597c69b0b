"""Genes held by the workers of a dask cluster.

Calls go through `Client.run`, not tasks: a task could be run twice or moved, and costs several times as much.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

import dask.config
import numpy as np

from bader_stream.base.errors import InputError, RunError, WorkersLost, needs_extra
from bader_stream.base.wording import counted, flag
from bader_stream.engine import worker
from bader_stream.engine.loop import iterate
from bader_stream.engine.plan import Plan, Share, plan_share, size_text, worker_budget
from bader_stream.model import messages as m
from bader_stream.sampler.hyper.chain import HyperChain
from bader_stream.store import folder as folders
from bader_stream.store.geometry import column_width
from bader_stream.store.run_store import RunStore

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10
_WAIT_FOR_WORKERS_SECONDS = 60
_SCHEDULER_SILENCE_SECONDS = 60
_POLL_SECONDS = 2
# Dask's own monitors would take time from the sampler, and nobody reads them on a cluster that we start.
_LEAN_WORKERS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**26,
}


def _in_background(work: Callable[[], Any]) -> Future:
    """On a thread that can be abandoned if the call never returns."""
    future: Future = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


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

    def _live_workers(self) -> list[str]:
        try:
            return sorted(_in_background(self.client.nthreads).result(_SCHEDULER_SILENCE_SECONDS))
        except Exception:
            raise RunError("The connection to the dask scheduler was lost.") from None

    def _run(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """Wait for as long as the scheduler still lists every worker."""
        future = _in_background(partial(self.client.run, function, *arguments, workers=self.addresses))
        while not wait([future], _POLL_SECONDS).done:
            if gone := set(self.addresses) - set(self._live_workers()):
                raise WorkersLost(f"{min(gone)} has left the cluster")
        try:
            return future.result()
        except Exception as error:
            self._live_workers()
            raise WorkersLost(type(error).__name__) from None

    def _ask(self, method: str, *arguments: Any) -> dict[str, Any]:
        answers = self._run(worker.serve, self.token, method, *arguments)
        for _, error in answers.values():
            if error is not None:
                raise error
        return {address: value for address, (value, _) in answers.items()}

    def _find_workers(self) -> None:
        deadline = time.monotonic() + _WAIT_FOR_WORKERS_SECONDS
        if self.addresses:
            # Give the scheduler a moment to notice the loss.
            time.sleep(1)
        if not (found := self._live_workers()):
            log.info(f"Waiting up to {_WAIT_FOR_WORKERS_SECONDS} s for workers.")
        while not found:
            if time.monotonic() > deadline:
                raise RunError("The cluster has no workers. Start some with `dask worker`.")
            time.sleep(0.5)
            found = self._live_workers()
        self.addresses = found

    def _check_workers(self) -> dict[str, dict[str, Any]]:
        ours = _version_reader()()
        for address, theirs in self._run(_version_reader()).items():
            if different := [name for name in ours if theirs[name] != ours[name]]:
                detail = ", ".join(f"{name} {theirs[name]} (here {ours[name]})" for name in different)
                raise InputError(f"The worker {address} has {detail}. Use one environment for all.")
        described = self._ask("describe", self.folder)
        for address, found in described.items():
            if not found["sees_run"]:
                raise InputError(
                    f"The worker {address} does not see {self.folder}. "
                    "Put the run on a file system that every worker has under that same path."
                )
        return described

    def _homes(self, described: dict[str, dict[str, Any]]) -> dict[str, tuple[slice, Share]]:
        """Deal out whole columns of the store, in proportion to the workers' threads."""
        plan, size = self.plan, self.plan.size
        allowed = max(1, plan.resources.threads // len(described)) if plan.resources.threads else np.inf
        threads = [int(min(found["threads"], allowed)) for found in described.values()]
        width = column_width(size.genes)
        edges = np.rint(np.cumsum([0, *threads]) / sum(threads) * -(-size.genes // width)).astype(int) * width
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
                        f"less "
                        f"than the {size_text(share.memory)} that it needs. Raise it, or leave it out."
                    )
                homes[address] = (slice(first, last), share)
        return homes

    def gather(self) -> None:
        self._find_workers()
        self.token = folders.new_token(self.folder)
        homes = self._homes(self._check_workers())
        self.addresses = list(homes)
        shares = [share for _, share in homes.values()]
        threads = sum(share.threads for share in shares)
        log.info(
            f"The genes are on {counted(len(homes), 'worker')} with {counted(threads, 'thread')}; "
            f"each takes up to {size_text(max(share.memory for share in shares))}"
            + (", and streams from scratch files." if any(share.out_of_core for share in shares) else ".")
        )
        self._ask("open", self.folder, homes)

    def _sweep(self, orders: dict[int, m.Orders]) -> dict[int, m.Sums]:
        answers = self._ask("sweep", np.array(list(orders.values())).tobytes())
        sums = np.frombuffer(b"".join(answers.values()), np.int64).reshape(-1, len(orders), m.N_SUMS).sum(axis=0)
        return dict(zip(orders, sums, strict=True))

    def advance(self, chains: list[HyperChain], iterations: int) -> None:
        iterate(dict(enumerate(chains)), iterations, self._sweep)

    def call(self, method: str, *arguments: Any) -> None:
        self._ask(method, *arguments)

    def close(self) -> None:
        """Free the workers' memory, if they can still be reached."""
        if self.addresses:
            with suppress(Exception):
                _in_background(partial(self._ask, "close")).result(_POLL_SECONDS)


@contextmanager
def cluster_genes(store: RunStore, plan: Plan) -> Iterator[ClusterGenes]:
    """Start a local cluster, connect to a scheduler, or use the caller's client, which is left open."""
    with needs_extra("cluster", "Running on workers"):
        from distributed import Client, LocalCluster

    resources = plan.resources
    with ExitStack() as stack:
        client = resources.client
        if resources.workers:
            stack.enter_context(dask.config.set(_LEAN_WORKERS))
            local = LocalCluster(
                n_workers=resources.workers,
                threads_per_worker=plan.share.threads,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            client = stack.enter_context(Client(stack.enter_context(local), set_as_default=False))
            client.register_worker_callbacks(worker.ignore_signals)
        elif client is None:
            try:
                client = Client(resources.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"No dask scheduler answers at {flag('scheduler', resources.scheduler)} ({error}). "
                    "Give the address that `dask scheduler` prints."
                ) from None
            stack.callback(lambda: wait([_in_background(client.close)], _CONNECT_SECONDS))
        genes = ClusterGenes(store, plan, client)
        stack.callback(genes.close)
        yield genes
