"""ArviZ takes a run. CI runs this file with ArviZ 0 and with ArviZ 1."""

import arviz as az
import matplotlib.pyplot
import pytest

matplotlib.use("agg")


@pytest.mark.slow
def test_summary_and_plots(quick_fit):
    fit = quick_fit(draws=200)
    data = fit.to_arviz(genes=["gene0002", "gene0009"])
    summary = az.summary(data, round_to=6)
    hyperparameters = ["pi", "sigma_gamma", "psi0", "tau", "weight_1", "weight_2", "weight_3"]
    assert list(summary.index) == [*hyperparameters, "gamma[gene0002]", "gamma[gene0009]"]
    assert float(summary["mean"]["pi"]) == pytest.approx(fit.hyperparameters()["mean"]["pi"], rel=1e-3)
    assert float(summary.ess_bulk["gamma[gene0009]"]) == pytest.approx(fit.results().ess[8], rel=0.01)
    for plot in (az.plot_trace, az.plot_forest):
        plot(data)
        assert any(ax.lines or ax.collections for ax in matplotlib.pyplot.gcf().axes)
        matplotlib.pyplot.close("all")
    assert fit.to_arviz().posterior["gamma"].shape == (2, 200, 2600)
