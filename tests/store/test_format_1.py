"""Runs that release 0.1.0 wrote, from simulated counts, still open, plot and grow.

`format_1` is finished, with one chain. `format_1_blocked` is finished, with a block, a trend, gene names, gene sets
and a suggestion; to keep it small, the 300 genes that a suggestion needs were lowered to 5 while it was written.
`format_1_stopped` has one chain, and got SIGINT between two kept draws.
"""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support.stored_runs import stored_draws

import bader_stream as bs
from bader_stream import plots
from bader_stream.checks import suggestions
from bader_stream.posterior import calling

# Chains, committed draws and fitted genes.
SHAPES = {"format_1": (1, 6, 20), "format_1_blocked": (2, 8, 23), "format_1_stopped": (1, 5, 20)}
FINISHED = ["format_1", "format_1_blocked"]
STOPPED = "format_1_stopped"
PLANNED_DRAWS = 12


@pytest.fixture
def folder(name, unpack_run):
    return unpack_run(name)


def assert_begins_with(fit, draws):
    assert fit.draws.gene.values.tolist() == draws.gene.values.tolist()
    for name, before in draws.items():
        now = fit.draws[name].isel(draw=slice(draws.sizes["draw"])).values
        assert np.isfinite(before).all() and now.tobytes() == before.values.tobytes(), name


def assert_finite(fit):
    assert all(np.isfinite(values).all() for values in fit.draws.values())
    for table in (fit.results(), pd.read_csv(fit.path / "results.tsv", sep="\t")):
        estimates = table.loc[table.status != "low_count", "base_mean":"log_dispersion_b"]
        assert len(estimates) == fit.draws.sizes["gene"] and np.isfinite(estimates).all(axis=None)
    assert np.isfinite(fit.hyperparameters()["mean"]).all()


@pytest.mark.parametrize("name", SHAPES)
def test_opening_gives_the_stored_draws(name, folder):
    draws = stored_draws(folder)
    fit = bs.open(folder)
    assert fit.draws.gamma.shape == draws.gamma.shape == SHAPES[name]
    assert_begins_with(fit, draws)
    assert fit.summary()


@pytest.mark.parametrize("name", FINISHED)
def test_opening_gives_the_stored_results(folder):
    written = pd.read_csv(folder / "results.tsv", sep="\t")
    pd.testing.assert_frame_equal(bs.open(folder).results()[written.columns], written, check_dtype=False, rtol=1e-5)


@pytest.mark.parametrize("name", FINISHED)
def test_calls_are_added_and_nothing_is_written(folder, monkeypatch):
    # These runs are too small to have calls at the usual limits.
    written = pd.read_csv(folder / "results.tsv", sep="\t")
    monkeypatch.setattr(calling, "CALL_S_VALUE", 1)
    limit = written.lfsr.min() + 0.001
    monkeypatch.setattr(calling, "CALL_LFSR", limit)
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    fit = bs.open(folder)
    table = fit.results()
    called = written.lfsr <= limit
    sides = np.where(written.log2_fold_change > 0, "up", "down")
    assert 0 < called.sum() < 10 and table.call.tolist() == np.where(called, sides, "none").tolist()
    assert f"{(table.call == 'up').sum()} up and {(table.call == 'down').sum()} down" in fit.summary()
    assert np.isfinite(table.stat[table.status != "low_count"]).all()
    assert before == {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.slow
def test_the_report_and_the_plots_of_that_release(name, folder):
    fit = bs.resume(folder, quiet=True) if name == STOPPED else bs.open(folder)
    genes = fit.top(5).gene_id.tolist()
    assert genes[0] in fit.report().read_text()
    arguments = dict.fromkeys(("fold_change", "volcano", "dispersion", "trace", "predictive_check", "pca"), (fit,))
    arguments |= {"gene": (fit, genes[0]), "enrichment": (fit.enrich({"best": genes}),)}
    for plot, given in arguments.items():
        assert getattr(plots, plot)(*given, ax=Figure().subplots()).has_data(), plot


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.slow
def test_extending_keeps_the_committed_draws(folder, caplog):
    draws = stored_draws(folder)
    fit = bs.resume(folder, draws=15, quiet=True)
    assert "warm up again" in caplog.text
    assert fit.draws.sizes["draw"] == 15
    assert_begins_with(fit, draws)
    assert_finite(fit)


@pytest.mark.parametrize("name", [STOPPED])
def test_a_stopped_run_has_no_results_until_it_is_resumed(folder):
    draws = stored_draws(folder)
    with pytest.raises(bs.StoreError):
        bs.open(folder).results()
    fit = bs.resume(folder, quiet=True)
    assert fit.draws.sizes["draw"] == PLANNED_DRAWS
    assert_begins_with(fit, draws)
    assert_finite(fit)


@pytest.mark.parametrize("name", ["format_1_blocked"])
def test_names_the_suggestion_and_gene_sets_are_kept(folder, monkeypatch):
    monkeypatch.setattr(suggestions, "_FEWEST_GENES", 5)
    fit = bs.open(folder)
    sets = pd.read_csv(folder / "enrichment.tsv", sep="\t")
    assert fit.results(genes=["NAME7"]).gene_id.tolist() == ["gene07"]
    assert "block='batch'" in fit.summary()
    (folder / "enrichment.tsv").unlink()
    bs.resume(folder, draws=15, quiet=True)
    again = pd.read_csv(folder / "enrichment.tsv", sep="\t")
    assert dict(zip(again.gene_set, again["size"], strict=True)) == dict(zip(sets.gene_set, sets["size"], strict=True))
