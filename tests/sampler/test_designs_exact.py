"""Slopes, contrasts and joint tests, against sums over grids and against simulated truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special, stats
from support import quadrature
from support.exactness import LONG, assert_exact
from support.fitting import fit_design

pytestmark = pytest.mark.slow

FIX = {"pi": 0.3, "sigma_gamma": 0.8, "psi0": -3.0, "tau": 0.9}
FACTORS = np.array([0.7, 1.2, 1.0, 1.5, 0.9, 0.8])
# Ordinary genes; few reads; off in one level; an outlier; reads in one library alone.
COUNTS = np.array(
    [
        [70, 130, 95, 170, 88, 75],
        [60, 110, 190, 260, 80, 85],
        [300, 520, 400, 640, 1100, 900],
        [20, 41, 45, 80, 70, 75],
        [9, 14, 20, 22, 4, 3],
        [2, 1, 0, 3, 0, 0],
        [0, 0, 4, 5, 1, 2],
        [1, 0, 0, 1, 3, 5],
        [0, 0, 30, 52, 28, 31],
        [150, 230, 170, 290, 0, 0],
        [0, 0, 0, 0, 25, 19],
        [30, 44, 900, 60, 33, 25],
        [0, 0, 0, 12, 0, 0],
        [0, 0, 200, 0, 0, 0],
    ]
)


def slab(squares, dimensions):
    """The density of a γ with this sum of squares, times π."""
    parts = [
        share * np.exp(-squares / (2 * sd**2)) / (2 * np.pi * sd**2) ** (dimensions / 2)
        for share, sd in ((0.99, 0.8), (0.01, 3))
    ]
    return FIX["pi"] * sum(parts)


def summary(off, on, values):
    whole = off + on.sum()
    mean = np.sum(on * values) / whole
    return {
        "prob_de": on.sum() / whole,
        "gamma_mean": mean,
        "gamma_sd": np.sqrt(np.sum(on * values**2) / whole - mean**2),
    }


@pytest.fixture(scope="module")
def likelihoods():
    priors, logs = zip(*quadrature.each_alpha(COUNTS, FACTORS, FIX["psi0"], FIX["tau"], every=2), strict=True)
    return np.array(priors), np.array(logs)


def test_a_slope(likelihoods, tmp_path):
    (priors, logs), dose = likelihoods, np.array([10.0, 20, 40, 50, 70, 100])
    x, gammas, rows = (dose - dose.mean()) / (2 * dose.std()), np.arange(-120, 121) / 10, []
    places = np.clip(
        (quadrature.MEANS[160:660:2] + gammas[:, None, None] * x[:, None] - quadrature.MEANS[0]) / quadrature.STEP,
        0,
        len(quadrature.MEANS) - 1.001,
    )
    low, share, library = places.astype(int), places % 1, np.arange(6)[:, None]
    for gene in range(len(COUNTS)):
        kept = priors + logs[:, gene].max(axis=2).sum(axis=1)
        by_alpha = [
            prior
            + special.logsumexp((own[library, low] * (1 - share) + own[library, low + 1] * share).sum(axis=1), axis=1)
            for prior, own, best in zip(priors, logs[:, gene], kept, strict=True)
            if best > kept.max() - 35
        ]
        likelihood = special.softmax(special.logsumexp(by_alpha, axis=0))
        rows.append(summary(0.7 * likelihood[120], slab(gammas**2, 1) * likelihood / 10, gammas))
    found = fit_design(COUNTS, {"dose": dose, "factor": FACTORS}, tmp_path, contrast="dose", fix=FIX, **LONG).results()
    assert_exact(found.assign(log2_fold_change=found.log2_fold_change * 2 * dose.std()), pd.DataFrame(rows))


@pytest.fixture(scope="module")
def three_levels(likelihoods):
    """For each gene, the likelihood of the second and third levels' means less the first's; and those differences."""
    (priors, logs), reach, found = likelihoods, 260, []
    for gene in range(len(COUNTS)):
        cells = logs[:, gene].reshape(len(priors), 3, 2, -1).sum(axis=2)
        tops = cells.max(axis=2, keepdims=True)
        weights, whole = special.softmax(priors + tops.sum(axis=(1, 2))), 0
        for weight, (first, *others) in zip(weights, np.exp(np.maximum(cells - tops, -150)), strict=True):
            second, third = (sliding_window_view(np.pad(level, reach, "edge"), len(level)) for level in others)
            whole = whole + weight * ((second * first) @ np.ascontiguousarray(third).T)
        found.append(whole)
    steps = np.arange(-reach, reach + 1) * quadrature.STEP
    return found, steps[:, None], steps[None, :]


def test_a_contrast_of_three_levels(three_levels, tmp_path):
    """The third level's distance from the mean of the two is 3/√8 times a coefficient with sd 2."""
    (found, second, third), rows = three_levels, []
    for likelihood in found:
        by_gamma = (likelihood * stats.norm.pdf(third - second / 2, 0, 6 / 8**0.5)).sum(axis=1)
        rows.append(summary(0.7 * by_gamma[260], slab(second[:, 0] ** 2, 1) * by_gamma * quadrature.STEP, second[:, 0]))
    sheet = {"level": list("aabbcc"), "factor": FACTORS}
    assert_exact(
        fit_design(COUNTS, sheet, tmp_path, contrast="level,b,a", fix=FIX, **LONG).results(), pd.DataFrame(rows)
    )


