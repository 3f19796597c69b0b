"""From a request to the stores of its runs: one, or one for each question."""

import json
import logging
from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from bader_stream.base.errors import InputError
from bader_stream.base.remote.path import Location, as_location
from bader_stream.base.wording import flag
from bader_stream.engine.machine import available_memory
from bader_stream.engine.plan import PROCESS_BYTES, Plan, Size, make_plan
from bader_stream.experiment.parts import Part, parts_of
from bader_stream.model.design import Design
from bader_stream.model.priors import PAIRED_RHO
from bader_stream.options.declared import Destination, Messages, Resources
from bader_stream.options.requests import CheckRequest, FitRequest, values_of
from bader_stream.options.settings import Settings
from bader_stream.reading.gene_sets.sources import open_gene_sets
from bader_stream.store import folder as folders
from bader_stream.store import several, written
from bader_stream.store.folder_names import folder_name
from bader_stream.store.metadata import RunMetadata

log = logging.getLogger(__name__)

_LIBRARIES_FOR_RHO = 8
_PATH_ARGUMENTS = ("counts", "samples", "control_genes", "gene_sets", "tx2gene", "offsets", "lengths", "gene_names")


def _hides_rho(design: Design) -> bool:
    """Pairs show only the sum of two variances, and hidden factors may leave little of either."""
    own = design.regression
    return bool(own and (own.paired or (own.hidden and design.libraries - design.effects < _LIBRARIES_FOR_RHO)))


def plan_for(metadata: RunMetadata, settings: Settings, resources: Resources) -> Plan:
    """Its settings are the run's: the given ones, fitted to the design."""
    if metadata.offsets and settings.sampler == "paper":
        raise InputError(f"The paper's sampler has no offsets for lengths. Leave out {flag('sampler', 'paper')}.")
    settings = replace(
        settings, learns_wide_share=metadata.usage and settings.model == "robust" and "sigma_gamma" not in settings.fix
    )
    if metadata.question:
        if "rho" in settings.fix:
            raise InputError(
                f"With {flag('design')} a gene has one dispersion, so there is no rho. Leave it out of {flag('fix')}."
            )
        settings = replace(settings, dispersions=1, coefficients=metadata.design.joint)
    elif _hides_rho(metadata.design) and settings.dispersion == "trended" and "rho" not in settings.fix:
        log.info(
            "These libraries cannot show how alike the two groups' dispersions are, so their correlation is fixed "
            f"at {PAIRED_RHO}. {flag('fix', 'rho=X')} chooses another."
        )
        settings = replace(settings, fix=settings.fix | {"rho": PAIRED_RHO})
    return make_plan(Size.of(metadata), settings, resources)


def _written_down(request: FitRequest) -> dict[str, Any] | None:
    """The arguments with absolute paths, if they can be written down.

    A table in memory or a pipe cannot. Nor can a formula, which must never be evaluated from a run's folder.
    """

    def plain(name: str, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [plain(name, item) for item in value]
        if name in _PATH_ARGUMENTS and value is not None:
            path = as_location(value).absolute()
            if isinstance(path, Path) and not (path.is_file() or path.is_dir()):
                raise TypeError
            return str(path)
        return value

    given_again = {own.name for kind in (Resources, Destination, Messages) for own in fields(kind)}
    arguments = {name: value for name, value in values_of(request, FitRequest).items() if name not in given_again}
    try:
        return (
            None
            if request.has_design
            else json.loads(json.dumps({name: plain(name, value) for name, value in arguments.items()}))
        )
    except TypeError:
        return None


def parts(request: CheckRequest, scratch: Path | None, left_out: dict[str, str]) -> Generator[Part]:
    """Sums of cells may take a third of what Python leaves of the budget."""
    room = (request.memory_bytes or available_memory()) - PROCESS_BYTES if request.pseudobulk else 0
    return parts_of(request.counts, request.samples, request, scratch, room // 3, left_out)


def run(request: FitRequest, folder: Location) -> None:
    """Store the counts for every run, and only then sample, so that `resume` can finish them all."""
    settings, report = Settings.of(request), request.report if request.no_report is None else not request.no_report
    opened = None if request.gene_sets is None else open_gene_sets(request.gene_sets, request.encoding)
    index, stopper = several.Index({}, {}, report), None
    plans: dict[str, Plan] = {}
    with ExitStack() as stack:
        for wish, title, experiment in stack.enter_context(
            closing(parts(request, folders.local_disk(folder), index.left_out))
        ):
            if experiment.comparison.matrix and not experiment.metadata.question:
                from bader_stream.experiment.designs.questions import nothing_asked

                raise nothing_asked(experiment.comparison.matrix)
            plan = plan_for(experiment.metadata, settings, request)
            # This takes most of a second to import, so faults in the input are reported first.
            from bader_stream.api import running

            name = wish and folder_name(wish, list(plans))
            own = folder / name if name else folder
            sets = None if opened is None else running.checked_gene_sets(opened, experiment)
            plan.check_disk(own)
            usage = experiment.metadata.usage
            if name:
                several.check_replaceable(folder, report)
                written.check_removable(folder)
            running.check_room(own, request.overwrite, usage=usage, gene_sets=sets is not None, report=report)
            if stopper is None:
                stopper = stack.enter_context(running.writing(folder))
                folders.check_free(folder, request.overwrite)
            with ExitStack() as inner:
                if name:
                    inner.enter_context(folders.locked(own))
                several.remove_index(own)
                running.start(own, experiment, plan.settings, report, sets, None if name else _written_down(request))
            plans[name], index.runs[name] = plan, title
        assert stopper
        del experiment
        if "" in plans:
            running.finish(folder, stopper, plans[""])
        else:
            several.replace_index(folder, index)
            running.finish_several(folder, index, lambda own: running.finish(own, stopper, plans[own.name]))
