"""The libraries as the model sees them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.model.blocks import Span, columns_by_level, encode, indicators, orthonormal_basis
from bader_stream.model.group_variances import GroupVariances
from bader_stream.model.hidden import HiddenFactors
from bader_stream.model.log_counts import GeneCounts
from bader_stream.model.noise import NoiseTrend
from bader_stream.model.priors import BLOCK_SD
from bader_stream.model.random_intercept import RandomIntercept, RatioPrior

_MOSTLY_WITHIN = 0.5
"""A question is taken to lie within donors if so much of its columns' squares does."""


class Regression(NamedTuple):
    """All that moves a library's mean, for the kernels."""

    level: NDArray[np.int64]
    """Each library's level of the blocking factor that has most, if any. The levels' effects sum to zero."""
    columns: NDArray[np.float32]
    """(libraries, coefficients): the hidden factors, other effects, 1 for μ, and last the tested ones."""
    level_columns: NDArray[np.uint32]
    """See `columns_by_level`. The kernels pass over the other columns, which are most of a large second block's."""
    levels: int
    hidden: int
    tested: int
    paired: bool
    """Two groups whose levels have under three libraries on average, so the data say little about each group's α."""
    random: bool
    """Whether the levels are a random intercept's. Their effects are then independent, with each gene's variance."""
    ratio_mean: float
    ratio_sd: float
    """Its `RatioPrior`."""


class Tested(NamedTuple):
    """What a contrast adds to the blocks."""

    covariates: NDArray[np.float64]
    """(libraries, columns), whose coefficients have the blocks' prior."""
    columns: NDArray[np.float64]
    """(libraries, k), whose coefficients are γ."""
    to_coefficients: NDArray[np.float64]
    """(k, k), from γ to the coefficients that were asked about."""

    @classmethod
    def of_two_groups(cls, group: Sequence[int] | NDArray) -> "Tested":
        """`group` is 0 or 1 for each library, and γ is the log fold change from 0 to 1."""
        column = np.array(group, float)[:, None]
        return cls(np.zeros((len(column), 0)), column, np.eye(1))


def _beyond(space: NDArray, columns: NDArray) -> NDArray[np.float64]:
    """What is left of the columns after fitting the orthonormal `space`."""
    return columns - space @ (space.T @ columns)


