"""Genes' log counts, residuals and moderated variances: the quick statistics behind every estimate, start and check."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bader_stream.model.batches import by_rows, row_batches
from bader_stream.model.blocks import Span
from bader_stream.model.offsets import rates

PSEUDOCOUNT = 0.5
"""Added to a count before its log is taken, so that a zero has one. Half a read is the usual choice."""
WELL_COUNTED = 20
"""The least typical count at which a gene's logs show its biology: counting then adds a variance of 0.05 to each."""
PRIOR_DF = 4.0
"""What the trend of the noise is worth, beside a gene's degrees of freedom. A judgement: more would steady the
variances in small experiments, and follow unusual genes less."""


def log_counts(normalised: NDArray) -> NDArray[np.float64]:
    """log(normalised count + ½)"""
    return np.log(normalised + PSEUDOCOUNT)


def moderated(squares: NDArray, df: int, typical: NDArray) -> NDArray[np.float64]:
    """A variance from a sum of squares, shrunk towards the typical one (Smyth 2004).

    (d₀·typical + squares) / (d₀ + df), with d₀ = `PRIOR_DF`
    """
    return (PRIOR_DF * typical + squares) / (PRIOR_DF + df)


@dataclass(frozen=True, eq=False)
class GeneCounts:
    """Some genes' counts. Each array is (genes, libraries), and is worked out when it is first asked for."""

    counts: NDArray
    sizes: NDArray
    """All that multiplies each count's mean: the size factors, or centred offsets."""

    @classmethod
    def of_normalised(cls, normalised: NDArray) -> "GeneCounts":
        return cls(normalised, np.broadcast_to(1.0, normalised.shape))

    @classmethod
    def joined(cls, parts: list["GeneCounts"]) -> "GeneCounts":
        """The genes of batches of one table."""
        parts = [part for part in parts if len(part)]
        counts = np.concatenate([part.counts for part in parts])
        if all(part._has_library_sizes for part in parts):
            return cls(counts, np.broadcast_to(parts[0].sizes[0], counts.shape))
        return cls(counts, np.concatenate([part.sizes for part in parts]))

    @property
    def _has_library_sizes(self) -> bool:
        """Whether `sizes` is one row that is broadcast, and so takes no memory."""
        return len(self) > 0 and self.sizes.strides[0] == 0

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, genes: slice | NDArray) -> "GeneCounts":
        counts = self.counts[genes]
        if self._has_library_sizes:
            return GeneCounts(counts, np.broadcast_to(self.sizes[0], counts.shape))
        return GeneCounts(counts, self.sizes[genes])

    def batches(self) -> Iterator["GeneCounts"]:
        """The same genes, so few at a time that their arrays stay small however many libraries there are."""
        return (self[batch] for batch in row_batches(*self.counts.shape))

    @cached_property
    def normalised(self) -> NDArray[np.float64]:
        return rates(self.counts, self.sizes)

    @cached_property
    def logs(self) -> NDArray[np.float64]:
        return log_counts(self.normalised)

    @cached_property
    def mean(self) -> NDArray[np.float64]:
        """Each gene's mean normalised count."""
        return by_rows(lambda counts, sizes: rates(counts, sizes).mean(axis=1), self.counts, self.sizes)

    @cached_property
    def median(self) -> NDArray[np.float64]:
        """Each gene's median normalised count."""
        return by_rows(lambda counts, sizes: np.median(rates(counts, sizes), axis=1), self.counts, self.sizes)

    def residuals(self, space: NDArray) -> NDArray[np.float64]:
        """What is left of the logs beyond the orthonormal columns `space`."""
        return Span(space).residuals(self.logs)
