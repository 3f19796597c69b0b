"""The fast sampler as the engine sees it: where its chains start, which kernel sweeps them, and what they report."""

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.jit import kernel
from bader_stream.model import messages as m
from bader_stream.model import tallies as t
from bader_stream.model.design import Design, Regression
from bader_stream.model.priors import trend_position
from bader_stream.sampler import SEGMENT
from bader_stream.sampler.base import pad_segment, segment_generator, starting_point
from bader_stream.sampler.fast import layout as rows
from bader_stream.sampler.fast import tuning
from bader_stream.sampler.fast.rao_blackwell import recent_sums
from bader_stream.sampler.fast.regression.sweep import sweep_regression
from bader_stream.sampler.fast.regression.terms import PRECISION, work_rows
from bader_stream.sampler.fast.sweep import sweep
from bader_stream.sampler.vector.lanes import LANES
from bader_stream.sampler.vector.random import STREAM_ROWS, new_streams


@kernel
def _report(state: NDArray[np.float32], wanted: NDArray[np.int64], values: NDArray[np.float32]) -> None:
    """Copy out the wanted rows, in the genes' own order."""
    for segment in range(len(state)):
        for variable in range(len(wanted)):
            for tile in range(rows.TILES):
                for lane in range(LANES):
                    gene = np.uint32(state[segment, tile, rows.POSITION, lane])
                    values[segment, variable, gene] = state[segment, tile, wanted[variable], lane]


def _least_squares(regression: Regression) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The libraries' rows for all coefficients, and the weights that estimate them under a weak prior."""
    matrix = np.hstack([regression.level[:, None] == np.arange(regression.levels), regression.columns]).astype(float)
    ridge = np.full(matrix.shape[1], 0.01)
    ridge[regression.levels : regression.levels + regression.hidden], ridge[-1 - regression.tested] = 1, 1e-6
    # Rounded, so that the last digits of another machine's linear algebra change no draw.
    return matrix, np.linalg.solve(matrix.T @ matrix + np.diag(ridge), matrix.T).round(5)


