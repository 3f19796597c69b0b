"""Take the joint chain from its last checkpoint to its end: the summaries or, for a pilot, its draws."""

import logging
import time
from contextlib import closing
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from bader_stream.base.console import IterationProgress
from bader_stream.base.errors import InputError, RunError, WorkersLost
from bader_stream.engine import checkpoints
from bader_stream.engine.pilot import choose_pilot
from bader_stream.engine.plan import Plan
from bader_stream.engine.stopping import Stopper
from bader_stream.jit.kernel_cache import compiling
from bader_stream.options.settings import Settings
from bader_stream.posterior import summarise
from bader_stream.posterior.convergence import draws_for_steady_probabilities, draws_needed, summarise_hyper
from bader_stream.sampler.hyper.chain import HyperChain
from bader_stream.store.geometry import chunk_depth
from bader_stream.store.records import HyperSummary
from bader_stream.store.run_store import RunStore

log = logging.getLogger(__name__)

_STRETCH_SECONDS = 0.5
"""Long enough to hide the cost of starting threads, and short enough for Ctrl-C and the progress bar."""
# Unless told otherwise: a checkpoint every minute, or less often if that would take over 3% of the time.
_CHECKPOINT_SECONDS = 60.0
_CHECKPOINT_SHARE = 0.03
_BYTES_PER_SECOND = 300e6
"""A guess at the disk, until a checkpoint has been timed."""
_MOST_LOSSES = 5
"""Of workers, with no checkpoint between. More suggests that the work itself kills them."""
# A finished run keeps a checkpoint only to be extended. A large one is not worth its disk if sampling again is quick.
_SMALL_CHECKPOINT_BYTES = 64e6
_LONG_SAMPLING_SECONDS = 600.0


def _interval_for(seconds_to_write: float) -> float:
    return max(_CHECKPOINT_SECONDS, seconds_to_write / _CHECKPOINT_SHARE)


class Genes(Protocol):
    """The genes of the joint chain, in this process (`local.py`) or on workers (`cluster.py`)."""

    def assign_partitions(self) -> None:
        """Assign every gene to a partition, giving up any state that was held."""

    def could_grow(self) -> bool:
        """Whether there are new workers, for which to assign the partitions again."""

    def advance(self, chains: list[HyperChain], iterations: int) -> None:
        """Run so many iterations of every chain."""

    def call(self, method: str, *arguments: Any) -> None:
        """Call a method of every `Partition`: `start`, `load`, `save`, `flush` or `summarise`."""


