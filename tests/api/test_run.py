"""What a run writes, and that it depends on the seed and the settings alone."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.fitting import assert_same_draws, fit_counts

from bader_stream.engine import plan

COLUMNS = (
    "gene_id base_mean mean_a mean_b log2_fold_change log2_fold_change_sd ci_low ci_high "
    "prob_de prob_de_mcse lfsr s_value log_dispersion_a log_dispersion_b ess r_hat status "
    "call stat log2_fold_change_if_de log2_fold_change_if_de_sd log2_fold_change_unshrunk log2_fold_change_unshrunk_se "
    "p_value p_adjusted ci_low_unshrunk ci_high_unshrunk"
)


@pytest.mark.parametrize("sampler", ["fast", "paper"])
@pytest.mark.slow
def test_threads_and_chunks_do_not_change_the_draws(quick_fit, sampler, monkeypatch):
    monkeypatch.setattr(plan, "_FEWEST_COUNTS_PER_THREAD", 1)
    options = {"sampler": sampler, "keep": "all", "thin": 2}
    base = quick_fit(threads=1, **options)
    for threads, chunk_genes in ((2, None), (3, 1024), (4, 100), (1, 2500)):
        assert_same_draws(base, quick_fit(threads=threads, chunk_genes=chunk_genes, **options))
    assert not np.array_equal(base.draws.gamma, quick_fit(seed=2, **options).draws.gamma)
    assert not np.array_equal(base.draws.gamma[0], base.draws.gamma[1])


def test_results_are_the_summaries_of_the_draws(quick_fit):
    fit = quick_fit(thin=1, draws=300, keep="all", min_total=500)
    table = fit.results()
    assert list(table.columns) == COLUMNS.split()
    pd.testing.assert_frame_equal(table, pd.read_csv(fit.path / "results.tsv", sep="\t"), rtol=1e-5)

    low = table[table.status == "low_count"]
    assert len(low) > 100
    assert low.prob_de.isna().all() and low.base_mean.notna().all()
    table = table[table.status != "low_count"]
    assert table.gene_id.tolist() == fit.draws.gene.values.tolist()
    log2 = fit.draws.gamma.values.reshape(600, -1).astype(float) / np.log(2)
    lfsr = table.lfsr.to_numpy()
    prob_de = table.prob_de.to_numpy()
    change = table.log2_fold_change
    sd = table.log2_fold_change_sd
    # The table averages expectations, so the draws scatter about it by their own Monte Carlo error.
    unsure = table.prob_de.between(0.05, 0.95)
    likelier_sign = np.where((log2 > 0).mean(axis=0) >= (log2 < 0).mean(axis=0), 1, -1)
    for scaled in (
        (log2 - change.to_numpy()) / sd.to_numpy(),
        ((log2 != 0) - prob_de)[:, unsure] / np.sqrt(prob_de * (1 - prob_de))[unsure],
        ((log2 * likelier_sign <= 0) - lfsr)[:, unsure] / np.sqrt(lfsr * (1 - lfsr))[unsure],
    ):
        scores = scaled.mean(axis=0)
        # Successive draws are antithetic, so their error is taken from the means of 20 batches.
        variance = scaled.reshape(20, 30, -1).mean(axis=1).var(axis=0, ddof=1).mean() / 20
        assert np.sqrt(np.mean(scores**2) / variance) == pytest.approx(1, abs=0.15)
        assert abs(scores.mean()) < 4 / np.sqrt(600 * len(scores))
    assert np.median(log2.std(axis=0) / sd) == pytest.approx(1, abs=0.02)
    expected = {
        "log2_fold_change": table.prob_de * table.log2_fold_change_if_de,
        "ci_low": np.quantile(log2, 0.025, axis=0),
        "ci_high": np.quantile(log2, 0.975, axis=0),
        "s_value": [lfsr[lfsr <= limit].mean() for limit in lfsr],
        "log_dispersion_b": fit.draws.alpha_b.values.mean(axis=(0, 1), dtype=float),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(table[name], values, rtol=1e-5, atol=1e-7, err_msg=name)


def test_the_store_opens_in_plain_xarray(quick_fit, simulated):
    fit = quick_fit(keep="all")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tree = xr.open_datatree(fit.path / "posterior.zarr", engine="zarr")
    assert tree["posterior/pi"].dims == ("chain", "draw")
    for name in ("gamma", "mu_a", "alpha_a", "alpha_b"):
        assert tree["posterior"][name].dims == ("chain", "draw", "gene")
        np.testing.assert_array_equal(
            tree["posterior"][name].sel(gene="gene0007"), fit.draws[name].sel(gene="gene0007")
        )
    counts = pd.read_csv(simulated / "counts.tsv", sep="\t", index_col=0)
    np.testing.assert_array_equal(tree["observed_data/counts"], counts)
    assert tree["constant_data/group"].values.tolist() == list("AAABBB")
    assert tree.attrs["format_version"] == 4
    assert tree.attrs["settings"]["seed"] == 1


@pytest.mark.slow
def test_keep_changes_what_is_stored_and_not_the_answer(quick_fit):
    kept, none = (quick_fit(keep=keep, draws=500, warmup=200) for keep in ("fold-change", "none"))
    assert "gamma" in kept.draws and "mu_a" not in kept.draws and "gamma" not in none.draws
    a = kept.results()
    b = none.results()
    exact = ["log2_fold_change", "log2_fold_change_sd", "prob_de", "s_value", "log_dispersion_a"]
    pd.testing.assert_frame_equal(a[exact], b[exact])
    assert none.converged
    for limit in ("ci_low", "ci_high"):
        assert ((a[limit] - b[limit]).abs() / a.log2_fold_change_sd).median() < 0.2


def test_fixed_hyperparameters_stay_fixed(quick_fit):
    fit = quick_fit(fix="pi=0.25,tau=0.7")
    assert set(np.unique(fit.draws.pi)) == {0.25} and set(np.unique(fit.draws.tau)) == {0.7}
    assert fit.draws.psi0.std() > 0


@pytest.mark.slow
def test_default_run_goes_on_until_converged_and_matches_a_run_of_that_length(tmp_path):
    counts = np.random.default_rng(0).negative_binomial(2, 0.3, (500, 4))
    grown = fit_counts(counts, 2, tmp_path / "a", sampler="paper", warmup=50, thin=1)
    assert grown.draws.sizes["draw"] == 2000
    assert_same_draws(grown, fit_counts(counts, 2, tmp_path / "b", sampler="paper", warmup=50, thin=1, draws=2000))


@pytest.mark.parametrize("options", [{"warmup": 0, "draws": 1, "chains": 1}, {"draws": 5, "keep": "none"}, {}])
def test_one_gene(tmp_path, options):
    results = fit_counts(np.array([[10, 12, 300]]), 2, tmp_path, **options).results()
    assert results.base_mean[0] == pytest.approx(322 / 3)
    assert 0 <= results.prob_de[0] <= 1
