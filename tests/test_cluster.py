"""Runs on dask workers, all on the loopback address."""

import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from distributed import Client
from helpers import assert_same_draws, committed, start_process, wait_until

import bader_stream as bs
from bader_stream.engine import cluster
from bader_stream.store import folder as folders
from bader_stream.store.run_store import RunStore

pytestmark = pytest.mark.slow

DASK = Path(sys.executable).with_name("dask")


class Separate:
    """A scheduler and workers that were started from the command line."""

    def __init__(self, folder, stack):
        self.stack, self.folder = stack, folder
        file = folder / "scheduler.json"
        self.scheduler = self.start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def start(self, *arguments, **environment):
        command = [DASK, *arguments, "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        process = subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=self.folder, env=os.environ | environment)
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        return process

    def add_workers(self, count, **environment):
        workers = [
            self.start("worker", self.address, "--nthreads", "1", "--no-nanny", **environment) for _ in range(count)
        ]
        with Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=120)
        return workers


@pytest.fixture
def separate(tmp_path):
    with ExitStack() as stack:
        yield Separate(tmp_path, stack)


def test_a_local_cluster_listens_on_loopback_and_survives_a_lost_worker(long_run, tmp_path):
    with start_process(*long_run[0], "--out", tmp_path, "--workers", 2, "--checkpoint-every", 0.5) as process:
        wait_until(lambda: committed(tmp_path, "checkpoint") > 0, process)
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children()]
        listening = [(p, c.laddr.ip) for p in family for c in p.net_connections() if c.status == "LISTEN"]
        assert {address for _, address in listening} == {"127.0.0.1"}
        listening[-1][0].kill()
        messages = process.communicate(timeout=200)[1]
    assert process.returncode == 0, messages
    assert "A worker was lost" in messages
    assert_same_draws(long_run[1], bs.open(tmp_path))


def test_a_lost_workers_genes_go_to_the_other_and_a_lost_scheduler_is_resumable(long_run, separate, tmp_path):
    workers, out = separate.add_workers(2), tmp_path / "run"
    with start_process(
        *long_run[0], "--out", out, "--scheduler", separate.address, "--checkpoint-every", 0.3
    ) as process:
        wait_until(lambda: committed(out, "checkpoint") > 0, process)
        workers[0].kill()
        wait_until(lambda: committed(out) > 30, process)
        separate.scheduler.kill()
        messages = process.communicate(timeout=200)[1]
    assert process.returncode == 1
    for words in ("on 2 workers", "A worker was lost", "on 1 worker", "scheduler was lost", "bader-stream resume"):
        assert words in messages
    assert_same_draws(long_run[1], bs.resume(out))


def test_a_worker_of_another_version_is_refused(quick_fit, separate, tmp_path):
    other = shutil.copytree(Path(bs.__file__).parent, tmp_path / "other/bader_stream")
    (other / "version.py").write_text('__version__ = "0.0.1"')
    separate.add_workers(1, PYTHONPATH=str(other.parent))
    with pytest.raises(bs.InputError, match=r"worker tcp://127.* has bader_stream 0\.0\.1"):
        quick_fit(scheduler=separate.address)


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    with Client(n_workers=2, threads_per_worker=2, processes=False, protocol="tcp://", **options) as client:
        yield client


def test_a_client_and_messages_that_do_not_grow_with_the_genes(quick_fit, client, monkeypatch):
    sizes, ask = [], cluster.ClusterGenes._ask

    def measuring(self, method, *arguments):
        answers = ask(self, method, *arguments)
        if method == "sweep":
            sizes.append((len(arguments[0]), *map(len, answers.values())))
        return answers

    monkeypatch.setattr(cluster.ClusterGenes, "_ask", measuring)
    options = {"keep": "all", "block": "donor", "dispersion": "trended"}
    assert_same_draws(quick_fit(**options), quick_fit(client=client, **options))
    assert quick_fit(min_total=1000, client=client).draws.sizes["gene"] < 2000
    assert len(set(sizes)) == 1 and len(sizes) == 2 * 90
    assert client.status == "running"


def test_a_worker_that_cannot_see_the_run_is_refused(quick_fit, client, monkeypatch):
    monkeypatch.setattr(folders, "holds_token", lambda *_: False)
    with pytest.raises(bs.InputError, match="does not see"):
        quick_fit(client=client)


def test_a_worker_that_was_given_up_cannot_write(quick_fit):
    fit = quick_fit()
    store, token = RunStore(fit.path / "posterior.zarr"), folders.new_token(fit.path)
    store.guard_writes(lambda: folders.check_token(fit.path, token))
    folders.new_token(fit.path)
    with pytest.raises(bs.StoreError, match="taken over"):
        store.write("posterior/gamma", (0, 0, 0), 99.0)
    assert fit.draws.gamma[0, 0, 0] != 99


def test_no_scheduler_at_the_address(quick_fit, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as reserved, pytest.raises(bs.InputError, match="No dask scheduler answers"):
        reserved.bind(("127.0.0.1", 0))
        quick_fit(scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