class Sampling:
    """The chains advance in short stretches. All writing, and any stop, comes between two stretches."""

    def __init__(self, store: RunStore, plan: Plan, genes: Genes, stopper: Stopper) -> None:
        self.store = store
        self.plan = plan
        self.genes = genes
        self.stopper = stopper
        self.folder = store.path.parent
        self.chains: list[HyperChain] = []
        self.written_draws = 0
        """Draws that are in the store. They count as committed from the next checkpoint."""
        self.checkpoint_interval = plan.resources.checkpoint_every or _interval_for(
            plan.checkpoint_bytes / _BYTES_PER_SECOND
        )
        self.checkpoint_seconds = 0.0
        self.checkpoint_due = 0.0
        """When the next checkpoint is."""

    @property
    def iteration(self) -> int:
        return self.chains[0].iteration

    def run(self) -> None:
        """Sample and summarise. If a worker is lost, go back to the last checkpoint."""
        losses: list[int] = []
        while True:
            try:
                return self._run_from_checkpoint()
            except WorkersLost as loss:
                saved = self.store.progress.checkpoint
                losses.append(saved)
                if losses.count(saved) >= _MOST_LOSSES:
                    raise RunError(
                        f"Workers were lost {_MOST_LOSSES} times since the last checkpoint ({loss})."
                    ) from None
                log.warning(f"A worker was lost ({loss}). Going on from the checkpoint at iteration {saved:,}.")

    def _run_from_checkpoint(self) -> None:
        self._restore()
        first = self.iteration
        started = time.monotonic()
        self.checkpoint_due = started + self.checkpoint_interval
        while True:
            settings = self.store.settings
            self.store.allocate_draws(settings)
            with self.stopper.patient():
                self._sample(settings)
            with compiling():
                hyper = summarise_hyper(self.store.hyper_draws(settings.draws), settings)
            if not self._lengthen(settings, hyper):
                break
        seconds_for_all = (time.monotonic() - started) * self.iteration / max(self.iteration - first, 1)
        keep = self.plan.checkpoint_bytes < _SMALL_CHECKPOINT_BYTES or seconds_for_all > _LONG_SAMPLING_SECONDS
        self._summarise(settings, hyper, keep_checkpoint=keep)

    def _summarise(self, settings: Settings, hyper: dict[str, HyperSummary], *, keep_checkpoint: bool) -> None:
        """Store each gene's summary, and commit the run as summarised. A pilot leaves that to the pass."""
        if keep_checkpoint:
            self._checkpoint(settings)
        summarise.prepare(self.store)
        if settings.one_pass:
            progress = replace(self.store.progress, pilot_finished=True)
        else:
            self.genes.call("summarise", settings)
            progress = replace(self.store.progress, summarised=True)
        level = logging.INFO if self.checkpoint_seconds > 0.5 else logging.DEBUG
        log.log(level, f"Checkpoints took {self.checkpoint_seconds:.2f} s.")
        saved = self.iteration if keep_checkpoint else 0
        self.store.commit(replace(progress, checkpoint=saved, hyperparameters=hyper))
        checkpoints.remove_all_but(self.folder, saved)

    def _restore(self) -> None:
        """Put the chains and the genes at the last checkpoint, or at their starting points if there is none."""
        settings = self.store.settings
        saved = self.store.progress.checkpoint
        checkpoints.remove_all_but(self.folder, saved)
        self.genes.assign_partitions()
        genes = self.store.chain_genes
        self.chains = [
            HyperChain(number, genes, settings, genes / self.store.genes) for number in range(settings.chains)
        ]
        self.written_draws = self.store.chain_draws
        if not saved:
            if settings.one_pass and not self.written_draws:
                choose_pilot(self.store)
            self.genes.call("start")
            return
        try:
            states = checkpoints.read_chains(checkpoints.folder_of(self.folder, saved))
            self.genes.call("load", checkpoints.folder_of(self.folder, saved))
        except checkpoints.DamagedCheckpoint as damage:
            log.warning(
                f"The checkpoint cannot be used: {damage}. The chains warm up again, and sample from the start with "
                f"the same seed. The {self.written_draws:,} committed draws of each stay as they are."
            )
            self.store.commit(replace(self.store.progress, checkpoint=0))
            self._restore()
        else:
            for chain, state in zip(self.chains, states, strict=True):
                chain.restore(state)

    def _lengthen(self, settings: Settings, hyper: dict[str, HyperSummary]) -> bool:
        """Extend a run of default length, if it needs that and may still grow."""
        if all(row.converged for row in hyper.values()):
            wanted = draws_for_steady_probabilities(hyper, settings)
            reason = "The share of genes that change is not yet precise"
        else:
            wanted = draws_needed(hyper, settings.draws)
            reason = "The hyperparameters have not converged yet"
        longer = replace(settings, draws=min(wanted, settings.most_draws))
        if longer.draws <= settings.draws:
            return False
        try:
            replace(self.plan, settings=longer).check_disk(self.folder)
        except InputError as refusal:
            log.warning(f"The run would go on to {longer.draws:,} draws, but cannot. {refusal}")
            return False
        log.info(f"{reason}; going on to {longer.draws:,} draws.")
        self.store.commit(self.store.progress, longer)
        return True

    def _sample(self, settings: Settings) -> None:
        """Run to the last iteration, or until a signal asks to stop. Stretches end where a file of draws is full."""
        depth = chunk_depth(self.store.chain_genes)
        stretch = 1
        progress = IterationProgress(self.iteration, settings.iterations, settings.warmup, settings.one_pass)
        with closing(progress):
            while self.iteration < settings.iterations and not self.stopper.asked:
                draws_when_full = (self.written_draws // depth + 1) * depth
                buffer_full = settings.iterations_for(min(settings.draws, draws_when_full))
                iterations = min(stretch, buffer_full - self.iteration)
                started = time.monotonic()
                self.genes.advance(self.chains, iterations)
                seconds_per_iteration = (time.monotonic() - started) / iterations
                if self.iteration == buffer_full:
                    self._write_draws(settings)
                progress.show(self.iteration)
                if time.monotonic() + seconds_per_iteration > self.checkpoint_due:
                    self._checkpoint(settings)
                    if self.iteration < settings.iterations and self.genes.could_grow():
                        self._restore()
                    self.checkpoint_due = time.monotonic() + self.checkpoint_interval
                stretch_seconds = min(_STRETCH_SECONDS, self.checkpoint_due - time.monotonic())
                stretch = max(1, int(stretch_seconds / max(seconds_per_iteration, 1e-6)))
        if self.stopper.asked:
            self._checkpoint(settings)
        else:
            self.store.commit_chain(self.written_draws, self.store.progress.checkpoint)

    def _write_draws(self, settings: Settings) -> None:
        """Draws that were committed before the chains had to start again are not written twice."""
        draws = slice(self.written_draws, settings.draws_after(self.iteration))
        taken = [chain.take_draws() for chain in self.chains]
        if draws.stop > draws.start:
            self.genes.call("flush", draws)
            count = draws.stop - draws.start
            for name in settings.hyper_names:
                values = np.array([[draw[name] for draw in chain[-count:]] for chain in taken])
                self.store.write(f"posterior/{name}", np.s_[:, draws], values)
            self.written_draws = draws.stop

    def _checkpoint(self, settings: Settings) -> None:
        """Draws, then state, then the one small write that makes both count."""
        if self.iteration == self.store.progress.checkpoint:
            return
        started = time.monotonic()
        self._write_draws(settings)
        folder = checkpoints.folder_of(self.folder, self.iteration)
        try:
            folder.make_folder()
            self.genes.call("save", folder)
            checkpoints.write_chains(folder, [chain.state() for chain in self.chains])
        except OSError:
            checkpoints.remove_all_but(self.folder, self.store.progress.checkpoint)
            raise
        self.store.commit_chain(self.written_draws, self.iteration)
        checkpoints.remove_all_but(self.folder, self.iteration)
        seconds = time.monotonic() - started
        self.checkpoint_seconds += seconds
        self.checkpoint_interval = self.plan.resources.checkpoint_every or _interval_for(seconds)
