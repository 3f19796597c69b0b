"""After the pilot: take each column of the store through all its iterations, once."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial

from bader_stream.base.console import GeneProgress
from bader_stream.base.tasks import run_tasks
from bader_stream.engine.column import ColumnSampler
from bader_stream.engine.plan import Share
from bader_stream.engine.stopping import Stopper
from bader_stream.store.run_store import RunStore
from bader_stream.store.summaries import genes_summarised, unsummarised_columns

SampleColumns = Callable[[list[slice], Callable[[slice], None]], None]
"""Samples the columns, on threads or on a cluster, and reports each one that is finished."""


def sample_on_threads(
    store: RunStore, share: Share, stopper: Stopper, columns: list[slice], report: Callable[[slice], None]
) -> None:
    """A signal gives up the columns that are under way."""
    sampler = ColumnSampler(store, share, stopper.check)

    def task(column: slice) -> None:
        sampler.sample(column)
        report(column)

    with stopper.patient():
        run_tasks([partial(task, column) for column in columns], share.threads)


def run_pass(store: RunStore, sample_columns: SampleColumns) -> None:
    """Sample the columns that are not yet finished. Only then do the draws count as committed."""
    with closing(GeneProgress(genes_summarised(store), store.genes)) as progress:
        sample_columns(unsummarised_columns(store), lambda column: progress.add(column.stop - column.start))
    store.commit(replace(store.progress, committed_draws=store.settings.draws, summarised=True))