def test_two_coefficients_together(three_levels, tmp_path):
    """Under the slab each difference of two levels has the variance σ², so these two have a correlation of ½."""
    found, second, third = three_levels
    squares = (second**2 + third**2 - second * third) * 4 / 3
    weights = [(0.7 * own[260, 260], slab(squares, 2) * own * quadrature.STEP**2 / 0.75**0.5) for own in found]
    fit = fit_design(COUNTS, {"level": list("aabbcc"), "factor": FACTORS}, tmp_path, test="level", fix=FIX, **LONG)
    results = fit.results()
    assert_exact(results, pd.DataFrame([summary(*own, np.sqrt(squares / 2)) for own in weights]))
    for name, values in (("level[T.b]", second), ("level[T.c]", third)):
        expected = pd.DataFrame([summary(*own, values) for own in weights])
        assert_exact(results.assign(log2_fold_change=results[f"log2_fold_change[{name}]"]), expected)
    assert ((fit.draws.coefficients != 0).all("coefficient") == fit.draws.de).all()


def simulate(rng, means):
    logs = rng.normal(4.5, 1.5, (len(means), 1)) + means
    return rng.poisson(np.exp(rng.normal(logs, np.exp(rng.normal(-3, 0.8, (len(means), 1)) / 2))))


def assert_calibrated(fit, draws, truth, de):
    """The truth's rank among the draws, ties split, is uniform; and few calls are wrong.

    The default's prior holds more genes in the slabs than were simulated there, so its intervals may cover more often.
    """
    draws, rng = draws.values.reshape(-1, len(truth)), np.random.default_rng(0)
    ranks = (draws < truth).mean(axis=0) + rng.random(len(truth)) * (draws == truth).mean(axis=0)
    for width in (0.5, 0.8, 0.95):
        covered = np.mean(abs(ranks - 0.5) < width / 2)
        error = 4 * np.sqrt(width * (1 - width) / len(truth))
        assert covered > width - error
        assert covered < width + error or fit.store.settings.model.name == "adaptive"
    call = fit.results().call.to_numpy()
    wrong = (~de | ((call == "up") & (truth < 0)) | ((call == "down") & (truth > 0)))[call != "none"]
    assert len(wrong) > 150 and wrong.mean() <= 0.05
    assert fit.converged


