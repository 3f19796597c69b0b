"""One iteration of the fast sampler over a chunk of genes: the skeleton that both kernels share.

A kernel brings a *model*, whose type chooses the `steps`. It also says how many coefficients γ has (`tested`),
whether the libraries are `paired`, and the rows of a count (`stride`).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.jit.decorators import inline
from bader_stream.model import messages as m
from bader_stream.sampler.base import add_segment_sums
from bader_stream.sampler.fast import rows, steps, tuning
from bader_stream.sampler.fast.dispersion import AlphaHyper, add_alpha_statistics, alpha_hyper, alpha_prior
from bader_stream.sampler.fast.effort import Schedule, schedule_for
from bader_stream.sampler.fast.likelihood import gene_residual, precision_of
from bader_stream.sampler.fast.noise import refresh_noise
from bader_stream.sampler.fast.noncentred import Proposal
from bader_stream.sampler.fast.prior import (
    SOME_SLAB,
    Prior,
    SlabPrior,
    draw_component,
    new_prior_rows,
    slab_prior,
    widened,
)
from bader_stream.sampler.fast.rao_blackwell import add_point
from bader_stream.sampler.fast.reweighting import reweighting_move
from bader_stream.sampler.fast.tile import Group, Libraries, Point, further, groups_of, load_point, store_point
from bader_stream.sampler.vector.lanes import Floats, Rows, any_of, rows_of, skip, stack_rows, total, where
from bader_stream.sampler.vector.maths import LOG_2, log_add

_new_sums = stack_rows(m.N_SUMS)


@inline
def _prior_of(tile: Rows, slabs: SlabPrior, alphas: AlphaHyper, broadcast: m.Broadcast, prior_rows: Rows) -> Prior:
    if broadcast[m.WIDENS]:
        slabs = widened(slabs, tile, prior_rows)
    return Prior(slabs, alpha_prior(alphas, tile[rows.TREND_POSITION]))


@inline
def _update_genes(model: Any, tile: Rows, a: Group, b: Group, prior: Prior, schedule: Schedule, tuned: bool) -> Floats:
    """Returns each gene's component."""
    # 1. Rescue moves.
    stale = steps.rescue(model, tile, a, b, prior, schedule) or tuned

    # 2. Each count's e.
    point = load_point(tile, rows.POINT)
    if schedule.refreshes_noise:
        residual = refresh_noise(tile, a, point.mu, precision_of(point.alpha_a))
        tile[rows.RESIDUAL] = residual + refresh_noise(tile, b, point.mu + point.gamma, precision_of(point.alpha_b))
    elif stale:
        tile[rows.RESIDUAL] = gene_residual(a, b, point)

    # 3. α, I and all coefficients together.
    component = steps.collapsed_moves(model, tile, a, b, prior, schedule, stale)
    if any_of(component == SOME_SLAB):
        drawn = draw_component(tile, prior.slabs, tile[rows.GAMMA], model.tested)
        component = where(component == SOME_SLAB, drawn, component)
    return component


@inline
def _add_statistics(model: Any, sums: Rows, tile: Rows, point: Point, component: Floats, prior: Prior) -> None:
    real = tile[rows.REAL]
    squares = model.tested * point.gamma * point.gamma
    for slab in range(prior.slabs.length):
        in_slab = where(component == slab + 1, real, 0.0)
        sums[m.SLAB_GENES + slab] += in_slab
        sums[m.SLAB_SQUARES + slab] += in_slab * squares
    add_alpha_statistics(sums, real, tile[rows.TREND_POSITION], point, prior.alpha)


