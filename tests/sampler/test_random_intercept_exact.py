"""A random intercept against sums over grids, and against simulated truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special, stats
from support import quadrature
from support.exactness import LONG, assert_exact
from support.fitting import fit_design

pytestmark = pytest.mark.slow

FIX = {"pi": 0.3, "sigma_gamma": 0.8, "psi0": -2.5, "tau": 0.7}
FACTORS = np.array([0.7, 1.2, 1.0, 1.5, 0.9, 0.8, 1.1])
DONORS = np.array([0, 0, 1, 1, 2, 2, 3])
QUESTIONS = {"between": np.array([0, 0, 0, 0, 1, 1, 1]), "within": np.array([0, 1, 0, 1, 0, 1, 1])}
# No change; donors that differ; a change of each kind; few reads; off in one group of each kind; an outlier.
COUNTS = np.array(
    [
        [35, 66, 48, 80, 44, 37, 58],
        [14, 27, 110, 150, 40, 33, 12],
        [20, 31, 33, 52, 95, 78, 150],
        [15, 70, 40, 170, 12, 30, 75],
        [2, 1, 0, 3, 0, 0, 1],
        [1, 4, 0, 5, 2, 6, 3],
        [12, 25, 30, 38, 0, 0, 0],
        [0, 18, 0, 40, 0, 9, 21],
        [10, 14, 190, 20, 11, 8, 13],
    ]
)
# Every second of the quadrature's means, from −12 to 8.
MEANS, STEP = quadrature.MEANS[240:640:2], 2 * quadrature.STEP
REACH = 140
"""To 14, since a gene that is off in one group has much of its posterior beyond 9."""
GAMMAS = np.arange(-REACH, REACH + 1) * STEP
BETAS = np.arange(-7, 4.1, 0.5)


def exact_summaries(in_b, ratio_prior):
    """Each donor's libraries are convolved with the donors' normal, for every γ, α and β that matters."""
    alphas = quadrature.alpha_grid(FIX["psi0"], FIX["tau"])
    alpha_priors, logs = zip(*quadrature.each_alpha(COUNTS, FACTORS, FIX["psi0"], FIX["tau"]), strict=True)
    kernels = special.softmax(-((MEANS[:, None] - MEANS) ** 2) / (2 * np.exp(BETAS)[:, None, None]), axis=1)
    kernels = quadrature.flushed(kernels)
    slab = 0.99 * stats.norm.pdf(GAMMAS, 0, FIX["sigma_gamma"]) + 0.01 * stats.norm.pdf(GAMMAS, 0, 3)
    prior = FIX["pi"] * slab * STEP + (1 - FIX["pi"]) * (GAMMAS == 0)
    rows = []
    for gene in range(len(COUNTS)):
        joint, shares = 0, 0
        for index in np.flatnonzero(alphas < 2.5)[::2]:
            libraries = np.exp(np.maximum(logs[index][gene][:, 240:640:2], -70))
            shifted = [
                sliding_window_view(np.pad(library, REACH, "edge"), len(MEANS)) if changed else library[None]
                for library, changed in zip(libraries, in_b, strict=True)
            ]
            log_priors = alpha_priors[index] + stats.norm.logpdf(BETAS - alphas[index], *ratio_prior)
            likely = log_priors > log_priors.max() - 8
            product = 1
            for donor in np.unique(DONORS):
                first, *others = (shifted[library] for library in np.flatnonzero(donor == DONORS))
                product = product * ((first * others[0] if others else first) @ kernels[likely])
            weights = np.exp(log_priors[likely])[:, None] * product.sum(axis=2) * prior
            joint += weights.sum(axis=0)
            shares += weights.sum(axis=1) @ special.expit(BETAS[likely] - alphas[index])
        posterior = joint / joint.sum()
        mean = posterior @ GAMMAS
        at_zero = posterior[REACH] * (1 - FIX["pi"]) / prior[REACH]
        rows.append((1 - at_zero, mean, np.sqrt(posterior @ GAMMAS**2 - mean**2), shares / joint.sum()))
    return pd.DataFrame(rows, columns=["prob_de", "gamma_mean", "gamma_sd", "share"])


@pytest.mark.parametrize("question", QUESTIONS)
def test_against_a_grid(question, tmp_path):
    """A gene that is off in one group mixes slowly: at a `thin` of 5 its share has a Monte Carlo sd of about 0.02."""
    sheet = {
        "condition": np.array(["A", "B"])[QUESTIONS[question]],
        "donor": [f"d{i}" for i in DONORS],
        "factor": FACTORS,
    }
    fit = fit_design(COUNTS, sheet, tmp_path, reference="A", random="donor", fix=FIX, **LONG | {"thin": 40})
    expected = exact_summaries(QUESTIONS[question], fit.store.metadata.ratio_prior)
    results = fit.results()
    assert_exact(results, expected)
    np.testing.assert_allclose(results.log2_fold_change_sd * np.log(2), expected.gamma_sd, rtol=0.1)
    np.testing.assert_allclose(results["variance_share[donor]"], expected.share, atol=0.02)


def simulate(rng, genes, donors, pattern, level, ratio_mean):
    """Gives the counts, γ, and the donors' shares of the variance."""
    gamma = rng.normal(0, 0.8, genes) * (rng.random(genes) < 0.25)
    alpha = rng.normal(-3, 0.8, (genes, 1))
    beta = alpha + rng.normal(ratio_mean, 1, (genes, 1))
    effects = rng.normal(0, np.exp(beta / 2), (genes, donors.max() + 1))[:, donors]
    logs = rng.normal(*level, (genes, 1)) + gamma[:, None] * pattern + effects
    return rng.poisson(np.exp(rng.normal(logs, np.exp(alpha / 2)))), gamma, special.expit(beta - alpha).ravel()


