"""Take a stored run from its start to its summaries."""

import logging
import time
from dataclasses import asdict, replace

import numpy as np

from bader_stream.console import Progress
from bader_stream.engine.local import LocalGenes
from bader_stream.engine.plan import Plan
from bader_stream.model.chain import HyperChain
from bader_stream.model.priors import Hyper
from bader_stream.posterior import summarise
from bader_stream.posterior.convergence import summarise_hyper
from bader_stream.store.run_store import RunStore, chunk_depth

log = logging.getLogger(__name__)

_STRETCH_SECONDS = 0.5


class Sampling:
    """The chains advance in stretches of about half a second. All writing happens between stretches."""

    def __init__(self, store: RunStore, plan: Plan) -> None:
        self.store = store
        self.settings = store.settings
        self.genes = LocalGenes(store, plan)
        self.chains = [HyperChain(number, store.genes, self.settings) for number in range(self.settings.chains)]
        self.written = 0

    @property
    def iteration(self) -> int:
        return self.chains[0].iteration

    def run(self) -> None:
        self.genes.start()
        while True:
            self._sample()
            hyper = summarise_hyper(self.store.hyper_draws(), self.settings)
            if self.settings.draws >= self.settings.most_draws or all(row["converged"] for row in hyper.values()):
                break
            self.settings = replace(self.settings, draws=2 * self.settings.draws)
            log.info(f"The hyperparameters have not converged yet; going on to {self.settings.draws:,} draws.")
            self.store.make_room(self.settings)
            self.store.commit(settings=asdict(self.settings))
        summarise.prepare(self.store)
        self.genes.summarise(self.settings)
        self.store.commit(hyperparameters=hyper, summarised=True)

    def _sample(self) -> None:
        settings, depth = self.settings, chunk_depth(self.store.genes)
        progress = Progress(self.iteration, settings.iterations, settings.warmup)
        stretch = 1
        try:
            while self.iteration < settings.iterations:
                buffer_full = settings.iterations_for(min(settings.draws, (self.written // depth + 1) * depth))
                iterations = min(stretch, buffer_full - self.iteration)
                started = time.perf_counter()
                self.genes.advance(self.chains, iterations)
                stretch = max(1, int(iterations * _STRETCH_SECONDS / (time.perf_counter() - started)))
                if self.iteration == buffer_full:
                    self._write_draws()
                    self.store.commit(committed_draws=self.written)
                progress.show(self.iteration)
        finally:
            progress.close()

    def _write_draws(self) -> None:
        draws = slice(self.written, self.settings.draws_after(self.iteration))
        self.genes.flush(draws)
        hyper = np.array([chain.take_draws() for chain in self.chains])
        for index, name in enumerate(Hyper._fields):
            self.store.write(f"posterior/{name}", np.s_[:, draws], hyper[..., index])
        self.written = draws.stop
