"""Whether a run's calls could be chance, as when an unrecorded batch lines up with the groups."""

import numpy as np
from numpy.typing import NDArray

from bader_stream.estimation import loadings
from bader_stream.estimation.hidden import (
    FEWEST_GENES,
    MOST_CONTRAST,
    alignments,
    contrast_with_replicates,
    factor_genes,
    principal_axes,
)
from bader_stream.estimation.rotation import TOP, Rotated, rotate, tail_length, variance_trend
from bader_stream.model.design import Design
from bader_stream.model.hidden import typical_noise
from bader_stream.model.log_counts import GeneCounts, moderated

# Calls could be chance if there are this many, if `tail_length` is at most this, and if `standing_out` is at most this
# once the factors are taken out. The benchmark's splits are no independent test of these, as they were in view.
_MANY_CALLS = 40
_LONG_TAIL = 2.5
_MOST_STANDING_OUT = 0.5


def _stand_out(genes: Rotated, top: float) -> bool:
    """Whether the `top` genes differ from the rest by more than chance: as they are, or else beyond the factors."""
    df = genes.df
    squares = (genes.residuals**2).sum(axis=1)
    noise = moderated(squares, df, typical_noise(variance_trend(squares, df, genes.mean), genes.mean))
    if tail_length(genes.tested / np.sqrt(noise)[:, None], top) > _LONG_TAIL:
        return True
    # A batch that lies across the groups swells each gene's noise, and so hides the tail.
    axes, added, noise, _ = principal_axes(genes, None)
    found_alignments = alignments(genes, axes, added, noise)
    return any(loadings.standing_out(found.errors, df, top) > _MOST_STANDING_OUT for found in found_alignments)


def could_be_chance(normalised: NDArray, design: Design, calls: int, genes: int) -> bool:
    """Whether there are many calls, although the groups differ as replicates can, and the calls do not stand out."""
    if calls < _MANY_CALLS or design.libraries - design.space.shape[1] < 2:
        return False
    sample = factor_genes(GeneCounts.of_normalised(normalised))
    if len(sample) < FEWEST_GENES:
        return False
    rotated = rotate(sample, design, design.space)
    if contrast_with_replicates(sample, design, rotated) > MOST_CONTRAST:
        return False
    return not _stand_out(rotated, min(calls / genes / 2, TOP))
