"""The state of a range of genes, for all chains, and everything that is done to it."""

import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from bader_stream.base.spans import spans
from bader_stream.base.tasks import run_tasks
from bader_stream.engine import pilot
from bader_stream.engine.chain_state import ChainState
from bader_stream.engine.checkpoints import DamagedCheckpoint
from bader_stream.engine.kernels import compile_for
from bader_stream.engine.plan import Share
from bader_stream.model import messages as m
from bader_stream.options.settings import Settings
from bader_stream.posterior.summarise import summarise_column
from bader_stream.sampler import SEGMENT, sampler_class
from bader_stream.storage.location import Location
from bader_stream.store.folder import WORK
from bader_stream.store.geometry import column_width
from bader_stream.store.inputs import read_inputs
from bader_stream.store.run_store import RunStore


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
    """Holds `genes`, a run of whole columns of the store, so no other partition writes the same file.

    In a pilot, genes and columns are counted within the pilot, and no draws of genes are kept.
    """

    def __init__(self, store: RunStore, genes: slice, share: Share, scratch_folder: Path | None = None) -> None:
        """State that does not fit in memory goes to `scratch_folder`, or else beside the run."""
        settings = store.settings
        self.store = store
        self.share = share
        sampler = sampler_class(settings.sampler)(store.design, settings.seed)
        # Before any thread needs the kernels.
        compile_for(sampler, store.design.libraries, len(settings.variables))

        self.chunks = _chunks_of(math.ceil((genes.stop - genes.start) / SEGMENT), share)
        self.columns = list(spans(genes.start, genes.stop, column_width(store.chain_genes)))
        scratch = None
        if share.out_of_core:
            scratch = scratch_folder or (store.path.parent / WORK).scratch_folder()
        self.chains = [
            ChainState(store, sampler, chain, genes, scratch, settings.one_pass) for chain in range(settings.chains)
        ]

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
        chain, chunk, broadcast = work
        return self.chains[chain].sweep(chunk, broadcast)

    def _for_each_column(self, work: Callable[[slice], None]) -> None:
        self.store.forget_shapes()
        run_tasks([partial(work, column) for column in self.columns], self.share.threads)
        self.store.sync()

    def start(self) -> None:
        """Put every chain at its starting point."""

        def start_column(column: slice) -> None:
            for genes in self.chains[0].batches_of(column):
                fitted = self.store.read(pilot.ARRAY, genes) if self.store.settings.one_pass else genes
                counts, offsets = read_inputs(self.store, fitted)
                for chain in self.chains:
                    chain.start(genes, counts, offsets)

        self._for_each_column(start_column)

    def flush(self, draws: slice) -> None:
        """Write the draws that are held in memory. They must lie within one file of each column."""

        def flush_column(column: slice) -> None:
            for chain in self.chains:
                chain.write_draws(column, draws, chain.held_draws(column, draws))

        self._for_each_column(flush_column)

    def _checkpoint_pieces(self, column: slice) -> Iterator[memoryview]:
        """The bytes that a checkpoint holds for one column, in an order that does not depend on the plan."""
        for chain in self.chains:
            yield from chain.bytes_of(chain.state, column)
        for chain in self.chains:
            yield from chain.bytes_of(chain.tallies, column)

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

    def summarise(self, settings: Settings) -> None:
        """Turn the tallies into each gene's posterior summary, and store it."""

        def summarise(column: slice) -> None:
            batches = [chain.batch_tallies(column) for chain in self.chains]
            recent = [chain.recent_tallies(column) for chain in self.chains]
            summarise_column(self.store, settings, column, np.array(batches), np.array(recent))

        self._for_each_column(summarise)
