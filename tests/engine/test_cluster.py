"""Runs on dask workers, all on the loopback address."""

import json
import logging
import os
import pickle
import shutil
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import dask.config
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster, Security
from support import object_store
from support.fitting import assert_same_draws
from support.pacing import count_iterations, release, start_paced
from support.processes import committed, wait_until

import bader_stream as bs
from bader_stream.base.system import memory
from bader_stream.cli import main
from bader_stream.engine import cluster, cluster_pass, connecting, roster, tree
from bader_stream.engine.reserved_threads import ReservedThreads
from bader_stream.storage.urls import as_location
from bader_stream.store import folder as folders
from bader_stream.store.run_store import RunStore

pytestmark = pytest.mark.slow

DASK = Path(sys.executable).with_name("dask")
IN_PROCESS = {"threads_per_worker": 1, "processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
IN_PROCESS |= {"dashboard_address": "127.0.0.1:0"}


@contextmanager
def collecting():
    """The package's warnings, from any thread."""
    messages = []
    handler = logging.Handler(logging.WARNING)
    handler.emit = lambda record: messages.append(record.getMessage())
    logging.getLogger("bader_stream").addHandler(handler)
    try:
        yield messages
    finally:
        logging.getLogger("bader_stream").removeHandler(handler)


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
            client.wait_for_workers(count, timeout=600)
        return workers


@pytest.fixture
def separate(tmp_path):
    with ExitStack() as stack:
        yield Separate(tmp_path, stack)


def test_a_local_cluster_listens_on_loopback_and_survives_a_lost_worker(long_run, tmp_path):
    with start_paced(*long_run[0], "--out", tmp_path, "--workers", 2, checkpoint_every=100, hold_at=[500]) as process:
        wait_until(lambda: committed(tmp_path, "checkpoint") > 0, process)
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children()]
        listening = [(p, c.laddr.ip) for p in family for c in p.net_connections() if c.status == "LISTEN"]
        assert {address for _, address in listening} == {"127.0.0.1"}
        listening[-1][0].kill()
        messages = process.communicate(timeout=600)[1]
    assert process.returncode == 0, messages
    assert "A worker was lost" in messages
    assert_same_draws(long_run[1], bs.open(tmp_path))


def test_a_worker_is_killed_in_the_middle_of_the_tree_and_all_share_only_a_bucket(separate, tmp_path, monkeypatch):
    counts = pd.read_csv(bs.simulate(4000, 2, out=tmp_path / "data") / "counts.tsv", sep="\t", index_col=0)
    options = {"groups": "A,A,B,B", "reference": "A", "warmup": 20, "draws": 80, "report": False, "quiet": True}
    expected = bs.fit(counts, **options)
    killed = threading.Event()
    victims = []
    assign_partitions = cluster.ClusterGenes.assign_partitions

    def assign_once_the_scheduler_knows(genes):
        wait_until(lambda: set(victims).isdisjoint(connecting.live_workers(genes.client)))
        assign_partitions(genes)

    def hold_before_the_end(iteration):
        if iteration >= 75:
            wait_until(killed.is_set)

    monkeypatch.setattr(cluster.ClusterGenes, "assign_partitions", assign_once_the_scheduler_knows)
    count_iterations(monkeypatch.setattr, hold_before_the_end)
    with object_store.serving(), ThreadPoolExecutor(1) as pool, collecting() as messages:
        separate.add_workers(4)
        out = as_location("s3://lab/run")
        running = pool.submit(bs.fit, counts, out=out, scheduler=separate.address, checkpoint_every=25, **options)
        wait_until(lambda: running.done() or committed(out) > 0)
        with Client(separate.address, set_as_default=False) as client:
            # The second address is the root's child, and the fourth's parent.
            address, process_id = sorted(client.run(os.getpid).items())[1]
        victims.append(address)
        psutil.Process(process_id).kill()
        killed.set()
        assert_same_draws(expected, running.result(600))
    assert sum("A worker was lost" in message for message in messages) == 1


