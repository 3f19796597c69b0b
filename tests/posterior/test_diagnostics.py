"""R-hat, effective sample size and Monte Carlo error against ArviZ."""

from types import SimpleNamespace

import arviz as az
import numpy as np
import pytest
from scipy import signal

from bader_stream.options.declared import ChainOptions
from bader_stream.options.settings import Settings
from bader_stream.posterior.convergence import draws_for_steady_probabilities
from bader_stream.posterior.diagnostics import diagnose, ess_of_mean


@pytest.mark.parametrize(("chains", "length"), [(2, 500), (4, 101), (3, 8)])
def test_against_arviz(chains, length):
    rng = np.random.default_rng(length)

    def series(correlation):
        return signal.lfilter([1], [1, -correlation], rng.normal(size=(chains, length)))

    offsets = np.arange(chains)[:, None]
    variables = [series(c) for c in (-0.6, 0, 0.5, 0.95)]
    variables += [series(0.3) + offsets, series(0) * (1 + 3 * offsets), series(0) * (series(0.8) > 0.5)]
    draws = np.stack(variables, axis=-1).astype(np.float32)
    found = diagnose(draws)
    for index in range(len(variables)):
        variable = draws[..., index].astype(float)
        assert found.r_hat[index] == pytest.approx(float(az.rhat(variable)), rel=1e-4)
        assert found.ess[index] == pytest.approx(float(az.ess(variable)), rel=1e-3)
        assert found.nonzero_ess[index] == pytest.approx(float(az.ess((variable != 0) * 1.0, method="mean")), rel=1e-3)
        assert ess_of_mean(variable) == pytest.approx(float(az.ess(variable, method="mean")), rel=1e-3)
        assert [found.low[index], found.high[index]] == pytest.approx(np.quantile(variable, [0.025, 0.975]), rel=1e-5)


def test_constant_and_stuck_chains():
    draws = np.zeros((2, 50, 2))
    draws[1, :, 1] = 1
    found = diagnose(draws)
    assert (found.r_hat[0], found.ess[0]) == (1, 100)
    assert found.r_hat[1] > 2


def test_a_run_reports_what_arviz_finds(quick_fit):
    fit = quick_fit(draws=300, thin=1)
    results = fit.results()
    gamma = fit.draws.gamma.values.astype(float)
    for gene in range(0, len(results), 130):
        chains = gamma[..., gene]
        row = results.iloc[gene]
        assert row.ess == pytest.approx(float(az.ess(chains)), rel=1e-3)
        assert row.r_hat == pytest.approx(float(az.rhat(chains)), rel=1e-4)
    for name, row in fit.hyperparameters().iterrows():
        chains = fit.draws[name].values
        expected = [float(az.rhat(chains)), float(az.ess(chains)), np.ravel(az.mcse(chains))[0]]
        assert [row.r_hat, row.ess, row.mcse] == pytest.approx(expected, rel=1e-3)


def test_a_short_run_says_that_it_has_not_converged(quick_fit):
    fit = quick_fit(warmup=2, draws=10)
    assert not fit.converged
    assert "NOT converged" in fit.summary()
    assert "draws=" in fit.warnings[-1]
    assert (fit.results().status == "not_converged").all()


@pytest.mark.parametrize(
    ("model", "error", "draws"),
    [("adaptive", 0.001, 500), ("adaptive", 0.0016, 800), ("adaptive", 0.02, 1000), ("robust", 0.02, 500)],
)
def test_a_run_goes_on_until_pi_is_precise(model, error, draws):
    settings = Settings.of(ChainOptions(model=model))
    assert draws_for_steady_probabilities({"pi": SimpleNamespace(mcse=error)}, settings) == draws