@pytest.mark.parametrize(
    ("kind", "model"),
    [("slope", "adaptive-0.3"), ("contrast", "adaptive-0.3"), ("contrast", "adaptive"), ("test", None)],
)
def test_intervals_cover_and_calls_hold_their_rate(kind, model, tmp_path):
    rng, genes, level, donor = np.random.default_rng(2), 3000, np.repeat([0, 1, 2], 4), np.tile(np.arange(4), 3)
    de, age, donors = rng.random(genes) < 0.25, rng.uniform(20, 70, 12), rng.normal(0, 0.6, (genes, 4))[:, donor]
    effects = rng.normal(0, 0.8 / 2**0.5, (genes, 3)) * de[:, None]
    truth, sheet = (
        effects[:, 1] - effects[:, 0],
        {"level": np.array(list("abc"))[level], "age": age, "donor": [f"d{i}" for i in donor]},
    )
    if kind == "slope":
        truth = truth / 30
        fit = fit_design(
            simulate(rng, donors + truth[:, None] * (age - 45)),
            sheet,
            tmp_path,
            design="~ donor + age",
            contrast="age",
            model=model,
        )
    elif kind == "contrast":
        # The third level differs in half of all genes, whether or not the two do.
        effects[:, 2] += rng.normal(0, 1.5, genes) * (rng.random(genes) < 0.5)
        fit = fit_design(
            simulate(rng, donors + effects[:, level]),
            sheet,
            tmp_path,
            design="~ donor + level",
            contrast="level,b,a",
            model=model,
        )
    else:
        fit = fit_design(
            simulate(rng, donors + effects[:, level]),
            sheet,
            tmp_path,
            design="~ donor + level",
            test="level",
            dispersion="trended",
        )
    assert_calibrated(
        fit, fit.draws.coefficients.sel(coefficient="level[T.b]") if kind == "test" else fit.draws.gamma, truth, de
    )


@pytest.mark.parametrize("dispersion", ["independent", "trended"])
def test_hyperparameters_of_a_joint_test_against_a_grid(dispersion, tmp_path):
    """With huge counts the model is linear given α. This checks the non-centred update and the chain's sums."""
    rng, level, batch = np.random.default_rng(5), np.repeat([0, 1, 2], 2), np.tile([0, 1], 3)
    effects = rng.normal(0, 0.8 / 2**0.5, (300, 3)) * (rng.random((300, 1)) < 0.3)
    counts = simulate(rng, 16 + effects[:, level] + rng.normal(0, 1, (300, 2))[:, batch])
    y, alphas = np.log(counts) - np.log(counts).mean(axis=1, keepdims=True), np.arange(-8, 2, 0.2)

    def likelihood(sd):
        shared = 1e4 + 4 * np.equal.outer(batch, batch) + sd**2 / 2 * np.equal.outer(level, level)
        return np.array([stats.multivariate_normal.pdf(y, cov=shared + np.exp(alpha) * np.eye(6)) for alpha in alphas])

    axes = [
        np.linspace(0.12, 0.6, 14),
        np.exp(np.linspace(-0.7, 0.25, 14)),
        np.linspace(-3.5, -2.5, 14),
        np.exp(np.linspace(-1, 0.3, 14)),
    ]
    priors = special.softmax(stats.norm.logpdf(alphas, axes[2][:, None, None], axes[3][:, None]), axis=2)
    off, on = priors @ likelihood(0), np.array([priors @ likelihood(sd) for sd in axes[1]])
    weights = special.softmax(np.array([np.log((1 - pi) * off + pi * on).sum(axis=-1) for pi in axes[0]]))
    grids = np.meshgrid(*axes, indexing="ij")
    mean = np.array([np.sum(weights * grid) for grid in grids])
    sd = np.sqrt([np.sum(weights * grid**2) for grid in grids] - mean**2)
    flat = {"fix": "trend_1=0,trend_2=0,trend_3=0"} if dispersion == "trended" else {}
    options = {"design": "~ batch + level", "test": "level", "model": "paper", "draws": 1000, "thin": 4, "keep": "none"}
    sheet = {"level": np.array(list("abc"))[level], "batch": np.array(list("pq"))[batch]}
    found = fit_design(counts, sheet, tmp_path, dispersion=dispersion, **options, **flat).hyperparameters()[:4]
    assert (found.ess > 200).all() and ((found["mean"] - mean).abs() < 4 * found.mcse).all(), (found, mean)
    assert (np.abs(np.log(found.sd / sd)) < 4 / np.sqrt(found.ess)).all(), (found, sd)