@dataclass(frozen=True, eq=False)
class Design:
    """A library's log mean is μ, plus its blocks, covariates and hidden factors, plus the tested columns times γ."""

    size_factors: NDArray[np.float64]
    tested: Tested
    factors: dict[str, list[str]] = field(default_factory=dict)
    """Each blocking factor's level for each library."""
    hidden: HiddenFactors | None = None
    offsets: bool = False
    """Whether each count has a factor of its own, beside its library's."""
    two_groups: bool = False
    """Whether the one tested column is 0 in group A and 1 in group B, and A's libraries come first."""
    shared_dispersion: bool = False
    """Whether the model gives a gene one α even in `two_groups`, as the adaptive ones do."""
    noise: NoiseTrend | None = None
    """α's prior for the p-values. An adaptive model takes its trend and its slabs' widths from it too."""
    random: RandomIntercept | None = None
    variances: GroupVariances | None = None
    size_factor_scale: float = 1.0
    """The geometric mean of size factors that the user gave. It sets μ's origin, and must change nothing else."""

    @classmethod
    def of_two_groups(
        cls, n_a: int, size_factors: NDArray[np.float64], factors: dict[str, list[str]] | None = None
    ) -> "Design":
        """The first `n_a` libraries against the rest."""
        in_b = np.arange(len(size_factors)) >= n_a
        return cls(size_factors, Tested.of_two_groups(in_b), factors or {}, two_groups=True)

    @property
    def libraries(self) -> int:
        return len(self.size_factors)

    @property
    def relative_sizes(self) -> NDArray[np.float64]:
        """The size factors for all that takes a normalised count for a number of reads, such as α's trend."""
        return self.size_factors / self.size_factor_scale

    @property
    def variance_factors(self) -> NDArray[np.float64]:
        """For each library, λ's variance over exp(α)."""
        return self.variances.by_library if self.variances else np.ones(self.libraries)

    def whitened(self, columns: NDArray) -> NDArray[np.float64]:
        """Orthonormal columns for the same means, once each library is divided by the root of its variance factor.

        `columns` are orthonormal too.
        """
        if self.variances is None:
            return columns
        return orthonormal_basis(columns / np.sqrt(self.variance_factors)[:, None])

    @property
    def group(self) -> NDArray[np.int64]:
        """For each library: 0 in A, 1 in B. All are in A unless there are `two_groups`."""
        if self.two_groups:
            return self.tested.columns[:, 0].astype(np.int64)
        return np.zeros(self.libraries, np.int64)

    @cached_property
    def n_a(self) -> int:
        return int(np.sum(self.group == 0))

    @property
    def dispersions(self) -> int:
        """How many α a gene has. In the paper's model, each of two groups has its own."""
        has_own_in_each_group = self.two_groups and not self.shared_dispersion and self.random is None
        return 2 if has_own_in_each_group else 1

    @cached_property
    def arranged(self) -> "Arranged":
        """With one dispersion, a formula that only compares two groups is the same model, which has quicker moves."""
        if self.random:
            # The moves for two groups know nothing of the donors' variance.
            return Arranged(replace(self, two_groups=False), np.arange(self.libraries), 0.0)
        column = self.tested.columns[:, 0]
        in_b = column > column.mean()
        only_groups = np.allclose(column, in_b - in_b.mean(), atol=1e-6)
        plain = not self.joint and not self.tested.covariates.size and abs(self.unit - 1) < 1e-6
        if self.two_groups or not self.shared_dispersion or not (plain and only_groups):
            return Arranged(self, np.arange(self.libraries), 0.0)
        order = np.argsort(in_b, kind="stable")
        hidden = self.hidden and replace(self.hidden, scores=self.hidden.columns[order].tolist())
        variances = self.variances and replace(self.variances, groups=[self.variances.groups[each] for each in order])
        design = replace(
            self,
            size_factors=self.size_factors[order],
            tested=Tested.of_two_groups(in_b[order]),
            factors={name: [levels[library] for library in order] for name, levels in self.factors.items()},
            hidden=hidden,
            variances=variances,
            two_groups=True,
        )
        return Arranged(design, order, float(in_b.mean()))

    @property
    def joint(self) -> int:
        """The number of coefficients that are tested together; 0 if γ is one number."""
        count = self.tested.columns.shape[1]
        return count if count > 1 else 0

    @property
    def unit(self) -> float:
        """The reported γ for a γ of 1 in the sampler."""
        return 1.0 if self.joint else float(self.tested.to_coefficients[0, 0])

    @property
    def hidden_columns(self) -> NDArray[np.float64]:
        """(libraries, columns): the hidden factors that are in the model, if any."""
        if self.hidden and self.hidden.count:
            return self.hidden.columns
        return np.zeros((self.libraries, 0))

    def hidden_precisions(self, genes: GeneCounts) -> NDArray[np.float64]:
        """For each gene, the prior precision of its coefficients for the hidden factors: 1 over its noise."""
        assert self.hidden
        noise = self.hidden.noise(genes, self._whitened_space, self.variance_factors)
        return np.maximum(1 / noise, BLOCK_SD**-2)

    @cached_property
    def _whitened_space(self) -> NDArray[np.float64]:
        return self.whitened(self.space)

    @cached_property
    def regression(self) -> Regression | None:
        """None if the two groups' means are all that there is."""
        hidden = self.hidden_columns
        if self.two_groups and not (self.factors or self.random or hidden.size or self.tested.covariates.size):
            return None
        level, other_factors = encode(self.factors, self.libraries, self.random.levels if self.random else None)
        levels = int(level.max()) + 1 if self.factors or self.random else 0
        ratio_prior = self.random.prior if self.random else RatioPrior()
        intercept = np.ones((self.libraries, 1))
        columns = np.hstack([hidden, other_factors, self.tested.covariates, intercept, self.tested.columns])
        return Regression(
            level=level,
            columns=np.ascontiguousarray(columns, np.float32),
            level_columns=columns_by_level(columns, level),
            levels=levels,
            hidden=hidden.shape[1],
            tested=self.tested.columns.shape[1],
            paired=self.dispersions == 2 and self.libraries < 3 * levels,
            random=self.random is not None,
            ratio_mean=float(ratio_prior.mean),
            ratio_sd=float(ratio_prior.sd),
        )

    @property
    def effects(self) -> int:
        """The regression's unknowns for each gene."""
        if self.regression is None:
            return 0
        return self.regression.levels + self.regression.columns.shape[1]

    @property
    def _untested_columns(self) -> NDArray[np.float64]:
        blocks = [indicators(levels) for levels in self.factors.values()]
        return np.hstack([np.ones((self.libraries, 1)), *blocks, self.tested.covariates])

    @property
    def _donors(self) -> NDArray[np.float64]:
        return indicators(self.random.levels) if self.random else np.zeros((self.libraries, 0))

    @cached_property
    def asks_within_donors(self) -> bool:
        """Whether there is a random intercept, and the question could be answered with its levels as blocks."""
        if not self.random:
            return False
        tested = orthonormal_basis(_beyond(orthonormal_basis(self._untested_columns), self.tested.columns))
        within = _beyond(orthonormal_basis(np.hstack([self._untested_columns, self._donors])), tested)
        return bool(np.linalg.svd(within, compute_uv=False).min() ** 2 >= _MOSTLY_WITHIN)

    @cached_property
    def untested_space(self) -> NDArray[np.float64]:
        """Orthonormal columns for the libraries' means where γ is zero, hidden factors aside.

        What is beyond them is the noise that the question has to contend with. So they hold a random intercept's
        levels only if it is asked within those.
        """
        if self.asks_within_donors:
            return orthonormal_basis(np.hstack([self._untested_columns, self._donors]))
        return orthonormal_basis(self._untested_columns)

    @cached_property
    def space(self) -> NDArray[np.float64]:
        """The same for any γ."""
        return orthonormal_basis(np.hstack([self.untested_space, self.tested.columns]))

    @property
    def _hidden_factors(self) -> NDArray[np.float64]:
        return self.hidden_columns[:, : len(self.hidden.explained) if self.hidden else 0]

    @cached_property
    def fixed_space(self) -> NDArray[np.float64]:
        """Orthonormal columns for all effects, with the hidden factors and without a random intercept."""
        return orthonormal_basis(np.hstack([self._untested_columns, self.tested.columns, self._hidden_factors]))

    @cached_property
    def fitted_span(self) -> Span:
        """All effects, with any random intercept. What is beyond them has the variance that α describes."""
        if self.random:
            return Span.of(self.fixed_space, self.random.levels)
        if not self.factors:
            return Span(self.fixed_space)
        *smaller, largest = sorted(self.factors.values(), key=lambda levels: len(set(levels)))
        columns = [*map(indicators, smaller), self.tested.covariates, self.tested.columns, self._hidden_factors]
        return Span.of(np.hstack(columns), largest)

    @cached_property
    def fitted_space(self) -> NDArray[np.float64]:
        """`fitted_span` as orthonormal columns, with one for each donor."""
        return orthonormal_basis(np.hstack([self.fixed_space, self._donors]))

    @cached_property
    def estimator(self) -> NDArray[np.float64]:
        """(libraries, k): the weights that estimate the sampler's γ by least squares."""
        residuals = _beyond(self.untested_space, self.tested.columns)
        return residuals / np.maximum((residuals**2).sum(axis=0), 1e-12)


class Arranged(NamedTuple):
    """A design as the fast sampler takes it."""

    design: Design
    order: NDArray[np.int64]
    """Its libraries, as indices of the given ones."""
    mu_shift: float
    """The given design's μ is this one's, plus so many times γ."""
