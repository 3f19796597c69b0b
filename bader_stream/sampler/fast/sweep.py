"""One iteration of the fast sampler over a chunk of genes."""

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.jit import inline, kernel
from bader_stream.model import messages as m
from bader_stream.model.blocks import Blocks
from bader_stream.model.design import Design
from bader_stream.model.priors import trend_position
from bader_stream.sampler import BLOCK
from bader_stream.sampler.base import add_block_sums, block_generator, pad_block, starting_point
from bader_stream.sampler.fast import layout as rows
from bader_stream.sampler.fast import tuning
from bader_stream.sampler.fast.carried import carried_move
from bader_stream.sampler.fast.carried_levels import carried_move_with_levels, follow_offer
from bader_stream.sampler.fast.closed_form import difference
from bader_stream.sampler.fast.collapsed import collapsed_move
from bader_stream.sampler.fast.dispersion import AlphaPrior, add_trend_statistics, alpha_hyper, alpha_prior
from bader_stream.sampler.fast.effects import Blocking, joint_move, walk_effects, work_rows
from bader_stream.sampler.fast.estimates import add_point, add_statistic, recent_sums
from bader_stream.sampler.fast.layout import (
    GAMMA,
    MU,
    OFFERED,
    Point,
    count_of,
    further,
    groups_of,
    load_point,
    store_point,
)
from bader_stream.sampler.fast.levels import share_variance
from bader_stream.sampler.fast.likelihood import Fit, gaussian_parts, gene_residual, load_fit, precision_of, store_fit
from bader_stream.sampler.fast.noise import refresh_noise
from bader_stream.sampler.fast.prior import NARROW, SPIKE, Prior, draw_slab, slab_prior
from bader_stream.sampler.fast.rescue import rescue_round
from bader_stream.sampler.fast.split import split_move
from bader_stream.sampler.vector.lanes import LANES, Floats, Rows, any_of, rows_of, skip, stack_rows, total, where
from bader_stream.sampler.vector.random import STREAM_ROWS, new_streams

_WALK_EFFECTS_EVERY, _SHARE_EVERY = 3, 2


@inline
def _noise_every(effort: float) -> int:
    """e matters to the rest only through the residual, so easy genes need it seldom."""
    return 1 if effort > rows.THRICE_EFFORT else 4 if effort > rows.LEAST_EFFORT else 8


@inline
def _add_statistics(sums: Rows, tile: Rows, point: Point, slab: Floats, prior: AlphaPrior) -> None:
    real = tile[rows.REAL]
    narrow = where(slab == NARROW, real, 0.0)
    sums[m.DE_GENES] += where(slab == SPIKE, 0.0, real)
    sums[m.NARROW_GENES] += narrow
    sums[m.NARROW_SQUARES] += narrow * point.gamma * point.gamma
    if prior.hyper.trended:
        add_trend_statistics(sums, real, tile[rows.TREND_POSITION], point.alpha_a, point.alpha_b, prior)
    else:
        gap_a, gap_b = point.alpha_a - prior.mean, point.alpha_b - prior.mean
        sums[m.ALPHA_SUM] += real * (gap_a + gap_b)
        sums[m.ALPHA_SQUARES] += real * (gap_a * gap_a + gap_b * gap_b)


@kernel
def _report(state: NDArray[np.float32], values: NDArray[np.float32]) -> None:
    """Copy out the first of γ, μ, α_A and α_B, in the genes' own order."""
    for block in range(len(state)):
        for variable in range(values.shape[1]):
            for tile in range(rows.TILES):
                for lane in range(LANES):
                    gene = np.uint32(state[block, tile, rows.POSITION, lane])
                    values[block, variable, gene] = state[block, tile, GAMMA + variable, lane]


