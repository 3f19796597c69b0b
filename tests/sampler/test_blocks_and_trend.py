"""Paired and batched designs, and the trended dispersion prior, against independent computations."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support.exactness import assert_exact
from support.fitting import fit_counts

from bader_stream.model.priors import Hyper, alpha_mean

pytestmark = pytest.mark.slow

LONG = {"chains": 2, "draws": 1000, "thin": 8, "model": "paper", "threads": 1}
SLAB = {"pi": 0.3, "sigma_gamma": 0.8}


def summary(weight_off, weights_on, means, variances):
    """Of γ, from unnormalised weights for no DE and for the parts of the slab."""
    whole = weight_off + weights_on.sum()
    mean = np.sum(weights_on * means) / whole
    second = np.sum(weights_on * (variances + means**2)) / whole
    return {"prob_de": weights_on.sum() / whole, "gamma_mean": mean, "gamma_sd": np.sqrt(second - mean**2)}


ALPHAS = np.array(list(itertools.product(np.arange(-9, 3, 0.2), repeat=2)))


def linear_model(counts, in_b, factors):
    """With huge counts λ is known, and the model is linear given the two α.

    For each gene and pair of ALPHAS, γ's log-likelihood is  off + pull·γ − precision·γ²/2.
    """
    shared = sum((2.0**2 * np.equal.outer(factor, factor) for factor in factors), np.full((len(in_b),) * 2, 1e6))
    covariance = shared + np.exp(ALPHAS[:, in_b.astype(int)])[:, None] * np.eye(len(in_b))
    inverse, y = np.linalg.inv(covariance), np.log(counts) - np.log(counts).mean(axis=1, keepdims=True)
    off = -(np.linalg.slogdet(covariance)[1] + np.einsum("gi,aij,gj->ga", y, inverse, y, optimize=True)) / 2
    return off, y @ (inverse @ in_b).T, inverse @ in_b @ in_b


def weigh_slab(off, pull, precision, sigma_gamma):
    """The log-likelihood with γ integrated over the slab, and γ's mean and variance there."""
    variance = 1 / (precision + sigma_gamma**-2)
    return off + pull**2 * variance / 2 + np.log(variance / sigma_gamma**2) / 2, pull * variance, variance


def alpha_weights(centre, tau, rho):
    a, b = (ALPHAS - centre).T / tau
    return special.softmax(-(a * a - 2 * rho * a * b + b * b) / (2 * (1 - rho**2)))


def gaussian_posterior(counts, in_b, factors, hyper):
    off, pull, precision = linear_model(counts, in_b, factors)
    on, means, variances = weigh_slab(off, pull, precision, hyper.sigma_gamma)
    rows = []
    for gene, reads in enumerate(counts):
        weights = np.exp([off[gene], on[gene]]) * alpha_weights(alpha_mean(hyper, reads.mean()), hyper.tau, hyper.rho)
        rows.append(summary((1 - hyper.pi) * weights[0].sum(), hyper.pi * weights[1], means[gene], variances))
    return pd.DataFrame(rows)


TREND = {"rho": 0.8, "trend_1": -1.0, "trend_2": 0.5, "trend_3": -0.3}


