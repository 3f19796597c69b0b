"""Reach a dask cluster, and call its workers without ever hanging on one that has gone."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import dask.config

from bader_stream.base.background import in_background
from bader_stream.base.errors import InputError, RunError, WorkersLost, needs_extra
from bader_stream.base.wording import flag, listed
from bader_stream.engine import worker
from bader_stream.engine.plan import Plan

# Three judgements. Longer waits forgive a busy scheduler; shorter ones report a wrong address or a loss sooner.
_CONNECT_SECONDS = 10
_SCHEDULER_SILENCE_SECONDS = 60
POLL_SECONDS = 2
_ENCRYPTED_SCHEMES = ("tls", "wss")
_TLS_VARIABLES = [f"DASK_DISTRIBUTED__COMM__TLS__{name}" for name in ("CA_FILE", "CLIENT__CERT", "CLIENT__KEY")]
# Dask's monitors would take time from the sampler, and nobody reads them on a cluster that we start.
_WITHOUT_MONITORS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**26,
}


def live_workers(client: Any) -> list[str]:
    try:
        return sorted(in_background(client.nthreads).result(_SCHEDULER_SILENCE_SECONDS))
    except Exception:
        raise RunError("The connection to the dask scheduler was lost.") from None


def run_on(client: Any, asked: list[str], needed: list[str], function: Callable[..., Any], *arguments: Any) -> Any:
    """Each asked worker's answer. Waits for as long as the scheduler still lists all that are needed."""
    future = in_background(partial(client.run, function, *arguments, workers=asked))
    while not wait([future], POLL_SECONDS).done:
        gone = set(needed) - set(live_workers(client))
        if gone:
            raise WorkersLost(f"{min(gone)} has left the cluster")
    try:
        return future.result()
    except Exception as error:
        # This raises if it is the scheduler that was lost.
        live_workers(client)
        raise WorkersLost(type(error).__name__) from None


def _check_encryption(address: str) -> None:
    """Dask's configuration must suit the address, and any certificates that it names must load."""
    from distributed import Security
    from distributed.comm.addressing import parse_address

    security = Security()
    remedy = f"Name the files in dask's configuration, or in the variables {', '.join(_TLS_VARIABLES)}."
    try:
        context = security.get_connection_args("client")["ssl_context"]
    except OSError as error:
        # A setting with a line break is the key or the certificate itself.
        settings = [getattr(security, name) for name in ("tls_ca_file", "tls_client_cert", "tls_client_key")]
        files = sorted({setting for setting in settings if setting and "\n" not in setting})
        raise InputError(f"Dask's certificates cannot be loaded from {listed(files)} ({error}). {remedy}") from None
    encrypted = parse_address(address)[0] in _ENCRYPTED_SCHEMES
    if encrypted and context is None:
        raise InputError(f"{flag('scheduler', address)} needs certificates, and dask has none. {remedy}")
    if security.require_encryption and not encrypted:
        raise InputError(
            f"Dask's configuration requires encryption, and {flag('scheduler', address)} has none. "
            "Give the scheduler's tls:// address."
        )


def _client_of(address: str) -> Any:
    from distributed import Client

    _check_encryption(address)
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No dask scheduler answers at {flag('scheduler', address)} ({error}). "
            "Give the address that `dask scheduler` prints."
        ) from None


@contextmanager
def connected(plan: Plan) -> Iterator[Any]:
    """Start a local cluster, connect to a scheduler, or use the caller's client, which is left open."""
    with needs_extra("cluster", "Running on workers"):
        from distributed import Client, LocalCluster

    resources = plan.resources
    with ExitStack() as stack:
        client = resources.client
        if resources.workers:
            stack.enter_context(dask.config.set(_WITHOUT_MONITORS))
            local = LocalCluster(
                n_workers=resources.workers,
                threads_per_worker=plan.threads,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(local)
            client = stack.enter_context(Client(local, set_as_default=False))
            client.register_worker_callbacks(worker.ignore_signals)
        elif client is None:
            client = _client_of(str(resources.scheduler))
            stack.callback(lambda: wait([in_background(client.close)], _CONNECT_SECONDS))
        yield client
