"""Integrate a gene's variances out on a grid, which leaves its tested coefficients a mixture of normals.

The grid walks out from the mode in steps of about the posterior's local sd, where the trapezoid rule is accurate to
many digits. A small p-value is made by large variances of little weight, so it walks on until those add nothing.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.jit.decorators import inline, subroutine
from bader_stream.posterior.unshrunk.expansion import Gene, Priors, level_precision, log_prior_alpha
from bader_stream.posterior.unshrunk.regression import (
    Terms,
    Workspace,
    eliminate,
    solve,
    tested_squares,
    variance_of,
    weigh,
)

_MOST_STEPS = 40
"""In each direction."""
_LOWER_DROP = 5.0
_UPPER_DROP = 9.0
"""How far the log density falls before a walk ends: toward smaller variances, and toward larger ones."""
_TAIL_DROP = 4.0
"""How far it falls below the log of the largest term of the p-value."""
_FAR_GROWTH = 1.25
"""Of the steps beyond `_UPPER_DROP`, where only a p-value's order of magnitude is at stake."""
_MOST_ALPHA = 30.0


class Mixture(NamedTuple):
    """Room for one gene's components."""

    log_weights: NDArray[np.float64]
    squares: NDArray[np.float64]
    """dᵀV⁻¹d"""
    estimates: NDArray[np.float64]
    variances: NDArray[np.float64]
    """Both are (components, changes), for each row of `changes`."""
    changes: NDArray[np.float64]
    """(changes, tested): weights on the tested coefficients."""
    scratch: NDArray[np.float64]

    @classmethod
    def for_changes(cls, terms: Terms, changes: NDArray[np.float64]) -> "Mixture":
        most = (2 * _MOST_STEPS) ** (2 if terms.random else 1)
        by_change = np.empty((2, most, len(changes)))
        return cls(np.empty(most), np.empty(most), by_change[0], by_change[1], changes, np.empty(terms.tested))


class _Walk(NamedTuple):
    """How far a grid has come."""

    components: int
    top: float
    """The largest log density so far."""
    top_tail: float
    """About the log of the largest term so far of the p-value, on the same scale."""


@inline
def _add_component(terms: Terms, work: Workspace, mixture: Mixture, walk: _Walk, log_density: float) -> _Walk:
    """For the variances that `eliminate` last had. Its log weight is left for the caller."""
    index = walk.components
    first = terms.columns.shape[1] - terms.tested
    solve(terms, work, first)
    for change in range(len(mixture.changes)):
        estimate = 0.0
        for row in range(terms.tested):
            estimate += mixture.changes[change, row] * work.coefficients[first + row]
        mixture.estimates[index, change] = estimate
        mixture.variances[index, change] = variance_of(terms, work, mixture.changes[change], mixture.scratch)
    squares = tested_squares(terms, work)
    mixture.squares[index] = squares
    log_tail = log_density - 0.5 * max(squares - terms.tested, 0.0)
    return _Walk(index + 1, max(walk.top, log_density), max(walk.top_tail, log_tail))


@inline
def _is_over(walk: _Walk, log_density: float, previous: float, upward: bool) -> bool:
    """Whether a walk in one direction has left all that matters behind."""
    if log_density > previous:
        return False
    if not upward:
        return log_density < walk.top - _LOWER_DROP
    return log_density < walk.top - _UPPER_DROP and log_density < walk.top_tail - _TAIL_DROP


@inline
def _next_step(walk: _Walk, log_density: float, information: float, step: float) -> float:
    """`step` is the last one, or 0 before the first."""
    local_sd = 1 / math.sqrt(information)
    if log_density < walk.top - _UPPER_DROP:
        return max(local_sd, _FAR_GROWTH * step)
    return local_sd


@subroutine
def _walk_beta(
    terms: Terms,
    work: Workspace,
    mixture: Mixture,
    priors: Priors,
    gene: Gene,
    walk: _Walk,
    alpha: float,
    centre: float,
    alpha_part: float,
) -> tuple[_Walk, float, float]:
    """The components for one α, whose part of the log density is given. Returns their largest density, and its β."""
    best, best_beta = -math.inf, centre
    first_step, first_density = 0.0, 0.0
    for upward in (True, False):
        beta, step, previous = centre, 0.0, -math.inf
        if not upward:
            beta, step, previous = centre - first_step, first_step, first_density
        for _ in range(_MOST_STEPS):
            likelihood, information = eliminate(terms, work, level_precision(terms, beta), gene.hidden_precision)
            log_density = alpha_part + likelihood - 0.5 * ((beta - alpha - priors.ratio_mean) / priors.ratio_sd) ** 2
            walk = _add_component(terms, work, mixture, walk, log_density)
            following = _next_step(walk, log_density, information + priors.ratio_sd**-2, step)
            if not step:
                step, first_step, first_density = following, following, log_density
            mixture.log_weights[walk.components - 1] = log_density + math.log((step + following) / 2)
            if log_density > best:
                best, best_beta = log_density, beta
            if _is_over(walk, log_density, previous, upward) or beta > _MOST_ALPHA:
                break
            beta += following if upward else -following
            step, previous = following, log_density
    return walk, best, best_beta


@inline
def integrate(
    terms: Terms, work: Workspace, mixture: Mixture, priors: Priors, gene: Gene, centre: float, beta_centre: float
) -> int:
    """Fill the mixture, walking out from α = `centre`. Returns the number of its components."""
    walk = _Walk(0, -math.inf, -math.inf)
    first_step, first_density = 0.0, 0.0
    for upward in (True, False):
        alpha, beta, step, previous = centre, beta_centre, 0.0, -math.inf
        if not upward:
            alpha, step, previous = centre - first_step, first_step, first_density
        for _ in range(_MOST_STEPS):
            log_precisions, information = weigh(terms, work, alpha)
            alpha_part = 0.5 * log_precisions + log_prior_alpha(priors, gene, alpha)
            first = walk.components
            if terms.random:
                walk, log_density, beta = _walk_beta(terms, work, mixture, priors, gene, walk, alpha, beta, alpha_part)
            else:
                log_density = (
                    alpha_part + eliminate(terms, work, level_precision(terms, beta), gene.hidden_precision)[0]
                )
                walk = _add_component(terms, work, mixture, walk, log_density)
                mixture.log_weights[first] = log_density
            following = _next_step(walk, log_density, priors.residual_share * information + priors.tau**-2, step)
            if not step:
                step, first_step, first_density = following, following, log_density
            log_width = math.log((step + following) / 2)
            for component in range(first, walk.components):
                mixture.log_weights[component] += log_width
            if _is_over(walk, log_density, previous, upward) or alpha > _MOST_ALPHA:
                break
            alpha += following if upward else -following
            step, previous = following, log_density
    return walk.components
