"""The libraries as the model sees them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.model.blocks import encode, indicators, orthonormal_basis
from bader_stream.model.hidden import HiddenFactors


class Regression(NamedTuple):
    """All that moves a library's mean, for the kernels."""

    level: NDArray[np.int64]
    """Each library's level of the blocking factor that has most, if any. The levels' effects sum to zero."""
    columns: NDArray[np.float32]
    """(libraries, coefficients): the hidden factors, other effects, 1 for μ, and last the tested ones."""
    levels: int
    hidden: int
    tested: int
    paired: bool
    """Two groups whose levels have under three libraries on average, so the data say little about each one's own α."""


class Tested(NamedTuple):
    """What a formula's question adds to the blocks."""

    covariates: NDArray[np.float64]
    """(libraries, columns), whose coefficients have the blocks' prior."""
    columns: NDArray[np.float64]
    """(libraries, k), whose coefficients are γ."""
    to_coefficients: NDArray[np.float64]
    """(k, k), from γ to the coefficients that were asked about."""


@dataclass(frozen=True, eq=False)
class Design:
    """The `n_a` libraries of group A come first, then those of group B. With `tested`, all are in A."""

    n_a: int
    size_factors: NDArray[np.float64]
    factors: dict[str, list[str]] = field(default_factory=dict)
    """Each blocking factor's level for each library."""
    tested: Tested | None = None
    hidden: HiddenFactors | None = None
    offsets: bool = False
    """Whether each count has a factor of its own, beside its library's."""

    @property
    def libraries(self) -> int:
        return len(self.size_factors)

    @property
    def two_groups(self) -> bool:
        """Whether each of two groups has a dispersion of its own, as in the paper."""
        return self.tested is None

    @property
    def sizes(self) -> tuple[int, int]:
        return self.n_a, self.libraries - self.n_a

    @property
    def group(self) -> NDArray[np.int64]:
        """For each library: 0 in A, 1 in B."""
        return np.repeat([0, 1], self.sizes)

    @property
    def tested_columns(self) -> NDArray[np.float64]:
        return self.group[:, None].astype(float) if self.tested is None else self.tested.columns

    @property
    def joint(self) -> int:
        """The number of coefficients that are tested together; 0 if γ is one number."""
        count = self.tested_columns.shape[1]
        return count if count > 1 else 0

    @property
    def unit(self) -> float:
        """The reported γ for a γ of 1 in the sampler."""
        return 1.0 if self.tested is None or self.joint else float(self.tested.to_coefficients[0, 0])

    @cached_property
    def regression(self) -> Regression | None:
        """None if the groups' means are all that there is."""
        hidden = [] if self.hidden is None or not self.hidden.count else [self.hidden.columns]
        if not (self.factors or self.tested or hidden):
            return None
        level, contrasts = encode(self.factors, self.libraries)
        parts = [*hidden, contrasts, *(self.tested[:1] if self.tested else ()), np.ones((self.libraries, 1))]
        columns, levels = (
            np.ascontiguousarray(np.hstack([*parts, self.tested_columns]), np.float32),
            int(level.max()) + 1 if self.factors else 0,
        )
        paired = self.tested is None and self.libraries < 3 * levels
        return Regression(
            level, columns, levels, sum(own.shape[1] for own in hidden), self.tested_columns.shape[1], paired
        )

    @property
    def effects(self) -> int:
        """The regression's unknowns for each gene."""
        return self.regression.levels + self.regression.columns.shape[1] if self.regression else 0

    @cached_property
    def untested_space(self) -> NDArray[np.float64]:
        """Orthonormal columns for the libraries' means where γ is zero, hidden factors aside."""
        parts = [np.ones((self.libraries, 1)), *map(indicators, self.factors.values())]
        return orthonormal_basis(np.hstack([*parts, *(self.tested[:1] if self.tested else ())]))

    @cached_property
    def space(self) -> NDArray[np.float64]:
        """The same for any γ."""
        return orthonormal_basis(np.hstack([self.untested_space, self.tested_columns]))

    @cached_property
    def estimator(self) -> NDArray[np.float64]:
        """(libraries, k): the weights that estimate the sampler's γ by least squares."""
        own = self.tested_columns - self.untested_space @ (self.untested_space.T @ self.tested_columns)
        return own / np.maximum((own**2).sum(axis=0), 1e-12)

    def split(self, values: NDArray, axis: int = -1) -> list[NDArray]:
        """A's part and B's, along the axis of libraries."""
        return np.split(values, [self.n_a], axis)
