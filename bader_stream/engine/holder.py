"""The resident state of a range of genes, for all chains, and everything that is done to it."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bader_stream.engine.plan import Plan
from bader_stream.engine.threads import run_tasks
from bader_stream.jit import compiling
from bader_stream.model import messages as m
from bader_stream.model.tallies import N_TALLIES
from bader_stream.posterior.diagnostics import diagnose, ess_of_mean
from bader_stream.posterior.summarise import summarise_column
from bader_stream.sampler import BLOCK, VARIABLES, Design, sampler_class
from bader_stream.sampler.tally import tally
from bader_stream.settings import Settings
from bader_stream.spans import spans
from bader_stream.store.ingest import fitted_counts
from bader_stream.store.run_store import RunStore, chunk_depth, column_width


def _aligned_zeros(shape: tuple[int, ...], dtype: Any) -> NDArray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


class Holder:
    """Holds `genes`, a run of whole columns of the store, so no other holder writes the same file."""

    def __init__(self, store: RunStore, genes: slice, plan: Plan) -> None:
        self.store, self.genes, self.plan = store, genes, plan
        self.settings = settings = store.settings
        design = Design(store.attrs["input"]["n_a"], store.read("constant_data/size_factor"))
        self.sampler = sampler_class(settings.sampler)(design, settings.seed)
        self.first_block = genes.start // BLOCK
        blocks = math.ceil((genes.stop - genes.start) / BLOCK)
        self.chunks = list(spans(0, blocks, plan.chunk_blocks))
        self.columns = list(spans(genes.start, genes.stop, column_width(store.genes)))
        self.depth = chunk_depth(store.genes)
        self.state = _aligned_zeros((settings.chains, blocks, *self.sampler.block_shape), self.sampler.dtype)
        self.tallies = _aligned_zeros((settings.chains, blocks, N_TALLIES, BLOCK), np.float64)
        self.waiting = np.zeros((settings.chains, self.depth, len(settings.variables), blocks, BLOCK), np.float32)
        self._compile(len(design.size_factors))

    def _compile(self, libraries: int) -> None:
        """Call each kernel once, on a block of its own, before any thread needs it."""
        state = np.zeros((1, *self.sampler.block_shape), self.sampler.dtype)
        values = np.zeros((1, len(VARIABLES), BLOCK), np.float32)
        with compiling():
            self.sampler.start(state[0], np.ones((1, libraries)), 0, 0)
            self.sampler.sweep(state, np.full(m.N_ORDERS, 0.5), values, 0, 0)
            tally(values, np.zeros((1, N_TALLIES, BLOCK)), 1)
            diagnose(np.zeros((1, 4, 1)))
            ess_of_mean(np.zeros((1, 4)))

    def _blocks_of(self, column: slice) -> slice:
        return slice(column.start // BLOCK - self.first_block, math.ceil(column.stop / BLOCK) - self.first_block)

    def _for_each_column(self, work: Callable[[slice], None]) -> None:
        run_tasks([partial(work, column) for column in self.columns], self.plan.threads)

    def start(self) -> None:
        """Put every chain at its starting point."""

        def start_column(column: slice) -> None:
            counts, first = fitted_counts(self.store, column), self._blocks_of(column).start
            for block, rows in enumerate(spans(0, len(counts), BLOCK), first):
                for chain in range(self.settings.chains):
                    self.sampler.start(self.state[chain, block], counts[rows], chain, self.first_block + block)

        self._for_each_column(start_column)

    def sweep(self, orders: dict[int, m.Orders], share_out: Callable[..., Sequence[m.Sums]]) -> dict[int, m.Sums]:
        """One iteration of each chain in `orders`. `share_out(function, items)` maps over the chunks."""
        work = [(chain, chunk, orders[chain]) for chain in orders for chunk in self.chunks]
        sums = np.array(share_out(self._sweep_chunk, work)).reshape(len(orders), -1, m.N_SUMS).sum(axis=1)
        return dict(zip(orders, sums, strict=True))

    def _sweep_chunk(self, work: tuple[int, slice, m.Orders]) -> m.Sums:
        chain, chunk, orders = work
        values = np.zeros((chunk.stop - chunk.start, len(VARIABLES), BLOCK), np.float32)
        sums = self.sampler.sweep(self.state[chain, chunk], orders, values, chain, self.first_block + chunk.start)
        iteration = int(orders[m.ITERATION])
        if iteration >= self.settings.warmup:
            tally(values, self.tallies[chain, chunk], iteration - self.settings.warmup + 1)
        if (draw := self.settings.draw_kept_in(iteration)) is not None:
            kept = values[:, : len(self.settings.variables)]
            self.waiting[chain, draw % self.depth, :, chunk] = kept.transpose(1, 0, 2)
        return sums

    def flush(self, draws: slice) -> None:
        """Write waiting draws. They must lie within one chunk's depth."""
        rows = slice(draws.start % self.depth, draws.start % self.depth + draws.stop - draws.start)

        def flush_column(column: slice) -> None:
            for index, variable in enumerate(self.settings.variables):
                values = self.waiting[:, rows, index, self._blocks_of(column)]
                values = values.reshape(*values.shape[:2], -1)[..., : column.stop - column.start]
                self.store.write(f"posterior/{variable}", np.s_[:, draws, column], values)

        self._for_each_column(flush_column)

    def summarise(self, settings: Settings) -> None:
        def summarise(column: slice) -> None:
            tallies = np.concatenate(self.tallies[:, self._blocks_of(column)].swapaxes(0, 1), axis=-1)
            summarise_column(self.store, settings, column, tallies[..., : column.stop - column.start])

        self._for_each_column(summarise)
