"""The state of a range of genes, for all chains, and everything that is done to it."""

import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.spans import spans
from bader_stream.base.storage.location import Location
from bader_stream.base.tasks import run_tasks
from bader_stream.engine.arrays import SegmentArray
from bader_stream.engine.checkpoints import DamagedCheckpoint
from bader_stream.engine.kernels import compile_for
from bader_stream.engine.plan import Share
from bader_stream.model import messages as m
from bader_stream.model import tallies as t
from bader_stream.model.offsets import centred
from bader_stream.options.settings import Settings
from bader_stream.posterior.summarise import summarise_column
from bader_stream.sampler import SEGMENT, sampler_class
from bader_stream.store.folder import WORK
from bader_stream.store.geometry import chunk_depth, column_width
from bader_stream.store.run_store import RunStore

_COUNTS_AT_ONCE = 2**18
"""While starting or saving. Their state is about 12 MB, well within what the plan allows a thread."""


def _chunks_of(segments: int, share: Share) -> list[slice]:
    """Each chunk's segments. The last chunks are smaller, so that a team's threads finish an iteration together."""
    chunks = list(spans(0, segments, share.chunk_segments))
    team_threads = share.threads // share.teams
    if team_threads <= 1:
        return chunks
    tail_start = chunks[-team_threads:][0].start
    smaller_chunks = spans(tail_start, segments, math.ceil(share.chunk_segments / 4))
    return [*chunks[:-team_threads], *smaller_chunks]


