"""From a request to the stores of its runs: one, or one for each question."""

import json
import logging
import shutil
from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bader_stream.api.specifying import settings_for
from bader_stream.base.errors import InputError, StoreError
from bader_stream.base.machine import available_memory
from bader_stream.base.wording import flag, quoted, resume_call
from bader_stream.engine.plan import PROCESS_BYTES, Plan, Size, make_plan, size_text
from bader_stream.engine.stopping import Stopper
from bader_stream.experiment.assembly import Experiment
from bader_stream.experiment.parts import Part, parts_of
from bader_stream.options.declared import Destination, Messages, Resources
from bader_stream.options.requests import CheckRequest, FitRequest, ResumeRequest, values_of
from bader_stream.options.settings import Settings
from bader_stream.reading.gene_sets.sources import open_gene_sets
from bader_stream.storage.location import Location
from bader_stream.storage.urls import as_location
from bader_stream.store import folder as folders
from bader_stream.store import several, written
from bader_stream.store.folder_names import folder_name
from bader_stream.store.metadata import RunMetadata

if TYPE_CHECKING:
    from bader_stream.api.adding import StoredFits
    from bader_stream.api.replacing import Replacement, Stage
    from bader_stream.api.running import RequestedGeneSets

log = logging.getLogger(__name__)

_PATH_ARGUMENTS = ("counts", "samples", "control_genes", "gene_sets", "tx2gene", "offsets", "lengths", "gene_names")


def plan_for(metadata: RunMetadata, asked: Settings, resources: Resources) -> Plan:
    """The plan of one run. It holds the run's settings, which are the `asked` ones completed for its design."""
    return make_plan(Size.of(metadata), settings_for(asked, metadata), resources)


