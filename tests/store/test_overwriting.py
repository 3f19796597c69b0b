"""Overwriting is all or nothing, and no reader is shown two runs as one."""

import pickle
import shutil
import signal
import subprocess
import sys
from types import SimpleNamespace

import pandas as pd
import pytest
from support import object_store
from support.crashes import restore, states_in_a_bucket, states_on_disk, without_sampling
from support.paths import TESTS
from support.stored_runs import SETS, contents, small_fit

import bader_stream as bs
from bader_stream.api import calls, starting
from bader_stream.posterior import summarise
from bader_stream.storage.urls import as_location
from bader_stream.store import folder as folders

TWO = ["liver", "lung"]
CHANGES = [(TWO, ["lung", "skin"]), (TWO, None), (None, TWO), (None, None)]


@pytest.fixture(scope="module")
def server():
    with object_store.serving() as running_server:
        yield running_server


def shown(folder):
    """Each run's reference, by its name."""
    fits = calls.fits_by_name(bs.open(str(folder)))
    return {name: fit.store.metadata.contrast.reference for name, fit in fits.items()}


def whole(tissues, reference):
    return dict.fromkeys(tissues or [""], reference)


def assert_unmixed(folder, earlier, new):
    """The folder opens as one of the two sets, or says what to do. Its subfolders never hold both."""
    try:
        assert shown(folder) in (whole(earlier, "A"), whole(new, "B"))
    except bs.StoreError as refusal:
        assert "resume" in str(refusal)
    roots = [folders.document(as_location(path)) for path in folder.rglob("posterior.zarr/zarr.json")]
    assert len({root["attributes"]["input"]["reference"] for root in roots if "input" in root["attributes"]}) <= 1


@pytest.mark.slow
@pytest.mark.parametrize(("earlier", "new"), CHANGES)
def test_a_kill_at_any_change_leaves_one_set(tmp_path, monkeypatch, earlier, new):
    out = tmp_path / "run"
    small_fit(out, earlier)
    old_tables = {name: data for name, data in contents(out).items() if name.endswith(".tsv")}
    without_sampling(monkeypatch)
    with states_on_disk(out, monkeypatch) as states:
        small_fit(out, new, reference="B", gene_sets=SETS)
    ends = []
    for state in states:
        assert_unmixed(state, earlier, new)
        ends.append("new" if folders.holds_replacement(as_location(state)) or "new" in ends else "old")
        fits = calls.fits_by_name(bs.resume(state, quiet=True))
        tables = {name: data for name, data in contents(state).items() if name.endswith(".tsv")}
        if ends[-1] == "old":
            assert shown(state) == whole(earlier, "A") and tables == old_tables
        else:
            assert shown(state) == whole(new, "B") and not tables
            assert all((fit.path / folders.GENE_SETS).is_file() for fit in fits.values())
            assert len(list(state.rglob("*.zarr"))) == len(fits)
    assert ends.count("old") > 2 and ends.count("new") > 6


@pytest.mark.slow
def test_a_kill_at_any_request_to_a_bucket(server, tmp_path, monkeypatch):
    earlier, new = CHANGES[0]
    out = as_location("s3://lab/killed")
    without_sampling(monkeypatch)
    small_fit(out, earlier)
    with states_in_a_bucket(out, server) as states:
        small_fit(out, new, reference="B")
    assert shown(out) == whole(new, "B") and out.names() == {*new, "runs.json", "checkpoints"}
    refused = []
    for number, state in enumerate(states):
        folder = restore(state, as_location(tmp_path / str(number))).path
        assert_unmixed(folder, earlier, new)
        try:
            bs.resume(folder, quiet=True)
            assert shown(folder) in (whole(earlier, "A"), whole(new, "B"))
        except bs.StoreError as refusal:
            assert "Start it again" in str(refusal)
            refused.append(state)
    again = restore(refused[-1], as_location("s3://lab/again"))
    with pytest.raises(bs.StoreError, match="Start it again"):
        bs.resume(str(again), quiet=True)
    small_fit(again)
    assert again.names() == {"posterior.zarr", "checkpoints"}
    last = restore(states[states.index(refused[-1]) + 1], as_location("s3://lab/last"))
    assert list(bs.resume(str(last), quiet=True)) == new


SIGNAL_AFTER_FIRST_STORE = """
import os, sys
from support.stored_runs import small_fit
from bader_stream.store import folder

install = folder.install_store
def install_and_signal(*given):
    install(*given)
    folder.install_store = install
    os.kill(os.getpid(), int(sys.argv[2]))
folder.install_store = install_and_signal
small_fit(sys.argv[1], ["liver", "lung"], reference="B")
"""


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_signal_after_the_first_fit_is_replaced(tmp_path, number):
    expected = small_fit(tmp_path / "expected", TWO, reference="B").table()
    small_fit(tmp_path / "run", TWO)
    words = [sys.executable, "-c", SIGNAL_AFTER_FIRST_STORE, tmp_path / "run", str(number.value)]
    assert subprocess.run(words, cwd=TESTS, capture_output=True, timeout=600).returncode
    assert not list((tmp_path / "run").rglob("results.tsv"))
    assert bs.resume(tmp_path / "run", quiet=True).table().equals(expected)


