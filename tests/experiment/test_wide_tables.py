"""Tables with many libraries: the lean ways give what the dense ones do, and hold no square of the libraries."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bader_stream as bs
from bader_stream.base.errors import InputError
from bader_stream.checks import outliers
from bader_stream.estimation import group_variances, hidden, noise_trend, rotation, variance_ratio
from bader_stream.model import batches
from bader_stream.model.blocks import Span, columns_by_level, encode, indicators, orthonormal_basis
from bader_stream.model.design import Design
from bader_stream.model.log_counts import GeneCounts
from bader_stream.model.random_intercept import RandomIntercept, RatioPrior
from bader_stream.sampler.fast.rows import Layout
from bader_stream.sampler.fast.start import LeastSquares, Starter


def counts_with_a_batch(genes, libraries):
    rng = np.random.default_rng(0)
    batch = np.outer(rng.normal(0, 0.3, genes), rng.normal(size=libraries))
    return rng.poisson(np.exp(rng.normal(5, 0.5, (genes, 1)) + batch + rng.normal(0, 0.2, batch.shape))).astype(float)


def pairs(libraries):
    return [str(library % (libraries // 2)) for library in range(libraries)]


def test_the_basis_of_many_levels_is_orthonormal_and_reaches_them_all():
    slope = np.random.default_rng(0).normal(size=(1040, 1))
    donors = indicators(pairs(1040))
    columns = np.hstack([np.ones((1040, 1)), donors, donors[:, :3], slope, 0 * slope])
    basis = orthonormal_basis(columns)
    np.testing.assert_allclose(basis.T @ basis, np.eye(521), atol=1e-12)
    np.testing.assert_allclose(basis @ (basis.T @ columns), columns, atol=1e-12)


@pytest.mark.parametrize("levels", [2, 9])
def test_a_span_is_least_squares_with_indicators(levels):
    rng = np.random.default_rng(0)
    factor = rng.integers(levels, size=30).astype(str).tolist()
    columns = np.column_stack([np.ones(30), rng.normal(size=(30, 2))])
    values = rng.normal(size=(4, 30))
    dense = np.hstack([columns, indicators(factor)])
    span = Span.of(columns, factor)
    assert span.rank == np.linalg.matrix_rank(dense)
    np.testing.assert_allclose(span.residuals(values), values - values @ dense @ np.linalg.pinv(dense), atol=1e-10)


def cohort(blocks, random):
    """Uneven donors, who are crossed with plates and with the two groups."""
    rng = np.random.default_rng(0)
    factors = {
        name: rng.integers(levels, size=60).astype(str).tolist() for name, levels in [("donor", 20), ("plate", 6)]
    }
    design = Design.of_two_groups(25, np.ones(60), {name: factors[name] for name in blocks})
    return replace(design, random=RandomIntercept("donor", factors["donor"], RatioPrior(-1, 1))) if random else design


COHORTS = [cohort([], True), cohort(["plate"], True), cohort(["donor"], False), cohort(["plate", "donor"], False)]


@pytest.mark.parametrize("design", [*COHORTS, cohort([], False)])
def test_sums_over_levels_give_what_the_whole_projection_does(design):
    factors = [*design.factors.values(), *([design.random.levels] if design.random else [])]
    dense = np.hstack([*map(indicators, factors), indicators(design.group)])
    hat = dense @ np.linalg.pinv(dense)
    span = design.fitted_span
    assert span.rank == np.linalg.matrix_rank(dense)
    np.testing.assert_allclose(span.fitted(np.eye(60)), hat, atol=1e-10)
    np.testing.assert_allclose(span.leverages, np.diag(hat), atol=1e-10)
    group = np.arange(60) % 3
    overlaps = indicators(group).T @ (np.eye(60) - hat) ** 2 @ indicators(group)
    np.testing.assert_allclose(group_variances._overlaps(span, group), overlaps, atol=1e-10)


@pytest.mark.parametrize("design", COHORTS)
def test_chains_start_at_the_ridge_regression(design):
    regression = design.regression
    dense = np.hstack([indicators(regression.level), regression.columns])
    ridge = np.full(design.effects, 0.01)
    ridge[: regression.levels] = np.e if design.random else 0.01
    ridge[-2] = 1e-6
    logs = np.random.default_rng(0).normal(5, 1, (3, 60))
    expected = np.linalg.solve(dense.T @ dense + np.diag(ridge), dense.T @ logs.T).T
    least_squares = LeastSquares.of(regression)
    np.testing.assert_allclose(least_squares.coefficients(logs), expected, atol=1e-5)
    np.testing.assert_allclose(least_squares.fitted(expected), expected @ dense.T, atol=1e-10)


@pytest.mark.parametrize("plates", [1, 2, 3, 7, 100])
def test_a_second_block_has_centred_effects_and_few_columns_for_each_donor(plates):
    plate = np.random.default_rng(0).permutation(400) % plates
    level, columns = encode({"plate": plate.astype(str).tolist()}, 400, pairs(400))
    assert columns.shape == (400, plates - 1)
    # The covariance of independent effects of variance 1, less their mean.
    np.testing.assert_allclose(columns @ columns.T, np.equal.outer(plate, plate) - 1 / plates, atol=1e-12)
    kept = columns_by_level(columns, level)[level, :-1]
    assert kept.shape[1] <= 2 * np.log2(plates)
    assert np.count_nonzero(np.take_along_axis(columns, kept, axis=1)) == np.count_nonzero(columns)


def test_strata_of_pairs_are_their_sums_and_differences():
    logs = np.random.default_rng(0).normal(size=(3, 12))
    within, between = variance_ratio._Strata(np.full((12, 1), 12**-0.5), pairs(12)).of(logs)
    assert (*within[:2], *between[:2]) == pytest.approx((0, 6, 2, 5))
    assert within[2] == pytest.approx(((logs[:, :6] - logs[:, 6:]) ** 2).sum(axis=1) / 2)
    assert between[2] == pytest.approx(3 * (logs[:, :6] + logs[:, 6:]).var(axis=1))


def test_hidden_factors_are_the_same_from_the_axes_that_genes_reach(monkeypatch):
    counts = GeneCounts.of_normalised(counts_with_a_batch(210, 260))
    design = Design.of_two_groups(130, np.ones(260))
    from_all_axes = hidden.estimate(counts, design, None, True)
    assert len(from_all_axes.explained) == 1
    monkeypatch.setattr(rotation, "_MOST_LIBRARIES_FOR_ALL_AXES", 0)
    assert hidden.estimate(counts, design, None, True) == from_all_axes
    with pytest.raises(InputError, match="estimated from 210 genes"):
        hidden.estimate(counts, design, 220, True)


@pytest.mark.parametrize("blocked", [False, True])
def test_batches_do_not_change_the_start(blocked, monkeypatch):
    counts = counts_with_a_batch(700, 8)
    design = Design.of_two_groups(4, np.linspace(1, 2, 8), {"donor": pairs(8)} if blocked else None)
    starter = Starter(design, Layout(8, design.effects, False))
    whole = starter.rows_for(counts, None, 1, np.random.default_rng(0))
    monkeypatch.setattr(batches, "BATCH_VALUES", 8 * 300)
    np.testing.assert_allclose(starter.rows_for(counts, None, 1, np.random.default_rng(0)), whole, atol=1e-6)


def test_batches_do_not_change_which_libraries_stand_out(monkeypatch):
    counts = counts_with_a_batch(300, 20).T.astype(np.float32)
    counts[[3, *range(10, 20)], :80] *= 8
    counts[17] *= np.exp(np.random.default_rng(1).normal(0, 3, 300))
    design = Design.of_two_groups(10, np.ones(20))
    monkeypatch.setattr(batches, "BATCH_VALUES", 60)
    far = outliers._far_from_all(counts, design)
    assert np.flatnonzero(far).tolist() == [17]
    assert np.flatnonzero(outliers._with_other_group(counts, design, ~far)).tolist() == [3]


@pytest.mark.parametrize(
    "step",
    [
        lambda counts, design: noise_trend.estimate(GeneCounts.of_normalised(counts[:20]), design.fitted_span),
        lambda counts, design: hidden.estimate(GeneCounts.of_normalised(counts), design, None, True),
        lambda counts, design: outliers._far_from_all(counts.T.astype(np.float32), design),
    ],
    ids=["trend", "hidden factors", "outliers"],
)
def test_no_step_holds_a_square_of_the_libraries(step):
    libraries = 4000
    counts = counts_with_a_batch(200, libraries)
    tracemalloc.start()
    try:
        step(counts, Design.of_two_groups(libraries // 2, np.ones(libraries)))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * libraries**2


def test_too_little_memory_is_refused_before_anything_is_estimated(monkeypatch, tmp_path):
    monkeypatch.delattr(noise_trend, "estimate")
    monkeypatch.delattr(hidden, "estimate")
    names = [f"s{library}" for library in range(600)]
    counts = pd.DataFrame(counts_with_a_batch(20, 600), [f"g{gene}" for gene in range(20)], names)
    sheet = pd.DataFrame({"condition": ["a"] * 300 + ["b"] * 300, "donor": pairs(600)}, names)
    with pytest.raises(InputError, match="too little"):
        bs.fit(counts, sheet, reference="a", random="donor", hidden_factors="auto", memory="420MB", out=tmp_path / "o")
