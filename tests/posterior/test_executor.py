"""Queries give the same answers on any threads or workers, and keep to their limits."""

import pickle
import shutil
import threading
from dataclasses import replace
from functools import partial

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import bader_stream as bs
from bader_stream.cli import main
from bader_stream.posterior import executor, queries
from bader_stream.posterior.executor import Executor
from bader_stream.store.geometry import column_width

SETS = {f"set{start}": [f"gene{gene:04}" for gene in range(start, 2900, 11)] for start in range(1, 60)}
SHORT = {"reference": "A", "warmup": 30, "draws": 20, "report": False, "quiet": True}


@pytest.fixture(scope="module")
def inputs(simulated):
    return simulated / "counts.tsv", simulated / "samples.csv"


@pytest.fixture(scope="module")
def run(inputs, tmp_path_factory):
    return bs.fit(*inputs, out=tmp_path_factory.mktemp("run"), **SHORT).path


@pytest.fixture(scope="module")
def cluster():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=True, **local) as cluster:
        yield cluster


@pytest.fixture
def client(cluster, monkeypatch):
    """`sent` has the pickled size of each query's task."""
    with Client(cluster, set_as_default=False) as client:
        submit = client.submit
        client.sent = []

        def recording(task, *arguments, **options):
            if getattr(task, "func", None) is executor._query_on_worker:
                client.sent.append(len(cloudpickle.dumps(task)))
            return submit(task, *arguments, **options)

        monkeypatch.setattr(client, "submit", recording)
        yield client


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(queries, "_DRAWS_AT_ONCE", 40 * 400)


@pytest.fixture
def pool_sizes(monkeypatch):
    sizes = []
    stream_tasks = executor.stream_tasks

    def recording(tasks, threads):
        sizes.append(threads)
        return stream_tasks(tasks, threads)

    monkeypatch.setattr(executor, "stream_tasks", recording)
    return sizes


def answers(fit, **options):
    return [
        fit.prob_above(0.5, **options),
        fit.interval(0.8, **options),
        fit.de_count(0.5, **options),
        fit.rank("gene1500", **options),
        fit.enrich(SETS, lfc_threshold=0.2, quiet=True, **options),
        fit.results(min_lfc=0.5, lfc_threshold=0.2),
        pd.Series(fit.prob_all(["gene0003", "gene1500"], "either")),
    ]


def test_answers_are_identical(run, client, pool_sizes):
    expected = answers(bs.open(run, threads=1))
    assert set(pool_sizes) == {1}
    pool_sizes.clear()
    on_threads = answers(bs.open(run, threads=3))
    assert set(pool_sizes) == {3}
    batches = len(queries.gene_spans(bs.open(run).store))
    by_method = answers(bs.open(run), client=client)
    assert len(client.sent) == 5 * batches
    by_fit = answers(bs.open(run, client=client))
    # A threshold's p-values take a task for each column of the store.
    genes = bs.open(run).store.genes
    columns = len(range(0, genes, column_width(genes)))
    assert len(client.sent) == (5 + 7) * batches + 2 + columns
    for found in (on_threads, by_method, by_fit):
        assert [answer.equals(wanted) for answer, wanted in zip(found, expected, strict=True)] == [True] * 7


def test_a_task_carries_only_its_own_genes_sets(run, client):
    fit = bs.open(run, client=client)
    many = {f"{name}-{copy}": members for name, members in SETS.items() for copy in range(4)}
    fit.enrich(many, quiet=True)
    # The whole matrix has an index of at least four bytes for each member.
    assert max(client.sent) < 4 * sum(map(len, many.values())) / 2


def test_a_fit_keeps_its_runs_threads_and_client(inputs, client, pool_sizes, tmp_path):
    bs.fit(*inputs, out=tmp_path, threads=1, gene_sets=SETS, **SHORT).interval()
    assert set(pool_sizes) == {1}
    fit = bs.resume(tmp_path, client=client, threads=3, quiet=True)
    on_workers = fit.interval()
    tasks = len(client.sent)
    assert tasks
    assert pickle.loads(pickle.dumps(fit)).interval().equals(on_workers)
    client.close()
    assert fit.interval().equals(on_workers)
    assert len(client.sent) == tasks and pool_sizes[-1] == 3
    with pytest.raises(bs.InputError, match="not connected"):
        fit.interval(client=client)


def test_each_of_several_fits_keeps_the_client(inputs, client, tmp_path):
    counts = pd.read_csv(inputs[0], sep="\t", index_col=0).iloc[:300, :4]
    counts = counts.join(counts, rsuffix="_again") + np.arange(8)
    sheet = pd.DataFrame({"condition": list("AABB") * 2, "site": list("xxxxyyyy")}, counts.columns)
    bs.fit(counts, sheet, by="site", out=tmp_path, **SHORT)
    fits = bs.open(tmp_path, client=client)
    assert fits.table(min_lfc=0.1).equals(bs.open(tmp_path).table(min_lfc=0.1))
    for fit in fits.values():
        fit.de_count()
    assert len(client.sent) == 4


def test_workers_read_the_draws_that_the_caller_saw(run, client, tmp_path):
    fit = bs.open(shutil.copytree(run, tmp_path / "run"))
    expected = fit.de_count()
    bs.resume(fit.path, draws=30, quiet=True)
    assert fit.de_count(client=client).equals(expected)


def test_a_worker_that_does_not_see_the_run(run, client, tmp_path):
    fit = bs.open(shutil.copytree(run, tmp_path / "run"), client=client)
    fit.interval()

    def ask_workers():
        return list(Executor(client=client).on_store(fit.store, [lambda store: store.genes]))

    fit.store.root = replace(fit.store.root, identity="another")
    with pytest.raises(bs.StoreError, match=r"worker tcp://127.* does not see the run in .*, but another one"):
        ask_workers()
    fit.path.rename(tmp_path / "moved")
    with pytest.raises(bs.InputError, match=r"worker tcp://127.* does not see the run in .*every worker has"):
        ask_workers()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"threads": 0}, "at least 1"), ({"threads": 1.5}, "whole number"), ({"client": "tcp://x"}, "distributed.Client")],
)
def test_bad_options(run, options, message):
    with pytest.raises(bs.InputError, match=message):
        bs.open(run, **options)


def test_threads_in_the_shell(run, pool_sizes, capfd):
    main(["results", str(run), "--min-lfc", "1", "--top", "1", "--threads", "3"])
    assert pool_sizes == [3] and "prob_above_min_lfc" in capfd.readouterr().out


def test_threads_are_bounded_by_cores_and_memory(monkeypatch):
    monkeypatch.setattr(executor, "available_cores", lambda: 64)
    monkeypatch.setattr(executor, "available_memory", lambda: 10**12)
    assert Executor().usable_threads() == 64
    assert Executor(memory=10**6).usable_threads() == 1
    monkeypatch.setattr(executor, "available_memory", lambda: 550 * 10**6)
    assert Executor().usable_threads() == Executor(threads=8).usable_threads() == 5


def test_results_stream_in_order_without_a_barrier():
    """Each task ends only after the next has begun, which a barrier anywhere would prevent."""
    begun = [threading.Event() for _ in range(41)]
    begun[-1].set()
    made = []

    def task(index):
        begun[index].set()
        assert begun[index + 1].wait(60)
        return index

    def tasks():
        for index in range(40):
            made.append(index)
            yield partial(task, index)

    for index, result in enumerate(Executor(threads=3).on_threads(tasks())):
        assert result == index and len(made) <= index + 6
    assert index == 39