def test_every_refusal_comes_before_any_change(tmp_path, monkeypatch):
    small_fit(tmp_path, [*TWO, "skin"])

    def assert_refused(message, tissues=TWO):
        before = contents(tmp_path)
        with pytest.raises(bs.InputError, match=message):
            small_fit(tmp_path, tissues, reference="B")
        assert contents(tmp_path) == before

    with folders.locked(as_location(tmp_path / "skin")):
        assert_refused("Another process is writing")
        assert_refused("Another process is writing", None)

    def refuse_lung(metadata, *rest, plan_for=starting.plan_for):
        if metadata.subset == "lung":
            raise bs.InputError("A bad part.")
        return plan_for(metadata, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(starting, "plan_for", refuse_lung)
        assert_refused("A bad part")
    with monkeypatch.context() as patch:
        patch.setattr(starting.Plan, "disk", lambda _: {"draws": 10**9, "scratch": 0})
        patch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=15 * 10**8))
        assert_refused("The 2 runs need up to .* of disk together")
    (tmp_path / "lung/results.tsv").write_text("edited")
    assert_refused("not as bader-stream wrote it")


@pytest.mark.parametrize("place", ["disk", pytest.param("bucket", marks=pytest.mark.slow)])
def test_a_fit_never_shows_a_later_run(tmp_path, request, place):
    out = tmp_path
    if place == "bucket":
        request.getfixturevalue("server")
        out = "s3://lab/later"
    fit = small_fit(out)
    lazy = fit.draws.gamma
    pickled = pickle.dumps((fit, lazy))
    small_fit(out, reference="B")
    copy, lazy_copy = pickle.loads(pickled)
    questions = [fit.table, fit.interval, fit.normalized_counts, fit.summary, fit.report, lazy.compute]
    questions += [copy.table, lazy_copy.compute, lambda: fit.name_genes({"g1": "A"}), lambda: fit.converged]
    for question in questions:
        with pytest.raises(bs.StoreError, match="has been replaced"):
            question()
    assert as_location(out).names() == {"posterior.zarr", "results.tsv", "checkpoints"}


def test_several_fits_never_show_later_runs(tmp_path):
    fits = small_fit(tmp_path, TWO)
    small_fit(tmp_path, ["lung", "skin"], reference="B")
    for question in (fits.table, fits.summary, fits.report, lambda: fits["lung"], lambda: fits["liver"]):
        with pytest.raises(bs.StoreError, match="has been replaced"):
            question()


def test_an_earlier_format_keeps_its_identity_until_it_is_replaced(unpack_run):
    fit = bs.open(unpack_run("format_2"))
    assert bs.resume(fit.path, draws=fit.store.settings.draws + 2, quiet=True).table().equals(fit.table())
    small_fit(fit.path)
    with pytest.raises(bs.StoreError, match="has been replaced"):
        fit.table()


def test_a_run_that_is_being_extended_is_not_called_damaged(tmp_path, monkeypatch):
    fit = small_fit(tmp_path)
    interval = fit.interval()
    asked = []

    def prepare_and_ask(store, prepare=summarise.prepare):
        prepare(store)
        with pytest.raises(bs.StoreError, match="is being extended"):
            fit.table()
        asked.append(fit.interval())

    monkeypatch.setattr(summarise, "prepare", prepare_and_ask)
    extended = bs.resume(tmp_path, draws=8, quiet=True)
    assert asked[0].equals(interval) and fit.table().equals(extended.table())


@pytest.mark.slow
def test_a_query_in_a_bucket_reads_the_root_twice(server):
    fit = small_fit("s3://lab/counted", chains=4)
    server.requests.clear()
    fit.interval()
    assert sum(path.endswith("posterior.zarr/zarr.json") for _, path, _ in server.requests) == 2


@pytest.mark.parametrize("name", ["counts/c/0/0", "gene/c/0", "library/c/0", "gene/zarr.json", "../zarr.json"])
@pytest.mark.parametrize("damage", ["removed", "cut"])
def test_a_damaged_run_is_refused_as_input(unpack_run, name, damage):
    store = unpack_run("format_3") / "posterior.zarr"
    libraries = bs.open(store).store.metadata.libraries
    sheet = pd.DataFrame({"sample": [each.name for each in libraries], "group": [each.group for each in libraries]})
    assert bs.check(store, sheet, reference="A", quiet=True)["genes"]
    path = store / "observed_data" / name
    if damage == "removed":
        path.unlink()
    else:
        path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(bs.InputError, match=None if name[0] == "." else "damaged"):
        bs.check(store, sheet, reference="A", quiet=True)