@pytest.mark.parametrize(
    ("n_a", "blocks", "trend"),
    [
        (3, {"donor": "xyzxyz"}, {}),
        (4, {"batch": "pppqpqqq", "site": "klmklmkl"}, {}),
        (8, {"donor": "abcdefghabcdefgh", "plate": "kkllmmnolmnooppq"}, {}),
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


def simulate(rng, genes, in_b, level, hyper, effect_sd, mean=4.5):
    mu, gamma = rng.normal(mean, 1.5, genes), rng.normal(0, hyper.sigma_gamma, genes) * (rng.random(genes) < hyper.pi)
    noise = rng.multivariate_normal([0, 0], [[1, hyper.rho], [hyper.rho, 1]], genes)
    alpha = alpha_mean(hyper, np.exp(mu + gamma / 2))[:, None] + hyper.tau * noise
    means = mu[:, None] + gamma[:, None] * in_b + rng.normal(0, effect_sd, (genes, level.max() + 1))[:, level]
    return rng.poisson(np.exp(rng.normal(means, np.exp(alpha[:, in_b] / 2)))), gamma


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


@pytest.mark.parametrize(
    ("blocks", "free"),
    [
        ({"donor": "wxyzwxyz"}, ("psi0", "tau")),
        ({"donor": "klmklmkl", "batch": "pppqpqqq"}, ("pi", "sigma_gamma")),
        ({"batch": "pppqpqqq"}, ("psi0", "tau", "rho")),
    ],
)
def test_hyperparameters_against_a_grid(blocks, free, tmp_path):
    """This checks the non-centred update, which a fit with all hyperparameters fixed never makes."""
    truth, in_b = Hyper(0.3, 0.8, -3, 0.8, 0.5), np.repeat([0, 1], 4)
    factors = [np.unique(list(levels), return_inverse=True)[1] for levels in blocks.values()]
    counts, _ = simulate(np.random.default_rng(3), 400, in_b, factors[0], truth, 1.0, mean=20)
    off, pull, precision = linear_model(counts, in_b, factors)
    axes = {"pi": midpoints(0.1, 0.7, 40), "sigma_gamma": np.exp(midpoints(-0.9, 0.4, 40))}
    axes |= {"psi0": midpoints(-3.5, -2.5, 20), "tau": np.exp(midpoints(-0.8, 0.3, 20)), "rho": midpoints(0, 0.95, 12)}
    grid = pd.DataFrame(itertools.product(*(axes[name] for name in free)), columns=free)
    if "pi" in free:
        prior = alpha_weights(truth.psi0, truth.tau, truth.rho)
        on = {sd: np.exp(weigh_slab(off, pull, precision, sd)[0]) @ prior for sd in axes["sigma_gamma"]}
        spike = np.exp(off) @ prior
        likelihoods = np.array([(1 - pi) * spike + pi * on[sd] for pi, sd in grid.values])
    else:
        either = 0.7 * np.exp(off) + 0.3 * np.exp(weigh_slab(off, pull, precision, truth.sigma_gamma)[0])
        likelihoods = (
            np.array([alpha_weights(*row) for row in grid.assign(rho=grid.get("rho", truth.rho)).values]) @ either.T
        )
    weights = special.softmax(np.log(likelihoods).sum(axis=1))
    mean = grid.T @ weights
    sd = np.sqrt((grid - mean).T ** 2 @ weights)

    fix = {name: value for name, value in truth._asdict().items() if name not in free}
    options = {"sheet_columns": dict(zip(blocks, factors, strict=True)), "block": list(blocks), "fix": fix}
    fit = fit_counts(counts, 4, tmp_path, dispersion="trended", keep="none", **options, **LONG | {"thin": 2})
    found = fit.hyperparameters().loc[list(free)]
    assert (found.ess > 200).all(), found
    assert ((found["mean"] - mean).abs() < 4 * found.mcse).all(), (found, mean)
    assert (np.abs(np.log(found.sd / sd)) < 4 / np.sqrt(found.ess)).all(), (found, sd)


@pytest.mark.parametrize(("level", "effect_sd"), [([0, 1, 2, 3] * 2, 0.7), ([0, 0, 0, 1, 0, 1, 1, 1], 1.5)])
def test_intervals_cover_and_calls_hold_their_rate(level, effect_sd, tmp_path):
    """Ranks are uniform only under the prior that made the data. tests/model/test_adaptive.py has the default's."""
    in_b, level = np.repeat([0, 1], 4), np.array(level)
    counts, gamma = simulate(np.random.default_rng(1), 6000, in_b, level, Hyper(0.25, 0.8, -3, 0.8), effect_sd)
    fit = fit_counts(counts, 4, tmp_path, sheet_columns={"donor": level}, block="donor", model="robust", draws=500)
    results = fit.results().assign(truth=gamma / np.log(2)).dropna()
    # The spike makes a plain interval conservative. The truth's rank among the draws, ties split, is uniform.
    draws, truth = fit.draws.log2_fold_change.values.reshape(1000, -1), results.truth.to_numpy()
    ranks = (draws < truth).mean(axis=0) + np.random.default_rng(0).random(len(truth)) * (draws == truth).mean(axis=0)
    for width in (0.5, 0.8, 0.95):
        assert np.mean(abs(ranks - 0.5) < width / 2) == pytest.approx(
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
    assert "dispersion='trended'" in fit_counts(counts, 6, tmp_path, model="robust", draws=50).summary()


def test_pairs_converge_with_a_trend_since_rho_is_fixed(tmp_path, caplog):
    in_b, donor = np.repeat([0, 1], 6), np.tile(np.arange(6), 2)
    counts, _ = simulate(np.random.default_rng(4), 2000, in_b, donor, Hyper(0.2, 0.8, -3, 0.9, 0.8), 0.7)
    options = {"sheet_columns": {"donor": donor}, "block": "donor", "dispersion": "trended", "quiet": False}
    fit = fit_counts(counts, 6, tmp_path, draws=500, **options)
    assert fit.converged and (fit.draws.rho == 0.8).all() and "correlation is fixed at 0.8" in caplog.text
    assert (fit_counts(counts[:50], 6, tmp_path, draws=5, fix="rho=0.3", **options).draws.rho == 0.3).all()
