"""Each gene's posterior against numerical integration, with the hyperparameters fixed."""

import numpy as np
import pandas as pd
import pytest
from support import quadrature
from support.exactness import LONG, LONGER, assert_exact, awkward_counts, fit_reference, reference
from support.fitting import fit_counts
from support.paths import DATA
from support.processes import run_process

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("model", ["robust", "paper"])
@pytest.mark.parametrize("case", ["exact_2v2", "exact_3v7"])
def test_fast_sampler(case, model, tmp_path):
    fix, expected = reference(case, model)
    results = fit_reference(case, tmp_path, model=model, fix=fix, **LONGER).results()
    assert_exact(results, expected)
    np.testing.assert_allclose(results.log2_fold_change_sd * np.log(2), expected.gamma_sd, rtol=0.1, atol=0.005)
    np.testing.assert_allclose(results.log_dispersion_a, expected.alpha_a_mean, atol=0.12)
    # The reported Monte Carlo errors are the right size: the errors, in their units, have sd near 1.
    uncertain = expected.prob_de.between(0.02, 0.98)
    z = ((results.prob_de - expected.prob_de) / results.prob_de_mcse)[uncertain]
    assert 0.7 < np.sqrt(np.mean(z**2)) < 1.4


@pytest.mark.parametrize(("case", "model"), [("exact_2v2", "paper"), ("exact_3v7", "robust")])
@pytest.mark.study
def test_paper_sampler_on_ordinary_genes(case, model, tmp_path):
    fix, expected = reference(case, model)
    ordinary = expected[expected.gene_id.str.startswith("ordinary")].reset_index()
    fit = fit_reference(case, tmp_path, ordinary.gene_id, model=model, fix=fix, sampler="paper", **LONGER)
    assert_exact(fit.results(), ordinary)


def test_quadrature_agrees_with_the_reference():
    fix, expected = reference("exact_2v2", "robust")
    counts = pd.read_csv(DATA / "exact_2v2/counts.tsv", sep="\t", index_col=0).to_numpy()
    factors = pd.read_csv(DATA / "exact_2v2/samples.csv").size_factor.to_numpy()
    chosen = np.flatnonzero(counts.max(axis=1) < 2000)[-30:]
    found = quadrature.posteriors(counts[chosen], 2, factors, **fix)["robust"].drop(columns="lfsr")
    np.testing.assert_allclose(found, expected.iloc[chosen][found.columns], atol=0.004)


@pytest.mark.parametrize(
    ("n_a", "n_b", "fix"),
    [
        (4, 3, {"pi": 0.28, "sigma_gamma": 0.4, "psi0": -4.2, "tau": 0.65}),
        (1, 3, {"pi": 0.5, "sigma_gamma": 1.5, "psi0": -2.5, "tau": 1.0}),
        (12, 8, {"pi": 0.1, "sigma_gamma": 0.7, "psi0": -2.0, "tau": 1.1}),
    ],
)
def test_other_awkward_genes(n_a, n_b, fix, tmp_path):
    rng = np.random.default_rng(n_a)
    counts, factors = awkward_counts(rng, n_a, n_b), rng.uniform(0.6, 1.6, n_a + n_b)
    for model, expected in quadrature.posteriors(counts, n_a, factors, **fix).items():
        assert_exact(fit_counts(counts, n_a, tmp_path, factors, model=model, fix=fix, **LONG).results(), expected)


def test_exact_without_wide_vector_units(tmp_path, monkeypatch):
    """The kernels compiled for the baseline CPU of this architecture: on x86-64, no AVX and no fused multiply-add."""
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    fix, expected = reference("exact_2v2", "robust")
    done = run_process(
        *("run", DATA / "exact_2v2/counts.tsv", "--samples", DATA / "exact_2v2/samples.csv", "--reference", "A"),
        *("--size-factors", "size_factor", "--min-total", 1, "--draws", 1000, "--thin", 15, "--out", tmp_path),
        *("--no-report", "--fix", ",".join(f"{name}={value}" for name, value in fix.items())),
    )
    assert done.returncode == 0, done.stderr
    assert_exact(pd.read_csv(tmp_path / "results.tsv", sep="\t"), expected)
