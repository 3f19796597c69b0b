"""Paired and batched designs, and the trended dispersion prior, against independent computations."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import fit_counts
from scipy import special, stats
from test_exact import assert_exact

import bader_stream as bs
from bader_stream.model.priors import Hyper, alpha_mean

LONG = {"chains": 2, "draws": 1000, "thin": 20, "model": "paper"}
SLAB = {"pi": 0.3, "sigma_gamma": 0.8}


def summary(weight_off, weights_on, means, variances):
    """Of γ, from unnormalised weights for no DE and for the parts of the slab."""
    whole = weight_off + weights_on.sum()
    mean = np.sum(weights_on * means) / whole
    second = np.sum(weights_on * (variances + means**2)) / whole
    return {"prob_de": weights_on.sum() / whole, "gamma_mean": mean, "gamma_sd": np.sqrt(second - mean**2)}


def gaussian_posterior(counts, in_b, factors, hyper):
    """With huge counts λ is known, and the model is linear given the two α. Those are summed over a grid."""
    grid = np.array(list(itertools.product(np.arange(-9, 3, 0.2), repeat=2)))
    shared = sum((2.0**2 * np.equal.outer(factor, factor) for factor in factors), np.full((len(in_b),) * 2, 1e6))
    covariance = shared + np.exp(grid[:, in_b.astype(int)])[:, None] * np.eye(len(in_b))
    inverse, log_determinant = np.linalg.inv(covariance), np.linalg.slogdet(covariance)[1]
    rows = []
    for own in counts:
        y, centre = np.log(own) - np.log(own).mean(), alpha_mean(hyper, own.mean())
        prior = stats.multivariate_normal([centre] * 2, hyper.tau**2 * np.array([[1, hyper.rho], [hyper.rho, 1]]))
        off = prior.logpdf(grid) - (log_determinant + inverse @ y @ y) / 2
        variance, pull = 1 / (inverse @ in_b @ in_b + hyper.sigma_gamma**-2), inverse @ y @ in_b
        on = off + pull**2 * variance / 2 + np.log(variance / hyper.sigma_gamma**2) / 2
        weights = np.exp([off, on] - np.max([off, on]))
        rows.append(summary((1 - hyper.pi) * weights[0].sum(), hyper.pi * weights[1], pull * variance, variance))
    return pd.DataFrame(rows)


TREND = {"rho": 0.8, "trend_1": -1.0, "trend_2": 0.5, "trend_3": -0.3}


@pytest.mark.parametrize(
    ("n_a", "blocks", "trend"),
    [
        (3, {"donor": "xyzxyz"}, {}),
        (4, {"batch": "pppqpqqq", "site": "klmklmkl"}, {}),
        (2, {}, TREND),
        (4, {"batch": "pppqpqq"}, TREND),
    ],
)
def test_against_the_linear_model(n_a, blocks, trend, tmp_path):
    rng, factors = np.random.default_rng(n_a), [np.array(list(levels)) for levels in blocks.values()]
    in_b = (np.arange(len(factors[0]) if factors else 5) >= n_a) * 1.0
    logs = rng.uniform(13, 16, (40, 1)) + rng.normal(0, 0.6, (40, 1)) * in_b + rng.normal(0, 0.25, (40, len(in_b)))
    for factor in factors:
        logs += rng.normal(0, 1, (40, 26))[:, factor.view(np.int32) - ord("a")]
    counts, fix = np.rint(np.exp(logs)).astype(int), SLAB | {"psi0": -3.0, "tau": 0.8} | trend
    options = {"block": list(blocks), "dispersion": "trended" if trend else "independent", "fix": fix}
    fit = fit_counts(counts, n_a, tmp_path, sheet_columns=dict(zip(blocks, factors, strict=True)), **options, **LONG)
    assert_exact(fit.results(), gaussian_posterior(counts, in_b, factors, Hyper(**fix)))


@pytest.mark.parametrize("columns", [["batch"], ["batch", "twin"]])
def test_few_reads_against_a_grid(columns, tmp_path):
    """With next to no dispersion, this is a Poisson regression in μ, γ and the batches' difference."""
    in_b, batch = np.array([0, 0, 0, 1, 1, 1]), np.array([0, 0, 1, 0, 1, 1])
    counts = np.array(
        [[2, 1, 0, 3, 0, 0], [0, 0, 5, 0, 9, 12], [4, 6, 1, 0, 0, 0], [0, 0, 0, 7, 2, 1], [30, 25, 3, 60, 9, 7]]
    )
    mu, gamma, difference = np.meshgrid(
        np.arange(-9, 6, 0.1), np.arange(-50, 51) / 10, np.arange(-16, 16, 0.2), sparse=True
    )
    logs = [mu + gamma * group + difference * (level - 0.5) for group, level in zip(in_b, batch, strict=True)]
    rows, values = [], gamma.ravel()
    for own in counts:
        log_density = sum(k * rate - np.exp(rate) for k, rate in zip(own, logs, strict=True))
        log_density = log_density + stats.norm.logpdf(difference, 0, 2 * np.sqrt(2 * len(columns)))
        by_gamma = special.softmax(log_density).sum(axis=(1, 2))
        rows.append(summary(0.7 * by_gamma[50], 0.3 * 0.1 * stats.norm.pdf(values, 0, 0.8) * by_gamma, values, 0))
    options = {
        "sheet_columns": dict.fromkeys(columns, batch),
        "block": columns,
        "fix": SLAB | {"psi0": -14, "tau": 0.1},
    }
    assert_exact(fit_counts(counts, 3, tmp_path, **options, **LONG).results(), pd.DataFrame(rows))


