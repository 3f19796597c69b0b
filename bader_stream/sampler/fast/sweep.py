"""One iteration of the fast sampler over a chunk of genes, for two groups and nothing else."""

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.jit import inline, kernel
from bader_stream.model import messages as m
from bader_stream.sampler.base import add_segment_sums
from bader_stream.sampler.fast import layout as rows
from bader_stream.sampler.fast import tuning
from bader_stream.sampler.fast.closed_form import difference
from bader_stream.sampler.fast.collapsed import collapsed_move
from bader_stream.sampler.fast.dispersion import AlphaPrior, add_trend_statistics, alpha_hyper, alpha_prior
from bader_stream.sampler.fast.layout import GAMMA, PROPOSED, Point, further, groups_of, load_point, store_point
from bader_stream.sampler.fast.likelihood import Fit, gaussian_parts, gene_residual, load_fit, precision_of, store_fit
from bader_stream.sampler.fast.noise import refresh_noise
from bader_stream.sampler.fast.noncentred import noncentred_move
from bader_stream.sampler.fast.prior import NARROW, SPIKE, Prior, draw_slab, slab_prior
from bader_stream.sampler.fast.rao_blackwell import add_point, add_statistic
from bader_stream.sampler.fast.rescue import rescue_round
from bader_stream.sampler.fast.split import split_move
from bader_stream.sampler.vector.lanes import Floats, Rows, any_of, rows_of, skip, stack_rows, total, where


@inline
def add_statistics(
    sums: Rows, tile: Rows, point: Point, slab: Floats, prior: AlphaPrior, tested: int, alphas: int
) -> None:
    """For a gene with so many coefficients in γ, and so many α."""
    real = tile[rows.REAL]
    narrow = where(slab == NARROW, real, 0.0) * tested
    sums[m.DE_GENES] += where(slab == SPIKE, 0.0, real)
    sums[m.NARROW_GENES] += narrow
    sums[m.NARROW_SQUARES] += narrow * point.gamma * point.gamma
    if prior.hyper.trended:
        add_trend_statistics(sums, real, tile[rows.TREND_POSITION], point.alpha_a, point.alpha_b, prior)
    else:
        gap_a, gap_b = point.alpha_a - prior.mean, (point.alpha_b - prior.mean) * (alphas - 1)
        sums[m.ALPHA_SUM] += real * (gap_a + gap_b)
        sums[m.ALPHA_SQUARES] += real * (gap_a * gap_a + gap_b * gap_b)


@inline
def hand_over(sums: Rows, segment_sums: NDArray[np.float64], result: m.Sums) -> None:
    """Add one block's sums to the result, and clear them."""
    for row in range(m.N_SUMS):
        segment_sums[row], sums[row] = total(sums[row]), 0.0
    add_segment_sums(result, segment_sums)


@kernel
def sweep(
    state: NDArray[np.float32], broadcast: m.Broadcast, n_a: int, size_factors: NDArray[np.float64], tuned: bool
) -> m.Sums:
    slabs, proposed_slabs = slab_prior(broadcast, m.CURRENT), slab_prior(broadcast, m.PROPOSED)
    alphas, proposed_alphas = alpha_hyper(broadcast, m.CURRENT), alpha_hyper(broadcast, m.PROPOSED)
    iteration, height = int(broadcast[m.ITERATION]), state.shape[2]
    sampling, result = iteration >= broadcast[m.WARMUP], np.zeros(m.N_SUMS, np.int64)
    sums, segment_sums = stack_rows(m.N_SUMS), np.empty(m.N_SUMS)
    first_a, first_b = groups_of(rows_of(state), height, rows.COUNT_ROWS, n_a, size_factors)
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
                store_point(tile, GAMMA, load_point(tile, PROPOSED))

            # 1. Rescue moves.
            splits = any_of(tile[rows.SPLITS] > 0.0)
            rounds = rows.rescue_rounds(effort, splits, 2 * iteration < broadcast[m.WARMUP], turn)
            for _ in range(rounds):
                rescue_round(tile, a, b, prior)

            # 2. Each count's e.
            point, stale = load_point(tile, GAMMA), tuned or rounds > 0
            part_a, part_b, residual = load_fit(tile, rows.PROPOSED_FIT if broadcast[m.LAST_ACCEPTED] else rows.FIT)
            if stale:
                part_a, part_b = gaussian_parts(a, b, point)
            if (turn + 1) % rows.noise_every(effort) == 0:
                residual = refresh_noise(tile, a, point.mu, precision_of(point.alpha_a))
                residual += refresh_noise(tile, b, point.mu + point.gamma, precision_of(point.alpha_b))
            elif stale:
                residual = gene_residual(a, b, point)

            # 3. α_A, α_B, I, μ and γ together.
            fit = Fit(part_a, part_b, residual)
            moves = 1 + (effort >= rows.TWICE_EFFORT) + (effort >= rows.THRICE_EFFORT)
            for _ in range(moves):
                if splits:
                    fit = split_move(tile, a, b, fit, slabs)
                fit = collapsed_move(tile, a, b, fit, prior, sampling / moves)
            store_fit(tile, rows.FIT, fit)

            # 4. What the hyperparameters need.
            point = load_point(tile, GAMMA)
            slab = draw_slab(tile, prior.slabs, point.gamma, 1)
            add_statistics(skip(sums, m.IF_REJECTED), tile, point, slab, prior.alpha, 1, 2)
            sums[m.BROKEN] += 0.0 * point.mu
            if broadcast[m.HAS_PROPOSAL]:
                proposal = Prior(proposed_slabs, alpha_prior(proposed_alphas, tile[rows.TREND_POSITION]))
                proposed, proposed_slab, log_ratio = noncentred_move(tile, a, b, slab, fit, prior, proposal)
                store_point(tile, PROPOSED, proposed)
                add_statistics(skip(sums, m.IF_ACCEPTED), tile, proposed, proposed_slab, proposal.alpha, 1, 2)
                sums[m.LOG_RATIO] += where(tile[rows.REAL] > 0.0, log_ratio, 0.0)

            if sampling:
                add_point(tile, point)
                observed, precision = difference(fit.a, fit.b)
                add_statistic(tile, observed, precision, 1.0)
            else:
                tuning.observe(a, point.mu, point.alpha_a, point.alpha_a)
                tuning.observe(b, point.mu + point.gamma, point.alpha_b, point.alpha_b)
        hand_over(sums, segment_sums, result)
    return result
