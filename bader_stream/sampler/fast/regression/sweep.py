"""One iteration of a regression over a chunk of genes. Its steps are those of `fast.sweep`."""

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.jit import kernel
from bader_stream.model import messages as m
from bader_stream.model.design import Regression
from bader_stream.sampler.fast import layout as rows
from bader_stream.sampler.fast import tuning
from bader_stream.sampler.fast.dispersion import alpha_hyper, alpha_prior
from bader_stream.sampler.fast.layout import GAMMA, PROPOSED, further, groups_of, load_point, store_point
from bader_stream.sampler.fast.likelihood import gene_residual, precision_of
from bader_stream.sampler.fast.noise import refresh_noise
from bader_stream.sampler.fast.prior import Prior, draw_slab, slab_prior
from bader_stream.sampler.fast.rao_blackwell import add_point
from bader_stream.sampler.fast.regression.collapsed import collapsed_move
from bader_stream.sampler.fast.regression.noncentred import noncentred_move, take_proposal
from bader_stream.sampler.fast.regression.terms import adopt, model_of
from bader_stream.sampler.fast.regression.walks import walk_dispersion, walk_levels
from bader_stream.sampler.fast.rescue import rescue_round
from bader_stream.sampler.fast.sweep import add_statistics, hand_over
from bader_stream.sampler.vector.lanes import any_of, rows_of, skip, stack_rows, where
from bader_stream.sampler.vector.maths import LOG_2, log_add

_WALK_LEVELS_EVERY = 3


@kernel
def sweep_regression(
    state: NDArray[np.float32],
    broadcast: m.Broadcast,
    n_a: int,
    size_factors: NDArray[np.float64],
    regression: Regression,
    work: NDArray[np.float32],
) -> m.Sums:
    slabs, proposed_slabs = slab_prior(broadcast, m.CURRENT), slab_prior(broadcast, m.PROPOSED)
    alphas, proposed_alphas = alpha_hyper(broadcast, m.CURRENT), alpha_hyper(broadcast, m.PROPOSED)
    iteration, height = int(broadcast[m.ITERATION]), state.shape[2]
    sampling, result = iteration >= broadcast[m.WARMUP], np.zeros(m.N_SUMS, np.int64)
    sums, segment_sums = stack_rows(m.N_SUMS), np.empty(m.N_SUMS)
    first_a, first_b = groups_of(rows_of(state), height, rows.REGRESSION_COUNT_ROWS, n_a, size_factors)
    model = model_of(regression, first_b.size > 0, work)
    for row in range(m.N_SUMS):
        sums[row] = 0.0

    for segment in range(state.shape[0]):
        for index in range(rows.TILES):
            effort = np.float64(state[segment, index, rows.EFFORT, 0])
            if not effort:
                break  # Only padding is left.
            start = (segment * rows.TILES + index) * height
            tile, a, b = skip(rows_of(state), start), further(first_a, start), further(first_b, start)
            turn, prior = iteration + index, Prior(slabs, alpha_prior(alphas, tile[rows.TREND_POSITION]))
            if broadcast[m.LAST_ACCEPTED]:
                take_proposal(tile, a, b, model)

            splits = any_of(tile[rows.SPLITS] > 0.0)
            rounds = rows.rescue_rounds(effort, splits, 2 * iteration < broadcast[m.WARMUP], turn)
            for _ in range(rounds):
                if model.two_groups:
                    rescue_round(tile, a, b, prior)
                else:
                    walk_dispersion(tile, a, model, prior.alpha)
                adopt(tile, b, model)
            if model.levels and (rounds or (splits and turn % _WALK_LEVELS_EVERY == 0)):
                walk_levels(tile, a, b, model)

            point = load_point(tile, GAMMA)
            if (turn + 1) % rows.noise_every(effort) == 0:
                residual = refresh_noise(tile, a, point.mu, precision_of(point.alpha_a))
                residual += refresh_noise(tile, b, point.mu + point.gamma, precision_of(point.alpha_b))
            else:
                residual = gene_residual(a, b, point)

            # With several coefficients, the two slabs are modes that lie far apart.
            moves = 1 + (effort >= rows.TWICE_EFFORT) + 2 * (effort > rows.THRICE_EFFORT and model.tested > 1)
            for move in range(moves):
                walks = 0 if move else rounds + splits
                residual = collapsed_move(tile, a, b, model, prior, residual, walks, sampling / moves)

            point, count = load_point(tile, GAMMA), 1 + model.two_groups
            slab = draw_slab(tile, prior.slabs, point.gamma, model.tested)
            add_statistics(skip(sums, m.IF_REJECTED), tile, point, slab, prior.alpha, model.tested, count)
            sums[m.BROKEN] += 0.0 * point.mu
            if broadcast[m.HAS_PROPOSAL]:
                proposal = Prior(proposed_slabs, alpha_prior(proposed_alphas, tile[rows.TREND_POSITION]))
                proposed, proposed_slab, log_ratio = noncentred_move(tile, a, b, model, slab, residual, prior, proposal)
                store_point(tile, PROPOSED, proposed)
                add_statistics(
                    skip(sums, m.IF_ACCEPTED), tile, proposed, proposed_slab, proposal.alpha, model.tested, count
                )
                sums[m.LOG_RATIO] += where(tile[rows.REAL] > 0.0, log_ratio, 0.0)

            if sampling:
                add_point(tile, point)
            else:
                shared = log_add(point.alpha_a, point.alpha_b) - LOG_2
                tuning.observe(a, point.mu, point.alpha_a, shared if model.paired else point.alpha_a)
                tuning.observe(b, point.mu + point.gamma, point.alpha_b, shared if model.paired else point.alpha_b)
        hand_over(sums, segment_sums, result)
    return result
