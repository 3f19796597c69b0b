"""A pilot for the hyperparameters, and then one pass over the columns."""

import re
import threading

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from support import kinds_of_run, object_store
from support.exactness import LONGER, assert_exact, fit_reference, reference
from support.fitting import assert_same_draws, counts_with, fit_counts
from support.processes import wait_until

import bader_stream as bs
from bader_stream.engine import column, pilot, plan, worker
from bader_stream.engine.stopping import Stopped

PILOT = {"pilot_genes": 1100}
FIXED = {
    "adaptive": {"model": "adaptive", "fix": "psi0=-3,tau=0.8,weight_1=0.05,weight_2=0.1,weight_3=0.01"},
    "robust": {"fix": "pi=0.2,sigma_gamma=0.7,psi0=-3,tau=0.8", "thin": 3, "keep": "all"},
    "paper": {"model": "paper", "fix": "pi=0.2,sigma_gamma=0.7,psi0=-3,tau=0.8", "keep": "none"},
}
IN_PROCESS = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
IN_PROCESS |= {"set_as_default": False}


def after_each_column(monkeypatch, act):
    sample = column.ColumnSampler.sample

    def sample_and_act(sampler, genes):
        sample(sampler, genes)
        act(genes)

    monkeypatch.setattr(column.ColumnSampler, "sample", sample_and_act)


@pytest.mark.parametrize("options", FIXED.values(), ids=FIXED)
def test_with_fixed_hyperparameters_the_pass_is_the_joint_chain(quick_fit, options):
    assert_same_draws(quick_fit(**options), quick_fit(**options, **PILOT))


@pytest.mark.parametrize("kind", ["slope", "factorial", "nested", "random_intercept", "usage"])
def test_that_holds_for_every_kind_of_run(kind):
    fit = getattr(kinds_of_run, kind)
    one_pass = fit(**FIXED["adaptive"], pilot_genes=50)
    assert one_pass.store.settings.one_pass
    assert_same_draws(fit(**FIXED["adaptive"]), one_pass)


@pytest.mark.slow
def test_the_pass_is_exact_given_the_hyperparameters(tmp_path):
    fix, expected = reference("exact_3v7", "robust")
    assert_exact(fit_reference("exact_3v7", tmp_path, fix=fix, pilot_genes=20, **LONGER).results(), expected)


@pytest.mark.parametrize("options", [{}, {"dispersion": "trended"}, {"hidden_factors": 1}, {"block": "donor"}])
def test_answers_are_near_the_joint_chains(quick_fit, options):
    """With half the genes, the hyperparameters' means differ by about one sd of the joint posterior, at most."""
    joint, one_pass = (quick_fit(warmup=150, draws=300, pilot_genes=genes, **options) for genes in ("all", 1300))
    expected, found = joint.hyperparameters(), one_pass.hyperparameters()
    assert ((found["mean"] - expected["mean"]).abs() < 3 * expected["sd"]).all()
    assert (one_pass.table().prob_de - joint.table().prob_de).abs().mean() < 3 * expected.sd["pi"]


def test_each_draw_of_the_genes_carries_that_draw_of_the_hyperparameters(quick_fit):
    fit = quick_fit(pilot_genes=200, warmup=150, draws=200, thin=2)
    changed = fit.de_count().values.ravel()
    assert np.corrcoef(changed, fit.draws.pi.values.ravel())[0, 1] > 0.9


def test_the_pilot_has_the_tables_share_of_changes_whatever_their_order(tmp_path):
    changed = np.arange(4000) % 8 == 0
    counts = counts_with(np.outer(changed, [0, 0, 0, 1, 1, 1]))
    chosen = fit_counts(counts, 3, tmp_path, pilot_genes=1000, warmup=5, draws=2).store.read(pilot.ARRAY)
    assert len(np.unique(chosen)) == 1000
    # A random sample's count has an sd of 9.
    assert abs(changed[chosen].sum() - 125) <= 2


def test_draws_do_not_depend_on_threads_chunks_scratch_files_or_a_bucket(quick_fit):
    expected = quick_fit(**PILOT, threads=1)
    assert_same_draws(expected, quick_fit(**PILOT, threads=3, chunk_genes=1024))
    assert_same_draws(expected, quick_fit(**PILOT, memory="412MB"))
    with object_store.serving():
        assert_same_draws(expected, quick_fit(**PILOT, out="s3://lab/run"))


def test_draws_do_not_depend_on_the_width_of_columns(quick_fit, monkeypatch):
    expected = quick_fit(**PILOT, draws=140)
    monkeypatch.setattr("bader_stream.store.geometry._NARROWEST_COLUMN", 2048)
    for chunk_genes in (1024, 2048):
        assert_same_draws(expected, quick_fit(**PILOT, draws=140, chunk_genes=chunk_genes))


