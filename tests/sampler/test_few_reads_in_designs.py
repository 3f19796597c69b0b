"""Interactions of genes with few reads, against importance sampling. Only the prior bounds such a gene's change."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import quadrature
from support.adaptive import OPTIONS, PSI0, TAU, WEIGHTS, priors_of, with_ordinary_genes
from support.exactness import assert_exact
from support.fitting import fit_design

pytestmark = pytest.mark.slow

DRAWS = 300_000


def in_cells(reads, libraries):
    """Each cell's reads lie in its first libraries."""
    return [count for cell in reads for count in [*cell, *[0] * (libraries - len(cell))]]


CASES = {
    "2 x 2, 84 libraries": (
        "ab",
        21,
        # Crossed, so that both groups respond, in opposite ways; the same from two libraries; in one cell; even.
        [[[1] * 8, [], [], [1] * 7], [[8], [], [], [7]], [[], [], [], [2, 1, 3, 1, 1, 4, 1, 2]], [[1] * 4] * 4],
    ),
    "2 x 3, 12 libraries": (
        "abc",
        2,
        [
            [[8], [], [], [], [], []],
            [[], [], [6, 9], [], [], []],
            [[3, 5], [], [], [4, 6], [], []],
            [[2, 3], [1, 4], [3, 2], [2, 2], [4, 1], []],
        ],
    ),
}


def weighted_draws(cell_logs, log_alpha_priors, sds, design, first_libraries, rng):
    """Coefficients come from their priors, α from the grid, and μ from near where the fullest cell would put it."""
    covariates, tested = design.tested.covariates[first_libraries], design.tested.columns[first_libraries]
    component = rng.integers(4, size=DRAWS)
    gamma = rng.normal(size=(DRAWS, tested.shape[1])) * np.array([0, *sds])[component, None]
    shifts = rng.normal(0, 2, (DRAWS, covariates.shape[1])) @ covariates.T + gamma @ tested.T
    alpha_chances = special.softmax(0.5 * (log_alpha_priors + cell_logs.max(axis=2).sum(axis=1)))
    alpha = rng.choice(len(alpha_chances), DRAWS, p=alpha_chances)
    peaks = cell_logs.argmax(axis=2)
    cell = peaks[0].argmax()
    spread = 0.8 * stats.t.rvs(4, size=DRAWS, random_state=rng)
    means = shifts + (quadrature.MEANS[peaks[alpha, cell]] - shifts[:, cell] + spread)[:, None]
    indices = np.clip(np.rint((means - quadrature.MEANS[0]) / quadrature.STEP), 0, len(quadrature.MEANS) - 1).astype(
        int
    )
    logs = cell_logs[alpha[:, None], np.arange(len(first_libraries)), indices].sum(axis=1)
    logs += (log_alpha_priors - np.log(alpha_chances))[alpha] - stats.t.logpdf(spread / 0.8, 4)
    size = gamma[:, 0] * design.unit if tested.shape[1] == 1 else np.sqrt(np.mean(gamma**2, axis=1))
    return logs + np.log([1 - WEIGHTS.sum(), *WEIGHTS])[component], size


def by_importance(*arguments):
    """With so many effective draws that its own error is a fifth of the tolerances."""
    batches, effective = [], 0
    while effective < 2500:
        batches.append(weighted_draws(*arguments))
        log_weights, size = np.hstack(batches)
        weights = special.softmax(log_weights)
        effective = 1 / np.sum(weights**2)
    mean = weights @ size
    return {"prob_de": weights @ (size != 0), "gamma_mean": mean, "gamma_sd": np.sqrt(weights @ size**2 - mean**2)}


@pytest.mark.parametrize("case", CASES)
def test_an_interaction(case, tmp_path):
    levels, libraries, reads = CASES[case]
    cells = np.repeat(np.arange(2 * len(levels)), libraries)
    rng, factors = np.random.default_rng(0), np.ones(len(cells))
    few = np.array([in_cells(gene, libraries) for gene in reads])
    counts = with_ordinary_genes(rng, few, factors, cells == 0, 25)
    sheet = {"group": np.array(list(levels))[cells // 2], "condition": np.array(["x", "y"])[cells % 2]}
    fit = fit_design(
        counts, sheet, tmp_path, design="~ group * condition", test="group:condition", **OPTIONS | {"thin": 4}
    )

    logs = np.stack([logs for _, logs in quadrature.each_alpha(few, factors, PSI0, TAU)], axis=1)
    cell_logs = logs.reshape(len(few), -1, 2 * len(levels), libraries, len(quadrature.MEANS)).sum(axis=3)
    first_libraries = np.arange(0, len(cells), libraries)
    genes = zip(cell_logs, *priors_of(fit, counts, factors), strict=False)
    expected = pd.DataFrame([by_importance(*gene, fit.store.design, first_libraries, rng) for gene in genes])
    results = fit.results()[: len(few)]
    assert_exact(results, expected)
    assert (results.status == "ok").all()