class FastSampler:
    """Vector kernels in float32; see `base.Sampler`."""

    dtype: type[np.floating] = np.float32

    def __init__(self, design: Design, seed: int) -> None:
        self.design, self.seed, self.regression = design, seed, design.regression
        self.stride = rows.COUNT_ROWS if self.regression is None else rows.REGRESSION_COUNT_ROWS
        self.first_effect = rows.FIRST_COUNT + design.libraries * self.stride
        height = self.first_effect + 2 * design.effects + design.offsets * design.libraries
        self.segment_shape: tuple[int, ...] = (rows.TILES, height, LANES)
        self.free = 1.0
        if self.regression:
            self.matrix, self.weights = _least_squares(self.regression)
            self.free = max(
                1 - (design.effects - self.regression.hidden / 2 - 1 - bool(design.factors)) / design.libraries, 0.1
            )

    def _of_counts(self, row: int) -> slice:
        return slice(rows.FIRST_COUNT + row, self.first_effect, self.stride)

    def start(self, state: NDArray, counts: NDArray, chain: int, segment: int, offsets: NDArray | None = None) -> None:
        design, rng = self.design, segment_generator(self.seed, chain, segment)
        by_row = np.zeros((state.shape[1], SEGMENT), np.float32)
        by_row[:STREAM_ROWS] = new_streams(rng, SEGMENT).T
        by_row[rows.POSITION] = np.arange(SEGMENT)
        by_row[rows.REAL, : len(counts)] = 1
        counts, sizes = pad_segment(counts), design.size_factors[None]
        if design.offsets:
            sizes = sizes * (np.ones(counts.shape) if offsets is None else pad_segment(offsets, 1.0))
            by_row[-design.libraries :] = sizes.T
        by_row[self._of_counts(rows.COUNT)] = counts.T
        normalised = counts / sizes
        by_row[rows.TREND_POSITION] = trend_position(normalised.mean(axis=1))
        if all(design.sizes):
            parts = zip(design.split(counts), design.split(sizes), strict=True)
            rate_a, rate_b = ((own.sum(axis=1) + 0.25) / size.sum(axis=1) for own, size in parts)
            by_row[rows.CRUDE_GAMMA] = np.log(rate_b / rate_a)
        # A tiny offset would make much of half a read.
        logs = np.log(normalised + 0.5 / (np.maximum(sizes, design.size_factors / 4) if design.offsets else sizes))
        if self.regression is None:
            mu, gamma, alphas = starting_point(logs, design, chain, rng)
        else:
            mu, gamma, alphas = self._start_regression(self.regression, by_row, logs, chain, rng)
        if design.hidden and design.hidden.count:
            by_row[rows.HIDDEN_PRECISION] = np.maximum(1 / design.hidden.noise(normalised, design.space), PRECISION)
        by_row[rows.MU], by_row[rows.GAMMA] = mu, gamma
        for group, (mean, alpha) in enumerate(zip((mu, mu + gamma), alphas, strict=True)):
            own = by_row[rows.GENE_ROWS + group * rows.GROUP_ROWS :]
            by_row[rows.ALPHA_A + group] = own[rows.SUM_ALPHA] = alpha
            own[rows.SUM_MEAN] = mean
        state[:] = by_row.reshape(-1, rows.TILES, LANES).transpose(1, 0, 2)
        self._tune(state[None], 1)

    def _start_regression(
        self, regression: Regression, by_row: NDArray, logs: NDArray, chain: int, rng: np.random.Generator
    ) -> tuple[NDArray, NDArray, NDArray]:
        """As `starting_point`, with the effects at their least squares."""
        values, two_groups, mu = logs @ self.weights.T, all(self.design.sizes), -1 - regression.tested
        mean = values[:, : regression.levels].sum(axis=1) / max(regression.levels, 1)
        values[:, : regression.levels] -= mean[:, None]
        values[:, mu] += mean
        gamma = values[:, -1].copy() if regression.tested == 1 else np.sqrt(np.mean(values[:, mu + 1 :] ** 2, axis=1))
        if not two_groups:
            by_row[rows.CRUDE_GAMMA] = gamma
        if chain % 2 == 0:
            values[:, mu] += values[:, mu + 1 :] @ self.matrix[:, mu + 1 :].mean(axis=0)
            values[:, mu + 1 :] = gamma[:] = 0
        fitted = values @ self.matrix.T
        shifts = fitted - values[:, mu, None] - gamma[:, None] * self.design.group
        by_row[self._of_counts(rows.SHIFT)] = by_row[self._of_counts(rows.SUM_SHIFT)] = shifts.T
        by_row[self.first_effect : self.first_effect + values.shape[1]], by_row[rows.REFRESH] = values.T, 1
        alphas = np.log(np.mean((logs - fitted) ** 2, axis=1) / self.free + 0.01) + rng.normal(0, 0.5, (2, SEGMENT))
        return values[:, mu], gamma, alphas if two_groups else alphas[[0, 0]]

    def sweep(self, state: NDArray, broadcast: m.Broadcast, chain: int, first_segment: int) -> m.Sums:
        iteration, design = int(broadcast[m.ITERATION]), self.design
        ends = tuning.window_ends(int(broadcast[m.WARMUP]))
        if iteration in ends[1:]:
            self._tune(state, iteration - ends[ends.index(iteration) - 1])
        if self.regression is None:
            return sweep(state, broadcast, design.n_a, design.size_factors, iteration in ends)
        raw = np.empty(work_rows(self.regression) * LANES + 16, np.float32)
        # From the start of a cache line, so that no vector straddles two.
        work = raw[-raw.ctypes.data % 64 // 4 :]
        return sweep_regression(state, broadcast, design.n_a, design.size_factors, self.regression, work)

    def report(self, state: NDArray, values: NDArray) -> None:
        joint, end = self.design.joint * bool(values.shape[1]), self.first_effect + self.design.effects
        _report(state, np.r_[rows.GAMMA : rows.GAMMA + values.shape[1] - joint, end - joint : end], values)
        if self.design.tested and joint:
            # Adding zero leaves no negative zeros.
            values[:, -joint:] = np.einsum("ij,bjg->big", self.design.tested.to_coefficients, values[:, -joint:]) + 0.0
        elif self.design.tested:
            values[:, :1] *= self.design.unit

    def recent(self, state: NDArray, clear: bool) -> NDArray[np.float64]:
        sums = recent_sums(state, clear)
        if (unit := self.design.unit) != 1:
            sums[:, [t.GAMMA_SUM, t.ROUGH_GAMMA_SUM]] *= unit
            sums[:, [t.GAMMA_SQUARES, t.ROUGH_GAMMA_SQUARES]] *= unit**2
        return sums

    def _tune(self, state: NDArray, window: int) -> None:
        design = self.design
        tuning.tune(state, self.stride, design.n_a, design.size_factors, design.offsets, self.free, window)
