"""The adaptive model as users meet it: how it is chosen, what it reports, and that it finds what was simulated."""

from dataclasses import replace

import numpy as np
import pytest
from support.fitting import fit_counts, fit_design

from bader_stream import InputError
from bader_stream.estimation import noise_trend
from bader_stream.model.blocks import Span, indicators, orthonormal_basis
from bader_stream.model.log_counts import GeneCounts
from bader_stream.model.priors import ADAPTIVE_SDS, MODELS, trend_position

WEIGHTS = np.array([0.25, 0.1, 0.02])
SHORT = {"warmup": 40, "draws": 20}


def true_trend(mean_count):
    x = trend_position(mean_count)
    return -3.2 - 1.2 * x + 0.8 * x**2


def simulate(seed, genes, size, pair_sd=0):
    """From the model's prior, with each gene's true α in place of its estimate. Gives the counts and γ."""
    rng = np.random.default_rng(seed)
    mu = rng.normal(5, 1.8, genes).clip(1.5, 10)
    alpha = rng.normal(true_trend(np.exp(mu)), 0.7)
    sds = rng.choice([0, *ADAPTIVE_SDS], genes, p=[1 - WEIGHTS.sum(), *WEIGHTS])
    gamma = rng.normal(0, sds * np.exp(0.5 * (alpha - np.median(alpha))))
    # The gene's mean count is the one that its α follows.
    means = mu[:, None] + gamma[:, None] * np.repeat([0, 1], size) - np.logaddexp(0, gamma)[:, None] + np.log(2)
    if pair_sd:
        effects = rng.normal(0, pair_sd, (genes, size))
        means += np.tile(effects - np.log(np.exp(effects).mean(axis=1, keepdims=True)), 2)
    return rng.poisson(np.exp(rng.normal(means, np.exp(alpha / 2)[:, None]))), gamma


@pytest.mark.parametrize(
    ("options", "model"),
    [
        ({}, "adaptive"),
        ({"sampler": "fast"}, "adaptive"),
        ({"dispersion": "independent"}, "robust"),
        ({"dispersion": "trended"}, "robust"),
        ({"fix": "pi=0.2"}, "robust"),
        ({"sampler": "paper", "warmup": 5, "draws": 2}, "robust"),
        ({"model": "adaptive", "fix": "tau=1"}, "adaptive"),
        ({"model": "paper"}, "paper"),
        ({"model": "adaptive-0.3"}, "adaptive-0.3"),
    ],
)
def test_options_of_the_older_models_choose_them(quick_fit, options, model):
    fit = quick_fit(**SHORT | options)
    assert fit.store.settings.model.name == model
    assert ("weight_1" in fit.draws) == model.startswith("adaptive")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sampler": "paper"}, "paper's sampler has no"),
        ({"dispersion": "independent"}, "always follows expression"),
        ({"fix": "pi=0.2"}, "does not know 'pi'"),
        ({"fix": "weight_1=0.2"}, "or none"),
        ({"fix": "weight_1=0.6,weight_2=0.3,weight_3=0.2"}, "below 1"),
    ],
)
def test_what_it_lacks_is_refused(quick_fit, options, words):
    with pytest.raises(InputError, match=words):
        quick_fit(model="adaptive", **options)


def test_pi_and_sigma_gamma_follow_from_the_weights(quick_fit):
    draws = quick_fit(**SHORT).draws
    weights = np.array([draws[f"weight_{number}"].values for number in (1, 2, 3)])
    np.testing.assert_allclose(draws.pi, weights.sum(axis=0))
    np.testing.assert_allclose(
        draws.sigma_gamma**2 * draws.pi, np.einsum("k,kcd->cd", np.square(ADAPTIVE_SDS), weights)
    )


@pytest.mark.parametrize("block", [{}, {"block": "donor"}])
def test_a_formula_of_two_groups_gives_the_same_draws_as_a_reference(block, tmp_path):
    counts, _ = simulate(0, 600, 3)
    order = [0, 3, 1, 4, 2, 5]
    sheet = {"condition": list("ABABAB"), "donor": list("xxyyzz")}
    options = {"reference": "A", "keep": "all", **block, **SHORT}
    groups = fit_design(counts[:, order], sheet, tmp_path / "groups", **options).draws
    formula = fit_design(counts[:, order], sheet, tmp_path / "formula", design="~ condition", **options).draws
    np.testing.assert_array_equal(groups.gamma, formula.gamma)
    np.testing.assert_array_equal(groups.alpha_a, groups.alpha_b)
    # A formula's μ is for the average library.
    np.testing.assert_allclose(formula.mu_a, groups.mu_a + groups.gamma / 2, atol=1e-5)


def test_the_trend_is_found_down_to_few_reads():
    counts, _ = simulate(1, 5000, 3)
    space = orthonormal_basis(indicators(list("AAABBB")))
    found = noise_trend.estimate(GeneCounts.of_normalised(counts), Span(space))
    mean_counts = np.array([8, 30, 100, 1000, 10_000])
    fitted = np.polynomial.polynomial.polyval(trend_position(mean_counts), found.coefficients)
    np.testing.assert_allclose(fitted, true_trend(mean_counts), atol=0.2)


