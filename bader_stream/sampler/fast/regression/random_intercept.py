"""β, the log variance of a random intercept's levels. It moves with α, while all coefficients are integrated out.

Its prior is normal about α plus a constant. As for α, warm-up fits a Gaussian approximation to its likelihood, and
proposals come from that times the prior.
"""

import numpy as np
from numpy.typing import NDArray

from bader_stream.jit.decorators import inline, kernel, subroutine
from bader_stream.model import tallies as t
from bader_stream.sampler.fast import rows
from bader_stream.sampler.fast.antithetic import antithetic
from bader_stream.sampler.fast.likelihood import precision_of
from bader_stream.sampler.fast.regression.gaussian import level_evidence
from bader_stream.sampler.fast.regression.terms import LinearModel, coefficients, random_rows
from bader_stream.sampler.fast.tile import Group, Point, choose_point
from bader_stream.sampler.fast.tuning import curvature_from
from bader_stream.sampler.vector.lanes import Floats, Rows, rows_of, skip, splat, sqrt, where
from bader_stream.sampler.vector.maths import clip, exp
from bader_stream.sampler.vector.random import student_t4, uniform

_WALK_SHARE = 0.125
"""Of moves, in which β alone takes a random walk. That frees a gene whose approximation is still poor."""
_LONGEST_NEWTON_STEP = 1.5
"""From a window's mean β. Far below the mode the likelihood is convex, and a full step would overshoot."""


@inline
def log_prior_beta(model: LinearModel, beta: Floats, alpha: Floats) -> Floats:
    gap = beta - alpha - model.ratio_mean
    return (-0.5 * model.ratio_precision) * gap * gap


@inline
def _approximation(state: Rows, model: LinearModel, alpha: Floats) -> tuple[Floats, Floats]:
    """β's mean and sd, given α."""
    variance = 1.0 / (state[rows.BETA_CURVATURE] + model.ratio_precision)
    return (state[rows.BETA_SLOPE] + (alpha + model.ratio_mean) * model.ratio_precision) * variance, sqrt(variance)


@subroutine
def propose_beta(
    tile: Rows, b: Group, model: LinearModel, old: Point, new: Point, alpha_density: Floats
) -> tuple[Point, Floats, Floats]:
    """Complete a proposal for α. Returns its point, β, and the whole proposal's density there over that here."""
    state = random_rows(b, model)
    old_centre, sd = _approximation(state, model, old.alpha_a)
    z, density = antithetic(tile, (state[rows.BETA] - old_centre) / sd)
    centre, _ = _approximation(state, model, new.alpha_a)
    walks = uniform(tile) < _WALK_SHARE
    beta = where(walks, state[rows.BETA] + 2.0 * sd * student_t4(tile), centre + sd * z)
    return choose_point(walks, old, new), beta, where(walks, 1.0, clip(alpha_density * density, 1e-30, 1e30))


@inline
def transport_beta(b: Group, model: LinearModel, alpha: Floats, new_alpha: Floats) -> Floats:
    """The β that keeps its whitened coordinate as α moves. The Jacobian is 1."""
    state = random_rows(b, model)
    return state[rows.BETA] + (_approximation(state, model, new_alpha)[0] - _approximation(state, model, alpha)[0])


@inline
def add_variance_share(tile: Rows, b: Group, model: LinearModel) -> None:
    tile[rows.RECENT + t.VARIANCE_SHARE_SUM] += 1.0 / (1.0 + exp(tile[rows.ALPHA_A] - random_rows(b, model)[rows.BETA]))


@subroutine
def observe_beta(b: Group, model: LinearModel, factorisation: Rows) -> None:
    """In warm-up: add the score and the information of β, with the levels' effects integrated out."""
    state = random_rows(b, model)
    beta = state[rows.BETA]
    precision = precision_of(beta)
    score, information = splat(0.0), splat(0.0)
    for level in range(model.levels):
        weight, gap = level_evidence(model, factorisation, level)
        effect = gap + coefficients(b)[level]
        share = weight / (weight + precision)
        score += 0.5 * share * (share * precision * effect * effect - 1.0)
        information += 0.5 * share * share
    state[rows.BETA_VISITS] += 1.0
    state[rows.SUM_BETA] += beta
    state[rows.SUM_BETA_SQUARED] += beta * beta
    state[rows.SUM_BETA_SCORE] += score
    state[rows.SUM_BETA_SCORE_BETA] += score * beta
    state[rows.SUM_BETA_INFORMATION] += information


@inline
def _fit_approximation(state: Rows, ratio_precision: float, levels: int) -> None:
    visits = state[rows.BETA_VISITS] + 1e-6  # Padding has none.
    beta = state[rows.SUM_BETA] / visits
    score = state[rows.SUM_BETA_SCORE] / visits
    variance = state[rows.SUM_BETA_SQUARED] / visits - beta * beta
    covariance = state[rows.SUM_BETA_SCORE_BETA] / visits - beta * score
    curvature = curvature_from(variance, covariance, state[rows.SUM_BETA_INFORMATION] / visits, visits, levels)
    most = _LONGEST_NEWTON_STEP * (curvature + ratio_precision)
    state[rows.BETA_CURVATURE] = curvature
    state[rows.BETA_SLOPE] = clip(score, -most, most) + curvature * beta
    for row in range(rows.BETA_VISITS, rows.RANDOM_ROWS):
        state[row] = 0.0


@kernel
def tune_random(state: NDArray[np.float32], first_row: int, ratio_mean: float, ratio_sd: float, levels: int) -> None:
    """After `tuning.tune`. What β's likelihood says of α, through their prior, joins α's approximation."""
    height = state.shape[2]
    for index in range(state.shape[0] * rows.TILES):
        tile = skip(rows_of(state), index * height)
        random = skip(tile, first_row)
        _fit_approximation(random, ratio_sd**-2, levels)
        curvature = random[rows.BETA_CURVATURE]
        dilution = 1.0 / (1.0 + curvature * ratio_sd**2)
        tile[rows.GENE_ROWS + rows.ALPHA_CURVATURE] += dilution * curvature
        tile[rows.GENE_ROWS + rows.ALPHA_SLOPE] += dilution * (random[rows.BETA_SLOPE] - curvature * ratio_mean)
