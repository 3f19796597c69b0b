"""Check, fit, resume and open."""

import atexit
import importlib
import json
import logging
import shutil
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bader_stream.base.console import speaking
from bader_stream.base.errors import StoreError
from bader_stream.base.remote.path import Place, place
from bader_stream.base.wording import flag, in_shell
from bader_stream.engine.plan import Plan, Size, make_plan
from bader_stream.model.priors import PAIRED_RHO
from bader_stream.options.declared import Destination, Messages, PathLike, Resources
from bader_stream.options.keywords import takes
from bader_stream.options.requests import CheckRequest, FitRequest, OneGroupRequest, ResumeRequest, values_of
from bader_stream.options.settings import Settings, parse_fix
from bader_stream.store import folder as folders
from bader_stream.store.records import About

if TYPE_CHECKING:
    import xarray as xr

    from bader_stream.api.fit import Fit

log = logging.getLogger(__name__)

_PATH_ARGUMENTS = ("counts", "samples", "control_genes", "gene_sets")


def _plan(about: About, settings: Settings, resources: Resources) -> Plan:
    """Its settings are the run's: the given ones, with ρ fixed if the design cannot inform it."""
    blocks = about.design.blocks
    if blocks and blocks.paired and settings.dispersion == "trended" and "rho" not in settings.fix:
        log.info(
            "Blocks this small cannot show how alike the two groups' dispersions are, so their correlation is fixed "
            f"at {PAIRED_RHO}. {flag('fix', 'rho=X')} chooses another."
        )
        settings = replace(settings, fix=settings.fix | {"rho": PAIRED_RHO})
    return make_plan(Size.of(about), settings, resources)


def _written_down(request: FitRequest) -> dict[str, Any] | None:
    """The arguments with absolute paths, if they can be written down: not for a table in memory, or a pipe."""

    def plain(name: str, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [plain(name, item) for item in value]
        if name in _PATH_ARGUMENTS and value is not None:
            path = place(value).absolute()
            if isinstance(path, Path) and not (path.is_file() or path.is_dir()):
                raise TypeError
            return str(path)
        return value

    given_again = {own.name for kind in (Resources, Destination, Messages) for own in fields(kind)}
    arguments = {name: value for name, value in values_of(request, FitRequest).items() if name not in given_again}
    try:
        return json.loads(json.dumps({name: plain(name, value) for name, value in arguments.items()}))
    except TypeError:
        return None


@takes(CheckRequest)
def check(request: CheckRequest) -> dict[str, Any]:
    """Read the input as `fit` would, without sampling. Returns how it was read, and the plan."""
    from bader_stream.experiment.assembly import read_experiment

    settings = Settings.of(request)
    with speaking(request.quiet), read_experiment(request.counts, request.samples, request, None) as experiment:
        return experiment.about.as_dict() | {"plan": _plan(experiment.about, settings, request).as_dict()}


@takes(FitRequest)
def fit(request: FitRequest) -> "Fit":
    """Sample the posterior, and write the run to the folder `out`. Without one, the run lasts until Python exits.

    The options are those of `bader-stream run`.
    """
    from bader_stream.experiment.assembly import read_experiment
    from bader_stream.reading.gene_sets.sources import open_gene_sets

    settings, out = Settings.of(request), request.out
    report = request.report if request.no_report is None else not request.no_report
    if out is None:
        out = tempfile.mkdtemp(prefix="bader-stream-")
        atexit.register(shutil.rmtree, out, ignore_errors=True)
    folder = place(out)
    folders.check_free(folder, request.overwrite)

    with speaking(request.quiet), ExitStack() as stack:
        opened = None if request.gene_sets is None else open_gene_sets(request.gene_sets, request.encoding)
        with read_experiment(request.counts, request.samples, request, folders.local_disk(folder)) as experiment:
            plan = _plan(experiment.about, settings, request)
            # This takes most of a second to import, so faults in the input are reported first.
            from bader_stream.api import running

            sets = None if opened is None else running.checked_gene_sets(opened, experiment)
            running.announce(plan, folder)
            stopper = stack.enter_context(running.writing(folder))
            folders.check_free(folder, request.overwrite)
            store = running.start(folder, experiment, plan.settings, report, sets, _written_down(request))
        running.complete(store, plan, stopper)
        return _finished(folder)


@takes(OneGroupRequest)
def fit_one_group(request: OneGroupRequest) -> "xr.Dataset":
    """Fit libraries that are all replicates of each other, as in the paper's section 3.1.

    Returns lazy draws of `mu`, `alpha`, `psi0` and `tau`. The options for groups, and `keep`, have no use here.
    """
    # With no library in B, γ follows its prior and touches nothing else, so that prior may be anything.
    fix = {"pi": 0.01, "sigma_gamma": 0.1} | parse_fix(request.fix)
    own: dict[str, Any] = {"one_group": True, "keep": "all", "report": False, "fix": fix}
    draws = fit(**values_of(request, OneGroupRequest) | own).draws
    return draws[["mu_a", "alpha_a", "psi0", "tau"]].rename(mu_a="mu", alpha_a="alpha").drop_attrs()


@takes(ResumeRequest)
def resume(request: ResumeRequest) -> "Fit":
    """Finish an interrupted run, or extend one. The limits may differ from the first run's."""
    from bader_stream.api import running
    from bader_stream.store.run_store import RunStore

    folder, draws = _run_folder(request.path), request.draws
    with speaking(request.quiet):
        if (folder / folders.REQUEST).exists():
            log.info("The run was stopped before its counts were stored; reading them again.")
            first = json.loads((folder / folders.REQUEST).read_bytes()) | ({"draws": draws} if draws else {})
            return fit(**first | values_of(request, Resources), out=str(folder), overwrite=True, quiet=request.quiet)
        if (folder / folders.WORK).is_dir() and not (folder / folders.STORE).exists():
            raise StoreError(f"The run in {folder} was stopped before it began. Start it again as you did before.")
        RunStore(folder / folders.STORE)
        with running.writing(folder) as stopper:
            store = RunStore(folder / folders.STORE)
            settings = running.with_draws(store, draws) if draws else store.settings
            if (
                store.progress.finished
                and settings.draws == store.settings.draws
                and (folder / folders.RESULTS).exists()
            ):
                log.info(
                    f"The run is finished, with {settings.draws:,} draws in each chain. {flag('draws')} extends it."
                )
            else:
                plan = make_plan(Size.of(store.about), settings, request)
                folders.remove_leftovers(folder)
                running.announce(plan, folder)
                log.info(running.where_from(store))
                running.complete(store, plan, stopper)
        return _finished(folder)


def _finished(folder: Place) -> "Fit":
    result = load(folder)
    # The command's summary has them too, so a terminal would show each twice.
    in_summary = in_shell() and log.isEnabledFor(logging.INFO) and sys.stdout.isatty()
    for warning in () if in_summary else result.warnings:
        # Those about the input were given when it was read.
        if warning not in result.store.about.warnings:
            log.warning(warning)
    return result


def _run_folder(path: PathLike | Place) -> Place:
    folder = place(path)
    return folder.parent if folder.name == folders.STORE and not folders.holds_run(folder) else folder


def open(path: PathLike) -> "Fit":
    """Open the run in a folder or at a URL, finished or not. No draws are read, and only committed ones are shown."""
    # Xarray takes most of a second to import. Paying that here keeps the first query as quick as the next.
    importlib.import_module("bader_stream.posterior.draws")
    return load(path)


def load(path: PathLike | Place) -> "Fit":
    """`open`, for callers that will not need xarray."""
    from bader_stream.api.fit import Fit

    return Fit(_run_folder(path).absolute())
