"""γ's prior as a list of components, and the share of the wide slab as a hyperparameter like any other."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import quadrature
from support.exactness import LONG, assert_exact, awkward_counts
from support.fitting import fit_counts

import bader_stream as bs
from bader_stream.model.hyperparameters import HYPERPARAMETERS
from bader_stream.model.priors import MODELS


@pytest.mark.parametrize("model", MODELS)
def test_the_splits_of_a_model_give_probabilities_that_sum_to_one(model):
    prior = MODELS[model]
    shares = np.random.default_rng(0).uniform(0.1, 0.9, len(prior.splits))
    probabilities = prior.probabilities({split.name: share for split, share in zip(prior.splits, shares, strict=True)})
    assert len(probabilities) == 1 + len(prior.slabs) and sum(probabilities) == pytest.approx(1)
    assert all(split.name in HYPERPARAMETERS for split in prior.splits)


@pytest.mark.slow
def test_a_fixed_wide_share_against_a_grid(tmp_path):
    counts = awkward_counts(np.random.default_rng(1), 3, 3)[:24]
    fix = {"pi": 0.3, "sigma_gamma": 0.5, "psi0": -3.0, "tau": 0.8, "wide_share": 0.3}
    in_a, in_b = (quadrature.group_likelihood(group, np.ones(3), -3.0, 0.8) for group in np.hsplit(counts, 2))
    fit = fit_counts(counts, 3, tmp_path, fix=fix, **LONG)
    assert_exact(fit.results(), quadrature.posterior(in_a, in_b, 0.3, 0.3, 0.5))
    assert fit.hyperparameters().fixed.all() and (fit.draws.wide_share == 0.3).all()


@pytest.mark.slow
def test_the_wide_share_of_a_usage_run_is_stored_and_right(tmp_path):
    """With huge counts and next to no noise, each feature's γ is known, and the posterior is a sum over a grid."""
    rng = np.random.default_rng(0)
    sds = rng.choice([0, 0.4, 3], (150, 1), p=[0.5, 0.3, 0.2])
    odds = np.exp(rng.normal(-9, 0.3, (150, 1)) + np.clip(rng.normal(0, sds), -6, 6) * np.repeat([0, 1], 3))
    # Each gene has a minor feature, and a major one that hardly changes.
    shares = np.stack([odds, 1 - odds], axis=1).reshape(300, 6) * np.exp(rng.normal(0, 0.01, (300, 6)))
    names = [f"G{index // 2}:E{index % 2}" for index in range(300)]
    table = pd.DataFrame(rng.poisson(1e9 * shares), names, list("abcdef"))
    options = {"groups": "A,A,A,B,B,B", "reference": "A", "model": "robust", "report": False, "quiet": True}
    fit = bs.fit(table, usage=True, draws=1000, out=tmp_path, **options)
    found = fit.hyperparameters().loc["wide_share"]

    gamma = fit.results().log2_fold_change.to_numpy() * np.log(2)
    changed = gamma[fit.results().prob_de.to_numpy() > 0.5]
    share, sd = np.linspace(0.01, 0.99, 99)[:, None, None], np.geomspace(0.1, 2, 60)[:, None]
    density = (1 - share) * stats.norm.pdf(changed, 0, sd) + share * stats.norm.pdf(changed, 0, 3)
    posterior = special.softmax(np.log(density).sum(axis=2) + stats.beta.logpdf(share[:, 0], 1, 4)).sum(axis=1)
    assert found.converged and not found.fixed and fit.draws.wide_share.shape == (2, 1000)
    # Changes too small to be sure of are left out of the sum, which moves it by a fraction of the posterior's sd.
    assert abs(found["mean"] - posterior @ share.ravel()) < 4 * found.mcse + 0.5 * found.sd