def test_a_lost_workers_genes_go_to_the_other_and_a_lost_scheduler_is_resumable(long_run, separate, tmp_path):
    workers = separate.add_workers(2)
    out = tmp_path / "run"
    with start_paced(*long_run[0], "--out", out, "--scheduler", separate.address, hold_at=[100, 500]) as process:
        wait_until(lambda: committed(out, "checkpoint") > 0, process)
        workers[0].kill()
        workers[0].wait()
        release(process)
        wait_until(lambda: committed(out, "checkpoint") > 100, process)
        separate.scheduler.kill()
        separate.scheduler.wait()
        messages = process.communicate(timeout=600)[1]
    assert process.returncode == 1
    for words in ("on 2 workers", "A worker was lost", "on 1 worker", "scheduler was lost", "bader-stream resume"):
        assert words in messages
    assert_same_draws(long_run[1], bs.resume(out))


def another_version(folder):
    """A PYTHONPATH that leads to another version of this package."""
    other = shutil.copytree(Path(bs.__file__).parent, folder / "other/bader_stream")
    (other / "version.py").write_text('__version__ = "0.0.1"')
    return str(other.parent)


def another_python(folder):
    """A PYTHONPATH with which Python claims to be 3.99, and dies of any function that is sent as bytecode."""
    (folder / "other").mkdir()
    (folder / "other/sitecustomize.py").write_text(
        "import os, platform, cloudpickle.cloudpickle\n"
        "def python_version(): return '3.99.0'\n"
        "platform.python_version = python_version\n"
        "cloudpickle.cloudpickle._make_function = lambda *_: os._exit(11)\n"
    )
    return os.pathsep.join([str(folder / "other"), str(Path(bs.__file__).parents[1])])


@pytest.mark.parametrize("make_path", [another_version, another_python])
def test_a_pass_outlives_a_killed_worker_and_an_unfit_newcomer(long_pass, separate, tmp_path, monkeypatch, make_path):
    """The one worker dies as the tasks are submitted. Only a second newcomer can serve."""
    (victim,) = separate.add_workers(1)
    path = make_path(tmp_path)
    submit = cluster_pass.ClusterPass._submit

    def submit_and_kill(sampling, *arguments):
        futures = submit(sampling, *arguments)
        if victim.poll() is None:
            victim.kill()
            victim.wait()
            separate.start("worker", separate.address, "--nthreads", "1", "--no-nanny", PYTHONPATH=path)
            wait_until(lambda: any(future.status == "error" for future in futures))
            separate.add_workers(1)
            sampling.client.wait_for_workers(2, timeout=600)
        return futures

    monkeypatch.setattr(cluster_pass.ClusterPass, "_submit", submit_and_kill)
    with collecting() as messages:
        assert main([*map(str, long_pass[0]), "--out", str(tmp_path / "run"), "--scheduler", separate.address]) == 0
    assert sum("It is left out" in message for message in messages) == 1
    assert not [message for message in messages if "checkpoint" in message]
    assert_same_draws(long_pass[1], bs.open(tmp_path / "run"))


@pytest.mark.parametrize(
    ("make_path", "words"), [(another_version, r"bader_stream 0\.0\.1"), (another_python, r"Python 3\.99 \(here 3\.")]
)
def test_a_worker_of_another_version_is_refused(quick_fit, separate, tmp_path, make_path, words):
    (worker,) = separate.add_workers(1, PYTHONPATH=make_path(tmp_path))
    with pytest.raises(bs.InputError, match=f"worker tcp://127.* has {words}"):
        quick_fit(scheduler=separate.address)
    assert worker.poll() is None


def test_a_placeholder_holds_no_bytecode_and_hides_this_package_from_the_scheduler():
    tasks = []
    client = SimpleNamespace(submit=lambda *task, **_: tasks.append(task))
    ReservedThreads(client, wanted=1).take({})
    ((function, call),) = tasks
    assert function is pickle.loads and isinstance(call, bytes) and b"cloudpickle" not in call


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    with Client(n_workers=2, threads_per_worker=2, processes=False, protocol="tcp://", **options) as client:
        yield client


