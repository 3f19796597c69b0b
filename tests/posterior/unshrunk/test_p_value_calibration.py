"""P-values and intervals on simulated counts, with the noise's trend estimated as a run does."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from bader_stream.estimation import noise_trend, variance_ratio
from bader_stream.model import design as designs
from bader_stream.model.design import Design
from bader_stream.model.log_counts import GeneCounts
from bader_stream.model.random_intercept import RandomIntercept, RatioPrior
from bader_stream.posterior.unshrunk.analysis import Analysis

GENES = 10_000
MANY_READS, FEW_READS = (4, 1.5), (0.7, 0.8)
"""The mean and sd of the genes' log means."""


def design_of(kind, size, rng):
    """Also each library's donor, if there are any."""
    libraries = size * (4 if kind in ("between donors", "joint") else 2)
    sizes = rng.uniform(0.6, 1.6, libraries)
    if kind == "joint":
        columns = np.eye(4)[np.repeat(np.arange(4), size), 1:]
        return Design(sizes, designs.Tested(np.zeros((libraries, 0)), columns - columns.mean(axis=0), np.eye(3))), None
    design = Design.of_two_groups(libraries // 2, sizes)
    if kind == "pairs":
        donors = np.tile(np.arange(size), 2)
        return replace(design, factors={"donor": list(map(str, donors))}), donors
    if kind == "between donors":
        donors = np.repeat(np.arange(2 * size), 2)
        return replace(design, random=RandomIntercept("donor", list(map(str, donors)), RatioPrior())), donors
    return design, None


def simulate(kind, size, reads=MANY_READS, changes=0.0):
    """The analysis, the genes that have enough reads to be fitted, and their changes."""
    rng = np.random.default_rng(size)
    design, donors = design_of(kind, size, rng)
    changes = np.broadcast_to(changes, GENES)
    sds = np.exp(rng.normal(-3, 0.8, (GENES, 1)) / 2)
    logs = rng.normal(*reads, (GENES, 1)) + sds * rng.normal(size=(GENES, design.libraries))
    logs += np.outer(changes, design.tested.columns[:, 0] - 0.5)
    if donors is not None:
        donor_sds = sds * np.exp(rng.normal(0.3, 0.4, (GENES, 1)))
        logs += donor_sds * rng.normal(size=(GENES, donors.max() + 1))[:, donors]
    counts = rng.poisson(design.size_factors * np.exp(logs))
    fitted = counts.sum(axis=1) > 5
    genes = GeneCounts(counts[fitted], np.broadcast_to(design.size_factors, counts[fitted].shape))
    noise = noise_trend.estimate(genes, design.fitted_span)
    if design.random:
        prior = variance_ratio.estimate(genes, design.fixed_space, design.random.levels, noise)
        design = replace(design, random=replace(design.random, prior=prior))
    return Analysis(replace(design, noise=noise)), genes, changes[fitted]


def assert_rate_at_most(events, rate):
    assert events.sum() <= stats.binom.ppf(0.999, len(events), rate)


@pytest.mark.parametrize("reads", [MANY_READS, FEW_READS], ids=["many reads", "few reads"])
@pytest.mark.parametrize("size", [2, 3, 10])
@pytest.mark.parametrize("kind", ["two groups", "pairs", "between donors", "joint"])
def test_p_values_hold_their_level(kind, size, reads):
    analysis, genes, _ = simulate(kind, size, reads)
    p_values = analysis.of(genes).p_value
    assert np.isfinite(p_values).all()
    for level in (0.05, 0.01, 0.001):
        assert_rate_at_most(p_values < level, 1.3 * level)
    if reads == MANY_READS:
        assert np.mean(p_values < 0.05) > 0.025


@pytest.mark.parametrize("size", [2, 3, 10])
@pytest.mark.parametrize("kind", ["two groups", "pairs", "between donors"])
def test_intervals_cover_changes_of_any_size(kind, size):
    sizes_of_change = [0, 0.5, -2, 4, -7]
    analysis, genes, changes = simulate(kind, size, changes=np.resize(sizes_of_change, GENES))
    found = analysis.of(genes)
    missed = np.abs(found.estimate - changes) > found.half_width
    for change in sizes_of_change:
        assert_rate_at_most(missed[changes == change], 1.3 * 0.05)


@pytest.mark.parametrize("reads", [MANY_READS, FEW_READS], ids=["many reads", "few reads"])
@pytest.mark.parametrize("size", [2, 3, 10])
def test_a_change_at_the_bound_is_neither_beyond_it_nor_within(size, reads):
    bound = np.log(2)
    analysis, genes, _ = simulate("two groups", size, reads, np.resize([bound, -bound], GENES))
    for test in (analysis.p_beyond, analysis.p_within):
        p_values = test(genes, np.eye(1), bound)
        for level in (0.05, 0.01, 0.001):
            assert_rate_at_most(p_values < level, 1.3 * level)