@kernel
def _sweep(
    state: NDArray[np.float32],
    orders: m.Orders,
    n_a: int,
    size_factors: NDArray[np.float64],
    blocks: Blocks | None,
    work: NDArray[np.float32],
    tuned: bool,
) -> m.Sums:
    """Numba compiles this once with blocks, and once without them and their branches."""
    slabs, offered_slabs = slab_prior(orders, m.CURRENT), slab_prior(orders, m.OFFERED)
    alphas, offered_alphas = alpha_hyper(orders, m.CURRENT), alpha_hyper(orders, m.OFFERED)
    iteration, height = int(orders[m.ITERATION]), state.shape[2]
    sampling, result = iteration >= orders[m.WARMUP], np.zeros(m.N_SUMS, np.int64)
    sums, block_sums = stack_rows(m.N_SUMS), np.empty(m.N_SUMS)

    first_a, first_b = groups_of(rows_of(state), height, n_a, size_factors)
    if blocks is not None:
        levels = height - rows.FIRST_COUNT - len(size_factors) * rows.BLOCKED_COUNT_ROWS - blocks.contrasts.shape[1]
        blocking = Blocking(blocks.level, blocks.contrasts, blocks.paired, levels, rows_of(work))

    for block in range(state.shape[0]):
        for place in range(m.N_SUMS):
            sums[place] = 0.0
        for index in range(rows.TILES):
            effort = np.float64(state[block, index, rows.EFFORT, 0])
            if not effort:
                break  # Only padding is left.
            start = (block * rows.TILES + index) * height
            tile, a, b = skip(rows_of(state), start), further(first_a, start), further(first_b, start)
            turn, prior = iteration + index, Prior(slabs, alpha_prior(alphas, tile[rows.TREND_POSITION]))
            effects = count_of(b, b.size)
            if orders[m.LAST_OFFER_TAKEN]:
                if blocks is not None:
                    follow_offer(tile, a, effects, blocking)
                else:
                    store_point(tile, GAMMA, load_point(tile, OFFERED))

            # 1. Rescue moves, as many as the tile's hardest gene needs.
            splits = any_of(tile[rows.SPLITS] > 0.0)
            rate = max(effort, rows.SPLIT_EFFORT * splits, rows.EARLY_EFFORT * (2 * iteration < orders[m.WARMUP]))
            rounds = int(rate * (turn + 1)) - int(rate * turn)
            for _ in range(rounds):
                rescue_round(tile, a, b, prior)

            if blocks is not None:
                if turn % _WALK_EFFECTS_EVERY:
                    observed, precision = joint_move(tile, a, b, effects, blocking, slabs)
                    if sampling:
                        add_statistic(tile, observed, precision, _WALK_EFFECTS_EVERY / (_WALK_EFFECTS_EVERY - 1))
                else:
                    walk_effects(tile, a, b, effects, blocking)
                if blocking.paired and turn % _SHARE_EVERY == 0:
                    share_variance(tile, a, effects, blocking, prior.alpha)

            # 2. Each count's e.
            point = load_point(tile, GAMMA)
            stale = tuned or blocks is not None or rounds > 0
            part_a, part_b, residual = load_fit(tile, rows.OFFERED_FIT if orders[m.LAST_OFFER_TAKEN] else rows.FIT)
            if stale:
                part_a, part_b = gaussian_parts(a, b, point)
            if (turn + 1) % _noise_every(effort) == 0:
                residual = refresh_noise(tile, a, point.mu, precision_of(point.alpha_a))
                residual += refresh_noise(tile, b, point.mu + point.gamma, precision_of(point.alpha_b))
            elif stale:
                residual = gene_residual(a, b, point)

            # 3. α_A, α_B, I, μ and γ together.
            fit, moves = (
                Fit(part_a, part_b, residual),
                1 + (effort >= rows.TWICE_EFFORT) + (effort >= rows.THRICE_EFFORT),
            )
            if blocks is not None:
                # The noise then comes from the effects, which this move holds fixed.
                moves = 1
            for _ in range(moves):
                if splits:
                    fit = split_move(tile, a, b, fit, slabs)
                fit = collapsed_move(tile, a, b, fit, prior, sampling / moves)
            store_fit(tile, rows.FIT, fit)

            # 4. What the hyperparameters need.
            point, real = load_point(tile, GAMMA), tile[rows.REAL]
            slab = draw_slab(tile, prior.slabs, point.gamma)
            _add_statistics(skip(sums, m.IF_REFUSED), tile, point, slab, prior.alpha)
            sums[m.BROKEN] += 0.0 * point.mu
            if orders[m.OFFER_MADE]:
                offer = Prior(offered_slabs, alpha_prior(offered_alphas, tile[rows.TREND_POSITION]))
                if blocks is not None:
                    answer = carried_move_with_levels(tile, a, b, effects, blocking, slab, fit, prior, offer)
                else:
                    answer = carried_move(tile, a, b, slab, fit, prior, offer)
                offered, offered_slab, log_ratio = answer
                store_point(tile, OFFERED, offered)
                _add_statistics(skip(sums, m.IF_TAKEN), tile, offered, offered_slab, offer.alpha)
                sums[m.OFFER_LOG_RATIO] += where(real > 0.0, log_ratio, 0.0)

            if sampling:
                add_point(tile, point)
                if blocks is None:
                    observed, precision = difference(fit.a, fit.b)
                    add_statistic(tile, observed, precision, 1.0)
            else:
                tuning.observe(a, point.mu, point.alpha_a)
                tuning.observe(b, point.mu + point.gamma, point.alpha_b)

        for place in range(m.N_SUMS):
            block_sums[place] = total(sums[place])
        add_block_sums(result, block_sums)
    return result


