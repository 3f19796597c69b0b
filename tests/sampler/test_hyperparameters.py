"""The hyperparameters' posterior: calibration, agreement of the samplers, and the single updates."""

import numpy as np
import pytest
from scipy import stats
from support.fitting import fit_counts

import bader_stream as bs
from bader_stream.model.hyperparameters import HYPER_NAMES
from bader_stream.model.priors import Hyper
from bader_stream.model.simulation import draw_genes, paper_design
from bader_stream.sampler.hyper import conditionals

pytestmark = pytest.mark.slow

TRUTH = Hyper(pi=0.3, sigma_gamma=0.8, psi0=-3.0, tau=0.8)
NAMES = HYPER_NAMES["independent"]


def simulate(seed, genes, sizes, mean=4.5):
    rng = np.random.default_rng(seed)
    return draw_genes(rng, rng.normal(mean, 1, genes), rng.random(genes) < TRUTH.pi, TRUTH, sizes)


@pytest.mark.study
def test_intervals_cover_as_often_as_they_claim(tmp_path):
    """Over repeated simulations, the truth's rank among the draws is uniform."""
    ranks = []
    for seed in range(60):
        options = {"model": "paper", "keep": "none", "draws": 150, "seed": seed, "threads": 1}
        fit = fit_counts(simulate(seed, 1000, (3, 4)).counts, 3, tmp_path, **options)
        ranks.append([float((fit.draws[name] < value).mean()) for name, value in zip(NAMES, TRUTH, strict=False)])
    for name, quantiles in zip(NAMES, np.transpose(ranks), strict=True):
        assert stats.kstest(quantiles, "uniform").pvalue > 0.002, name
        assert stats.binomtest(int(np.sum(abs(quantiles - 0.5) < 0.45)), len(quantiles), 0.9).pvalue > 0.002, name


@pytest.mark.parametrize(("model", "fix"), [("robust", None), ("paper", {"psi0": -3.0})])
@pytest.mark.study
def test_the_two_samplers_agree(model, fix, tmp_path):
    counts = simulate(1, 350, (2, 3), mean=3.5).counts
    counts[:4, 2:] *= 40
    options = {"model": model, "fix": fix, "keep": "none", "draws": 2000, "threads": 1}
    fast = fit_counts(counts, 2, tmp_path / "a", thin=3, **options).hyperparameters()
    paper = fit_counts(counts, 2, tmp_path / "b", thin=15, sampler="paper", **options).hyperparameters()
    free = fast.index[~fast.fixed]
    assert (paper.ess[free] > 200).all()
    assert ((fast["mean"] - paper["mean"]).abs() / np.hypot(fast.mcse, paper.mcse))[free].max() < 4
    assert (np.abs(np.log(fast.sd[free] / paper.sd[free])) * np.sqrt(np.minimum(fast.ess, paper.ess)[free])).max() < 4


@pytest.mark.parametrize("sampler", ["fast", "paper"])
@pytest.mark.study
def test_one_group_intervals_cover(sampler):
    genes = simulate(2, 1000, (6, 0))
    draws = bs.fit_one_group(genes.counts, size_factors="none", min_total=1, sampler=sampler, draws=300, quiet=True)
    for name, truth in (("mu", genes.mu), ("alpha", genes.alpha[:, 0])):
        low, high = np.quantile(draws[name].values, [0.1, 0.9], axis=(0, 1))
        assert np.mean((low < truth) & (truth < high)) == pytest.approx(0.8, abs=4 * np.sqrt(0.16 / 1000))
    assert abs(draws.tau.mean() - TRUTH.tau) < 4 * draws.tau.std()


CONDITIONALS = {
    "pi": (conditionals.share("pi", 31, 71), lambda x: stats.beta.cdf(1 / (1 + np.exp(-x)), 31, 71)),
    "pi with no DE gene": (conditionals.share("pi", 1, 51), lambda x: stats.beta.cdf(1 / (1 + np.exp(-x)), 1, 51)),
    "a stick": (conditionals.share("stick_1", 31, 71), lambda x: stats.beta.cdf(np.sin(x) ** 2, 31, 71)),
    "an empty stick": (conditionals.share("stick_1", 1, 51), lambda x: stats.beta.cdf(np.sin(x) ** 2, 1, 51)),
    "scale": (conditionals.log_scale("tau", 20, 12.0), lambda x: stats.invgamma.cdf(np.exp(2 * x), 10, scale=6)),
    "scale with no data": (conditionals.log_scale("sigma_gamma", 0, 0), stats.uniform(np.log(0.1), np.log(100)).cdf),
    "psi0 far past its bound": (conditionals.location("psi0", -20, 0.1), stats.truncnorm(50, 250, -20, 0.1).cdf),
}


@pytest.mark.parametrize("overrelaxation", [0, conditionals.OVERRELAXATION])
@pytest.mark.parametrize("name", CONDITIONALS)
def test_an_update_keeps_its_conditional(name, overrelaxation):
    target, cdf = CONDITIONALS[name]
    rng = np.random.default_rng(0)
    x = float(np.clip(target.mode, target.low, target.high))
    draws = []
    for _ in range(75_000):
        x = conditionals.update(x, target, rng, overrelaxation)
        draws.append(x)
    assert stats.kstest(draws[::25], cdf).pvalue > 0.001


def test_a_posterior_on_a_bound_is_reported(tmp_path):
    rng = np.random.default_rng(0)
    shifts = rng.normal(0, 0.04, (1500, 1)) * np.repeat([0, 1], 6)
    fit = fit_counts(rng.poisson(np.exp(9 + shifts + rng.normal(0, 0.03, (1500, 12)))), 6, tmp_path, model="robust")
    assert fit.draws.sigma_gamma.min() >= 0.1
    assert any("sigma_gamma leans on its lower bound of 0.1" in line for line in fit.warnings)


def test_pure_counting_noise_stays_finite_and_in_range(tmp_path):
    fit = fit_counts(np.random.default_rng(0).poisson(50, (300, 6)), 3, tmp_path)
    assert -15 <= fit.draws.psi0.min() < fit.draws.psi0.max() < -6
    assert np.isfinite(fit.results().select_dtypes("number")).all(axis=None)


@pytest.mark.parametrize("model", ["adaptive", "robust"])
def test_no_dispersion_sticks_among_very_many_libraries(model):
    """Its posterior is then so narrow that a Gaussian approximation which warm-up centred badly would hold it still."""
    counts = np.concatenate([batch.counts for batch, _ in paper_design(2048, 500, 1)])
    options = {"reference": "A", "draws": 40, "keep": "all", "report": False, "quiet": True}
    draws = bs.fit(counts, groups=np.repeat(["A", "B"], 500), model=model, **options).draws
    for alpha in (draws.alpha_a.values, draws.alpha_b.values):
        assert (np.diff(alpha, axis=1) != 0).mean(axis=1).min() > 0.3
