"""The libraries as the model sees them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bader_stream.model.blocks import Blocks, encode


@dataclass(frozen=True, eq=False)
class Design:
    """The `n_a` libraries of group A come first, then those of group B."""

    n_a: int
    size_factors: NDArray[np.float64]
    factors: dict[str, list[str]] = field(default_factory=dict)
    """Each blocking factor's level for each library."""

    @property
    def libraries(self) -> int:
        return len(self.size_factors)

    @property
    def sizes(self) -> tuple[int, int]:
        return self.n_a, self.libraries - self.n_a

    @property
    def group(self) -> NDArray[np.int64]:
        """For each library: 0 in A, 1 in B."""
        return np.repeat([0, 1], self.sizes)

    @cached_property
    def blocks(self) -> Blocks | None:
        return encode(self.factors)

    @property
    def effects(self) -> int:
        """Block effects for each gene."""
        return self.blocks.effects if self.blocks else 0

    @property
    def terms(self) -> list[list[str]]:
        """The groups, then each blocking factor: all that the model fits of the libraries' means."""
        return [self.group.astype(str).tolist(), *self.factors.values()]

    def split(self, values: NDArray, axis: int = -1) -> list[NDArray]:
        """A's part and B's, along the axis of libraries."""
        return np.split(values, [self.n_a], axis)
