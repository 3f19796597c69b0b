"""One iteration of the fast sampler over a chunk of genes."""

import numpy as np
from numpy.typing import NDArray

from bader_stream.jit import inline, kernel
from bader_stream.model import messages as m
from bader_stream.sampler import BLOCK, Design
from bader_stream.sampler.base import add_block_sums, block_generator, pad_block, starting_point
from bader_stream.sampler.fast import layout as rows
from bader_stream.sampler.fast import tuning
from bader_stream.sampler.fast.collapsed import collapsed_move
from bader_stream.sampler.fast.layout import ALPHA, GAMMA, MU, OFFERED_ALPHA, Group, groups_of, mean_b
from bader_stream.sampler.fast.likelihood import log_likelihood, precision_of
from bader_stream.sampler.fast.noise import refresh_noise
from bader_stream.sampler.fast.prior import (
    AlphaPrior,
    SlabPrior,
    alpha_guide,
    alpha_prior,
    log_prior_alpha,
    log_slabs,
    slab_prior,
)
from bader_stream.sampler.fast.rescue import rescue_round
from bader_stream.sampler.vector.lanes import LANES, Floats, Rows, prefetch, rows_of, skip, total, where
from bader_stream.sampler.vector.maths import exp, log
from bader_stream.sampler.vector.random import STREAM_ROWS, new_streams, random_bits, uniform


@inline
def _carry(group: Group, mean: Floats, prior: AlphaPrior, offer: AlphaPrior) -> Floats:
    """Move α with its guide to the offered (ψ0, τ), keeping its standardised place under the guide.

    Returns the new log-likelihood, plus the log prior ratio and the log Jacobian.
    """
    centre, sd = alpha_guide(group, prior)
    new_centre, new_sd = alpha_guide(group, offer)
    alpha = group.rows[ALPHA]
    new = new_centre + (new_sd / sd) * (alpha - centre)
    group.rows[OFFERED_ALPHA] = new
    change = log_prior_alpha(offer, new) - log_prior_alpha(prior, alpha) + log(new_sd / sd)
    return log_likelihood(group, mean, new) + change


@inline
def _add_alpha_sums(sums: Rows, real: Floats, gap_a: Floats, gap_b: Floats) -> None:
    sums[0] += real * (gap_a + gap_b)
    sums[1] += real * (gap_a * gap_a + gap_b * gap_b)


@inline
def _add_slab_sums(sums: Rows, tile: Rows, slabs: SlabPrior) -> None:
    """The state does not say which slab a DE gene is in; draw that given γ."""
    gamma = tile[GAMMA]
    de = where(gamma != 0.0, tile[rows.REAL], 0.0)
    log_narrow, log_wide = log_slabs(slabs, gamma)
    narrow = where(uniform(tile) * (1.0 + exp(log_wide - log_narrow)) < 1.0, de, 0.0)
    sums[m.DE_GENES] += de
    sums[m.NARROW_GENES] += narrow
    sums[m.NARROW_SQUARES] += narrow * gamma * gamma
    sums[m.BROKEN] += 0.0 * tile[MU]


@kernel
def _sweep(
    state: NDArray[np.float32], orders: m.Orders, values: NDArray[np.float32], n_a: int, n_b: int
) -> m.Sums:
    slabs = slab_prior(orders)
    prior = alpha_prior(orders[m.PSI0], orders[m.TAU])
    offer = alpha_prior(orders[m.OFFERED_PSI0], orders[m.OFFERED_TAU])
    iteration, height = int(orders[m.ITERATION]), state.shape[2]
    result = np.zeros(m.N_SUMS, np.int64)
    lane_sums, block_sums = np.empty((m.N_SUMS, LANES), np.float32), np.empty(m.N_SUMS)
    sums = rows_of(lane_sums)

    for block in range(state.shape[0]):
        for place in range(m.N_SUMS):
            sums[place] = 0.0
        for index in range(rows.TILES):
            tile = skip(rows_of(state), (block * rows.TILES + index) * height)
            a, b = groups_of(tile, n_a, n_b)
            if orders[m.LAST_OFFER_TAKEN]:
                a.rows[ALPHA], b.rows[ALPHA] = a.rows[OFFERED_ALPHA], b.rows[OFFERED_ALPHA]

            # 1. Rescue moves, as many as the tile's hardest gene needs. Tiles take their turns staggered.
            effort, turn = state[block, index, rows.EFFORT, 0], iteration + index
            for _ in range(int(effort * np.float64(turn + 1)) - int(effort * np.float64(turn))):
                rescue_round(tile, a, b, slabs, prior)

            # 2. Each count's e.
            residual = refresh_noise(tile, a, tile[MU], precision_of(a.rows[ALPHA]))
            residual += refresh_noise(tile, b, mean_b(tile), precision_of(b.rows[ALPHA]))

            # 3. α_A, α_B, I, μ and γ together.
            a_first = total(uniform(tile)) < LANES / 2
            fit = collapsed_move(tile, a, b, residual, slabs, prior, a_first)

            # 4. What the hyperparameters need.
            real = tile[rows.REAL]
            _add_slab_sums(sums, tile, slabs)
            _add_alpha_sums(skip(sums, m.ALPHA_SUM), real, a.rows[ALPHA] - prior.mean, b.rows[ALPHA] - prior.mean)
            if orders[m.OFFER_MADE]:
                carried = _carry(a, tile[MU], prior, offer) + _carry(b, mean_b(tile), prior, offer)
                sums[m.OFFER_LOG_RATIO] += where(real > 0.0, carried - fit, 0.0)
                gap_a, gap_b = a.rows[OFFERED_ALPHA] - offer.mean, b.rows[OFFERED_ALPHA] - offer.mean
                _add_alpha_sums(skip(sums, m.OFFERED_ALPHA_SUM), real, gap_a, gap_b)

            if iteration < orders[m.WARMUP]:
                tuning.observe(a, tile[MU])
                tuning.observe(b, mean_b(tile))
            else:
                _report(state[block, index], values[block])

        for place in range(m.N_SUMS):
            block_sums[place] = total(sums[place])
        add_block_sums(result, block_sums)
    return result


