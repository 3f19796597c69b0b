"""The plots draw the run's numbers."""

import itertools

import numpy as np
import pytest
from support.drawing import drawn, texts
from support.fitting import fit_counts, fit_design

import bader_stream as bs
from bader_stream import plots


@pytest.fixture(scope="module")
def fit(simulated):
    options = {"reference": "A", "warmup": 100, "draws": 60, "report": False, "quiet": True}
    return bs.fit(simulated / "counts.tsv", simulated / "samples.csv", **options)


def test_plots_of_results_and_of_checks(fit):
    results = fit.results().dropna()
    likely_up = results[(results.prob_de > 0.9) & (results.log2_fold_change > 0)]
    marked = drawn(plots.fold_change, fit, mark="prob_de").lines[1].get_xydata()
    np.testing.assert_allclose(marked, likely_up[["base_mean", "log2_fold_change"]])
    assert sum(len(line.get_xdata()) for line in drawn(plots.volcano, fit, label=0).lines) == len(results)
    assert texts(drawn(plots.volcano, fit).texts) == fit.top(10).gene_id.tolist()
    assert texts(drawn(plots.volcano, fit, label=["gene0100"]).texts) == ["gene0100"]
    ax = drawn(plots.gene, fit, "gene0100")
    assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(float(fit.draws.de.sel(gene="gene0100").mean()))
    np.testing.assert_array_equal(drawn(plots.trace, fit, "tau").lines[1].get_ydata(), fit.draws.tau[1])
    # These counts come from the model, so what it simulates must resemble them.
    observed, simulated = (line.get_ydata() for line in drawn(plots.predictive_check, fit).lines)
    assert np.mean(observed / simulated) == pytest.approx(1, abs=0.06)
    sets = fit.enrich({"Wnt%WikiPathways_20201010%WP1%Homo sapiens": ["gene0100"], "50% off": ["gene0101"]})
    assert set(texts(drawn(plots.enrichment, sets).get_yticklabels())) == {"Wnt", "50% off"}


def test_the_line_of_dispersion_is_the_simulations(fit, quick_fit):
    flat = drawn(plots.dispersion, quick_fit(model="robust")).lines[1].get_ydata()
    np.testing.assert_allclose(flat, np.exp(-3 / 2), rtol=0.05)
    # Each group was simulated with its own α, and the default model's one variance is the mean of the two.
    pooled = np.log(np.exp(np.random.default_rng(0).normal(-3, 0.8, (100_000, 2))).mean(axis=1)).mean()
    counts, spread = drawn(plots.dispersion, fit).lines[1].get_data()
    # The default's prior takes a little of the noise for small changes, so the truth is for the prior that does not.
    unheld = drawn(plots.dispersion, quick_fit(model="adaptive-0.3", warmup=100, draws=60)).lines[1].get_ydata()
    np.testing.assert_allclose(spread, unheld, rtol=0.02)
    # The trend's ends rest on few genes.
    low, high = fit.results().base_mean.quantile([0.1, 0.9])
    np.testing.assert_allclose(unheld[(low < counts) & (counts < high)], np.exp(pooled / 2), rtol=0.05)
    x = np.tanh(np.log(counts / 100) / 4)
    cubic = [float(fit.draws.psi0.mean()), *fit.store.metadata.noise.coefficients[1:]]
    np.testing.assert_allclose(spread, np.exp(np.polynomial.polynomial.polyval(x, cubic) / 2), rtol=1e-4)


def test_plots_of_libraries(fit):
    a, b = (line.get_xdata() for line in drawn(plots.pca, fit).lines[:2])
    assert a.max() < b.min() or b.max() < a.min()
    assert [label.strip() for label in texts(drawn(plots.pca, fit, color="donor").get_legend().texts)] == [
        "d1",
        "d2",
        "d3",
    ]
    with pytest.raises(bs.InputError, match="Did you mean 'donor'"):
        drawn(plots.pca, fit, color="doner")
    logs = np.log2(fit.normalized_counts(genes=["gene0100", "gene0007"]) + 0.5)
    np.testing.assert_allclose(
        drawn(plots.heatmap, fit, logs.index).images[0].get_array(), logs.sub(logs.mean(axis=1), axis=0)
    )
    assert set(texts(drawn(plots.heatmap, fit, top=5).get_yticklabels())) == set(fit.top(5).gene_id)
    distances = drawn(plots.distances, fit).images[0].get_array()
    assert distances[:3, :3].max() < distances[:3, 3:].min()


@pytest.mark.slow
@pytest.mark.parametrize(("block", "lines"), [(np.tile(np.arange(15), 2), 30), (np.arange(30) % 2, 0)])
def test_pca_labels_thirty_libraries_and_joins_only_small_blocks(block, lines, tmp_path):
    counts = np.random.default_rng(0).poisson(50, (60, 30))
    ax = drawn(
        plots.pca, fit_counts(counts, 15, tmp_path, sheet_columns={"donor": block}, block="donor", draws=5, warmup=5)
    )
    assert len(ax.texts) == 30 and sum(len(collection.get_segments()) for collection in ax.collections) == lines


def test_ticks_keep_apart_over_a_wide_range(tmp_path):
    counts = np.geomspace(1, 1e9, 50).astype(int)[:, None] * np.ones(4, int)
    ax = drawn(plots.fold_change, fit_counts(counts, 2, tmp_path, draws=5, warmup=5))
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert not any(one.overlaps(other) for one, other in itertools.pairwise(boxes))


@pytest.mark.slow
def test_a_designs_fit_goes_through_its_cells():
    rng = np.random.default_rng(0)
    minute = np.tile(np.repeat([0, 15, 60], 2), 2)
    strain = np.repeat(["mut", "wt"], 6)
    cells, batch = np.exp(rng.normal(8, 1, (200, 6))), np.tile(["p", "q"], 6)
    counts = rng.poisson(np.repeat(cells, 2, axis=1) * np.tile([0.5, 2], 6) * np.exp(rng.normal(0, 0.03, (200, 12))))
    options = {"design": "~ batch + strain * C(minute)", "test": "strain:minute", "draws": 100}
    ax = drawn(plots.counts, fit_design(counts, {"minute": minute, "strain": strain, "batch": batch}, **options), "g3")
    curves = np.vstack([line.get_xydata() for line in ax.lines[-2:]])
    np.testing.assert_allclose(curves, np.column_stack([[0, 15, 60] * 2, cells[3]]), rtol=0.12)
