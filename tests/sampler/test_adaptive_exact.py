"""The adaptive model against sums over grids, given its hyperparameters and what it estimates beforehand."""

import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special, stats
from support import quadrature
from support.adaptive import OPTIONS, PSI0, SDS, TAU, WEIGHTS, priors_of, with_ordinary_genes
from support.exactness import LONG, assert_exact, awkward_counts
from support.fitting import fit_counts, fit_design

from bader_stream.estimation import group_variances
from bader_stream.model.design import Arranged, Design
from bader_stream.model.group_variances import GroupVariances
from bader_stream.sampler.hyper import noncentred

pytestmark = pytest.mark.slow

LEVEL_VARIANCES = {"a": 1.0, "b": 2.5, "c": 0.8}
GAMMAS = np.arange(1 - len(quadrature.MEANS), len(quadrature.MEANS)) * quadrature.STEP


def log_likelihoods(counts, factors, every=1, variance_factors=1):
    """(genes, α, libraries, means)"""
    variance_factors = np.broadcast_to(variance_factors, factors.shape)
    by_library = {}
    for variance_factor in np.unique(variance_factors):
        chosen = np.flatnonzero(variance_factors == variance_factor)
        grids = quadrature.each_alpha(counts[:, chosen], factors[chosen], PSI0, TAU, every, variance_factor)
        by_library |= zip(chosen, np.stack([logs for _, logs in grids], axis=2).swapaxes(0, 1), strict=True)
    return np.stack([by_library[library] for library in range(len(factors))], axis=2)


def give_variances(monkeypatch, factors):
    """These tables have too few genes to estimate them."""
    monkeypatch.setattr(group_variances, "estimate", lambda sample, space, groups: GroupVariances(groups, factors))


def slabs(squares, sds, dimensions=1):
    """The density of a γ with this sum of squares, times the slabs' weight."""
    return sum(
        weight * np.exp(-squares / (2 * sd**2)) / (2 * np.pi * sd**2) ** (dimensions / 2)
        for weight, sd in zip(WEIGHTS, sds, strict=True)
    )


def summary(at_zero, in_slabs, values):
    whole = (1 - WEIGHTS.sum()) * at_zero + in_slabs.sum()
    mean = np.sum(in_slabs * values) / whole
    sd = np.sqrt(np.sum(in_slabs * values**2) / whole - mean**2)
    return {"prob_de": in_slabs.sum() / whole, "gamma_mean": mean, "gamma_sd": sd}


def likely(log_priors, cells):
    """The values of α that matter, with their weights and their cells' likelihoods scaled to peak at 1."""
    tops = cells.max(axis=2, keepdims=True)
    log_weights = log_priors + tops.sum(axis=(1, 2))
    kept = log_weights > log_weights.max() - 60
    return special.softmax(log_weights[kept]), np.exp(np.maximum(cells - tops, -150))[kept]


def likelihoods_of_gamma(fit, counts, factors, n_a, variance_factors=1):
    """For two groups: each gene's on GAMMAS, and its slabs' sds."""
    all_logs = log_likelihoods(counts, factors, variance_factors=variance_factors)
    for logs, log_priors, sds in zip(all_logs, *priors_of(fit, counts, factors), strict=True):
        weights, groups = likely(log_priors, np.stack([logs[:, :n_a].sum(axis=1), logs[:, n_a:].sum(axis=1)], axis=1))
        yield sum(weight * np.correlate(b, a, "full") for weight, (a, b) in zip(weights, groups, strict=True)), sds


