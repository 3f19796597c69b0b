"""From a design and genes' counts to what the counts alone show."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.model.blocks import columns_by_level
from bader_stream.model.design import Design
from bader_stream.model.log_counts import PSEUDOCOUNT, GeneCounts
from bader_stream.model.noise import NoiseTrend
from bader_stream.model.random_intercept import RatioPrior
from bader_stream.posterior.unshrunk import tails
from bader_stream.posterior.unshrunk.expansion import Priors
from bader_stream.posterior.unshrunk.grid import Mixture
from bader_stream.posterior.unshrunk.regression import Terms, Workspace

_DONOR_SIZE = 4
"""A block whose levels have fewer libraries, on average, is taken to be of donors and not of groups."""
_MOST_GROUPS = 12


class Unshrunk(NamedTuple):
    """One value for each gene, in natural logs. A joint test has only the last two."""

    estimate: NDArray[np.float64]
    error: NDArray[np.float64]
    half_width: NDArray[np.float64]
    """Of the 95% interval about the estimate."""
    statistic: NDArray[np.float64]
    p_value: NDArray[np.float64]


def _terms_of(design: Design) -> Terms:
    regression = design.regression
    variance_factors = design.variance_factors
    if regression is None:
        columns = np.column_stack([np.ones(design.libraries), design.tested.columns])
        level = np.zeros(design.libraries, np.int64)
        return Terms(columns, columns_by_level(columns, level), level, 0, 0, 1, False, variance_factors)
    return Terms(
        regression.columns.astype(float),
        regression.level_columns,
        regression.level,
        regression.levels,
        regression.hidden,
        regression.tested,
        regression.random,
        variance_factors,
    )


def _groups_in(terms: Terms) -> int:
    """How many means the design has that a group of libraries shares. The question must not change it."""
    means = terms.columns.shape[1] - terms.hidden
    if terms.levels and not terms.random and len(terms.level) >= _DONOR_SIZE * terms.levels:
        means += terms.levels - 1
    return min(means, _MOST_GROUPS)


def is_unseen(genes: GeneCounts, sides: list[int]) -> NDArray[np.bool_]:
    """Whether a gene has no read in either of two compared levels, and so no evidence. See `Contrast.sides`."""
    is_compared = np.array(sides) >= 0
    if not is_compared.any():
        return np.zeros(len(genes), bool)
    return np.logical_not(genes.counts[:, is_compared].any(axis=1))


class Analysis:
    """Threads may share one."""

    def __init__(self, design: Design) -> None:
        noise = design.noise
        assert noise
        self.design = design
        self.noise = noise
        self.terms = _terms_of(design)
        self.residual_df = design.libraries - design.fixed_space.shape[1]
        ratio = design.random.prior if design.random else RatioPrior()
        self.priors = Priors(float(noise.tau), float(ratio.mean), float(ratio.sd), self.residual_df / design.libraries)

    def _gene_priors(self, genes: GeneCounts) -> NDArray[np.float64]:
        """(genes, 2): α's mean, and the precision of the hidden factors' coefficients, as the sampler has them."""
        priors = np.ones((len(genes), 2))
        priors[:, 0] = self.noise.at(genes.mean)
        if self.terms.hidden:
            priors[:, 1] = self.design.hidden_precisions(genes)
        return priors

    def _assess(self, genes: GeneCounts, changes: NDArray, beyond: float, within: float) -> NDArray[np.float64]:
        """(`tails.N_RESULTS`, genes)"""
        terms = self.terms
        work = Workspace.for_terms(terms)
        mixture = Mixture.for_changes(terms, np.ascontiguousarray(changes, float))
        logs = np.empty(self.design.libraries)
        parts = [np.empty((0, tails.N_RESULTS))]
        for batch in genes.batches():
            sizes = np.array(batch.sizes, float, order="C")
            # Half a read for each group keeps a group of zeros finite. Spread by depth, it favours no group.
            added = PSEUDOCOUNT * _groups_in(terms) * sizes / sizes.sum(axis=1, keepdims=True)
            counts = np.ascontiguousarray(batch.counts + added)
            found = np.full((len(batch), tails.N_RESULTS), np.nan)
            bounds = (float(beyond), float(within))
            tails.assess_genes(
                terms, work, mixture, self.priors, counts, sizes, self._gene_priors(batch), bounds, logs, found
            )
            parts.append(found)
        results = np.vstack(parts).T
        if self.residual_df < 1:
            # Without replicates, the counts show nothing of the noise.
            results[[tails.HALF_WIDTH, tails.P_VALUE, tails.P_WITHIN]] = np.nan
        return results

    def of(self, genes: GeneCounts) -> Unshrunk:
        """The estimates, and the test against no change."""
        changes = np.zeros((0, self.design.joint)) if self.design.joint else self.design.tested.to_coefficients
        return Unshrunk(*self._assess(genes, changes, 0, 0)[: tails.P_WITHIN])

    def p_beyond(self, genes: GeneCounts, changes: NDArray, bound: float) -> NDArray[np.float64]:
        """The p-value that some change lies beyond ±`bound`. `changes` has a row of weights on γ for each."""
        return self._assess(genes, changes, bound, 0)[tails.P_VALUE]

    def p_within(self, genes: GeneCounts, changes: NDArray, bound: float) -> NDArray[np.float64]:
        """The p-value that all changes lie within ±`bound`."""
        return self._assess(genes, changes, 0, bound)[tails.P_WITHIN]


def load_kernels() -> None:
    design = replace(Design.of_two_groups(2, np.ones(4)), noise=NoiseTrend([-3.0], 1.0))
    Analysis(design).of(GeneCounts.of_normalised(np.full((1, 4), 10.0)))
