"""Estimate hidden factors: the directions in which many genes' residuals move together.

A gene's logs are rotated into the tested directions t and the residual ones r, and scaled by its moderated sd.
"""

import logging
import math

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.errors import InputError
from bader_stream.base.wording import counted, flag
from bader_stream.estimation import loadings
from bader_stream.estimation.rotation import Rotated, overall_contrast, rotate, space_of_cells, variance_trend
from bader_stream.estimation.sample import well_counted
from bader_stream.model.design import Design
from bader_stream.model.hidden import HiddenFactors, typical_noise
from bader_stream.model.log_counts import WELL_COUNTED, GeneCounts, moderated

log = logging.getLogger(__name__)

# The limits here are judgements. docs/benchmarks.md has how they do together.

# With fewer, the covariance between libraries is mostly noise; asking more would shut out small panels.
FEWEST_GENES = 200
# Beyond this `overall_contrast`, a hidden batch cannot be told from the treatment. At 1, the groups differ as much as
# replicates do at most. A higher limit adjusts for more batches, and takes more true signal for one.
MOST_CONTRAST = 1.4
# These bound memory (8 MB of counts) and time.
_MOST_VALUES = 1_000_000
_MOST_GENES = 20_000
# Each factor is one more coefficient to sample for every gene.
_MOST_FACTORS = 6
# Genes' noise and the factors are estimated in turn, so many times.
_ROUNDS = 6


def factor_genes(sample: GeneCounts) -> GeneCounts:
    """The genes of the sample in which to look for factors."""
    libraries = sample.counts.shape[1]
    return well_counted(sample, min(_MOST_GENES, max(_MOST_VALUES // libraries, 2 * FEWEST_GENES)))


def principal_axes(genes: Rotated, wanted: int | None) -> tuple[NDArray, NDArray, NDArray, list[float]]:
    """The axes, the variance that each adds to a noise of 1, each gene's noise, and its trend."""
    count = len(genes.residuals)
    df = genes.df
    squares = (genes.residuals**2).sum(axis=1)
    # Half of the directions are left to tell each gene's noise.
    candidates = min(_MOST_FACTORS, df // 2) if wanted is None else wanted
    # Independent genes alone would spread the variances this far (Marchenko and Pastur 1967).
    chance_ratio = (1 + math.sqrt(df / count)) ** 4
    unexplained = squares
    for _ in range(_ROUNDS):
        trend = variance_trend(unexplained, df, genes.mean)
        noise = moderated(unexplained, df, typical_noise(trend, genes.mean))
        scaled = genes.residuals / np.sqrt(noise)[:, None]
        ascending, eigenvectors = np.linalg.eigh(scaled.T @ scaled / count)
        variances = ascending[::-1]
        remaining = variances[candidates:].sum() / (df - candidates)
        added = np.maximum(variances[:candidates] / remaining - 1, 1e-3)
        factors = int(np.sum(1 + added > 1.1 * chance_ratio)) if wanted is None else wanted
        axes = eigenvectors[:, ::-1][:, :factors]
        added = added[:factors]
        explained = (genes.residuals @ axes) ** 2 @ (added / (1 + added))
        unexplained = np.maximum(squares - explained, 0)
    return axes, added, noise, trend


def alignments(genes: Rotated, axes: NDArray, added: NDArray, noise: NDArray) -> list[loadings.Alignment]:
    """One for each tested direction."""
    sd = np.sqrt(noise)[:, None]
    scores = genes.residuals @ axes / sd
    return [loadings.regress(scores, tested, added, len(axes)) for tested in (genes.tested / sd).T]


def contrast_with_replicates(chosen: GeneCounts, design: Design, genes: Rotated) -> float:
    """`overall_contrast`, against pure error where the design has enough of it. `genes` has all the residuals."""
    space = space_of_cells(design)
    return overall_contrast(genes if space is design.space else rotate(chosen, design, space))


def estimate(sample: GeneCounts, design: Design, wanted: int | None, adaptive: bool) -> HiddenFactors | None:
    """`wanted` is a number of factors, or None to choose it.

    Unless the model is the `adaptive` one, nothing is shrunk, and all residuals count as those of replicates: the
    other models' results do not change between releases.
    """
    chosen = factor_genes(sample)
    df = design.libraries - design.space.shape[1]
    # A random intercept needs some noise left within donors, wherever the question lies.
    spare = design.libraries - design.fitted_span.rank if design.random else df
    if wanted is not None and wanted >= spare:
        raise InputError(
            f"These libraries leave {counted(spare, 'degree')} of freedom, so {flag('hidden_factors')} can be at most "
            f"{spare - 1}. Give {flag('hidden_factors', 'auto')}."
        )
    if len(chosen) < FEWEST_GENES or df < 2:
        log.warning(
            f"No hidden factors are fitted: that needs {FEWEST_GENES} genes with about {WELL_COUNTED} reads, and two "
            "libraries more than the design has columns."
        )
        return None
    if wanted is not None and wanted >= len(chosen):
        raise InputError(
            f"Hidden factors are estimated from {len(chosen):,} genes here, so {flag('hidden_factors')} must be "
            f"less than that. Give {flag('hidden_factors', 'auto')}."
        )
    genes = rotate(chosen, design, design.space)
    axes, added, noise, trend = principal_axes(genes, wanted)
    if len(added) >= spare:
        axes, added, noise, trend = principal_axes(genes, spare - 1)
    contrast = contrast_with_replicates(chosen, design, genes) if adaptive else overall_contrast(genes)
    is_separable = contrast <= MOST_CONTRAST
    columns = genes.residual_axes @ axes
    along_tested = []
    for found, axis in zip(alignments(genes, axes, added, noise), genes.tested_axes.T, strict=True):
        alignment = loadings.shrink(found, added, df) if adaptive and is_separable else found
        if is_separable:
            columns = columns + np.outer(axis, alignment.loadings)
        if alignment.extra_variance > 0.01:
            along_tested.append(axis * math.sqrt(alignment.extra_variance))
    columns = columns * np.sqrt(added)
    # An eigenvector's sign is arbitrary, so each factor's largest entry is made positive.
    largest = columns[np.abs(columns).argmax(axis=0), np.arange(len(added))]
    columns *= np.sign(largest)
    scores = np.column_stack([columns, *along_tested]) * np.sqrt(design.variance_factors)[:, None]
    # Rounded, so that the last digits of the linear algebra change no draw.
    return HiddenFactors(
        scores=scores.round(4).tolist(),
        explained=((1 + added) / (df + added.sum())).round(4).tolist(),
        trend=np.round(trend, 4).tolist(),
        contrast=round(contrast, 3),
        fitted=is_separable,
    )
