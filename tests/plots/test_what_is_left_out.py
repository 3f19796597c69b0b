"""A plot keeps what matters, makes nothing up, and says what it leaves out."""

import numpy as np
import pandas as pd
import pytest
from support.drawing import drawn
from support.fitting import fit_counts

import bader_stream as bs
from bader_stream import plots
from bader_stream.presentation import overview

QUICK = {"warmup": 60, "draws": 40, "quiet": True, "report": False}
FEATURE = "gene0:001"


@pytest.mark.parametrize(
    ("plot", "options", "column"),
    [
        (plots.volcano, {}, "log2_fold_change"),
        (plots.volcano, {"unshrunk": True}, "log2_fold_change_unshrunk"),
        (plots.fold_change, {}, "base_mean"),
    ],
)
def test_thinning_keeps_the_most_certain_though_they_are_not_called(plot, options, column, monkeypatch, tmp_path):
    rng = np.random.default_rng(0)
    fit = fit_counts(rng.poisson(rng.lognormal(6, 0.3, (200, 6))), 3, tmp_path, **QUICK)
    assert drawn(plot, fit, **options).get_legend().get_title().get_text() == ""
    monkeypatch.setattr(overview, "MOST_GENES", 20)
    overview.overview.cache_clear()
    ax = drawn(plot, fit, **options)
    shown = np.concatenate([line.get_xdata() for line in ax.lines[:3]])
    top = fit.top(20)
    assert (top.call == "none").sum() > 15
    assert sorted(shown) == pytest.approx(
        sorted(pd.concat([top, fit.results()[::10]]).drop_duplicates("gene_id")[column])
    )
    assert ax.get_legend().get_title().get_text() == "Thinned: the 20 most certain, and 1 in 10 of the others"


@pytest.fixture(scope="module")
def usage():
    """Three days of four libraries. The first gene has no reads in library 4, nor on the last day."""
    means = np.full((160, 12), 2000.0)
    means[0] = np.repeat([100, 800, 800], 4)
    means[:4, [4, 8, 9, 10, 11]] = 0
    ids = [f"gene{gene}:{exon:03}" for gene in range(40) for exon in range(1, 5)]
    counts = pd.DataFrame(np.random.default_rng(0).poisson(means), ids, [f"s{number:02}" for number in range(12)])
    sheet = pd.DataFrame({"sample": counts.columns, "day": np.repeat(["d1", "d2", "d3"], 4)})
    return bs.fit(counts, sheet, design="~ day", contrast="day,d2,d1", usage=True, **QUICK)


def test_a_library_without_reads_of_the_gene_has_no_point(usage):
    ax = drawn(plots.counts, usage, FEATURE)
    libraries, curve = ax.lines
    values = usage.normalized_counts(genes=[FEATURE]).iloc[0].to_numpy() + 0.5
    np.testing.assert_allclose(libraries.get_ydata(), values[[0, 1, 2, 3, 5, 6, 7]])
    np.testing.assert_allclose(curve.get_ydata(), [values[:4].mean(), values[5:8].mean()], rtol=0.05)
    assert "5 libraries with no reads of the gene" in ax.get_ylabel()
    assert "not shown" not in drawn(plots.counts, usage, "gene1:001").get_ylabel()


@pytest.mark.parametrize("genes", [None, [FEATURE, "gene1:001", FEATURE]])
def test_a_library_without_reads_of_the_gene_has_no_colour(usage, genes):
    ax = drawn(plots.heatmap, usage, genes)
    for label, row in zip(ax.get_yticklabels(), ax.images[0].get_array(), strict=True):
        gaps = [4, 8, 9, 10, 11] if label.get_text().startswith("gene0:") else []
        assert np.flatnonzero(np.ma.getmaskarray(row)).tolist() == gaps
        assert row.mean() == pytest.approx(0, abs=1e-9)


def test_a_library_without_reads_of_the_gene_is_compared_on_other_genes(usage):
    distances = drawn(plots.distances, usage).images[0].get_array()
    assert distances[0, 5] > 3 * distances[0, 1]
    assert distances[0, 4] == pytest.approx(distances[0, 1], rel=0.3)
