"""The fast sampler as the engine sees it: which kernel sweeps a chunk, when it is tuned, and what it reports."""

import numpy as np
from numpy.typing import NDArray

from bader_stream.jit.decorators import kernel
from bader_stream.model import messages as m
from bader_stream.model import tallies as t
from bader_stream.model.design import Design
from bader_stream.sampler.base import segment_generator
from bader_stream.sampler.fast import rows, tuning
from bader_stream.sampler.fast.rao_blackwell import recent_sums
from bader_stream.sampler.fast.regression.random_intercept import tune_random
from bader_stream.sampler.fast.regression.sweep import sweep_regression
from bader_stream.sampler.fast.regression.terms import work_rows
from bader_stream.sampler.fast.start import Starter, residual_share
from bader_stream.sampler.fast.tile import Libraries
from bader_stream.sampler.fast.two_groups import sweep_two_groups
from bader_stream.sampler.vector import LANES

_CACHE_LINE = 64


@kernel
def _report(state: NDArray[np.float32], wanted: NDArray[np.int64], values: NDArray[np.float32]) -> None:
    """Copy out the wanted rows, in the genes' order."""
    for segment in range(len(state)):
        for variable in range(len(wanted)):
            for tile in range(rows.TILES):
                for lane in range(LANES):
                    gene = np.uint32(state[segment, tile, rows.POSITION, lane])
                    values[segment, variable, gene] = state[segment, tile, wanted[variable], lane]


def _aligned_rows(count: int) -> NDArray[np.float32]:
    """Unfilled rows, end to end. They start on a cache line, so that no vector straddles two."""
    raw = np.empty(count * LANES + _CACHE_LINE // 4, np.float32)
    return raw[-raw.ctypes.data % _CACHE_LINE // 4 :][: count * LANES]


def _libraries_of(design: Design) -> Libraries:
    relative_precisions = _aligned_rows(design.libraries).reshape(-1, LANES)
    relative_precisions[:] = 1 / design.variance_factors[:, None]
    return Libraries(design.n_a, design.size_factors, relative_precisions)


class FastSampler:
    """Vector kernels in float32; see `base.Sampler`."""

    dtype: type[np.floating] = np.float32

    def __init__(self, design: Design, seed: int) -> None:
        design, self.order, self.mu_shift = design.arranged
        self.design = design
        self.libraries = _libraries_of(design)
        self.seed = seed
        self.layout = rows.Layout(design.libraries, design.effects, design.offsets, design.random is not None)
        self.segment_shape = self.layout.segment_shape
        self.starter = Starter(design, self.layout)

    def start(self, state: NDArray, counts: NDArray, chain: int, segment: int, offsets: NDArray | None = None) -> None:
        if offsets is not None:
            offsets = offsets[:, self.order]
        by_row = self.starter.rows_for(
            counts[:, self.order], offsets, chain, segment_generator(self.seed, chain, segment)
        )
        state[:] = by_row.reshape(-1, rows.TILES, LANES).transpose(1, 0, 2)
        self._tune(state[None], 1)

    def sweep(self, state: NDArray, broadcast: m.Broadcast, chain: int, first_segment: int) -> m.Sums:
        iteration = int(broadcast[m.ITERATION])
        ends = tuning.window_ends(int(broadcast[m.WARMUP]))
        tuned = iteration in ends
        if tuned and iteration:
            self._tune(state, iteration - ends[ends.index(iteration) - 1])
        regression = self.design.regression
        if regression is None:
            return sweep_two_groups(state, broadcast, self.libraries, tuned)
        return sweep_regression(
            state, broadcast, self.libraries, tuned, regression, _aligned_rows(work_rows(regression))
        )

    def report(self, state: NDArray, values: NDArray) -> None:
        if not values.shape[1]:
            return
        joint = self.design.joint
        last_effect = self.layout.first_effect + self.layout.effects
        wanted = [*range(rows.POINT, rows.POINT + values.shape[1] - joint), *range(last_effect - joint, last_effect)]
        _report(state, np.array(wanted, np.int64), values)
        if joint:
            asked = np.einsum("ij,bjg->big", self.design.tested.to_coefficients, values[:, -joint:])
            # Adding zero leaves no negative zeros.
            values[:, -joint:] = asked + 0.0
        elif self.design.unit != 1:
            values[:, 0] *= self.design.unit
        elif self.mu_shift and values.shape[1] > 1:
            values[:, 1] += self.mu_shift * values[:, 0]

    def recent(self, state: NDArray, clear: bool) -> NDArray[np.float64]:
        sums = recent_sums(state, clear)
        unit = self.design.unit
        if unit != 1:
            sums[:, [t.GAMMA_SUM, t.APPROXIMATE_GAMMA_SUM]] *= unit
            sums[:, [t.GAMMA_SQUARES, t.APPROXIMATE_GAMMA_SQUARES]] *= unit**2
        if self.mu_shift:
            sums[:, t.MU_SUM] += self.mu_shift * sums[:, t.GAMMA_SUM]
        return sums

    def _tune(self, state: NDArray, window: int) -> None:
        design = self.design
        shared = design.dispersions == 1
        free = residual_share(design)
        tuning.tune(state, self.layout.stride, self.libraries, design.offsets, shared, free, window)
        if design.random and design.regression:
            mean, sd = map(float, design.random.prior)
            tune_random(state, self.layout.first_random, mean, sd, design.regression.levels)
