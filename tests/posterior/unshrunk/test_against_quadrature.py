"""The mixture and its tails against answers from scipy. With huge counts, the logs are the data."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import special, stats

from bader_stream.model import design as designs
from bader_stream.model.design import Design
from bader_stream.model.log_counts import GeneCounts
from bader_stream.model.noise import NoiseTrend
from bader_stream.model.random_intercept import RandomIntercept, RatioPrior
from bader_stream.posterior.calling import benjamini_hochberg
from bader_stream.posterior.unshrunk.analysis import Analysis
from bader_stream.posterior.unshrunk.expansion import _HEAVY_FROM
from bader_stream.posterior.unshrunk.tails import chi_squared_tail
from bader_stream.posterior.usage import simes

NOISE = NoiseTrend([-3.0], 0.8)
RATIO = RatioPrior(0.5, 0.7)
GROUP = np.repeat([0.0, 1.0], 4)
PAIR = np.tile(np.arange(4), 2)
DONOR = np.repeat(np.arange(4), 2)
PLATE = np.array([0, 1, 2, 3, 0, 1, 2, 2])
LEVELS = np.eye(3)[np.repeat(np.arange(3), 3)][:, 1:]


def two_groups(blocks=None, **fields):
    return replace(Design.of_two_groups(4, np.ones(8), blocks), noise=NOISE, **fields)


def asking(columns, covariates=None):
    covariates = np.zeros((len(columns), 0)) if covariates is None else covariates
    return Design(np.ones(len(columns)), designs.Tested(covariates, columns, np.eye(columns.shape[1])), noise=NOISE)


def genes_for(effects):
    """Twelve genes whose changes run from none to about six standard errors."""
    rng = np.random.default_rng(0)
    noise = np.exp(rng.normal(-1.5, 0.5, (12, 1))) * rng.normal(size=(12, len(effects)))
    return GeneCounts.of_normalised(np.round(np.exp(17 + np.outer(np.linspace(0, 1, 12), effects) + noise)))


def reference_mixture(logs, columns, donors=None):
    """The weights, the coefficients and their covariances on a fine, even grid, by whole matrices."""
    ratios = [0.0] if donors is None else np.linspace(-5, 7, 40)
    z, ratio_z = (axis.ravel() for axis in np.meshgrid(np.linspace(-6, 16, 150), ratios))
    shape = np.eye(len(logs))
    if donors is not None:
        shape = shape + np.exp(RATIO.mean + RATIO.sd * ratio_z)[:, None, None] * np.equal.outer(donors, donors)
    precision = np.linalg.inv(np.exp(NOISE.coefficients[0] + NOISE.tau * z)[:, None, None] * shape)
    covariance = np.linalg.inv(columns.T @ precision @ columns)
    coefficients = covariance @ columns.T @ precision @ logs
    residuals = logs - coefficients @ columns.T
    squares = np.einsum("gi,gij,gj->g", residuals, precision, residuals)
    log_likelihood = (np.linalg.slogdet(precision)[1] + np.linalg.slogdet(covariance)[1] - squares) / 2
    log_weights = (
        log_likelihood - special.huber(_HEAVY_FROM, np.maximum(z, 0)) - (np.minimum(z, 0) ** 2 + ratio_z**2) / 2
    )
    return special.softmax(log_weights), coefficients, covariance


def assert_same_p_value(found, expected):
    """The product's grid has steps of a whole sd, and ends where under 1% of the weight is left."""
    assert np.log(found) == pytest.approx(np.log(expected), abs=0.02, rel=0.01)


@pytest.mark.parametrize(
    ("design", "untested", "donors"),
    [
        (two_groups(), np.ones(8), None),
        (two_groups({"pair": list(map(str, PAIR))}), np.eye(4)[PAIR], None),
        (two_groups(random=RandomIntercept("donor", list(map(str, DONOR)), RATIO)), np.ones(8), DONOR),
        (
            two_groups({"plate": list(map(str, PLATE))}, random=RandomIntercept("donor", list(map(str, DONOR)), RATIO)),
            np.eye(4)[PLATE],
            DONOR,
        ),
    ],
    ids=["two groups", "block", "random intercept", "random intercept and block"],
)
def test_one_coefficient(design, untested, donors):
    genes = genes_for(GROUP)
    analysis = Analysis(design)
    found = analysis.of(genes)
    beyond = analysis.p_beyond(genes, np.eye(1), 0.3)
    within = analysis.p_within(genes, np.eye(1), 0.7)
    for gene, logs in enumerate(np.log(genes.counts)):
        weights, coefficients, covariance = reference_mixture(logs, np.column_stack([untested, GROUP]), donors)
        estimate = weights @ coefficients[:, -1]
        errors = stats.norm(0, np.sqrt(covariance[:, -1, -1]))
        size = abs(estimate)
        assert found.estimate[gene] == pytest.approx(estimate, abs=1e-4)
        assert found.error[gene] == pytest.approx(np.sqrt(weights @ errors.var()), rel=0.01)
        assert weights @ errors.sf(found.half_width[gene]) == pytest.approx(0.025, rel=0.03)
        assert_same_p_value(found.p_value[gene], 2 * weights @ errors.sf(size))
        assert_same_p_value(beyond[gene], weights @ (errors.sf(size - 0.3) + errors.sf(size + 0.3)))
        assert_same_p_value(within[gene], weights @ errors.sf(0.7 - size))


