"""One chain's state for a range of genes, with the running sums and the draws that it has yet to write."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.spans import spans
from bader_stream.engine.arrays import SegmentArray
from bader_stream.model import messages as m
from bader_stream.model import tallies as t
from bader_stream.sampler import SEGMENT
from bader_stream.sampler.base import Sampler
from bader_stream.store.geometry import chunk_depth
from bader_stream.store.run_store import RunStore

_COUNTS_AT_ONCE = 2**18
"""While starting or saving. Their state is about 12 MB, well within what the plan allows a thread."""


class ChainState:
    """`genes` begins at a segment's start. A *chunk* is a range of this state's own segments, counted from zero."""

    def __init__(
        self, store: RunStore, sampler: Sampler, chain: int, genes: slice, scratch: Path | None, is_pilot: bool = False
    ) -> None:
        """With a `scratch` folder, the arrays are streamed from files there. A pilot's `genes` count within it."""
        self.store = store
        self.settings = store.settings
        self.sampler = sampler
        self.chain = chain
        self.variables = () if is_pilot else self.settings.variables
        self.first_segment = genes.start // SEGMENT
        self.first_number = self.first_segment
        """Of the first segment, for its random streams. A pilot's follow the table's, so that none is shared."""
        if is_pilot:
            self.first_number += math.ceil(store.genes / SEGMENT)
        self.depth = chunk_depth(store.genes)
        """Draws in one file of the store. So many are held in memory, and then written together."""
        segments = math.ceil((genes.stop - genes.start) / SEGMENT)
        self.state = SegmentArray((segments, *sampler.segment_shape), sampler.dtype, scratch)
        self.tallies = SegmentArray((segments, t.N_TALLIES, SEGMENT), np.float64, scratch)
        self.unwritten_draws = SegmentArray((segments, self.depth, len(self.variables), SEGMENT), np.float32, scratch)

    def _segments_of(self, genes: slice) -> slice:
        return slice(genes.start // SEGMENT - self.first_segment, math.ceil(genes.stop / SEGMENT) - self.first_segment)

    def batches_of(self, column: slice) -> Iterator[slice]:
        """A column's genes, in batches of whole segments that are small enough to hold."""
        segments_at_once = max(1, _COUNTS_AT_ONCE // (SEGMENT * self.store.design.libraries))
        return spans(column.start, column.stop, SEGMENT * segments_at_once)

    def start(self, genes: slice, counts: NDArray, offsets: NDArray | None) -> None:
        """Put a batch of genes at their starting points, given what `read_inputs` reads."""
        segments = self._segments_of(genes)
        for segment, rows in enumerate(spans(0, len(counts), SEGMENT), segments.start):
            segment_offsets = None if offsets is None else offsets[rows]
            number = self.first_number + segment
            self.sampler.start(self.state.data[segment], counts[rows], self.chain, number, segment_offsets)
        self.state.release(segments)

    def sweep(self, chunk: slice, broadcast: m.Broadcast) -> m.Sums:
        """Update the genes. After warm-up, also add to their tallies and keep a draw, when either is due."""
        state = self.state.data[chunk]
        iteration = int(broadcast[m.ITERATION])
        sums = self.sampler.sweep(state, broadcast, self.chain, self.first_number + chunk.start)
        since_warmup = iteration + 1 - self.settings.warmup
        if since_warmup > 0 and since_warmup % t.BATCH == 0:
            batch = self.sampler.recent(state, clear=True)
            tallies = self.tallies.data[chunk]
            tallies[:, : t.N_RECENT] += batch
            tallies[:, [t.GAMMA_BATCH_SQUARES, t.ZERO_BATCH_SQUARES]] += batch[:, [t.GAMMA_SUM, t.ZERO]] ** 2
            self.tallies.release(chunk)
        draw = self.settings.draw_kept_in(iteration)
        if draw is not None and self.variables:
            values = np.empty((len(state), len(self.variables), SEGMENT), np.float32)
            self.sampler.report(state, values)
            self.unwritten_draws.data[chunk, draw % self.depth] = values
            self.unwritten_draws.release(chunk)
        self.state.release(chunk)
        return sums

    def _by_gene(self, array: SegmentArray, column: slice, *rows: int | slice) -> NDArray:
        """A copy of part of an array, as (rows, genes)."""
        segments = self._segments_of(column)
        joined = np.concatenate(array.data[segments, *rows], axis=-1)
        array.release(segments)
        return joined[..., : column.stop - column.start]

    def held_draws(self, column: slice, draws: slice) -> Iterator[NDArray[np.float32]]:
        """A copy of each variable's unwritten draws, as (draws, genes). They must lie within one file of the column."""
        first_row = draws.start % self.depth
        rows = slice(first_row, first_row + draws.stop - draws.start)
        for index in range(len(self.variables)):
            yield self._by_gene(self.unwritten_draws, column, rows, index)

    def write_draws(self, column: slice, draws: slice, held: Iterable[NDArray[np.float32]]) -> None:
        """Store what `held_draws` gave."""
        for variable, values in zip(self.variables, held, strict=True):
            self.store.write(f"posterior/{variable}", np.s_[self.chain, draws, column], values)

    def batch_tallies(self, column: slice) -> NDArray[np.float64]:
        """The sums of the batches of iterations that are full, as (rows, genes)."""
        return self._by_gene(self.tallies, column)

    def recent_tallies(self, column: slice) -> NDArray[np.float64]:
        """The sums of the batch of iterations that is not yet full, as (rows, genes)."""
        parts = []
        for segments in map(self._segments_of, self.batches_of(column)):
            parts += list(self.sampler.recent(self.state.data[segments], clear=False))
            self.state.release(segments)
        return np.concatenate(parts, axis=-1)[:, : column.stop - column.start]

    def bytes_of(self, array: SegmentArray, column: slice) -> Iterator[memoryview]:
        """A column's part of `state` or `tallies`, in pieces to read or to fill."""
        for segments in map(self._segments_of, self.batches_of(column)):
            yield array.data[segments].data.cast("B")
            array.release(segments)
