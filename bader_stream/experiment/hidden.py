"""Estimate hidden factors: the directions in which many genes' residuals move together.

A gene's logs are turned into the tested directions t and the residual ones r, and scaled by its moderated sd.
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

FEWEST_GENES = 200
GATE = 1.4
"""Beyond this `overall_contrast`, a hidden batch cannot be told from the treatment."""
_MOST_VALUES, _MOST_GENES = 1_000_000, 20_000
_MOST_FACTORS, _ROUNDS = 6, 6
_DIRECTIONS, _GENES_FOR_CONTRAST = 200, 4000
_TOP, _LONG_TAIL, _MANY_CALLS = 0.01, 2.5, 40


class Turned(NamedTuple):
    """Well-counted genes."""

    tested: NDArray[np.float64]
    residuals: NDArray[np.float64]
    """Both are (genes, directions)."""
    mean: NDArray[np.float64]
    tested_axes: NDArray[np.float64]
    residual_axes: NDArray[np.float64]
    """Both are (libraries, directions)."""


def well_counted(blocks: Iterable[NDArray], libraries: int) -> NDArray[np.float64]:
    """An even sample of such genes' normalised counts, from one pass."""
    most, step, seen = min(_MOST_GENES, max(_MOST_VALUES // libraries, 2 * FEWEST_GENES)), 1, 0
    kept = np.empty((0, libraries))
    for block in blocks:
        block = block[np.median(block, axis=1) >= WELL_COUNTED]
        kept, seen = np.vstack([kept, block[-seen % step :: step]]), seen + len(block)
        while len(kept) > most:
            kept, step = kept[::2], 2 * step
    return kept


def turn(normalised: NDArray, design: Design) -> Turned:
    logs, space = np.log(normalised + PSEUDOCOUNT), design.space
    tested = design.estimator / np.linalg.norm(design.estimator, axis=0)
    residual = np.linalg.qr(space, mode="complete")[0][:, space.shape[1] :]
    return Turned(logs @ tested, logs @ residual, normalised.mean(axis=1), tested, residual)


def _trend(squares: NDArray, df: int, mean: NDArray) -> list[float]:
    """A parabola through the logs of the variances, lifted by what taking a χ²'s log costs."""
    logs = np.log(np.maximum(squares / df, 1e-8))
    found = np.polyfit(trend_position(mean), logs, 2 if np.ptp(trend_position(mean)) > 0.2 else 0)
    found[-1] += 1 / df + 1 / (3 * df**2)
    return found.tolist()


def overall_contrast(genes: Turned) -> float:
    """How much the groups differ, over the most that replicates do. It is less if no genes stand out either.

    The t² of the median gene, and that at the edge of the top, are in units of the trend's variance. Each is set
    against the 99th percentile of the same for random residual directions.
    """
    df, every = genes.residuals.shape[1], slice(None, None, math.ceil(len(genes.mean) / _GENES_FOR_CONTRAST))
    residuals, mean = genes.residuals[every], genes.mean[every]
    typical = typical_noise(_trend((residuals**2).sum(axis=1), df, mean), mean)
    # Drawn among the libraries, so that they do not depend on which axes span the residuals.
    directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, len(genes.residual_axes))) @ genes.residual_axes
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    squares = np.vstack([directions @ residuals.T, genes.tested[every].T]) ** 2 / typical
    levels = np.sort(squares.astype(np.float32))[:, [len(mean) // 2, int(len(mean) * (1 - _TOP))]]
    middle, tail = levels[_DIRECTIONS:].max(axis=0) / np.maximum(np.quantile(levels[:_DIRECTIONS], 0.99, axis=0), 1e-12)
    return min(float(middle), math.sqrt(middle * tail))


def _tail_length(genes: Turned, top: float) -> float:
    """The t² at the edge of the `top` share over the median, as a multiple of that for a normal.

    A batch stretches all genes' t alike, in units of their own noise, and leaves this near 1. A sparse signal does not.
    """
    df, squares = genes.residuals.shape[1], (genes.residuals**2).sum(axis=1)
    noise = moderated(squares, df, typical_noise(_trend(squares, df, genes.mean), genes.mean))
    middle, edge = np.quantile(genes.tested**2 / noise[:, None], [0.5, 1 - top], axis=0)
    normal = (NormalDist().inv_cdf(top / 2) / NormalDist().inv_cdf(0.25)) ** 2
    return float(np.max(edge / np.maximum(middle, 1e-12)) / normal)


def could_be_chance(normalised: NDArray, design: Design, calls: int, genes: int) -> bool:
    """Whether there are many calls, although the groups differ as replicates can, and the calls do not stand out."""
    if calls < _MANY_CALLS or design.libraries - design.space.shape[1] < 2:
        return False
    if len(sample := well_counted([normalised], design.libraries)) < FEWEST_GENES:
        return False
    turned = turn(sample, design)
    return overall_contrast(turned) <= GATE and _tail_length(turned, min(calls / genes / 2, _TOP)) <= _LONG_TAIL


def _principal_axes(genes: Turned, wanted: int | None) -> tuple[NDArray, NDArray, NDArray, list[float]]:
    """The axes, the variance that each adds to a noise of 1, each gene's noise, and its trend."""
    (count, df), squares = genes.residuals.shape, (genes.residuals**2).sum(axis=1)
    # Half of the directions are left to tell each gene's own noise.
    kept, own = min(_MOST_FACTORS, df // 2) if wanted is None else wanted, squares
    for _ in range(_ROUNDS):
        trend = _trend(own, df, genes.mean)
        noise = moderated(own, df, typical_noise(trend, genes.mean))
        scaled = genes.residuals / np.sqrt(noise)[:, None]
        variances, axes = (part[..., ::-1] for part in np.linalg.eigh(scaled.T @ scaled / count))
        added = np.maximum(variances[:kept] / variances[kept:].mean() - 1, 1e-3)
        # Independent genes alone would spread the variances this far (Marchenko and Pastur).
        found = int(np.sum(1 + added > 1.1 * (1 + math.sqrt(df / count)) ** 4)) if wanted is None else kept
        axes, added = axes[:, :found], added[:found]
        own = np.maximum(squares - (genes.residuals @ axes) ** 2 @ (added / (1 + added)), 0)
    return axes, added, noise, trend


def _leans(scores: NDArray, tested: NDArray) -> NDArray[np.float64]:
    """Regress t on the factors' scores, with little weight for the genes that truly change."""
    weights = np.ones(len(tested))
    for _ in range(20):
        weighted = scores * weights[:, None]
        slopes = np.linalg.solve(weighted.T @ scores + 1e-9 * np.eye(scores.shape[1]), weighted.T @ tested)
        gaps = tested - scores @ slopes
        weights = 1 / (1 + gaps**2 / (4 * max(float(np.median(gaps**2)), 1e-12)))
    return slopes


def _null_variance(gaps: NDArray, spread: NDArray, df: float, most: float) -> float:
    """The variance that unchanged genes have beyond `spread`, by the likelihood of a spike and a slab.

    Both are Student's t, since each gene's noise is estimated.
    """

    def density(variance: NDArray) -> NDArray:
        return (1 + gaps**2 / (df * variance)) ** (-(df + 1) / 2) / np.sqrt(variance)

    def best(extra: float) -> float:
        spike = density(spread + extra)
        slabs = (density(spread + extra + (1 + extra) * ratio) for ratio in (4, 12, 40, 120))
        return max(np.log((1 - pi) * spike + pi * slab).sum() for slab in slabs for pi in (0.01, 0.04, 0.1, 0.2, 0.35))

    return max(np.geomspace(1, 1 + most, 16) - 1, key=best)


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
    genes = turn(normalised, design)
    axes, added, noise, trend = _principal_axes(genes, wanted)
    sd, contrast = np.sqrt(noise)[:, None], overall_contrast(genes)
    scores, columns, along = genes.residuals @ axes / sd, genes.residual_axes @ axes, []
    for tested, axis in zip((genes.tested / sd).T, genes.tested_axes.T, strict=True):
        # The scores are noisy, which flattens the regression; and chance gives a factor a lean of 1/√df.
        reliability = added / (1 + added)
        leans = np.clip(_leans(scores, tested) / reliability, -3 / math.sqrt(df), 3 / math.sqrt(df))
        columns = columns + np.outer(axis, leans) * (contrast <= GATE)
        spread = np.array(1 + leans**2 @ reliability)
        extra = _null_variance(tested - scores @ (leans * reliability), spread, df + 4, added.max(initial=0))
        along += [axis * math.sqrt(extra)] * int(extra > 0.01)
    columns = columns * np.sqrt(added)
    columns *= np.sign(columns[np.abs(columns).argmax(axis=0), np.arange(len(added))])
    # Rounded, so that the last digits of the linear algebra change no draw.
    return HiddenFactors(
        scores=np.column_stack([columns, *along]).round(4).tolist(),
        explained=((1 + added) / (df + added.sum())).round(4).tolist(),
        trend=np.round(trend, 4).tolist(),
        contrast=round(contrast, 3),
        fitted=contrast <= GATE,
    )