@inline
def _report(tile: NDArray[np.float32], values: NDArray[np.float32]) -> None:
    """Copy out γ, μ, α_A and α_B, in the genes' own order."""
    for lane in range(LANES):
        gene = np.uint32(tile[rows.POSITION, lane])
        values[0, gene] = tile[GAMMA, lane]
        values[1, gene] = tile[MU, lane]
        values[2, gene] = tile[rows.GENE_ROWS + ALPHA, lane]
        values[3, gene] = tile[rows.GENE_ROWS + rows.GROUP_ROWS + ALPHA, lane]


class FastSampler:
    """Vector kernels in float32; see `base.Sampler`."""

    dtype: type[np.floating] = np.float32

    def __init__(self, design: Design, seed: int) -> None:
        self.design = design
        self.seed = seed
        self.n_b = len(design.size_factors) - design.n_a
        height = rows.FIRST_COUNT + len(design.size_factors) * rows.COUNT_ROWS
        self.block_shape: tuple[int, ...] = (rows.TILES, height, LANES)

    def start(self, state: NDArray, counts: NDArray, chain: int, block: int) -> None:
        n_a, size_factors = self.design
        rng = block_generator(self.seed, chain, block)
        by_row = np.zeros((state.shape[1], BLOCK), np.float32)
        by_row[:STREAM_ROWS] = new_streams(rng, BLOCK).T
        by_row[rows.POSITION] = np.arange(BLOCK)
        by_row[rows.REAL, : len(counts)] = 1
        counts = pad_block(counts)
        by_row[rows.FIRST_COUNT + rows.COUNT :: rows.COUNT_ROWS] = counts.T
        if self.n_b:
            rate_a = (counts[:, :n_a].sum(axis=1) + 0.25) / size_factors[:n_a].sum()
            rate_b = (counts[:, n_a:].sum(axis=1) + 0.25) / size_factors[n_a:].sum()
            by_row[rows.CRUDE_GAMMA] = np.log(rate_b / rate_a)
        mu, gamma, alphas = starting_point(counts, self.design, chain, rng)
        by_row[MU], by_row[GAMMA] = mu, gamma
        for group, (mean, alpha) in enumerate(zip((mu, mu + gamma), alphas, strict=True)):
            own = by_row[rows.GENE_ROWS + group * rows.GROUP_ROWS :]
            own[ALPHA] = own[rows.SUM_ALPHA] = alpha
            own[rows.SUM_MEAN] = mean
        state[:] = by_row.reshape(-1, rows.TILES, LANES).transpose(1, 0, 2)
        self._tune(state, 1)

    def sweep(self, state: NDArray, orders: m.Orders, values: NDArray, chain: int, first_block: int) -> m.Sums:
        iteration, warmup = int(orders[m.ITERATION]), int(orders[m.WARMUP])
        if 0 < iteration <= warmup and iteration in (ends := tuning.window_ends(warmup)):
            for block in state:
                self._tune(block, iteration - ends[ends.index(iteration) - 1])
        return _sweep(state, orders, values, self.design.n_a, self.n_b)

    def _tune(self, block: NDArray, window: int) -> None:
        tuning.assign_effort(block, *self.design, window)
        tuning.fit_window(block, *self.design, window)