def shifts_by_the_bonus(fit):
    """How far the bonus for the spike moves each weight's mean.

    A bonus of b genes multiplies the posterior by (1 − π)ᵇ. The derivative of a mean by b is then the covariance with
    log(1 − π), which is constant as far as the posterior is normal.
    """
    bonus = fit.store.settings.model.gamma_prior.bonus[0] * fit.draws.sizes["gene"]
    weights = np.array([fit.draws[f"weight_{number}"].values.ravel() for number in (1, 2, 3)])
    return bonus * np.cov(weights, np.log1p(-weights.sum(axis=0)))[-1, :-1]


def assert_intervals_cover(fit, gamma):
    draws = fit.draws.gamma.values.reshape(-1, len(gamma))
    ties = np.random.default_rng(0).random(len(gamma)) * (draws == gamma).mean(axis=0)
    ranks = (draws < gamma).mean(axis=0) + ties
    for width in (0.5, 0.8, 0.95):
        error = np.sqrt(width * (1 - width) / len(gamma))
        assert np.mean(abs(ranks - 0.5) < width / 2) == pytest.approx(width, abs=4 * error)


@pytest.mark.slow
def test_intervals_cover_in_pairs_given_the_weights(tmp_path):
    """Learned weights would not do: four pairs say so little that the bonus for the spike makes intervals too short."""
    counts, gamma = simulate(2, 8000, 4, pair_sd=0.7)
    pairs = {"sheet_columns": {"donor": np.tile(np.arange(4), 2)}, "block": "donor"}
    fix = {f"weight_{number}": float(weight) for number, weight in enumerate(WEIGHTS, 1)}
    assert_intervals_cover(fit_counts(counts, 4, tmp_path, model="adaptive", fix=fix, draws=200, **pairs), gamma)


@pytest.mark.slow
def test_intervals_cover_and_the_weights_are_found(tmp_path, monkeypatch):
    """Without the prior's bonus, under which these weights would be next to impossible."""
    monkeypatch.setitem(MODELS, "adaptive", replace(MODELS["adaptive"], bonus=()))
    counts, gamma = simulate(2, 8000, 5)
    fit = fit_counts(counts, 5, tmp_path)
    assert_intervals_cover(fit, gamma)
    found = fit.hyperparameters().loc[["weight_1", "weight_2", "weight_3"]]
    assert ((found["mean"] - WEIGHTS).abs() < 4 * found.sd).all(), found


@pytest.mark.slow
def test_the_bonus_for_the_spike_shifts_the_weights(tmp_path):
    counts, _ = simulate(2, 8000, 5)
    fit = fit_counts(counts, 5, tmp_path, model="adaptive-0.3")
    found = fit.hyperparameters().loc[["weight_1", "weight_2", "weight_3"]]
    shifts = shifts_by_the_bonus(fit)
    assert ((found["mean"] - shifts - WEIGHTS).abs() < 4 * found.sd).all(), (found, shifts)


@pytest.mark.slow
def test_calls_hold_their_rate(tmp_path):
    counts, gamma = simulate(2, 8000, 5)
    fit = fit_counts(counts, 5, tmp_path)
    results = fit.results()
    wrong = np.sign(results.log2_fold_change) != np.sign(gamma)
    assert fit.converged and wrong[results.call != "none"].mean() <= 0.05
    assert "dispersion" not in fit.summary()


@pytest.mark.parametrize("options", [{}, {"sampler": "paper", "warmup": 300, "thin": 5}, {"contrast": "dose"}])
def test_unshrunk_estimates_are_least_squares_with_honest_errors(options, tmp_path):
    """Few genes change, so the posterior means are near zero. With huge counts, the logs are the data."""
    rng = np.random.default_rng(0)
    dose = np.repeat([0, 1], 4) * (10.0 if "contrast" in options else 1)
    gamma = np.where(np.arange(1000) < 10, 0.5 / dose[-1], 0)
    counts = rng.poisson(
        np.exp(12 + gamma[:, None] * dose + rng.normal(0, np.exp(rng.normal(-1.5, 0.3, (1000, 1))), (1000, 8)))
    )
    sheet = {"dose": dose} if "contrast" in options else {"condition": list("AAAABBBB")}
    question = {} if "contrast" in options else {"reference": "A"}
    results = fit_design(counts, sheet, tmp_path, draws=100, **question, **options).results()
    slopes = np.polyfit(dose, np.log2(counts).T, 1)[0]
    np.testing.assert_allclose(results.log2_fold_change_unshrunk, slopes, atol=0.002)
    z = (results.log2_fold_change_unshrunk - gamma / np.log(2)) / results.log2_fold_change_unshrunk_se
    assert z.std() == pytest.approx(1, abs=4 / np.sqrt(2 * len(z)))
    assert list(results.columns[-6:-4]) == ["log2_fold_change_unshrunk", "log2_fold_change_unshrunk_se"]