@pytest.mark.parametrize(("n_a", "n_b", "variances"), [(2, 2, (1, 1)), (3, 7, (3, 0.8))])
def test_two_groups(n_a, n_b, variances, tmp_path, monkeypatch):
    give_variances(monkeypatch, dict(zip("AB", variances, strict=True)))
    rng = np.random.default_rng(n_a)
    factors = rng.uniform(0.6, 1.6, n_a + n_b)
    counts = with_ordinary_genes(rng, awkward_counts(rng, n_a, n_b), factors, np.repeat([0, 1], [n_a, n_b]), 50)
    fit = fit_counts(counts, n_a, tmp_path, factors, **OPTIONS)
    rows = [
        summary(likelihood[len(GAMMAS) // 2], slabs(GAMMAS**2, sds) * likelihood * quadrature.STEP, GAMMAS)
        for likelihood, sds in likelihoods_of_gamma(fit, counts, factors, n_a, np.repeat(variances, [n_a, n_b]))
    ]
    expected = pd.DataFrame(rows)
    results = fit.results()
    assert_exact(results, expected)
    np.testing.assert_allclose(results.log2_fold_change_sd * np.log(2), expected.gamma_sd, rtol=0.1, atol=0.005)


@pytest.fixture(scope="module")
def three_levels():
    rng = np.random.default_rng(0)
    factors = np.array([0.7, 1.2, 1.0, 1.5, 0.9, 0.8])
    # Few reads; off in one level; an outlier; reads in one library alone.
    awkward = [[2, 1, 0, 3, 0, 0], [0, 0, 4, 5, 1, 2], [1, 0, 0, 1, 3, 5], [0, 0, 30, 52, 28, 31]]
    awkward += [[150, 230, 170, 290, 0, 0], [0, 0, 0, 0, 25, 19], [30, 44, 900, 60, 33, 25], [0, 0, 0, 12, 0, 0]]
    counts = with_ordinary_genes(rng, awkward, factors, np.repeat([0, 1, -1], 2), 10)
    return (
        counts,
        factors,
        log_likelihoods(counts, factors, 2, np.repeat(list(LEVEL_VARIANCES.values()), 2)).reshape(
            len(counts), -1, 3, 2, len(quadrature.MEANS)
        ),
    )


@pytest.mark.parametrize("question", [{"contrast": "level,b,a"}, {"test": "level"}], ids=["contrast", "joint"])
def test_a_design_of_three_levels(three_levels, question, tmp_path, monkeypatch):
    """The priors of the second and third levels' differences from the first are those of test_designs_exact.py."""
    counts, factors, logs = three_levels
    give_variances(monkeypatch, LEVEL_VARIANCES)
    fit = fit_design(counts, {"level": list("aabbcc"), "factor": factors}, tmp_path, **question, **OPTIONS)
    reach = 300
    steps = np.arange(-reach, reach + 1) * quadrature.STEP
    second, third = steps[:, None], steps[None, :]
    rows = []
    for cells, log_priors, sds in zip(logs.sum(axis=3), *priors_of(fit, counts, factors), strict=True):
        likelihood = 0
        for weight, (first, *others) in zip(*likely(log_priors[::2], cells), strict=True):
            shifted_b, shifted_c = (sliding_window_view(np.pad(level, reach, "edge"), len(level)) for level in others)
            kept = weight * first > np.exp(-60)
            likelihood = likelihood + weight * ((shifted_b[:, kept] * first[kept]) @ shifted_c[:, kept].T)
        if "contrast" in question:
            by_gamma = (likelihood * stats.norm.pdf(third - second / 2, 0, 6 / 8**0.5)).sum(axis=1)
            rows.append(summary(by_gamma[reach], slabs(steps**2, sds) * by_gamma * quadrature.STEP, steps))
        else:
            squares = (second**2 + third**2 - second * third) * 4 / 3
            in_slabs = slabs(squares, sds, 2) * likelihood * quadrature.STEP**2 / 0.75**0.5
            rows.append(summary(likelihood[reach, reach], in_slabs, np.sqrt(squares / 2)))
    assert_exact(fit.results(), pd.DataFrame(rows))


def test_the_weights_against_a_grid(tmp_path):
    """With huge counts the model is linear given α. This holds the sticks' priors and moves to account."""
    rng = np.random.default_rng(3)
    genes, group = 400, np.repeat([0, 1], 3)
    gamma = rng.normal(0, rng.choice([0, *SDS], genes, p=[0.5, 0.3, 0.15, 0.05]))
    logs = (
        14
        + np.clip(gamma, -5, 5)[:, None] * group
        + rng.normal(0, np.exp(rng.normal(PSI0, TAU, (genes, 1)) / 2), (genes, 6))
    )
    counts = rng.poisson(np.exp(logs))
    fit = fit_counts(
        counts, 3, tmp_path, model="adaptive", fix={"psi0": PSI0, "tau": TAU}, keep="none", **LONG | {"thin": 3}
    )
    log_priors, sds = priors_of(fit, counts, np.ones(6))
    in_a, in_b = np.hsplit(np.log(counts), 2)
    squares = 3 * (in_a.var(axis=1) + in_b.var(axis=1))[:, None]
    variance = np.exp(quadrature.alpha_grid(PSI0, TAU))
    by_alpha = np.exp(log_priors - squares / (2 * variance)) / variance**2
    difference = (in_b.mean(axis=1) - in_a.mean(axis=1))[:, None]
    spreads = [np.sqrt(2 / 3 * variance + sd[:, None] ** 2) for sd in (np.zeros(genes), *sds.T)]
    evidence = np.array([(by_alpha * stats.norm.pdf(difference, 0, spread)).sum(axis=1) for spread in spreads])
    assert_weights_follow(fit, evidence, most=(0.8, 0.4, 0.16))


@pytest.mark.parametrize("kernel", ["two groups", "regression"])
def test_the_weights_against_a_grid_where_reads_are_few(kernel, tmp_path, monkeypatch):
    """Residuals are then large, and proposals of weights must allow for them. Here most iterations have one."""
    monkeypatch.setitem(noncentred._SLOW, True, 1.0)
    rng = np.random.default_rng(4)
    genes, factors = 100, np.ones(4)
    gamma = rng.normal(0, rng.choice([0, 0.7, 1.5], (genes, 1)))
    counts = rng.poisson(np.exp(rng.uniform(0, 2.5, (genes, 1)) + gamma * [-0.5, -0.5, 0.5, 0.5]))
    counts = counts[counts.sum(axis=1) > 0]
    if kernel == "regression":
        monkeypatch.setattr(Design, "arranged", property(lambda design: Arranged(design, np.arange(4), 0.0)))
    options = {"model": "adaptive", "fix": {"psi0": PSI0, "tau": TAU}, "keep": "none", **LONG | {"thin": 5}}
    fit = fit_design(
        counts, {"group": list("AABB"), "factor": factors}, tmp_path, contrast="group,B,A", design="~ group", **options
    )
    assert (fit.store.design.arranged[0].regression is None) == (kernel == "two groups")
    evidence = [
        [likelihood[len(GAMMAS) // 2], *stats.norm.pdf(GAMMAS, 0, sds[:, None]) @ likelihood * quadrature.STEP]
        for likelihood, sds in likelihoods_of_gamma(fit, counts, factors, 2)
    ]
    assert_weights_follow(fit, np.transpose(evidence), most=(1, 1, 0.6))


def assert_weights_follow(fit, evidence, most):
    """`evidence` is (components, genes), and the grid of weights ends at `most`."""
    axes = [(np.arange(count) + 0.5) * end / count for end, count in zip(most, (50, 40, 30), strict=True)]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    grid = grid[grid.sum(axis=1) < 1]
    spike = 1 - grid.sum(axis=1)
    weights = np.column_stack([spike, grid])
    # The Dirichlet prior of docs/model.md.
    log_prior = np.log(weights) @ [0.08, 0.05, 0.015, 0.0025] * evidence.shape[1]
    posterior = special.softmax(np.log(weights @ evidence).sum(axis=1) + log_prior)
    mean = posterior @ grid
    sd = np.sqrt(posterior @ grid**2 - mean**2)
    found = fit.hyperparameters().loc[["weight_1", "weight_2", "weight_3"]]
    assert (found.ess > 200).all() and ((found["mean"] - mean).abs() < 4 * found.mcse).all(), (found, mean)
    assert (np.abs(np.log(found.sd / sd)) < 4 / np.sqrt(found.ess)).all(), (found, sd)