def test_hyperparameters_against_a_grid(tmp_path):
    """With huge counts the model is linear given α and β. This holds β's part in the non-centred update to account."""
    in_b = QUESTIONS["between"]
    counts, _, _ = simulate(np.random.default_rng(0), 200, DONORS, in_b, (15, 0.5), 0.5)
    sheet = {"condition": np.array(["A", "B"])[in_b], "donor": [f"d{i}" for i in DONORS]}
    options = {"model": "paper", "fix": {"pi": 0.25, "sigma_gamma": 0.8}, "keep": "none", "draws": 1500, "threads": 1}
    fit = fit_design(counts, sheet, tmp_path, reference="A", random="donor", **options)

    y = np.log(counts) - np.log(counts).mean(axis=1, keepdims=True)
    alphas, ratios = np.arange(-7.5, 1.5, 0.3), np.arange(-6, 7, 0.5)

    def likelihood(alpha, ratio):
        noise = 100 + np.exp(alpha) * (np.eye(7) + np.exp(ratio) * np.equal.outer(DONORS, DONORS))
        changed = noise + 0.64 * np.outer(in_b, in_b)
        return 0.75 * stats.multivariate_normal.pdf(y, cov=noise) + 0.25 * stats.multivariate_normal.pdf(y, cov=changed)

    ratio_weights = stats.norm.pdf(ratios, *fit.store.metadata.ratio_prior)
    by_alpha = np.array([ratio_weights @ [likelihood(alpha, ratio) for ratio in ratios] for alpha in alphas])
    grids = np.meshgrid(np.linspace(-3.5, -2.5, 24), np.exp(np.linspace(-1, 0.3, 24)), indexing="ij")
    priors = special.softmax(stats.norm.logpdf(alphas, grids[0][..., None], grids[1][..., None]), axis=2)
    weights = special.softmax(np.log(priors @ by_alpha).sum(axis=2))
    mean = np.array([np.sum(weights * grid) for grid in grids])
    sd = np.sqrt([np.sum(weights * grid**2) for grid in grids] - mean**2)
    found = fit.hyperparameters().loc[["psi0", "tau"]]
    assert (found.ess > 200).all() and ((found["mean"] - mean).abs() < 4 * found.mcse).all(), (found, mean)
    assert (np.abs(np.log(found.sd / sd)) < 4 / np.sqrt(found.ess)).all(), (found, sd)


@pytest.mark.parametrize(("question", "ratio_mean"), [("between", 0.5), ("between", -50), ("within", 0.5)])
def test_intervals_cover_and_calls_hold_their_rate(question, ratio_mean, tmp_path):
    """Nine donors, with one to three libraries. At a ratio's mean of −50 they do not differ at all.

    Ranks are uniform only where the prior can follow the simulation's weights, which the default's is held from.
    """
    donors = np.repeat(np.arange(9), [2, 2, 1, 3, 2, 2, 1, 2, 2])
    pattern = donors % 2 if question == "between" else np.arange(len(donors)) % 2
    rng = np.random.default_rng(1)
    counts, gamma, shares = simulate(rng, 2000, donors, pattern, (5, 1.3), ratio_mean)
    sheet = {"condition": np.array(["A", "B"])[pattern], "donor": [f"d{i}" for i in donors]}
    fit = fit_design(counts, sheet, tmp_path, reference="A", random="donor", threads=1, model="adaptive-0.3")

    draws = fit.draws.gamma.values.reshape(-1, len(gamma))
    ranks = (draws < gamma).mean(axis=0) + rng.random(len(gamma)) * (draws == gamma).mean(axis=0)
    for width in (0.5, 0.8, 0.95):
        error = np.sqrt(width * (1 - width) / len(gamma))
        assert np.mean(abs(ranks - 0.5) < width / 2) == pytest.approx(width, abs=4 * error)
    results = fit.results()
    wrong = (np.sign(results.log2_fold_change) != np.sign(gamma))[results.call != "none"]
    assert fit.converged and len(wrong) > 100 and wrong.mean() <= 0.05
    assert results["variance_share[donor]"].mean() == pytest.approx(shares.mean(), abs=0.05)
