"""Sample a stored run: by the joint chain, or by a pilot and then one pass; on threads, or on a cluster."""

import logging
from contextlib import closing
from dataclasses import replace
from functools import partial

from bader_stream.engine.local import LocalGenes
from bader_stream.engine.one_pass import run_pass, sample_on_threads
from bader_stream.engine.plan import Plan, with_choice
from bader_stream.engine.sampling import Sampling
from bader_stream.engine.stopping import Stopper
from bader_stream.estimation import noise_trend
from bader_stream.estimation.sample import sample_genes
from bader_stream.model.batches import row_batches
from bader_stream.store.inputs import read_genes
from bader_stream.store.run_store import RunStore

log = logging.getLogger(__name__)


def _on_threads(store: RunStore, plan: Plan, stopper: Stopper) -> None:
    if not store.progress.pilot_finished:
        Sampling(store, plan, LocalGenes(store, plan.share), stopper).run()
    if plan.pass_share:
        run_pass(store, partial(sample_on_threads, store, plan.pass_share, stopper))


def _on_a_cluster(store: RunStore, plan: Plan, stopper: Stopper) -> None:
    from bader_stream.engine.cluster import ClusterGenes, holds_state
    from bader_stream.engine.cluster_pass import ClusterPass
    from bader_stream.engine.connecting import connected
    from bader_stream.engine.roster import Roster

    with connected(plan) as client, closing(Roster(client, store, plan)) as roster:
        if plan.settings.pilot_genes is None:
            plan = with_choice(plan, fits=holds_state(plan, roster))
            plan.check_disk(store.path.parent)
            store.commit(store.progress, plan.settings)
            log.info(plan)
        if not store.progress.pilot_finished:
            with closing(ClusterGenes(store, plan, roster)) as genes:
                Sampling(store, plan, genes, stopper).run()
        if plan.pass_share:
            run_pass(store, ClusterPass(store, plan, roster).sample)


def _estimate_missing_noise(store: RunStore) -> None:
    """A run that an earlier release began may lack the prior that its p-values need."""
    if store.metadata.noise is not None:
        return
    design = store.design
    batches = (read_genes(store, genes) for genes in row_batches(store.genes, design.libraries))
    noise = noise_trend.estimate(sample_genes(batches, store.genes, design.libraries), design.fitted_span)
    store.root = replace(store.root, metadata=replace(store.metadata, noise=noise))
    store.commit(store.progress)


def sample(store: RunStore, plan: Plan, stopper: Stopper) -> None:
    """Go on from where the run stands, until it is summarised."""
    _estimate_missing_noise(store)
    if plan.workers:
        _on_a_cluster(store, plan, stopper)
    else:
        _on_threads(store, plan, stopper)
