"""Where the fast sampler's chains start: one segment's rows, from its counts."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.model.batches import row_batches
from bader_stream.model.blocks import level_sums
from bader_stream.model.design import Design, Regression
from bader_stream.model.log_counts import PSEUDOCOUNT, GeneCounts
from bader_stream.model.priors import trend_position
from bader_stream.sampler import SEGMENT
from bader_stream.sampler.base import (
    ALPHA_JITTER,
    LEAST_VARIANCE,
    StartingPoint,
    alpha_jitter,
    pad_segment,
    stands_out,
    starting_point,
)
from bader_stream.sampler.fast import rows
from bader_stream.sampler.vector import STREAM_ROWS
from bader_stream.sampler.vector.random import new_streams

_WEAK_RIDGE = 0.01


class LeastSquares(NamedTuple):
    """A regression's coefficients under a weak prior, the levels' first. It holds no column for a level."""

    regression: Regression
    level_precisions: NDArray[np.float64]
    """Each level's number of libraries, plus its prior's precision."""
    weights: NDArray[np.float64]
    """(columns, libraries), which estimate the columns' coefficients with the levels integrated out."""

    @classmethod
    def of(cls, regression: Regression) -> "LeastSquares":
        columns = regression.columns.T.astype(float)
        # A random intercept gets the best linear unbiased predictions, for a typical gene.
        level_ridge = math.exp(-regression.ratio_mean) if regression.random else _WEAK_RIDGE
        level_precisions = np.bincount(regression.level).astype(float) + level_ridge
        beyond_levels = columns
        if regression.levels:
            beyond_levels = columns - (level_sums(columns, regression.level) / level_precisions)[:, regression.level]
        ridge = np.full(len(columns), _WEAK_RIDGE)
        ridge[: regression.hidden] = 1
        ridge[-1 - regression.tested] = 1e-6  # μ
        weights = np.linalg.solve(beyond_levels @ columns.T + np.diag(ridge), beyond_levels)
        # Rounded, so that the last digits of another machine's linear algebra change no draw.
        return cls(regression, level_precisions, weights.round(8))

    def coefficients(self, logs: NDArray) -> NDArray[np.float64]:
        """(genes, coefficients)"""
        regression = self.regression
        of_columns = logs @ self.weights.T
        if not regression.levels:
            return of_columns
        of_levels = level_sums(logs - of_columns @ regression.columns.T, regression.level) / self.level_precisions
        return np.hstack([of_levels, of_columns])

    def fitted(self, coefficients: NDArray) -> NDArray[np.float64]:
        """(genes, libraries)"""
        regression = self.regression
        from_columns = coefficients[:, regression.levels :] @ regression.columns.T
        return from_columns + coefficients[:, regression.level] if regression.levels else from_columns


def _level_reliability(regression: Regression) -> float:
    """In a typical gene, the share of the variance of a random level's mean that is the level's own."""
    libraries_each = len(regression.level) / regression.levels
    return 1 / (1 + math.exp(-regression.ratio_mean) / libraries_each)


def residual_share(design: Design) -> float:
    """The share of the libraries' information about α that a regression's effects leave."""
    regression = design.regression
    if regression is None:
        return 1.0
    # A hidden factor's prior halves its cost. μ is free, and the levels sum to zero.
    used = design.effects - regression.hidden / 2 - (2 if regression.levels else 1)
    if regression.random:
        used -= (1 - _level_reliability(regression)) * (regression.levels - 1)
    return max(1 - used / design.libraries, 0.1)