def test_a_joint_test():
    genes = genes_for(LEVELS @ [1, -0.5])
    found = Analysis(asking(LEVELS)).of(genes)
    assert np.isnan([found.estimate, found.error, found.half_width]).all()
    for gene, logs in enumerate(np.log(genes.counts)):
        weights, coefficients, covariance = reference_mixture(logs, np.column_stack([np.ones(9), LEVELS]))
        tested = coefficients[:, 1:]
        squares = np.einsum("gi,gij,gj->g", tested, np.linalg.inv(covariance[:, 1:, 1:]), tested)
        assert_same_p_value(found.p_value[gene], weights @ stats.chi2.sf(squares, 2))
        assert found.statistic[gene] == pytest.approx((weights @ (1 / squares)) ** -0.5, rel=0.01)


def test_without_replicates_there_is_an_estimate_and_no_test():
    analysis = Analysis(replace(Design.of_two_groups(1, np.ones(2)), noise=NOISE))
    genes = genes_for(np.array([0, 1]))
    found = analysis.of(genes)
    np.testing.assert_allclose(found.estimate, np.diff(np.log(genes.counts))[:, 0], atol=1e-4)
    bounded = [test(genes, np.eye(1), 1) for test in (analysis.p_beyond, analysis.p_within)]
    assert np.isnan([found.p_value, found.half_width, *bounded]).all()


@given(st.floats(0, 1000), st.integers(1, 60))
def test_the_chi_squared_tail(squares, df):
    # An inlined kernel has no entry point for Python.
    assert chi_squared_tail.py_func(squares, df) == pytest.approx(stats.chi2.sf(squares, df), rel=1e-9, abs=0)


P_VALUES = arrays(float, 20, elements=st.floats(0, 1) | st.just(np.nan))


@given(P_VALUES)
def test_benjamini_hochberg(p_values):
    tested = ~np.isnan(p_values)
    adjusted = benjamini_hochberg(p_values)
    assert np.isnan(adjusted[~tested]).all()
    np.testing.assert_allclose(adjusted[tested], stats.false_discovery_control(p_values[tested]), atol=1e-300)


@given(P_VALUES, arrays(int, 20, elements=st.integers(0, 4)))
def test_simes(p_values, genes):
    expected = []
    for gene in range(6):
        own = sorted(p_values[(genes == gene) & ~np.isnan(p_values)])
        expected.append(min((p * len(own) / rank for rank, p in enumerate(own, 1)), default=np.nan))
    np.testing.assert_allclose(simes(p_values, genes, 6), expected)


COUNTS = arrays(int, (5, 9), elements=st.integers(0, 5) | st.integers(0, 10**6))
SIZES = arrays(float, 9, elements=st.floats(0.3, 3))


def contrast_of(genes, level, baseline):
    indicators = np.eye(3)[np.repeat(np.arange(3), 3)]
    return Analysis(asking(indicators[:, [level]], indicators[:, [3 - level - baseline]])).of(genes)


@given(COUNTS, SIZES)
def test_contrasts_add_up_and_turn_round(counts, sizes):
    genes = GeneCounts(counts, np.broadcast_to(sizes, counts.shape))
    found = {pair: contrast_of(genes, *pair) for pair in itertools.permutations(range(3), 2)}
    np.testing.assert_allclose(found[2, 1].estimate + found[1, 0].estimate, found[2, 0].estimate, atol=0.01 * np.log(2))
    np.testing.assert_allclose(found[0, 1].estimate, -found[1, 0].estimate, atol=0.01 * np.log(2))
    np.testing.assert_allclose(found[0, 1].p_value, found[1, 0].p_value, rtol=0.01)
    assert np.isfinite(found[1, 0]).all()
