"""Estimate hidden factors: the directions in which many genes' residuals move together.

A gene's logs are rotated into the tested directions t and the residual ones r, and scaled by its moderated sd.
"""

import logging
import math
from collections.abc import Iterable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import counted, flag
from bader_stream.model.design import Design
from bader_stream.model.hidden import PSEUDOCOUNT, WELL_COUNTED, HiddenFactors, moderated, typical_noise
from bader_stream.model.priors import trend_position

log = logging.getLogger(__name__)

# The limits here are judgements. "Real noise, known truth" in docs/benchmarks.md has how they do together.

# With fewer, the covariance between libraries is mostly noise; asking more would shut out small panels.
FEWEST_GENES = 200
# Beyond this `overall_contrast`, a hidden batch cannot be told from the treatment. At 1, the groups differ as much as
# replicates do at most. A higher limit adjusts for more batches, and takes more true signal for one.
_MOST_CONTRAST = 1.4
# These bound memory (8 MB of counts) and time.
_MOST_VALUES = 1_000_000
_MOST_GENES = 20_000
_GENES_FOR_CONTRAST = 4000
# Each factor is one more coefficient to sample for every gene.
_MOST_FACTORS = 6
# Genes' noise and the factors are estimated in turn, so many times.
_ROUNDS = 6
# Enough that two lie beyond their 99th percentile.
_DIRECTIONS = 200
# The share of genes that stand out, where the signal is sparse.
_TOP = 0.01
# Calls could be chance if there are this many, and `_tail_length` is at most this. The benchmark's splits with nothing
# planted are no independent test of these, as one limit was set with them in view.
_MANY_CALLS = 40
_LONG_TAIL = 2.5
# The grid over which `_null_variance` maximises: the slab's variance, in units of the null's, and its weight.
_SLAB_RATIOS = (4, 12, 40, 120)
_SLAB_WEIGHTS = (0.01, 0.04, 0.1, 0.2, 0.35)


class Rotated(NamedTuple):
    """Well-counted genes' logs, along orthonormal axes in the space of libraries."""

    tested: NDArray[np.float64]
    residuals: NDArray[np.float64]
    """Both are (genes, directions)."""
    mean: NDArray[np.float64]
    tested_axes: NDArray[np.float64]
    residual_axes: NDArray[np.float64]
    """Both are (libraries, directions)."""