def test_a_client_and_messages_that_do_not_grow_with_the_genes(quick_fit, client, monkeypatch):
    sizes = []
    ask = tree.Node._ask

    async def measuring(self, address, packed):
        answer = await ask(self, address, packed)
        sizes.append((len(packed), len(answer)))
        return answer

    monkeypatch.setattr(tree.Node, "_ask", measuring)
    options = {"keep": "all", "block": "donor", "dispersion": "trended"}
    assert_same_draws(quick_fit(**options), quick_fit(client=client, **options))
    assert quick_fit(min_total=1000, client=client).draws.sizes["gene"] < 2000
    assert len(set(sizes)) == 1 and len(sizes) == 2 * 90
    assert client.status == "running"
    wait_until(lambda: not any(client.processing().values()))
    assert client.submit(abs, -1).result(60) == 1


def test_workers_stream_from_their_own_disks(quick_fit, client, monkeypatch):
    used = set()
    map_scratch = memory.map_scratch
    monkeypatch.setattr(memory, "map_scratch", lambda folder, size: used.add(str(folder)) or map_scratch(folder, size))
    assert_same_draws(quick_fit(), quick_fit(client=client, memory="1185MB"))
    assert used == {worker.local_directory for worker in client.cluster.workers.values()}


def before_each_stretch(monkeypatch, act):
    advance = cluster.ClusterGenes.advance

    def act_and_advance(genes, *rest):
        act(genes)
        advance(genes, *rest)

    monkeypatch.setattr(cluster.ClusterGenes, "advance", act_and_advance)


def test_a_running_fit_is_not_idle(quick_fit, monkeypatch):
    expected = quick_fit()
    busy = []

    def outlast_the_idle_timeout(genes):
        if not busy:
            wait_until(lambda: any(genes.client.processing().values()))
            local.scheduler.idle_timeout = 0.5
            time.sleep(1.5)
        busy.extend(*genes.client.processing().values())

    before_each_stretch(monkeypatch, outlast_the_idle_timeout)
    with ExitStack() as closing, LocalCluster(n_workers=1, **IN_PROCESS) as local:
        with Client(local, set_as_default=False) as client:
            assert_same_draws(expected, quick_fit(client=client))
            # With the fit over, the timeout does strike.
            wait_until(lambda: local.scheduler.status.name != "running")
        # Closing the cluster calls the scheduler that has gone.
        closing.enter_context(dask.config.set({"distributed.comm.timeouts.connect": "1s"}))
    assert busy and all(key.startswith("bader_stream_sampling") for key in busy)


def test_an_adaptive_cluster_grows_from_zero_and_keeps_its_busy_workers(quick_fit, monkeypatch):
    expected = quick_fit()
    sizes = []

    def wait_for_both(genes):
        sizes.append(len(genes.addresses))
        wait_until(lambda: len(connecting.live_workers(genes.client)) == 2)

    monkeypatch.setattr(roster, "_COUNTS_WORTH_A_THREAD", 1000)
    count_iterations(monkeypatch.setattr)
    before_each_stretch(monkeypatch, wait_for_both)
    with LocalCluster(n_workers=0, **IN_PROCESS) as local, Client(local, set_as_default=False) as client:
        local.adapt(minimum=0, maximum=2, interval="50ms", wait_count=2, target_duration="1s")
        with collecting() as messages:
            assert_same_draws(expected, quick_fit(client=client, checkpoint_every=15))
        wait_until(lambda: not local.workers)
    assert sizes == sorted(sizes) and sizes[-1] == 2 and not [message for message in messages if "lost" in message]


def test_workers_that_join_and_retire(quick_fit, monkeypatch):
    expected = quick_fit()
    sizes = []

    def change(genes):
        sizes.append(len(genes.addresses))
        if len(sizes) == 2:
            local.scale(3)
            genes.client.wait_for_workers(3)
        if len(sizes) == 5:
            workers = list(local.workers.values())
            genes.client.retire_workers(genes.addresses[:1])
            wait_until(lambda: sum(worker.status.name == "closed" for worker in workers) == 1)

    count_iterations(monkeypatch.setattr)
    before_each_stretch(monkeypatch, change)
    with LocalCluster(n_workers=1, **IN_PROCESS) as local, Client(local, set_as_default=False) as client:
        assert_same_draws(expected, quick_fit(client=client, checkpoint_every=15))
    assert sizes[:3] == [1, 1, 3] and sizes[-1] == 2


