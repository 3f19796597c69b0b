"""The task of the pass: from one column's counts and the pilot's draws, to that column's draws and summary."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.spans import spans
from bader_stream.engine.chain_state import ChainState
from bader_stream.engine.kernels import compile_for
from bader_stream.engine.plan import PASS_DRAWS_AT_ONCE, Share
from bader_stream.options.settings import Settings
from bader_stream.posterior.summarise import DRAWS_AT_ONCE, summarise_column
from bader_stream.sampler import SEGMENT, sampler_class
from bader_stream.sampler.hyper.broadcasts import Replay
from bader_stream.sampler.hyper.chain import check_finite
from bader_stream.store.folder import WORK
from bader_stream.store.geometry import chunk_depth
from bader_stream.store.inputs import read_inputs
from bader_stream.store.run_store import RunStore


def _stretches(settings: Settings, depth: int) -> Iterator[slice]:
    """The iterations, cut where warm-up ends and wherever a file of `depth` draws is full."""
    yield from spans(0, settings.warmup, max(settings.warmup, 1))
    yield from spans(settings.warmup, settings.iterations, depth * settings.thin)


class ColumnSampler:
    """Samples any column of a run whose pilot has finished. Threads may share one.

    A column's files depend on nothing but the store, so it may be sampled twice, even at the same time.
    """

    def __init__(
        self,
        store: RunStore,
        share: Share,
        check_wanted: Callable[[], None] = lambda: None,
        scratch_folder: Path | None = None,
    ) -> None:
        """`check_wanted` is called now and then, and raises to give a column up.

        State that does not fit in memory goes to `scratch_folder`, or else beside the run.
        """
        settings = store.settings
        self.store = store
        self.share = share
        self.check_wanted = check_wanted
        self.sampler = sampler_class(settings.sampler)(store.design, settings.seed)
        compile_for(self.sampler, store.design.libraries, len(settings.variables))
        hyper = store.hyper_draws(settings.draws)
        self.replays = [
            Replay(settings, {name: draws[chain] for name, draws in hyper.items()}) for chain in range(settings.chains)
        ]
        self.scratch = None
        if share.out_of_core:
            self.scratch = scratch_folder or (store.path.parent / WORK).scratch_folder()

    def sample(self, column: slice) -> None:
        """Write the column's draws, and last its summary, which marks it as finished."""
        store = self.store
        batches, recent = zip(*(self._run_chain(chain, column) for chain in range(store.settings.chains)), strict=True)
        store.sync()
        draws_at_once = DRAWS_AT_ONCE if self.share.out_of_core else PASS_DRAWS_AT_ONCE
        summarise_column(store, store.settings, column, np.array(batches), np.array(recent), draws_at_once)
        store.sync()

    def _run_chain(self, chain: int, column: slice) -> tuple[NDArray, NDArray]:
        """Returns the tallies of the full batches of iterations, and of the rest."""
        store, settings = self.store, self.store.settings
        state = ChainState(store, self.sampler, chain, column, self.scratch)
        for genes in state.batches_of(column):
            state.start(genes, *read_inputs(store, genes))
        # Files are written on a thread of their own, so that sampling does not wait for the disk or the network.
        with ThreadPoolExecutor(1, "bader-stream") as writer:
            writing = None
            for iterations in _stretches(settings, chunk_depth(store.genes)):
                self._advance(state, column, iterations)
                # A run that is extended retraces its committed draws, and leaves them as they are.
                first_new = max(settings.draws_after(iterations.start), store.progress.committed_draws)
                draws = slice(first_new, settings.draws_after(iterations.stop))
                if draws.stop <= draws.start:
                    continue
                if writing:
                    writing.result()
                writing = writer.submit(state.write_draws, column, draws, list(state.held_draws(column, draws)))
            if writing:
                writing.result()
        return state.batch_tallies(column), state.recent_tallies(column)

    def _advance(self, state: ChainState, column: slice, iterations: slice) -> None:
        """Each chunk takes all the iterations before the next, and so stays in the processor's cache."""
        broadcasts = self.replays[state.chain].broadcasts(iterations)
        for chunk in spans(0, math.ceil((column.stop - column.start) / SEGMENT), self.share.chunk_segments):
            self.check_wanted()
            for iteration, broadcast in enumerate(broadcasts, iterations.start):
                check_finite(state.sweep(chunk, broadcast), iteration)