def simulate(rng, genes, in_b, level, hyper, effect_sd):
    mu, gamma = rng.normal(4.5, 1.5, genes), rng.normal(0, hyper.sigma_gamma, genes) * (rng.random(genes) < hyper.pi)
    noise = rng.multivariate_normal([0, 0], [[1, hyper.rho], [hyper.rho, 1]], genes)
    alpha = alpha_mean(hyper, np.exp(mu + gamma / 2))[:, None] + hyper.tau * noise
    means = mu[:, None] + gamma[:, None] * in_b + rng.normal(0, effect_sd, (genes, level.max() + 1))[:, level]
    return rng.poisson(np.exp(rng.normal(means, np.exp(alpha[:, in_b] / 2)))), gamma


@pytest.mark.parametrize(("level", "effect_sd"), [([0, 1, 2, 3] * 2, 0.7), ([0, 0, 0, 1, 0, 1, 1, 1], 1.5)])
def test_intervals_cover_and_calls_hold_their_rate(level, effect_sd, tmp_path):
    in_b, level = np.repeat([0, 1], 4), np.array(level)
    counts, gamma = simulate(np.random.default_rng(1), 6000, in_b, level, Hyper(0.25, 0.8, -3, 0.8), effect_sd)
    fit = fit_counts(counts, 4, tmp_path, sheet_columns={"donor": level}, block="donor", draws=500)
    results = fit.results().assign(truth=gamma / np.log(2)).dropna()
    # The spike makes a plain interval conservative. The truth's place among the draws, ties split, is uniform.
    draws, truth = fit.draws.log2_fold_change.values.reshape(1000, -1), results.truth.to_numpy()
    places = (draws < truth).mean(axis=0) + np.random.default_rng(0).random(len(truth)) * (draws == truth).mean(axis=0)
    for width in (0.5, 0.8, 0.95):
        assert np.mean(abs(places - 0.5) < width / 2) == pytest.approx(
            width, abs=4 * np.sqrt(width * (1 - width) / 6000)
        )
    assert results.truth.between(results.ci_low, results.ci_high).mean() > 0.95 - 3 * np.sqrt(0.05 / 6000)
    called = results[results.s_value <= 0.1]
    wrong = np.sign(called.truth) != np.sign(called.log2_fold_change)
    assert len(called) > 500 and wrong.mean() < 0.1 + 3 * np.sqrt(0.09 / len(called))


def test_the_trend_and_the_correlation_are_learned_and_suggested(tmp_path):
    truth, in_b = Hyper(0.2, 0.6, -3, 0.8, 0.7, -2.0, 1.0, 0.0), np.repeat([0, 1], 6)
    counts, _ = simulate(np.random.default_rng(2), 3000, in_b, np.zeros(12, int), truth, 0)
    found = fit_counts(counts, 6, tmp_path, dispersion="trended", model="paper").hyperparameters()
    assert ((found["mean"] - list(truth)).abs() < 4 * found.sd).all(), found
    assert found.sd["rho"] < 0.05 and found.sd["trend_1"] < 0.3
    assert "--dispersion trended" in fit_counts(counts, 6, tmp_path, draws=50).summary()


def test_nothing_is_suggested_without_cause(quick_fit):
    assert "Suggestion" not in quick_fit(draws=100).summary()


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"x": list("pppqqq")}, "confounded with 'x'"),
        ({"x": list("ppqrss")}, "confounded with 'x'"),
        ({"x": list("ppqqrr"), "y": list("kkklll")}, "confounded with 'y'"),
        ({"x": list("pqrspt")}, "no replicate to estimate noise"),
        ({"x": list("pqrstu")}, "every library has its own"),
        ({"x": list("pppppp")}, "in every library"),
        ({"x": [7.5, 8.1, 9.3] * 2}, "looks like a measurement"),
        ({"x": [23, 45, 31, 23, 60, 52]}, "looks like a measurement"),
        ({"x": ["p", "q", "", "p", "q", "q"]}, "row 3, column 'x': the cell is empty"),
    ],
)
def test_designs_that_are_refused(columns, words, tmp_path):
    with pytest.raises(bs.InputError, match=words):
        fit_counts(np.full((3, 6), 9), 3, tmp_path, sheet_columns=columns, block=list(columns))


@pytest.mark.parametrize("option", [{"block": "donor"}, {"dispersion": "trended"}])
def test_the_papers_sampler_has_neither(quick_fit, option):
    with pytest.raises(bs.InputError, match="Leave out --sampler paper"):
        quick_fit(sampler="paper", **option)