def test_a_worker_that_cannot_see_the_run_is_refused(quick_fit, client, monkeypatch):
    monkeypatch.setattr(folders, "holds_token", lambda *_: False)
    with pytest.raises(bs.InputError, match="does not see"):
        quick_fit(client=client)


def test_a_worker_that_was_given_up_cannot_write(quick_fit):
    fit = quick_fit()
    store = RunStore(fit.store.path)
    token = folders.new_token(store.path.parent)
    store.guard_writes(lambda: folders.check_token(store.path.parent, token))
    folders.new_token(store.path.parent)
    with pytest.raises(bs.StoreError, match="taken over"):
        store.write("posterior/gamma", (0, 0, 0), 99.0)
    assert fit.draws.gamma[0, 0, 0] != 99


def test_no_scheduler_at_the_address(quick_fit, monkeypatch):
    monkeypatch.setattr(connecting, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as reserved, pytest.raises(bs.InputError, match="No dask scheduler answers"):
        reserved.bind(("127.0.0.1", 0))
        quick_fit(scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


@pytest.mark.parametrize(
    ("scheme", "settings", "words"),
    [
        ("tls", {}, "needs certificates.*DASK_DISTRIBUTED__COMM__TLS__CA_FILE"),
        ("wss", {}, "needs certificates"),
        ("tls", {"tls.ca-file": "junk.pem"}, "needs certificates"),
        ("tls", {"tls.ca-file": "absent.pem", "tls.client.cert": "absent.pem"}, "cannot be loaded.*absent.pem"),
        ("tls", {"tls.ca-file": "junk.pem", "tls.client.cert": "junk.pem"}, "cannot be loaded.*junk.pem"),
        ("tcp", {"require-encryption": True}, "requires encryption"),
    ],
)
def test_what_tls_lacks_is_named(quick_fit, tmp_path, monkeypatch, scheme, settings, words):
    monkeypatch.chdir(tmp_path)
    Path("junk.pem").write_text("no certificate")
    configured = dask.config.set({f"distributed.comm.{name}": value for name, value in settings.items()})
    with configured, socket.socket() as reserved, pytest.raises(bs.InputError, match=words):
        reserved.bind(("127.0.0.1", 0))
        quick_fit(scheduler=f"{scheme}://127.0.0.1:{reserved.getsockname()[1]}")


def test_a_scheduler_with_tls(quick_fit):
    security = Security.temporary()
    files = {"ca-file": security.tls_ca_file, "client.cert": security.tls_client_cert}
    files["client.key"] = security.tls_client_key
    configured = dask.config.set({f"distributed.comm.tls.{name}": value for name, value in files.items()})
    with configured, LocalCluster(n_workers=2, security=security, **IN_PROCESS | {"protocol": "tls://"}) as local:
        assert_same_draws(quick_fit(), quick_fit(scheduler=local.scheduler_address))


@pytest.mark.parametrize(
    ("manager", "waits"),
    [
        (None, False),
        (SimpleNamespace(plan=set()), False),
        (SimpleNamespace(plan={"queued"}), True),
        (SimpleNamespace(status="running"), True),
    ],
    ids=["an address", "none planned", "a queue", "dask-gateway"],
)
def test_workers_are_awaited_while_they_may_come(manager, waits, monkeypatch):
    monkeypatch.setattr(roster, "_WAIT_FOR_WORKERS_SECONDS", -1)
    answers = [{}, {}, {"late": 1}]
    client = SimpleNamespace(cluster=manager, nthreads=lambda: answers.pop(0))
    if waits:
        assert roster.wait_for_workers(client) == ["late"]
    else:
        with pytest.raises(bs.RunError, match="has no workers"):
            roster.wait_for_workers(client)