@inline
def _weigh_proposal(
    model: Any, sums: Rows, tile: Rows, a: Group, b: Group, component: Floats, proposal: Proposal, reweights: bool
) -> None:
    """Keep where the hyperparameters' proposal would leave the genes, and add up what that means for it."""
    if reweights:
        moved = reweighting_move(model, tile, a, b, component, proposal)
    else:
        moved = steps.noncentred_move(model, tile, a, b, component, proposal)
    tile[rows.WOULD_MOVE] = where(moved.moves, 1.0, 0.0)
    if any_of(moved.moves):
        store_point(tile, rows.PROPOSED, moved.point)
    _add_statistics(model, skip(sums, m.IF_ACCEPTED), tile, moved.point, moved.component, proposal.new)
    sums[m.LOG_RATIO] += where(tile[rows.REAL] > 0.0, moved.log_ratio, 0.0)


@inline
def _observe(model: Any, a: Group, b: Group, point: Point) -> None:
    """In warm-up. Pairs show only the mean of the two groups' variances."""
    seen_a, seen_b = point.alpha_a, point.alpha_b
    if model.paired:
        seen_a = seen_b = log_add(point.alpha_a, point.alpha_b) - LOG_2
    tuning.observe(a, point.mu, point.alpha_a, seen_a)
    tuning.observe(b, point.mu + point.gamma, point.alpha_b, seen_b)


@inline
def _hand_over(sums: Rows, segment_sums: NDArray[np.float64], result: m.Sums) -> None:
    """Add one segment's sums to the result, and clear them."""
    for row in range(m.N_SUMS):
        segment_sums[row] = total(sums[row])
        sums[row] = 0.0
    add_segment_sums(result, segment_sums)


@inline
def sweep(model: Any, state: NDArray[np.float32], broadcast: m.Broadcast, libraries: Libraries, tuned: bool) -> m.Sums:
    """`tuned` says that the expansion points have changed since the last sweep."""
    slabs = slab_prior(broadcast, m.CURRENT, new_prior_rows())
    proposed_slabs = slab_prior(broadcast, m.PROPOSED, new_prior_rows())
    alphas = alpha_hyper(broadcast, m.CURRENT)
    proposed_alphas = alpha_hyper(broadcast, m.PROPOSED)
    height = state.shape[2]
    first_a, first_b = groups_of(rows_of(state), height, model.stride, libraries)
    result = np.zeros(m.N_SUMS, np.int64)
    segment_sums = np.empty(m.N_SUMS)
    sums = _new_sums()
    for row in range(m.N_SUMS):
        sums[row] = 0.0

    for segment in range(state.shape[0]):
        for index in range(rows.TILES):
            effort = np.float64(state[segment, index, rows.EFFORT, 0])
            if not effort:
                break  # Only padding is left.
            start = (segment * rows.TILES + index) * height
            tile = skip(rows_of(state), start)
            a, b = further(first_a, start), further(first_b, start)
            schedule = schedule_for(tile, effort, index, broadcast)
            prior = _prior_of(tile, slabs, alphas, broadcast, new_prior_rows())
            if broadcast[m.LAST_ACCEPTED] and any_of(tile[rows.WOULD_MOVE] > 0.0):
                steps.take_proposal(model, tile, a, b, tile[rows.WOULD_MOVE] > 0.0)
            component = _update_genes(model, tile, a, b, prior, schedule, tuned)

            # 4. What the hyperparameters need.
            point = load_point(tile, rows.POINT)
            _add_statistics(model, skip(sums, m.IF_REJECTED), tile, point, component, prior)
            # Zero times an infinity or a NaN is a NaN.
            sums[m.BROKEN] += 0.0 * point.mu
            if broadcast[m.HAS_PROPOSAL]:
                new_prior = _prior_of(tile, proposed_slabs, proposed_alphas, broadcast, new_prior_rows())
                proposal = Proposal(prior, new_prior, int(broadcast[m.NONCENTRED_SLABS]))
                _weigh_proposal(model, sums, tile, a, b, component, proposal, broadcast[m.REWEIGHTS] > 0)

            if schedule.sampling:
                add_point(tile, point)
            else:
                _observe(model, a, b, point)
        _hand_over(sums, segment_sums, result)
    return result