def well_counted(batches: Iterable[NDArray], libraries: int) -> NDArray[np.float64]:
    """An even sample of such genes' normalised counts, from one pass: every `step`th, with `step` doubled as needed."""
    most = min(_MOST_GENES, max(_MOST_VALUES // libraries, 2 * FEWEST_GENES))
    step = 1
    seen = 0
    kept = np.empty((0, libraries))
    for batch in batches:
        eligible = batch[np.median(batch, axis=1) >= WELL_COUNTED]
        first = -seen % step
        kept = np.vstack([kept, eligible[first::step]])
        seen += len(eligible)
        while len(kept) > most:
            kept = kept[::2]
            step *= 2
    return kept


def rotate(normalised: NDArray, design: Design) -> Rotated:
    logs = np.log(normalised + PSEUDOCOUNT)
    space = design.space
    tested = design.estimator / np.linalg.norm(design.estimator, axis=0)
    residual = np.linalg.qr(space, mode="complete")[0][:, space.shape[1] :]
    return Rotated(logs @ tested, logs @ residual, normalised.mean(axis=1), tested, residual)


def _trend(squares: NDArray, df: int, mean: NDArray) -> list[float]:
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
    df = genes.residuals.shape[1]
    every = slice(None, None, math.ceil(len(genes.mean) / _GENES_FOR_CONTRAST))
    residuals = genes.residuals[every]
    mean = genes.mean[every]
    typical = typical_noise(_trend((residuals**2).sum(axis=1), df, mean), mean)
    # Drawn among the libraries, so that they do not depend on which axes span the residuals.
    directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, len(genes.residual_axes))) @ genes.residual_axes
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    squares = np.vstack([directions @ residuals.T, genes.tested[every].T]) ** 2 / typical
    levels = np.sort(squares.astype(np.float32))[:, [len(mean) // 2, int(len(mean) * (1 - _TOP))]]
    by_chance = np.quantile(levels[:_DIRECTIONS], 0.99, axis=0)
    middle, tail = levels[_DIRECTIONS:].max(axis=0) / np.maximum(by_chance, 1e-12)
    return min(float(middle), math.sqrt(middle * tail))


def _tail_length(genes: Rotated, top: float) -> float:
    """The t² at the edge of the `top` share over the median, as a multiple of that for a normal.

    A batch stretches all genes' t alike, in units of their noise, and leaves this near 1. A sparse signal does not.
    """
    df = genes.residuals.shape[1]
    squares = (genes.residuals**2).sum(axis=1)
    noise = moderated(squares, df, typical_noise(_trend(squares, df, genes.mean), genes.mean))
    middle, edge = np.quantile(genes.tested**2 / noise[:, None], [0.5, 1 - top], axis=0)
    normal = (NormalDist().inv_cdf(top / 2) / NormalDist().inv_cdf(0.25)) ** 2
    return float(np.max(edge / np.maximum(middle, 1e-12)) / normal)


def could_be_chance(normalised: NDArray, design: Design, calls: int, genes: int) -> bool:
    """Whether there are many calls, although the groups differ as replicates can, and the calls do not stand out."""
    if calls < _MANY_CALLS or design.libraries - design.space.shape[1] < 2:
        return False
    sample = well_counted([normalised], design.libraries)
    if len(sample) < FEWEST_GENES:
        return False
    rotated = rotate(sample, design)
    return (
        overall_contrast(rotated) <= _MOST_CONTRAST
        and _tail_length(rotated, min(calls / genes / 2, _TOP)) <= _LONG_TAIL
    )


def _principal_axes(genes: Rotated, wanted: int | None) -> tuple[NDArray, NDArray, NDArray, list[float]]:
    """The axes, the variance that each adds to a noise of 1, each gene's noise, and its trend."""
    count, df = genes.residuals.shape
    squares = (genes.residuals**2).sum(axis=1)
    # Half of the directions are left to tell each gene's noise.
    candidates = min(_MOST_FACTORS, df // 2) if wanted is None else wanted
    # Independent genes alone would spread the variances this far (Marchenko and Pastur 1967).
    chance_ratio = (1 + math.sqrt(df / count)) ** 4
    unexplained = squares
    for _ in range(_ROUNDS):
        trend = _trend(unexplained, df, genes.mean)
        noise = moderated(unexplained, df, typical_noise(trend, genes.mean))
        scaled = genes.residuals / np.sqrt(noise)[:, None]
        ascending, eigenvectors = np.linalg.eigh(scaled.T @ scaled / count)
        variances = ascending[::-1]
        added = np.maximum(variances[:candidates] / variances[candidates:].mean() - 1, 1e-3)
        factors = int(np.sum(1 + added > 1.1 * chance_ratio)) if wanted is None else wanted
        axes = eigenvectors[:, ::-1][:, :factors]
        added = added[:factors]
        explained = (genes.residuals @ axes) ** 2 @ (added / (1 + added))
        unexplained = np.maximum(squares - explained, 0)
    return axes, added, noise, trend


def _robust_slopes(scores: NDArray, tested: NDArray) -> NDArray[np.float64]:
    """Regress t on the factors' scores, with little weight for the genes that truly change.

    This is iteratively reweighted least squares, with Cauchy weights.
    """
    weights = np.ones(len(tested))
    for _ in range(20):
        weighted = scores * weights[:, None]
        slopes = np.linalg.solve(weighted.T @ scores + 1e-9 * np.eye(scores.shape[1]), weighted.T @ tested)
        errors = tested - scores @ slopes
        weights = 1 / (1 + errors**2 / (4 * max(float(np.median(errors**2)), 1e-12)))
    return slopes


def _null_variance(errors: NDArray, spread: NDArray, df: float, most: float) -> float:
    """The variance that unchanged genes have beyond `spread`, by the likelihood of a spike and a slab.

    Both are Student's t, since each gene's noise is estimated.
    """

    def density(variance: NDArray) -> NDArray:
        return (1 + errors**2 / (df * variance)) ** (-(df + 1) / 2) / np.sqrt(variance)

    def best_log_likelihood(extra: float) -> float:
        spike = density(spread + extra)
        slabs = [density(spread + extra + (1 + extra) * ratio) for ratio in _SLAB_RATIOS]
        return max(np.log((1 - pi) * spike + pi * slab).sum() for slab in slabs for pi in _SLAB_WEIGHTS)

    return max(np.geomspace(1, 1 + most, 16) - 1, key=best_log_likelihood)


def _loadings(scores: NDArray, tested: NDArray, added: NDArray, df: int) -> tuple[NDArray, float]:
    """How far each factor lines up with one tested direction, and the variance along it that they leave unexplained."""
    # The scores are noisy, which flattens the regression.
    reliability = added / (1 + added)
    # Chance gives a factor a loading with an sd of 1/√df.
    limit = 3 / math.sqrt(df)
    loadings = np.clip(_robust_slopes(scores, tested) / reliability, -limit, limit)
    errors = tested - scores @ (loadings * reliability)
    spread = np.array(1 + loadings**2 @ reliability)
    return loadings, _null_variance(errors, spread, df + 4, added.max(initial=0))


def estimate(normalised: NDArray, design: Design, wanted: int | None) -> HiddenFactors | None:
    """`wanted` is a number of factors, or None to choose it. `normalised` comes from `well_counted`."""
    df = design.libraries - design.space.shape[1]
    if wanted is not None and wanted >= df:
        raise InputError(
            f"These libraries leave {counted(df, 'degree')} of freedom, so {flag('hidden_factors')} can be at most "
            f"{df - 1}. Give {flag('hidden_factors', 'auto')}."
        )
    if len(normalised) < FEWEST_GENES or df < 2:
        log.warning(
            f"No hidden factors are fitted: that needs {FEWEST_GENES} genes with about {WELL_COUNTED} reads, and two "
            "libraries more than the design has columns."
        )
        return None
    genes = rotate(normalised, design)
    axes, added, noise, trend = _principal_axes(genes, wanted)
    contrast = overall_contrast(genes)
    is_separable = contrast <= _MOST_CONTRAST
    sd = np.sqrt(noise)[:, None]
    scores = genes.residuals @ axes / sd
    columns = genes.residual_axes @ axes
    along_tested = []
    for tested, axis in zip((genes.tested / sd).T, genes.tested_axes.T, strict=True):
        loadings, extra_variance = _loadings(scores, tested, added, df)
        if is_separable:
            columns = columns + np.outer(axis, loadings)
        if extra_variance > 0.01:
            along_tested.append(axis * math.sqrt(extra_variance))
    columns = columns * np.sqrt(added)
    # An eigenvector's sign is arbitrary, so each factor's largest entry is made positive.
    largest = columns[np.abs(columns).argmax(axis=0), np.arange(len(added))]
    columns *= np.sign(largest)
    # Rounded, so that the last digits of the linear algebra change no draw.
    return HiddenFactors(
        scores=np.column_stack([columns, *along_tested]).round(4).tolist(),
        explained=((1 + added) / (df + added.sum())).round(4).tolist(),
        trend=np.round(trend, 4).tolist(),
        contrast=round(contrast, 3),
        fitted=is_separable,
    )