class Starter:
    def __init__(self, design: Design, layout: rows.Layout) -> None:
        self.design = design
        self.layout = layout
        self.least_squares = design.regression and LeastSquares.of(design.regression)

    def rows_for(
        self, counts: NDArray, offsets: NDArray | None, chain: int, rng: np.random.Generator
    ) -> NDArray[np.float32]:
        """(rows, SEGMENT), ready for the first tuning."""
        design, layout = self.design, self.layout
        by_row = np.zeros((layout.height, SEGMENT), np.float32)
        by_row[:STREAM_ROWS] = new_streams(rng, SEGMENT).T
        by_row[rows.POSITION] = np.arange(SEGMENT)
        by_row[rows.REAL, : len(counts)] = 1
        jitter = alpha_jitter(rng)
        alpha = np.empty(SEGMENT)
        for genes in row_batches(SEGMENT, design.libraries):
            sizes = np.broadcast_to(design.size_factors, (genes.stop - genes.start, design.libraries))
            if offsets is not None:
                sizes = sizes * pad_segment(offsets, 1.0, genes)
            point = self._start_genes(
                by_row[:, genes], pad_segment(counts, genes=genes), sizes, chain, jitter[:, genes]
            )
            alpha[genes] = point.alphas[0]
        if design.regression and design.random:
            _start_beta(by_row[layout.first_random :], design.regression, alpha, rng)
        return by_row

    def _start_genes(
        self, by_row: NDArray, counts: NDArray, sizes: NDArray, chain: int, jitter: NDArray
    ) -> StartingPoint:
        """Fill some genes' columns of `by_row`. `sizes` is all that multiplies each count's mean."""
        design, layout = self.design, self.layout
        by_row[layout.of_counts(rows.COUNT)] = counts.T
        if design.offsets:
            by_row[layout.first_size_factor :] = sizes.T
        normalised = counts / sizes
        genes = GeneCounts(counts, sizes / design.size_factor_scale)
        reads = normalised * design.size_factor_scale
        by_row[rows.TREND_POSITION] = trend_position(reads.mean(axis=1))
        if design.group.any():
            by_row[rows.CRUDE_GAMMA] = _log_rate(counts, sizes, design.group) - _log_rate(
                counts, sizes, 1 - design.group
            )
        if design.hidden and design.hidden.count:
            by_row[rows.HIDDEN_PRECISION] = design.hidden_precisions(GeneCounts.of_normalised(reads))

        log_scales = np.zeros(len(counts))
        if design.shared_dispersion and design.noise:
            log_scales = design.noise.log_slab_scales(genes, design.fitted_span)
        by_row[rows.LOG_SLAB_SCALE] = log_scales
        by_row[rows.SLAB_SCALE] = np.exp(log_scales)

        # Unlike `log_counts`, half a read is added at the count's own depth: a start should follow its likelihood.
        # The floor is for a tiny offset, which would make much of half a read.
        logs = np.log(normalised + PSEUDOCOUNT / np.maximum(sizes, design.size_factors / 4))
        if design.regression is None:
            point = starting_point(logs, design.group, chain, jitter)
        else:
            point = self._start_regression(design.regression, by_row, logs, chain, jitter)
        if design.dispersions == 1:
            point = point._replace(alphas=_one_alpha(point.alphas, design.group))
        _store_point(by_row, point)
        return point

    def _start_regression(
        self, regression: Regression, by_row: NDArray, logs: NDArray, chain: int, jitter: NDArray
    ) -> StartingPoint:
        """As `starting_point`, with the effects at their least squares."""
        least_squares = self.least_squares
        assert least_squares
        group, layout = self.design.group, self.layout
        values = least_squares.coefficients(logs)
        # Views of `values`.
        levels, mu, tested = (
            values[:, : regression.levels],
            values[:, -1 - regression.tested],
            values[:, -regression.tested :],
        )
        if regression.levels and not regression.random:
            mean = levels.mean(axis=1)
            levels -= mean[:, None]
            mu += mean
        if not group.any():
            by_row[rows.CRUDE_GAMMA] = _size_of(tested)
        if chain % 2 == 0:
            columns = regression.columns[:, -regression.tested :]
            changed_variance = np.mean((logs - least_squares.fitted(values)) ** 2, axis=1)
            unchanged = ~stands_out(changed_variance + (tested @ columns.T).var(axis=1), changed_variance)
            mu[unchanged] += tested[unchanged] @ columns.mean(axis=0)
            tested[unchanged] = 0
        gamma = _size_of(tested)

        fitted = least_squares.fitted(values)
        shifts = fitted - mu[:, None] - gamma[:, None] * group
        by_row[layout.of_counts(rows.SHIFT)] = shifts.T
        by_row[layout.of_counts(rows.SUM_SHIFT)] = shifts.T
        by_row[layout.first_effect : layout.first_effect + layout.effects] = values.T
        by_row[rows.REFRESH] = 1
        variance = np.mean((logs - fitted) ** 2, axis=1) / residual_share(self.design)
        alphas = np.log(variance + LEAST_VARIANCE) + jitter
        return StartingPoint(mu, gamma, alphas)


def _log_rate(counts: NDArray, sizes: NDArray, chosen: NDArray[np.int64]) -> NDArray[np.float64]:
    """Of the libraries that have a 1 in `chosen`. A quarter of a read keeps it finite."""
    return np.log((counts @ chosen + 0.25) / (sizes @ chosen))


def _one_alpha(alphas: NDArray, group: NDArray[np.int64]) -> NDArray[np.float64]:
    """That of the larger group, in both rows."""
    larger = int(group.mean() > 0.5)
    return alphas[[larger, larger]]


def _size_of(tested: NDArray) -> NDArray[np.float64]:
    """One coefficient itself, or the root mean square of several."""
    return tested[:, 0].copy() if tested.shape[1] == 1 else np.sqrt(np.mean(tested**2, axis=1))


def _store_point(by_row: NDArray, point: StartingPoint) -> None:
    """It also stands as the sums over a window of one iteration."""
    by_row[rows.MU] = point.mu
    by_row[rows.GAMMA] = point.gamma
    for group, mean in enumerate((point.mu, point.mu + point.gamma)):
        group_rows = by_row[rows.GENE_ROWS + group * rows.GROUP_ROWS :]
        by_row[rows.ALPHA_A + group] = point.alphas[group]
        group_rows[rows.SUM_ALPHA] = point.alphas[group]
        group_rows[rows.SUM_MEAN] = mean


def _start_beta(random_rows: NDArray, regression: Regression, alpha: NDArray, rng: np.random.Generator) -> None:
    """Near its prior mean, as a window of one visit. The first approximation is then about a typical gene's."""
    beta = alpha + regression.ratio_mean + rng.normal(0, ALPHA_JITTER * regression.ratio_sd, len(alpha))
    random_rows[rows.BETA] = beta
    random_rows[rows.BETA_VISITS] = 1
    random_rows[rows.SUM_BETA] = beta
    random_rows[rows.SUM_BETA_SQUARED] = beta**2
    random_rows[rows.SUM_BETA_INFORMATION] = 0.5 * regression.levels * _level_reliability(regression) ** 2
