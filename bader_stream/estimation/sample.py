"""The one sample of genes from which everything is estimated, and which the checks before sampling look at.

It is read once. Each user takes as much of it as its own precision and time call for.
"""

import math
from collections.abc import Iterable

import numpy as np

from bader_stream.model.batches import EvenSample
from bader_stream.model.log_counts import WELL_COUNTED, GeneCounts

_MOST_COUNTS = 2_000_000
"""16 MB. Up to 30 libraries, that is every gene of a genome."""
_MOST_GENES = 65_536
_FEWEST_GENES = 2000
"""Of a table with thousands of libraries, so that some hundreds are well counted."""


def sample_genes(batches: Iterable[GeneCounts], genes: int, libraries: int) -> GeneCounts:
    """Evenly spaced genes, from the `batches` of all `genes` that are fitted."""
    sample = EvenSample(genes, min(max(_MOST_COUNTS // libraries, _FEWEST_GENES), _MOST_GENES))
    return GeneCounts.joined([batch[sample.among_next(len(batch))] for batch in batches])


def thinned(sample: GeneCounts, most: int) -> GeneCounts:
    """Evenly spaced genes of the sample, at most so many."""
    return sample[:: max(1, math.ceil(len(sample) / most))]


def well_counted(sample: GeneCounts, most: int) -> GeneCounts:
    """Evenly spaced genes among those whose median count is `WELL_COUNTED` or more, at most so many."""
    eligible = np.flatnonzero(sample.median >= WELL_COUNTED)
    return sample[eligible[:: max(1, math.ceil(len(eligible) / most))]]