def _written_down(request: FitRequest) -> dict[str, Any] | None:
    """The arguments with absolute paths, if they can be written down.

    A table in memory or a pipe cannot. Nor can a formula, which must never be evaluated from a run's folder.
    """

    def plain(name: str, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [plain(name, item) for item in value]
        if name in _PATH_ARGUMENTS and value is not None:
            path = as_location(value).absolute()
            if path.on_disk and not (path.is_file() or path.is_dir()):
                raise TypeError
            return str(path)
        return value

    if request.has_design:
        return None
    given_again = {field.name for kind in (Resources, Destination, Messages) for field in fields(kind)}
    arguments = {name: value for name, value in values_of(request, FitRequest).items() if name not in given_again}
    try:
        return json.loads(json.dumps({name: plain(name, value) for name, value in arguments.items()}))
    except TypeError:
        return None


def parts(request: CheckRequest, scratch: Path | None, left_out: dict[str, str]) -> Generator[Part]:
    """Sums of cells may take a third of what Python leaves of the budget."""
    room = (request.memory_bytes or available_memory()) - PROCESS_BYTES if request.pseudobulk else 0
    settings = Settings.of(request)

    def check_size(metadata: RunMetadata) -> None:
        """Refuse too little memory."""
        make_plan(Size.of(metadata), settings, request)

    return parts_of(request.counts, request.samples, request, scratch, room // 3, left_out, settings.model, check_size)


def _check_disk_for_all(folder: Path, plans: list[Plan], freed: list[Path]) -> None:
    """Refuse a disk that cannot hold all runs together. They are sampled in turn, and each may keep one checkpoint."""
    passing = [plan.disk()["scratch"] + plan.checkpoint_bytes for plan in plans]
    needed = sum(sum(plan.disk().values()) for plan in plans) - sum(passing) + max(passing)
    room = shutil.disk_usage(folder).free + sum(map(folders.bytes_in, freed))
    if needed > room:
        raise InputError(
            f"The {len(plans)} runs need up to {size_text(needed)} of disk together, and {folder} has room for "
            f"{size_text(room)}. Free some space, choose another disk, or keep fewer draws ({flag('draws')}, "
            f"{flag('keep')})."
        )


class _Runs:
    """The runs of one request, as their counts are stored. A single run is in `folder` itself, and has the name ""."""

    def __init__(self, request: FitRequest, folder: Location, stack: ExitStack) -> None:
        """The folder is locked from the first write until `stack` closes."""
        self.request = request
        self.folder = folder
        self.stack = stack
        self.settings = Settings.of(request)
        self.report = request.report if request.no_report is None else not request.no_report
        self._opened_sets = None if request.gene_sets is None else open_gene_sets(request.gene_sets, request.encoding)
        self.index = several.Index({}, {}, self.report)
        self.plans: dict[str, Plan] = {}
        self.may_hold_runs = request.overwrite
        self.can_resume = False
        """Whether `resume` would go on with this request, and not with the folder's earlier runs."""

    @cached_property
    def stopper(self) -> Stopper:
        """Its first use locks the folder."""
        from bader_stream.api import replacing, running

        stopper = self.stack.enter_context(running.writing(self.folder, lambda: self.can_resume))
        folders.check_free(self.folder, self.may_hold_runs)
        replacing.finish_pending(self.folder)
        return stopper

    @cached_property
    def gene_sets(self) -> "RequestedGeneSets | None":
        from bader_stream.api.running import RequestedGeneSets

        return None if self._opened_sets is None else RequestedGeneSets(self._opened_sets)

    @cached_property
    def stage(self) -> "Stage":
        from bader_stream.api import replacing

        self.stopper.check()
        return self.stack.enter_context(replacing.staging(self.folder))

    def _name_for(self, wished_name: str, experiment: Experiment, plan: Plan) -> str | None:
        """The name of the part's folder, or None if it is not to be fitted."""
        return folder_name(wished_name, list(self.plans)) if wished_name else ""

    def add(self, wished_name: str, title: str, experiment: Experiment) -> None:
        """Check all that can be refused, and then stage the counts."""
        if experiment.asks_nothing:
            from bader_stream.sheet.designs.questions import nothing_asked

            assert experiment.comparison.matrix
            raise nothing_asked(experiment.comparison.matrix)
        plan = plan_for(experiment.metadata, self.settings, self.request)
        # This takes most of a second to import, so faults in the input are reported first.
        from bader_stream.api import running

        name = self._name_for(wished_name, experiment, plan)
        if name is None:
            return
        run_folder = several.run_folder(self.folder, name)
        sets = self.gene_sets.checked_for(experiment) if self.gene_sets else None
        plan.check_disk(run_folder)
        if name:
            several.check_replaceable(self.folder, self.report)
        usage = experiment.metadata.usage
        running.check_room(
            run_folder, self.request.overwrite, usage=usage, gene_sets=sets is not None, report=self.report
        )

        stage = self.stage
        if not name:
            self._save_request()
        stage.add(name, experiment, plan.settings, self.report, sets)
        self.plans[name] = plan
        self.index.runs[name] = title

    def _save_request(self) -> None:
        """Let `resume` start again from the input, should the store never be finished."""
        arguments = _written_down(self.request)
        if arguments is None:
            folders.remove_request(self.folder)
            return
        (self.folder / folders.REQUEST).write_bytes(json.dumps(arguments).encode())
        self.can_resume = True

    def _replaced_names(self) -> set[str]:
        earlier = several.read_index(self.folder)
        return {"", *self.plans, *(earlier.runs if earlier else ())}

    def _check_disk(self) -> None:
        """The staged stores and the runs that go count as free."""
        path = self.folder.on_disk
        if path and len(self.plans) > 1:
            freed = [path / name / part for name in self._replaced_names() for part in (folders.STORE, folders.WORK)]
            _check_disk_for_all(path, list(self.plans.values()), freed or [path / folders.INCOMING])

    def _commit(self, replacement: "Replacement") -> None:
        """A signal waits until the staged runs are in their places."""
        from bader_stream.api import replacing

        with self.stopper.patient():
            self.can_resume = True
            replacing.commit(self.stage, replacement)

    def finish(self) -> None:
        """Put the staged runs in their places, and sample them."""
        from bader_stream.api import replacing, running

        stopper = self.stopper
        index = None if "" in self.plans else self.index
        self._check_disk()
        self._commit(replacing.prepare(self.stage, index))
        if index:
            running.finish_several(self.folder, index, lambda run: running.finish(run, stopper, self.plans[run.name]))
        else:
            running.finish(self.folder, stopper, self.plans[""])


class _AddedRuns(_Runs):
    """Those runs of a request that a folder of fits lacks."""

    def __init__(self, request: FitRequest, folder: Location, stack: ExitStack) -> None:
        super().__init__(request, folder, stack)
        self.may_hold_runs = True
        self.subsets: set[str] = set()
        """The values of `by` that the request can fit."""

    @cached_property
    def stored(self) -> "StoredFits":
        from bader_stream.api.adding import StoredFits

        self.stopper.check()
        if folders.holds_replacement(self.folder) or folders.holds_request(self.folder):
            raise StoreError(
                f"The run in {self.folder} was stopped before its counts were stored, so nothing can be added to it. "
                f"Finish it first: {resume_call(self.folder)}"
            )
        return StoredFits(self.folder)

    def _taken(self) -> list[str]:
        return [*self.folder.names(), *self.stored.stores, *self.plans]

    def _name_for(self, wished_name: str, experiment: Experiment, plan: Plan) -> str | None:
        from bader_stream.api.adding import full_name

        metadata = experiment.metadata
        self.stored.check_belongs(experiment, plan.settings, hidden_is_auto=self.request.hidden_factors == "auto")
        self.subsets.add(metadata.subset)
        if self.stored.answers(metadata):
            log.info(f"{self.folder} already has {quoted(metadata.title)}.")
            return None
        is_free = bool(wished_name) and folder_name(wished_name, self._taken()) == folder_name(wished_name, [])
        return folder_name(wished_name if is_free else full_name(metadata), self._taken())

    def _replaced_names(self) -> set[str]:
        return set()

    def _joint_index(self) -> tuple[several.Index, str]:
        """The index of the stored and the new runs, and the subfolder to which a single stored run moves, if any."""
        from bader_stream.api.adding import full_name

        earlier = self.stored.index
        if earlier is None:
            single = self.stored.stores[""].metadata
            moved = folder_name(full_name(single), self._taken())
            return several.Index({moved: single.title} | self.index.runs, self.index.left_out, self.report), moved
        fitted = self.subsets | {store.metadata.subset for store in self.stored.stores.values()}
        reasons = earlier.left_out | self.index.left_out
        left_out = {value: reason for value, reason in reasons.items() if value not in fitted}
        report = self.report or written.is_ours(self.folder, folders.REPORT)
        return several.Index(earlier.runs | self.index.runs, left_out, report), ""

    def _finish_one(self, run: Location) -> None:
        """A stored run that is finished is left alone."""
        from bader_stream.api import running
        from bader_stream.store.run_store import RunStore

        if run != self.folder and run.name in self.plans:
            running.finish(run, self.stopper, self.plans[run.name])
        elif not RunStore(run / folders.STORE).progress.finished:
            running.resume_run(run, self.stopper, ResumeRequest(str(run), **values_of(self.request, Resources)))

    def finish(self) -> None:
        from bader_stream.api import replacing, running

        index = self.stored.index
        if self.plans:
            index, moved = self._joint_index()
            self._check_disk()
            self._commit(replacing.prepare_to_add(self.stage, index, moved))
        self.can_resume = True
        if index:
            running.finish_several(self.folder, index, self._finish_one)
        else:
            self._finish_one(self.folder)


def run(request: FitRequest, folder: Location, *, adds: bool = False) -> None:
    """Stage the counts for every run, and only then replace and sample, so that `resume` can finish them all."""
    with ExitStack() as stack:
        runs = (_AddedRuns if adds else _Runs)(request, folder, stack)
        for part in stack.enter_context(closing(parts(request, folder.scratch_folder(), runs.index.left_out))):
            runs.add(*part)
            del part  # Its counts need not stay in memory while sampling.
        runs.finish()
