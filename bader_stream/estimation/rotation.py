"""How the groups' difference compares with the differences between replicates, over many genes.

A gene's logs are rotated into the tested directions t and the residual ones r.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.model.batches import row_batches
from bader_stream.model.blocks import Span, orthonormal_basis
from bader_stream.model.design import Design
from bader_stream.model.hidden import typical_noise
from bader_stream.model.log_counts import GeneCounts
from bader_stream.model.priors import trend_position

# This bounds the time.
_GENES_FOR_CONTRAST = 4000
# Enough that two lie beyond their 99th percentile.
_DIRECTIONS = 200
# A square matrix of so many libraries takes 8 MB.
_MOST_LIBRARIES_FOR_ALL_AXES = 1000
TOP = 0.01
"""The share of genes that stand out, where the signal is sparse."""


class Rotated(NamedTuple):
    """Well-counted genes' logs, along orthonormal axes in the space of libraries."""

    tested: NDArray[np.float64]
    residuals: NDArray[np.float64]
    """Both are (genes, directions)."""
    mean: NDArray[np.float64]
    tested_axes: NDArray[np.float64]
    residual_axes: NDArray[np.float64]
    """Both are (libraries, directions). A wide table has only the residual axes that its genes reach."""
    fitted: Span
    """What the residuals are left by."""

    @property
    def df(self) -> int:
        """The number of all residual directions."""
        return len(self.residual_axes) - self.fitted.rank


def rotate(genes: GeneCounts, design: Design, space: NDArray) -> Rotated:
    """The residuals are what the orthonormal columns `space` leave.

    Each library is first divided by the root of its variance factor, so that all directions are alike under chance.
    """
    logs = genes.logs
    tested = design.estimator
    if design.variances:
        sds = np.sqrt(design.variance_factors)
        logs = logs / sds
        tested = Span(design.whitened(design.untested_space)).residuals(design.tested.columns.T / sds).T
        space = design.whitened(space)
    tested = tested / np.linalg.norm(tested, axis=0)
    fitted = Span(space)
    if design.libraries <= _MOST_LIBRARIES_FOR_ALL_AXES:
        axes = np.linalg.qr(space, mode="complete")[0][:, fitted.rank :]
        residuals = logs @ axes
    else:
        axes, triangle = np.linalg.qr(fitted.residuals(logs).T)
        residuals = triangle.T
    return Rotated(logs @ tested, residuals, genes.mean, tested, axes, fitted)


def space_of_cells(design: Design) -> NDArray[np.float64]:
    """Orthonormal columns for a mean in each cell: a set of libraries that the design does not tell apart.

    What they leave is pure error, without the design's lack of fit, such as the bend of a time course about its slope.
    If that is under half of the residual directions, as with pairs, the design's own space has to serve.
    """
    space = design.space
    leverages = np.einsum("ij,ij->i", space, space)
    first_alike = np.empty(design.libraries, int)
    for batch in row_batches(design.libraries, design.libraries):
        distances = leverages[batch, None] + leverages - 2 * space[batch] @ space.T
        first_alike[batch] = np.argmax(distances < 1e-10, axis=1)
    cells = np.unique(first_alike)
    pure_df = design.libraries - len(cells)
    df = design.libraries - space.shape[1]
    if max(df / 2, 2) <= pure_df < df:
        return orthonormal_basis((first_alike[:, None] == cells).astype(float))
    return space


def variance_trend(squares: NDArray, df: int, mean: NDArray) -> list[float]:
    """A parabola through the logs of the variances, lifted by what taking a χ²'s log costs."""
    logs = np.log(np.maximum(squares / df, 1e-8))
    position = trend_position(mean)
    degree = 2 if np.ptp(position) > 0.2 else 0
    coefficients = np.polyfit(position, logs, degree)
    coefficients[-1] += 1 / df + 1 / (3 * df**2)
    return coefficients.tolist()


def overall_contrast(genes: Rotated) -> float:
    """How much the groups differ, over the most that replicates do. It is less if no genes stand out either.

    The t² of the median gene, and that at the edge of the top, are in units of the trend's variance. Each is set
    against the 99th percentile of the same for random residual directions.
    """
    df = genes.df
    every = slice(None, None, math.ceil(len(genes.mean) / _GENES_FOR_CONTRAST))
    residuals = genes.residuals[every]
    mean = genes.mean[every]
    typical = typical_noise(variance_trend((residuals**2).sum(axis=1), df, mean), mean)
    # Drawn among the libraries, so that they do not depend on which axes span the residuals.
    drawn = genes.fitted.residuals(np.random.default_rng(0).normal(size=(_DIRECTIONS, len(genes.residual_axes))))
    directions = drawn @ genes.residual_axes / np.linalg.norm(drawn, axis=1, keepdims=True)
    squares = np.vstack([directions @ residuals.T, genes.tested[every].T]) ** 2 / typical
    levels = np.sort(squares.astype(np.float32))[:, [len(mean) // 2, int(len(mean) * (1 - TOP))]]
    by_chance = np.quantile(levels[:_DIRECTIONS], 0.99, axis=0)
    middle, tail = levels[_DIRECTIONS:].max(axis=0) / np.maximum(by_chance, 1e-12)
    return min(float(middle), math.sqrt(middle * tail))


def _squared_quantile(probability: float, df: float) -> float:
    """Of Student's t, from the normal's, which spares a plain run the import of scipy. `df` is 6 or more."""
    square = NormalDist().inv_cdf(probability) ** 2
    if math.isinf(df):
        return square
    return df * math.expm1(square * (df - 1.5) / (df - 1) ** 2)


def tail_length(t: NDArray, top: float, df: float = math.inf) -> float:
    """The t² at the edge of the `top` share over the median, as a multiple of that for Student's t.

    A batch stretches all genes' t alike, in units of their noise, and leaves this near 1. True changes differ in size
    far more, and lengthen it. Of several columns, the longest counts.
    """
    middle, edge = np.quantile(t**2, [0.5, 1 - top], axis=0)
    by_chance = _squared_quantile(top / 2, df) / _squared_quantile(0.25, df)
    return float(np.max(edge / np.maximum(middle, 1e-12)) / by_chance)
