"""The life of a run's folder: start it, bring it to its end, and say how to go on if that fails."""

import errno
import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from bader_stream.api import outputs
from bader_stream.base.console import collecting_warnings
from bader_stream.base.errors import InputError, RunError
from bader_stream.base.wording import flag, quoted, resume_call
from bader_stream.engine.plan import Plan, Size, make_plan
from bader_stream.engine.run import sample
from bader_stream.engine.stopping import Stopper
from bader_stream.experiment.assembly import Experiment
from bader_stream.options.requests import ResumeRequest
from bader_stream.options.settings import Settings
from bader_stream.posterior.labels import Labels, finder
from bader_stream.reading.gene_sets import settle
from bader_stream.reading.gene_sets.grid import GeneSets
from bader_stream.reading.gene_sets.sources import OpenedGeneSets
from bader_stream.storage.faults import Refused
from bader_stream.storage.location import Location
from bader_stream.store import folder as folders
from bader_stream.store import several, written
from bader_stream.store.run_store import RunStore
from bader_stream.store.several import Index
from bader_stream.store.summaries import genes_summarised

log = logging.getLogger(__name__)


@contextmanager
def writing(folder: Location, can_resume: Callable[[], bool] = lambda: True) -> Iterator[Stopper]:
    """Hold the folder's lock, and listen for signals. Whatever ends the work early says how to go on."""

    def advice() -> str:
        if can_resume():
            return f"To go on from the last checkpoint: {resume_call(folder)}"
        return "The new run was not stored. Start it again as you did before."

    stopper = Stopper()
    has_begun = False
    try:
        with stopper.listening(), folders.locked(folder):
            has_begun = True
            yield stopper
    except Refused as refusal:
        if not has_begun:
            raise
        raise Refused(f"{refusal} {advice()}") from None
    except KeyboardInterrupt as stop:
        stop.add_note(advice())
        raise
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            cause = f"The disk that holds {folder.scratch_folder()} is full. Free some space"
        elif folders.holds_fits(folder):
            cause = f"Writing {folder} failed: {error}"
        else:
            raise
        raise RunError(f"{cause}. {advice()}") from error
    except RunError as error:
        raise RunError(f"{error} {advice()}") from None


class RequestedGeneSets:
    """The gene sets of one request. All its runs have the same genes, so the sets are read, and warned of, once."""

    def __init__(self, opened: OpenedGeneSets) -> None:
        self._opened = opened
        self._sets: GeneSets | None = None
        self._warnings: list[str] = []

    def checked_for(self, experiment: Experiment) -> GeneSets:
        """Faults in the sets should show now, not after sampling. Warnings about them are kept with the run."""
        from bader_stream.posterior.gene_sets.enrichment import matching_genes

        def labels() -> Iterator[Labels]:
            for batch in experiment.spool:
                columns = [column.to_pylist() for column in batch.labels.values()]
                yield Labels(columns, experiment.spool.is_fitted(batch))

        if self._sets is None:
            with collecting_warnings() as self._warnings:
                self._sets = settle(self._opened, finder(labels))
        matching_genes(self._sets, labels)
        # A new list, since the runs of one experiment share theirs.
        experiment.metadata = replace(experiment.metadata, warnings=[*experiment.metadata.warnings, *self._warnings])
        return self._sets


def check_room(folder: Location, overwrite: bool, *, usage: bool, gene_sets: bool, report: bool) -> None:
    """Refuse a folder in which this run would replace a user's file, or could not remove an earlier run's."""
    folders.check_free(folder, overwrite)
    written.check_replaceable(folder, outputs.names_to_write(usage=usage, gene_sets=gene_sets, report=report))
    written.check_removable(folder)


def with_draws(store: RunStore, draws: int) -> Settings:
    """The run's settings with another length, which the chains must not have passed."""
    settings = replace(store.settings, draws=draws, most_draws=draws)
    draws_at_checkpoint = math.ceil((store.progress.checkpoint - settings.warmup) / settings.thin)
    least = max(store.chain_draws, draws_at_checkpoint)
    if draws < least:
        raise InputError(
            f"The run already has {least:,} draws in each chain. {flag('draws')} is the new total; give more."
        )
    return settings


def _resuming_message(store: RunStore, settings: Settings) -> str:
    """`settings` has the length that the run is now to have."""
    if store.progress.pilot_finished and settings.draws == store.settings.draws:
        return f"Going on with {genes_summarised(store):,} of {store.genes:,} genes sampled."
    if store.progress.pilot_finished:
        return "The pilot is extended, and then every gene retraces its steps and goes on. Its draws stay as they are."
    if store.progress.checkpoint or not store.chain_draws:
        return f"Going on from iteration {store.progress.checkpoint:,}."
    return (
        "The run kept no checkpoint, so its chains warm up again and retrace their steps. Its draws stay as they are."
    )


def complete(store: RunStore, plan: Plan, stopper: Stopper) -> None:
    """Sample and summarise, unless that is done, and then write the tables and the report."""
    if plan.settings != store.settings:
        unfinished = replace(store.progress, summarised=False, tabulated=False, findings=None, finished=False)
        if plan.settings.draws != store.settings.draws:
            unfinished = replace(unfinished, pilot_finished=False)
        store.commit(unfinished, plan.settings)
    if not store.progress.summarised:
        sample(store, plan, stopper)
    outputs.write_all(store, plan.threads, plan.resources.memory_bytes)


def finish(folder: Location, stopper: Stopper, plan: Plan) -> None:
    """Show the plan, and complete the run whose counts are stored in `folder`."""
    log.info(plan)
    complete(RunStore(folder / folders.STORE), plan, stopper)


def resume_run(folder: Location, stopper: Stopper, request: ResumeRequest) -> None:
    """Finish or extend one run."""
    store = RunStore(folder / folders.STORE)
    settings = with_draws(store, request.draws) if request.draws else store.settings
    same_length = settings.draws == store.settings.draws
    folders.remove_leftovers(folder)
    if store.progress.finished and same_length and (folder / folders.RESULTS).is_file():
        log.info(f"The run is finished, with {settings.draws:,} draws in each chain. {flag('draws')} extends it.")
        return
    outputs.check_replaceable(store)
    plan = make_plan(Size.of(store.metadata), settings, request)
    plan.check_disk(folder)
    log.info(_resuming_message(store, settings))
    finish(folder, stopper, plan)


def finish_several(folder: Location, index: Index, finish_one: Callable[[Location], None]) -> None:
    """Call `finish_one` on each run's folder, under its lock, and then write the page that links them."""
    several.check_replaceable(folder, index.report)
    folders.remove_leftovers(folder)
    for number, (name, title) in enumerate(index.runs.items(), 1):
        log.info(f"Run {number} of {len(index.runs)}: {quoted(title)}.")
        with folders.locked(folder / name):
            finish_one(folder / name)
    if index.report:
        outputs.write_overview(folder, index)
    outputs.link_reports(folder, index)