def test_the_method_is_named_everywhere(quick_fit, simulated, command):
    fit = quick_fit(**PILOT, report=True)
    assert "one pass: only a pilot of 1,100" in fit.summary()
    assert fit.store.attrs["settings"]["pilot_genes"] == 1100
    assert "pilot sample of 1,100 genes" in (fit.path / "report.html").read_text()
    assert "joint chain" in quick_fit(pilot_genes=2600).summary()
    check = ["check", simulated / "counts.tsv", "--samples", simulated / "samples.csv", "--reference", "A"]
    assert re.search("pilot of 1,100 genes.*one pass.*writes up to", command(*check, "--pilot-genes", 1100)[1])
    assert "the joint chain" in command(*check, "--pilot-genes", "all")[1]
    assert "says little about the hyperparameters" in quick_fit(pilot_genes=50).summary()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"pilot_genes": "some"}, "whole number of genes, or 'all'"),
        ({"pilot_genes": 0}, "whole number"),
        ({"pilot_genes": 0.25}, "whole number"),
        ({"pilot_genes": 100, "sampler": "paper"}, "has no pilot"),
    ],
)
def test_refusals(quick_fit, options, words):
    with pytest.raises(bs.InputError, match=words):
        quick_fit(**options)


@pytest.fixture
def small_default_pilot(monkeypatch):
    monkeypatch.setattr(plan, "_PILOT_COUNTS", 0)
    monkeypatch.setattr(plan, "_FEWEST_PILOT_GENES", 1100)


def test_memory_that_chooses_says_how_to_get_the_same_draws(quick_fit, small_default_pilot):
    fit = quick_fit(memory="412MB")
    assert "did not fit in memory; pilot_genes=1100 gives the same draws" in fit.summary()
    assert_same_draws(quick_fit(**PILOT), fit)
    assert not quick_fit().store.settings.one_pass


def test_a_stopped_pass_keeps_its_columns_and_shows_none(quick_fit, tmp_path, monkeypatch):
    expected = quick_fit(**PILOT)
    sampled = []

    def stop_after_the_first(genes):
        sampled.append(genes.start)
        if len(sampled) == 1:
            raise Stopped(2)

    after_each_column(monkeypatch, stop_after_the_first)
    with pytest.raises(KeyboardInterrupt):
        quick_fit(**PILOT, out=tmp_path, threads=1)
    unfinished = bs.open(tmp_path)
    assert re.search(r"not finished: [\d,]+ of 2,600 genes are sampled", unfinished.summary())
    assert unfinished.draws.sizes["draw"] == 0
    for query in (unfinished.results, unfinished.interval, unfinished.de_count):
        with pytest.raises(bs.StoreError):
            query()
    assert_same_draws(expected, bs.resume(tmp_path, quiet=True))
    assert sorted(sampled) == [0, 1024, 2048]


def test_extending_gives_the_draws_of_a_longer_run(quick_fit, monkeypatch):
    longer = quick_fit(**PILOT, draws=270)
    short = quick_fit(**PILOT)
    before = short.draws.compute()

    def stop(genes):
        raise Stopped(2)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        after_each_column(patch, stop)
        bs.resume(short.path, draws=100, quiet=True, threads=1)
    assert bs.open(short.path).draws.compute().identical(before)
    assert_same_draws(longer, bs.resume(short.path, draws=270, quiet=True))


def test_several_questions_each_get_a_pilot():
    counts = pd.DataFrame(counts_with(np.zeros((200, 6)))).add_prefix("s").add_prefix("g", axis=0)
    sheet = pd.DataFrame({"sample": counts.columns, "condition": list("AABBCC")})
    contrasts = ["condition,B,A", "condition,C,A"]
    fits = bs.fit(counts, sheet, contrast=contrasts, pilot_genes=50, warmup=10, draws=5, quiet=True, report=False)
    assert [fit.store.settings.pilot_genes for fit in fits.values()] == [50, 50]


@pytest.mark.slow
def test_a_cluster_that_cannot_hold_the_state_takes_one_pass(quick_fit, small_default_pilot, monkeypatch):
    with Client(n_workers=2, threads_per_worker=1, **IN_PROCESS) as client:
        assert_same_draws(quick_fit(), quick_fit(client=client))
        monkeypatch.setattr(worker, "_usable_memory", lambda _: 412 * 10**6)
        fit = quick_fit(client=client)
        wait_until(lambda: not any(client.processing().values()))
    assert fit.store.settings.pilot_for_memory
    assert_same_draws(quick_fit(**PILOT), fit)


@pytest.mark.slow
def test_a_worker_that_joins_a_pass_takes_columns(quick_fit, monkeypatch):
    from distributed import get_worker

    expected = quick_fit(**PILOT)
    used = set()
    first_is_done = threading.Event()

    def wait_for_another_worker(genes):
        used.add(get_worker().address)
        if not first_is_done.is_set():
            first_is_done.set()
            client.cluster.scale(2)
            wait_until(lambda: len(used) == 2)

    after_each_column(monkeypatch, wait_for_another_worker)
    with Client(n_workers=1, threads_per_worker=1, **IN_PROCESS) as client:
        assert_same_draws(expected, quick_fit(**PILOT, client=client))
