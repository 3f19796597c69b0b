"""Hidden factors: found where they are, harmless where the groups truly differ, and exact as covariates."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from support.exactness import assert_exact
from support.fitting import assert_same_draws, fit_counts, fit_design

import bader_stream as bs
from bader_stream.checks.chance import could_be_chance
from bader_stream.estimation import hidden, loadings, rotation, sample
from bader_stream.model.design import Design
from bader_stream.model.log_counts import GeneCounts

IN_B = np.repeat([0, 1], 6)
# Partly along the groups.
BATCH = np.array([0, 0, 0, 0, 0, 1, 0, 1, 1, 1, 1, 1]) - 0.12 * IN_B


def simulate(batch_sd, change_sd=0.0, share=0.0, genes=2500, mean=6.0):
    rng = np.random.default_rng(1)
    change = rng.normal(0, change_sd, genes) * (rng.random(genes) < share)
    logs = rng.normal(mean, 1, (genes, 1)) + rng.normal(0, batch_sd, (genes, 1)) * BATCH + change[:, None] * IN_B
    return rng.poisson(np.exp(rng.normal(logs, 0.15))), change


def estimate(counts, wanted=None, adaptive=True):
    return hidden.estimate(GeneCounts.of_normalised(counts), Design.of_two_groups(6, np.ones(12)), wanted, adaptive)


@pytest.mark.parametrize(("adaptive", "share"), [(False, 0), (True, 0.05)])
def test_a_planted_batch_that_partly_follows_the_groups_is_found(adaptive, share):
    found = estimate(simulate(0.4, 1.0, share)[0], adaptive=adaptive)
    assert len(found.explained) == 1 and found.fitted
    assert abs(np.corrcoef(found.columns[:, 0], BATCH)[0, 1]) > 0.99
    assert len(estimate(simulate(0.4)[0], 3).explained) == 3
    assert not estimate(simulate(0)[0]).explained


def test_where_no_genes_stand_out_half_of_a_loading_is_subtracted_and_the_rest_is_variance():
    counts = simulate(0.4)[0]
    whole, halved = ((IN_B - 0.5) @ estimate(counts, adaptive=adaptive).columns for adaptive in (False, True))
    assert halved[0] == pytest.approx(whole[0] / 2, rel=1e-3)
    assert halved @ halved == pytest.approx(whole @ whole, rel=1e-3)


@pytest.mark.parametrize("long_tail", [False, True])
def test_much_extra_variance_is_taken_for_signal_only_beside_a_long_tail(long_tail):
    df, added = 20, np.array([30.0, 1.0])
    errors = np.random.default_rng(0).standard_t(2 if long_tail else df + 4, 5000)
    found = loadings.Alignment(np.array([0.3, 0.3]), 3.0, errors)
    shrunk = loadings.shrink(found, added, df)
    if long_tail:
        major, minor = shrunk.loadings / found.loadings
        assert shrunk.extra_variance < 0.1 and major > 0.7 and minor < 0.2
        within_chance = loadings.shrink(found._replace(extra_variance=0.2), added, df)
        assert within_chance.extra_variance > 0.19 and (within_chance.loadings > 0.29).all()
    else:
        assert shrunk.extra_variance >= found.extra_variance


@pytest.mark.parametrize("df", [6, 12, 100, np.inf])
@pytest.mark.parametrize("top", [0.01, 0.001])
def test_students_t_has_a_tail_length_of_one(df, top):
    quantiles = stats.t.ppf((np.arange(100_000) + 0.5) / 100_000, df)
    assert rotation.tail_length(quantiles, top, df) == pytest.approx(1, abs=0.05)


@given(st.lists(st.integers(1, 900), min_size=1, max_size=6))
def test_the_sample_of_genes_does_not_depend_on_the_batches(cuts):
    counts = np.arange(1000.0)[:, None] * np.ones(500)
    batches = map(GeneCounts.of_normalised, np.split(counts, sorted(cuts)))
    with mock.patch.object(sample, "_MOST_GENES", 500):
        found = sample.well_counted(sample.sample_genes(batches, 1000, 500), 400)
    np.testing.assert_array_equal(found.counts[:, 0], np.arange(20, 1000, 4))


@pytest.mark.slow
def test_a_batch_makes_false_calls_and_a_warning_which_the_option_removes(tmp_path):
    counts = simulate(0.4)[0]
    options = {"sheet_columns": {"day": BATCH, "coin": [0, 1] * 6}, "dispersion": "trended"}
    plain = fit_counts(counts, 6, tmp_path / "plain", **options)
    assert (plain.results().call != "none").sum() > 100
    assert any("could be chance" in line and "hidden_factors='auto'" in line for line in plain.warnings)
    fit = fit_counts(counts, 6, tmp_path / "hidden", hidden_factors="auto", report=True, **options)
    assert (fit.results().call != "none").sum() <= 2
    assert "Factor 1 follows 'day'." in fit.summary() and fit.hidden_factors().attrs["follows"] == [["day"]]
    np.testing.assert_array_equal(fit.store.read("constant_data/hidden_factor"), fit.hidden_factors())


@pytest.mark.parametrize("changed", [0, 50])
def test_a_sparse_signal_among_noisy_genes_is_not_taken_for_chance(changed):
    """A few genes are so noisy that the changed ones are not the ones that differ most."""
    rng = np.random.default_rng(0)
    gene = np.arange(20_000)[:, None]
    logs = rng.normal(6, np.where(gene % 50 == 1, 1.0, 0.1), (20_000, 8)) + (gene < changed) * np.repeat([0, 1], 4)
    assert could_be_chance(np.exp(logs), Design.of_two_groups(4, np.ones(8)), 50, 20_000) == (not changed)


@pytest.mark.parametrize("changed", [False, True])
def test_a_signal_that_a_batch_across_the_groups_hides_is_not_taken_for_chance(changed):
    rng = np.random.default_rng(0)
    change = changed * rng.normal(0, 0.4, (5000, 1)) * (rng.random((5000, 1)) < 0.05)
    logs = rng.normal(6, 0.1, (5000, 12)) + rng.normal(0, 0.6, (5000, 1)) * BATCH + change * IN_B
    assert could_be_chance(np.exp(logs), Design.of_two_groups(6, np.ones(12)), 200, 5000) == (not changed)


def test_the_bend_of_a_time_course_is_not_taken_for_the_noise_of_replicates(public, tmp_path):
    files = public / "data/fission/counts.tsv.gz", public / "data/fission/samples.csv"
    options = {"draws": 20, "warmup": 40, "report": False, "quiet": True, "out": tmp_path / "run"}
    fit = bs.fit(*files, design="~ strain + minute", contrast="minute", **options)
    assert (fit.results().call != "none").sum() > 500
    assert not any("could be chance" in line for line in fit.warnings)
    # Two strains at six times.
    assert rotation.space_of_cells(fit.store.design).shape == (36, 12)


def test_pairs_have_no_pure_error_so_their_residuals_serve():
    design = Design.of_two_groups(4, np.ones(8), {"donor": list("abcdabcd")})
    np.testing.assert_array_equal(rotation.space_of_cells(design), design.space)


@pytest.mark.slow
def test_factors_leave_nearly_all_large_true_changes_called(tmp_path):
    counts, change = simulate(0.3, 1.5, 0.1)
    assert not fit_counts(simulate(0, 1.5, 0.05)[0], 6, tmp_path, draws=100).store.progress.findings.could_be_chance
    called = fit_counts(counts, 6, tmp_path, hidden_factors="auto", draws=200).results().call != "none"
    assert called[np.abs(change) > 1].mean() > 0.95 and (change[called] == 0).mean() < 0.08

    dense = simulate(0.2, 1.0, 0.9)[0]
    options = {"draws": 20, "warmup": 20}
    fit = fit_counts(dense, 6, tmp_path / "dense", hidden_factors=2, **options)
    assert "left as it is" in fit.summary()
    assert_same_draws(fit, fit_counts(dense, 6, tmp_path / "plain", **options))


@pytest.mark.slow
def test_the_posterior_given_the_factors_against_the_linear_model(tmp_path):
    counts, fix = (
        simulate(0.4, 0.5, 0.3, genes=300, mean=15)[0],
        {"pi": 0.3, "sigma_gamma": 0.5, "psi0": -3.8, "tau": 0.5},
    )
    sheet, options = {"level": np.array(["a", "b"])[IN_B]}, {"model": "paper", "draws": 1000, "thin": 10}
    fit = fit_design(counts, sheet, tmp_path, contrast="level", hidden_factors=2, fix=fix, **options)
    found, alphas, rows = fit.store.metadata.hidden, np.arange(-7, 0, 0.1), []
    assert found.fitted
    for own, noise in zip(
        counts[:40],
        found.noise(GeneCounts.of_normalised(counts), fit.store.design.space, np.ones(counts.shape[1])),
        strict=False,
    ):
        y, shared = np.log(own) - np.log(own).mean(), 1e4 + noise * found.columns @ found.columns.T
        covariances = shared + np.exp(alphas)[:, None, None] * np.eye(12), 0.25 * np.outer(IN_B, IN_B)
        logs = [
            [stats.multivariate_normal.logpdf(y, cov=each + on * covariances[1]) for each in covariances[0]]
            for on in (0, 1)
        ]
        on = special.softmax(np.log([[0.7], [0.3]]) + logs + stats.norm.logpdf(alphas, -3.8, 0.5))[1]
        weights = np.linalg.solve(covariances[0] + covariances[1], IN_B[:, None] * 0.25)[..., 0]
        mean, variance = weights @ y, 0.25 * (1 - weights @ IN_B)
        rows.append((on.sum(), on @ mean, np.sqrt(on @ (mean**2 + variance) - (on @ mean) ** 2)))
    assert_exact(fit.results()[:40], pd.DataFrame(rows, columns=["prob_de", "gamma_mean", "gamma_sd"]))


@pytest.mark.slow
def test_limits_change_no_draw(tmp_path):
    counts = simulate(0.4)[0]
    options = {"sheet_columns": {"coin": [0, 1] * 6}, "block": "coin", "hidden_factors": "auto", "warmup": 30}
    expected = fit_counts(counts, 6, tmp_path / "one", draws=20, threads=1, **options)
    fit_counts(counts, 6, tmp_path / "two", draws=8, memory="414MB", **options)
    assert_same_draws(expected, bs.resume(tmp_path / "two", draws=20, workers=2, quiet=True))


@pytest.mark.parametrize(
    ("value", "words"), [(10, "at most 9"), ("many", "auto or a whole number"), (-1, "whole number")]
)
def test_refusals(value, words, tmp_path):
    with pytest.raises(bs.InputError, match=words):
        fit_counts(simulate(0)[0], 6, tmp_path, hidden_factors=value)


def test_too_few_genes_are_said_to_be_so(tmp_path):
    fit = fit_counts(simulate(0.4)[0][:50], 6, tmp_path, hidden_factors="auto", draws=5, warmup=5)
    assert "No hidden factors are fitted" in fit.warnings[0]


def test_on_pasilla_a_factor_follows_the_type_of_library(public):
    files = public / "data/pasilla/counts.tsv", public / "data/pasilla/samples.csv"
    fit = bs.fit(*files, reference="untreated", hidden_factors="auto", draws=4, warmup=0, report=False, quiet=True)
    assert "type" in fit.hidden_factors().attrs["follows"][0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("counts", "reference", "batch", "gain"),
    [("bottomly/counts.tsv.gz", "DBA/2J", "batch", 1.2), ("pasilla/counts.tsv", "untreated", "type", 1.0)],
)
def test_factors_add_calls_that_the_withheld_batch_confirms(counts, reference, batch, gain, public, tmp_path):
    table = public / "data" / counts
    options = {"reference": reference, "report": False, "quiet": True}
    runs = {"given": {"block": batch}, "plain": {}, "hidden": {"hidden_factors": "auto"}}
    called = {}
    for name, own in runs.items():
        fit = bs.fit(table, table.with_name("samples.csv"), out=tmp_path / name, **options, **own)
        assert not any("could be chance" in line for line in fit.warnings)
        called[name] = fit.results().call != "none"
    assert (called["hidden"] & called["given"]).sum() >= gain * (called["plain"] & called["given"]).sum()
