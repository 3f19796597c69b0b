"""Calls, the statistic, the change given that there is one, and where warnings show."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from support import quadrature
from support.fitting import fit_counts

import bader_stream as bs
from bader_stream.model.noise import NoiseTrend
from bader_stream.posterior.table import result_batches

FIX = {"pi": 0.3, "sigma_gamma": 0.8, "psi0": -3.0, "tau": 0.7}


def test_sure_genes_do_not_get_hopeless_ones_called(tmp_path):
    rng = np.random.default_rng(0)
    change = np.r_[rng.choice([-1.5, 1.5], 990), np.zeros(10)]
    counts = rng.poisson(np.exp(8 + change[:, None] * np.repeat([0, 1], 3) + rng.normal(0, 0.1, (1000, 6))))
    counts[-10:, 3:] = counts[-10:, :3]
    fit = fit_counts(counts, 3, tmp_path, warmup=100, draws=100)
    table = fit.results()
    assert (table.s_value <= 0.05).all()
    assert table.call.tolist() == np.select([change > 0, change < 0], ["up", "down"], "none").tolist()
    assert f"{(change > 0).sum()} up and {(change < 0).sum()} down" in fit.summary()
    assert "lfc_threshold=1" in fit.summary() and table.stat.nunique() == 1000


@pytest.mark.parametrize("options", [{}, {"sampler": "paper"}, {"block": "batch"}])
def test_stat_is_z_where_the_variance_is_known(options, tmp_path, monkeypatch):
    monkeypatch.setattr("bader_stream.estimation.noise_trend.estimate", lambda *_: NoiseTrend([-3.0], 0.001))
    batch, in_b = np.array([0, 0, 0, 1, 0, 1, 1, 1]), np.repeat([0, 1], 4)
    logs = np.random.default_rng(1).normal(15 + np.linspace(-2, 2, 30)[:, None] * in_b, np.exp(-1.5))
    chains = {"warmup": 100, "draws": 100, "thin": 3, "fix": FIX | {"tau": 0.001}}
    fit = fit_counts(np.rint(np.exp(logs)), 4, tmp_path, sheet_columns={"batch": batch}, **chains, **options)
    columns = np.column_stack([in_b, np.ones(8), *([batch] if "block" in options else [])])
    z = np.linalg.lstsq(columns, logs.T)[0][0] / np.sqrt(np.exp(-3) * np.linalg.inv(columns.T @ columns)[0, 0])
    np.testing.assert_allclose(fit.results().stat, z, rtol=0.02, atol=0.02)


@pytest.fixture(scope="module")
def integrated():
    """Counts of 20 genes, and each group's likelihoods."""
    rng = np.random.default_rng(2)
    counts = rng.poisson(np.geomspace(1, 300, 20)[:, None] * np.exp(rng.normal(0, 0.25, (20, 6))))
    counts += np.eye(20, 6, dtype=int)
    both = quadrature.group_likelihood(np.vstack(np.hsplit(counts, 2)), np.ones(3), FIX["psi0"], FIX["tau"])
    return counts, np.vsplit(both, 2)


@pytest.mark.slow
@pytest.mark.parametrize("pi", [0.3, 0.002])
def test_the_change_given_de_and_the_sign_against_numerical_integration(integrated, pi, tmp_path):
    (counts, likelihoods), fix = integrated, FIX | {"pi": pi}
    table = fit_counts(counts, 3, tmp_path, fix=fix, draws=1000, thin=10).results()
    # Given a change, the posterior is the one that π = 1 gives.
    given_de = quadrature.posterior(*likelihoods, wide_share=0.01, pi=1, sigma_gamma=fix["sigma_gamma"])
    found = table[["log2_fold_change_if_de", "log2_fold_change_if_de_sd"]].to_numpy().T * np.log(2)
    errors = (found - given_de[["gamma_mean", "gamma_sd"]].to_numpy().T) / given_de.gamma_sd.to_numpy()
    assert np.abs(errors).max() < 0.1
    exact = quadrature.posterior(*likelihoods, wide_share=0.01, pi=pi, sigma_gamma=fix["sigma_gamma"])
    np.testing.assert_allclose(table.lfsr, exact.lfsr, atol=0.01 * pi + 0.0002)


def test_a_gene_that_is_hardly_ever_de_still_shows_its_information(tmp_path):
    counts = np.random.default_rng(3).poisson(np.repeat([1.5, 1000], 500)[:, None], (1000, 6)) + np.eye(6, dtype=int)[0]
    table = fit_counts(counts, 3, tmp_path, fix=FIX | {"pi": 0.0005}, warmup=100, draws=200).results()
    assert (table.ci_high == table.ci_low).all()
    weak, strong = np.split(table.log2_fold_change_if_de_sd.to_numpy(), 2)
    assert weak.min() > 1.5 * strong.max() > 0 and np.isfinite(table.select_dtypes("number")).all(axis=None)


@pytest.mark.parametrize("changed", [0, 5])
def test_the_groups_are_said_to_differ_little_only_without_calls(changed, tmp_path):
    counts = np.tile(np.random.default_rng(0).poisson(np.geomspace(300, 3000, 200)[:, None], (200, 3)), 2)
    counts[:changed, 3:] *= 8
    fit = fit_counts(counts, 3, tmp_path, fix="pi=0.3", warmup=100, draws=200)
    assert (fit.results().call == "up").sum() == changed and "sigma_gamma leans on its lower" in fit.summary()
    assert ("differ little" in fit.summary()) == (not changed)


def test_a_warning_about_the_input_stays_with_the_run(simulated, tmp_path, command):
    sheet = pd.read_csv(simulated / "samples.csv")[1:]
    bs.fit(simulated / "counts.tsv", sheet, reference="A", out=tmp_path, warmup=20, draws=10)
    top = (tmp_path / "report.html").read_text().partition('class="answer"')[0]
    for text in (bs.open(tmp_path).summary(), command("resume", tmp_path)[1], top):
        assert "Left out, as the sample sheet does not list them" in text and "have not converged" in text


@pytest.mark.slow
def test_a_pass_over_the_results_holds_only_a_few_numbers_for_each_gene(tmp_path, monkeypatch):
    def peak(genes):
        counts = np.random.default_rng(0).poisson(50, (genes, 4))
        store = fit_counts(counts, 2, tmp_path / str(genes), warmup=2, draws=4, chains=1).store
        tracemalloc.start()
        try:
            for _ in result_batches(store):
                pass
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    monkeypatch.setattr("bader_stream.store.summaries._GENES_AT_ONCE", 1024)
    monkeypatch.setattr("bader_stream.store.geometry._VALUES_PER_CHUNK", 4096)
    small, large = peak(10_000), peak(30_000)
    assert (large - small) / 20_000 < 32