class Partition:
    """Holds `genes`, a run of whole columns of the store, so no other partition writes the same file."""

    def __init__(self, store: RunStore, genes: slice, share: Share, scratch_folder: Path | None = None) -> None:
        """State that does not fit in memory goes to `scratch_folder`, or else beside the run."""
        settings = store.settings
        self.store = store
        self.share = share
        self.settings = settings
        self.libraries = store.design.libraries
        self.sampler = sampler_class(settings.sampler)(store.design, settings.seed)
        # Before any thread needs the kernels.
        compile_for(self.sampler, self.libraries, len(settings.variables))

        self.first_segment = genes.start // SEGMENT
        segments = math.ceil((genes.stop - genes.start) / SEGMENT)
        shape = (settings.chains, segments)
        self.chunks = _chunks_of(segments, share)
        self.columns = list(spans(genes.start, genes.stop, column_width(store.genes)))
        self.depth = chunk_depth(store.genes)
        """Draws in one file of the store. So many are held in memory, and then written together."""
        scratch = None
        if share.out_of_core:
            scratch = scratch_folder or (store.path.parent / WORK).scratch_folder()
        self.state = SegmentArray((*shape, *self.sampler.segment_shape), self.sampler.dtype, scratch)
        self.tallies = SegmentArray((*shape, t.N_TALLIES, SEGMENT), np.float64, scratch)
        self.unwritten_draws = SegmentArray((*shape, self.depth, len(settings.variables), SEGMENT), np.float32, scratch)

    def sweep(
        self, broadcast: dict[int, m.Broadcast], map_chunks: Callable[..., Sequence[m.Sums]]
    ) -> dict[int, m.Sums]:
        """One iteration of each chain in `broadcast`. `map_chunks(function, items)` maps over the chunks."""
        work = [(chain, chunk, broadcast[chain]) for chain in broadcast for chunk in self.chunks]
        chunk_sums = map_chunks(self._sweep_chunk, work)
        count = len(self.chunks)
        chain_sums = {}
        for index, chain in enumerate(broadcast):
            first, *others = chunk_sums[index * count : (index + 1) * count]
            chain_sums[chain] = sum(others, first)
        return chain_sums

    def _sweep_chunk(self, work: tuple[int, slice, m.Broadcast]) -> m.Sums:
        """Update the genes. After warm-up, also add to their tallies and keep a draw, when either is due."""
        chain, chunk, broadcast = work
        state = self.state.data[chain, chunk]
        iteration = int(broadcast[m.ITERATION])
        sums = self.sampler.sweep(state, broadcast, chain, self.first_segment + chunk.start)
        since_warmup = iteration + 1 - self.settings.warmup
        if since_warmup > 0 and since_warmup % t.BATCH == 0:
            batch = self.sampler.recent(state, clear=True)
            tallies = self.tallies.data[chain, chunk]
            tallies[:, : t.N_RECENT] += batch
            tallies[:, [t.GAMMA_BATCH_SQUARES, t.ZERO_BATCH_SQUARES]] += batch[:, [t.GAMMA_SUM, t.ZERO]] ** 2
            self.tallies.release(chain, chunk)
        draw = self.settings.draw_kept_in(iteration)
        if draw is not None:
            values = np.empty((len(state), len(self.settings.variables), SEGMENT), np.float32)
            self.sampler.report(state, values)
            self.unwritten_draws.data[chain, chunk, draw % self.depth] = values
            self.unwritten_draws.release(chain, chunk)
        self.state.release(chain, chunk)
        return sums

    def _segments_of(self, genes: slice) -> slice:
        return slice(genes.start // SEGMENT - self.first_segment, math.ceil(genes.stop / SEGMENT) - self.first_segment)

    def _batches_of(self, column: slice) -> Iterator[slice]:
        """A column's genes, in batches of whole segments that are small enough to hold."""
        return spans(column.start, column.stop, SEGMENT * max(1, _COUNTS_AT_ONCE // (SEGMENT * self.libraries)))

    def _for_each_column(self, work: Callable[[slice], None]) -> None:
        self.store.forget_shapes()
        run_tasks([partial(work, column) for column in self.columns], self.share.threads)
        self.store.sync()

    def _by_gene(self, array: SegmentArray, chain: int, column: slice, *rows: int | slice) -> NDArray:
        """A copy of part of one chain's array, as (rows, genes)."""
        segments = self._segments_of(column)
        joined = np.concatenate(array.data[chain, segments, *rows], axis=-1)
        array.release(chain, segments)
        return joined[..., : column.stop - column.start]

    def start(self) -> None:
        """Put every chain at its starting point."""

        def start_column(column: slice) -> None:
            for genes in self._batches_of(column):
                counts = self.store.read_fitted_rows("counts", genes)
                segments = self._segments_of(genes)
                offsets = None
                if self.store.metadata.offsets:
                    offsets = centred(self.store.read_fitted_rows("offset", genes)) / self.store.design.size_factors
                if self.store.metadata.weighted:
                    counts = counts * self.store.read_fitted_rows("weight", genes)[:, None]
                for chain in range(self.settings.chains):
                    for segment, rows in enumerate(spans(0, len(counts), SEGMENT), segments.start):
                        segment_offsets = None if offsets is None else offsets[rows]
                        self.sampler.start(
                            self.state.data[chain, segment],
                            counts[rows],
                            chain,
                            self.first_segment + segment,
                            segment_offsets,
                        )
                    self.state.release(chain, segments)

        self._for_each_column(start_column)

    def flush(self, draws: slice) -> None:
        """Write the draws that are held in memory. They must lie within one file of each column."""
        first_row = draws.start % self.depth
        rows = slice(first_row, first_row + draws.stop - draws.start)

        def flush_column(column: slice) -> None:
            for index, variable in enumerate(self.settings.variables):
                for chain in range(self.settings.chains):
                    values = self._by_gene(self.unwritten_draws, chain, column, rows, index)
                    self.store.write(f"posterior/{variable}", np.s_[chain, draws, column], values)

        self._for_each_column(flush_column)

    def _checkpoint_pieces(self, column: slice) -> Iterator[memoryview]:
        """The bytes that a checkpoint holds for one column, in an order that does not depend on the plan."""
        for array in (self.state, self.tallies):
            for chain in range(self.settings.chains):
                for segments in map(self._segments_of, self._batches_of(column)):
                    yield array.data[chain, segments].data.cast("B")
                    array.release(chain, segments)

    def save(self, folder: Location) -> None:
        """One file for each column, ending in its checksum."""

        def save_column(column: slice) -> None:
            with (folder / f"genes-{column.start}").replacing() as file:
                checksum = 0
                for piece in self._checkpoint_pieces(column):
                    checksum = zlib.crc32(piece, checksum)
                    file.write(piece)
                file.write(checksum.to_bytes(4))

        self._for_each_column(save_column)
        folder.sync()

    def load(self, folder: Location) -> None:
        """Read what `save` wrote, or raise `DamagedCheckpoint`."""

        def load_column(column: slice) -> None:
            path = folder / f"genes-{column.start}"
            if not path.is_file():
                raise DamagedCheckpoint(f"{path} is missing")
            with path.open("rb") as file:
                checksum = 0
                for piece in self._checkpoint_pieces(column):
                    file.readinto(piece)  # type: ignore[attr-defined]
                    checksum = zlib.crc32(piece, checksum)
                if file.read() != checksum.to_bytes(4):
                    raise DamagedCheckpoint(f"{path} is damaged")

        self._for_each_column(load_column)

    def _recent(self, chain: int, column: slice) -> NDArray[np.float64]:
        """The sums of a batch that is not yet full, as (rows, genes)."""
        parts = []
        for segments in map(self._segments_of, self._batches_of(column)):
            parts += list(self.sampler.recent(self.state.data[chain, segments], clear=False))
            self.state.release(chain, segments)
        return np.concatenate(parts, axis=-1)[:, : column.stop - column.start]

    def summarise(self, settings: Settings) -> None:
        """Turn the tallies into each gene's posterior summary, and store it."""

        def summarise(column: slice) -> None:
            batches = [self._by_gene(self.tallies, chain, column) for chain in range(settings.chains)]
            recent = [self._recent(chain, column) for chain in range(settings.chains)]
            summarise_column(self.store, settings, column, np.array(batches), np.array(recent))

        self._for_each_column(summarise)