class FastSampler:
    """Vector kernels in float32; see `base.Sampler`."""

    dtype: type[np.floating] = np.float32

    def __init__(self, design: Design, seed: int) -> None:
        self.design = design
        self.seed = seed
        stride = rows.COUNT_ROWS if design.blocks is None else rows.BLOCKED_COUNT_ROWS
        end = rows.FIRST_COUNT + design.libraries * stride
        self.count_rows = slice(rows.FIRST_COUNT + rows.COUNT, end, stride)
        height = end + design.effects
        self.block_shape: tuple[int, ...] = (rows.TILES, height, LANES)

    def start(self, state: NDArray, counts: NDArray, chain: int, block: int) -> None:
        design = self.design
        rng = block_generator(self.seed, chain, block)
        by_row = np.zeros((state.shape[1], BLOCK), np.float32)
        by_row[:STREAM_ROWS] = new_streams(rng, BLOCK).T
        by_row[rows.POSITION] = np.arange(BLOCK)
        by_row[rows.REAL, : len(counts)] = 1
        counts = pad_block(counts)
        by_row[self.count_rows] = counts.T
        by_row[rows.TREND_POSITION] = trend_position((counts / design.size_factors).mean(axis=1))
        if all(design.sizes):
            parts = zip(design.split(counts), design.split(design.size_factors), strict=True)
            rate_a, rate_b = ((own.sum(axis=1) + 0.25) / sizes.sum() for own, sizes in parts)
            by_row[rows.CRUDE_GAMMA] = np.log(rate_b / rate_a)
        mu, gamma, alphas = starting_point(counts, design, chain, rng)
        by_row[MU], by_row[GAMMA] = mu, gamma
        for group, (mean, alpha) in enumerate(zip((mu, mu + gamma), alphas, strict=True)):
            own = by_row[rows.GENE_ROWS + group * rows.GROUP_ROWS :]
            by_row[rows.ALPHA_A + group] = own[rows.SUM_ALPHA] = alpha
            own[rows.SUM_MEAN] = mean
        state[:] = by_row.reshape(-1, rows.TILES, LANES).transpose(1, 0, 2)
        self._tune(state[None], 1)

    def sweep(self, state: NDArray, orders: m.Orders, chain: int, first_block: int) -> m.Sums:
        iteration, warmup = int(orders[m.ITERATION]), int(orders[m.WARMUP])
        ends = tuning.window_ends(warmup)
        if iteration in ends[1:]:
            self._tune(state, iteration - ends[ends.index(iteration) - 1])
        design = self.design
        work = np.empty((work_rows(design.blocks), LANES), np.float32)
        return _sweep(state, orders, design.n_a, design.size_factors, design.blocks, work, iteration in ends)

    def report(self, state: NDArray, values: NDArray) -> None:
        _report(state, values)

    def recent(self, state: NDArray, clear: bool) -> NDArray[np.float64]:
        return recent_sums(state, clear)

    def _tune(self, state: NDArray, window: int) -> None:
        tuning.tune(state, self.design.n_a, self.design.size_factors, window)
