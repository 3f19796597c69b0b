"""A random intercept works with the rest of the product."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support.fitting import assert_same_draws

import bader_stream as bs
from bader_stream import plots

GENES = 1100
SHARE = "variance_share[donor]"
SHEET = pd.DataFrame(
    {
        "sample": [f"lib{index:02}" for index in range(16)],
        "donor": np.repeat(list("pqrstuvw"), 2),
        "group": np.repeat(["X", "Y"], 8),
        "visit": np.tile(["first", "second"], 8),
    }
)
BETWEEN = {"condition": "group", "reference": "X", "random": "donor"}
WITHIN = {"design": "~ group + visit + (1|donor)", "test": "visit"}
SHORT = {"warmup": 40, "draws": 20, "chains": 1, "threads": 1, "quiet": True, "report": False}


def simulated_counts():
    """Donors have 80% of the variance. 60 genes are up in Y, and 60 others at the second visit."""
    rng = np.random.default_rng(0)
    logs = rng.normal(6, 0.5, (GENES, 1)) + rng.normal(0, 0.3, (GENES, 8)).repeat(2, axis=1)
    logs += rng.normal(0, 0.15, logs.shape)
    logs[:60] += 2 * (SHEET.group == "Y").to_numpy()
    logs[60:120] += 2 * (SHEET.visit == "second").to_numpy()
    return pd.DataFrame(rng.poisson(np.exp(logs)), [f"g{index}" for index in range(GENES)], SHEET["sample"])


COUNTS = simulated_counts()


def fit(counts=COUNTS, sheet=SHEET, **options):
    return bs.fit(counts, sheet, **SHORT | options)


def assert_finds(result, genes):
    table = result.results()
    assert np.mean(table.call[genes] == "up") > 0.9
    # The simulated share, with room for the prior's estimate from eight donors.
    assert table[SHARE].median() == pytest.approx(0.8, abs=0.05)


@pytest.fixture(scope="module")
def between():
    return fit(**BETWEEN)


def test_the_summary_and_the_report_name_the_term(between):
    assert_finds(between, slice(60))
    assert "with a random intercept for 'donor'" in between.summary()
    between.report()
    head, _, methods = (between.path / "report.html").read_text().partition('id="methods"')
    assert f"donor (8 levels) accounts for {between.results()[SHARE].median():.0%}" in head
    assert "Variation due to donor" in head
    assert "random intercept for donor" in methods


def test_the_plots_show_shares_and_donors(between):
    ax = plots.variance_share(between, Figure().add_subplot())
    assert sum(bar.get_height() for bar in ax.patches) == GENES
    (spokes,) = plots.pca(between, Figure().add_subplot()).collections
    assert len(spokes.get_segments()) == 16
    observed, simulated = plots.predictive_check(between, Figure().add_subplot()).lines
    assert np.mean(simulated.get_ydata()) == pytest.approx(np.mean(observed.get_ydata()), rel=0.15)


def test_removing_donors_keeps_the_groups_apart(between):
    def donor_means(**options):
        return between.normalized_counts(log=True, **options).to_numpy().reshape(GENES, 2, 4, 2).mean(axis=3)

    before, after = donor_means(), donor_means(remove_blocks=True)
    np.testing.assert_allclose(after.mean(axis=2), before.mean(axis=2), atol=1e-4)
    assert after.std(axis=2).mean() < 0.3 * before.std(axis=2).mean()


def test_gene_sets(between):
    sets = {"changed": list(COUNTS.index[:40]), "unchanged": list(COUNTS.index[500:540])}
    q_up = between.enrich(sets, quiet=True).set_index("gene_set").q_up
    assert q_up["changed"] < 0.05 < q_up["unchanged"]


def test_out_of_core_and_resumed_give_the_same_draws(between, caplog):
    begun = fit(**BETWEEN, draws=7, memory="413MB", quiet=False)
    assert "streamed from scratch files" in caplog.text
    assert_same_draws(between, bs.resume(begun.path, draws=20, threads=1))


@pytest.mark.slow
def test_workers_give_the_same_draws(between):
    from distributed import Client

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    with Client(n_workers=2, threads_per_worker=1, processes=False, protocol="tcp://", **options) as client:
        assert_same_draws(between, fit(**BETWEEN, client=client, threads=None))


@pytest.mark.parametrize("options", [{"model": "robust"}, {"hidden_factors": 1}])
def test_other_models_within_donors(options):
    result = fit(**WITHIN, **options)
    assert_finds(result, slice(60, 120))
    lines = plots.counts(result, "g60", Figure().add_subplot()).lines
    assert sum(line.get_linewidth() == 0.7 for line in lines) == 8


def test_each_value_of_by_has_its_donors():
    fits = fit(COUNTS[:200], by="group", condition="visit", reference="first", random="donor")
    assert [sorted(set(one.store.design.random.levels)) for one in fits.values()] == [list("pqrs"), list("tuvw")]
    assert all(np.mean(one.results().call[60:120] == "up") > 0.9 for one in fits.values())


def test_usage():
    exons = COUNTS.iloc[[0, *range(200, 399)]].set_axis([f"g{row // 4}:{row % 4:03}" for row in range(200)])
    table = fit(exons, usage=True, **BETWEEN).results()
    assert table.call[0] == "up"
    assert table[SHARE].median() > 0.5


def test_exchanged_visits_are_named():
    sheet = SHEET.assign(visit=["second", "first", *SHEET.visit[2:]])
    named = re.findall(r"The library '(\w+)' is labelled", " ".join(fit(sheet=sheet, **WITHIN).warnings))
    assert sorted(named) == ["lib00", "lib01"]


def test_donors_that_are_left_out_are_suggested(between):
    sheet = SHEET.assign(noise=list("abcdabcdefghefgh"))
    summary = fit(sheet=sheet, condition="group", reference="X").summary()
    assert re.findall(r"random='(\w+)'", summary) == ["donor"]
    assert "'donor' explains" not in between.summary()


def test_fixed_donors_within_groups_take_the_kernels_levels():
    result = fit(design="~ donor + group * visit", contrast="visit,second,first", at="group=Y")
    regression = result.store.design.regression
    assert (regression.levels, regression.columns.shape[1]) == (8, 3)
    assert result.results().log2_fold_change[60:120].mean() == pytest.approx(2 / np.log(2), abs=0.1)
