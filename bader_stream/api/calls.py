"""Check, fit, resume and open."""

import atexit
import importlib
import logging
import shutil
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from bader_stream.api.result_types import with_result_types
from bader_stream.base.console import speaking
from bader_stream.base.errors import InputError, StoreError
from bader_stream.base.wording import flag, in_shell, resume_call
from bader_stream.model.priors import MODELS
from bader_stream.options.declared import PathLike, Resources
from bader_stream.options.inputs import DesignOptions
from bader_stream.options.keywords import takes
from bader_stream.options.requests import CheckRequest, FitRequest, OneGroupRequest, ResumeRequest, values_of
from bader_stream.options.settings import Settings
from bader_stream.storage.faults import MissingOrForbidden
from bader_stream.storage.location import Location
from bader_stream.storage.urls import as_location
from bader_stream.store import folder as folders
from bader_stream.store.several import read_index

if TYPE_CHECKING:
    import xarray as xr

    from bader_stream.api.fit import Fit
    from bader_stream.api.fits import Fits
    from bader_stream.api.result_types import FitOrFits
    from bader_stream.posterior.executor import Executor

log = logging.getLogger(__name__)


@takes(CheckRequest)
def check(request: CheckRequest) -> dict[str, Any]:
    """Read the input as `fit` would, without sampling.

    Returns
    -------
    dict
        How the input was read, and the `plan`. With a design, also its `design_columns` and `questions`; with `by`, its
        `fits` and those `not_fitted`. The rest is then that of the first fit.

    Examples
    --------
    >>> bs.check("counts.tsv", "samples.csv", reference="untreated")["plan"]
    """
    from bader_stream.api.starting import parts, plan_for

    settings = Settings.of(request)
    left_out: dict[str, str] = {}
    with speaking(request.quiet):
        runs = []
        matrices = []
        for part in parts(request, None, left_out):
            runs.append(part.experiment.metadata)
            matrices.append(part.experiment.comparison.matrix)
        # The last part holds its counts, which the plan should not find in memory.
        del part
        first = runs[0]
        matrix = matrices[0]
        description = first.as_dict()
        description["plan"] = plan_for(first, settings, request).as_dict()
    if matrix:
        questions = [run.contrast for run in runs if run.contrast.formula and run.subset == first.subset]
        description["design"] = matrix.formula
        description["design_columns"] = matrix.names
        description["questions"] = [{"name": question.name, "words": question.words} for question in questions]
    if request.by:
        description["fits"] = [run.title for run in runs]
        description["not_fitted"] = left_out
    return description


@with_result_types
@takes(FitRequest)
def fit(request: FitRequest) -> "Fit | Fits":
    """Sample the posterior, and write the run to the folder `out`. Without one, the run lasts until Python exits.

    The options are those of `bader-stream run`.

    Returns
    -------
    Fit or Fits
        The finished run, or a `Fits` with `by` or several questions.

    Examples
    --------
    >>> fit = bs.fit("counts.tsv", "samples.csv", reference="untreated", out="run")
    >>> fit.top(5)
    """
    from bader_stream.api import starting

    # Bad settings are refused before any folder is made.
    Settings.of(request)
    out = request.out
    if out is None:
        out = tempfile.mkdtemp(prefix="bader-stream-")
        atexit.register(shutil.rmtree, out, ignore_errors=True)
    folder = as_location(out)
    adds = request.add and folders.holds_fits(folder)
    folders.check_free(folder, request.overwrite or adds)
    with speaking(request.quiet):
        starting.run(request, folder, adds=adds)
        return _finished(folder, request)


@takes(OneGroupRequest)
def fit_one_group(request: OneGroupRequest) -> "xr.Dataset":
    """Fit libraries that are all replicates of each other, as in the paper's section 3.1.

    The options for groups, and `keep`, have no use here.

    Returns
    -------
    xarray.Dataset
        Lazy draws of `mu`, `alpha`, `psi0` and `tau`.

    Examples
    --------
    >>> draws = bs.fit_one_group("counts.tsv")
    >>> draws.alpha.mean(["chain", "draw"]).compute()
    """
    if request.model is not None and MODELS[request.model].learns_weights:
        raise InputError(f"One group has no changes for {flag('model', request.model)} to learn from. Leave it out.")
    # With no library in B, γ follows its prior and touches nothing else, so that prior may be anything.
    fix = {"pi": 0.01, "sigma_gamma": 0.1} | Settings.of(request).model.fix
    overrides: dict[str, Any] = {"one_group": True, "keep": "all", "report": False, "fix": fix}
    arguments = values_of(request, OneGroupRequest) | overrides
    draws = fit(**arguments).draws
    return draws[["mu_a", "alpha_a", "psi0", "tau"]].rename(mu_a="mu", alpha_a="alpha").drop_attrs()


@takes(ResumeRequest)
def resume(request: ResumeRequest) -> "FitOrFits":
    """Finish an interrupted run, or extend one. The limits may differ from the first run's.

    Returns
    -------
    Fit or Fits
        The run, or a `Fits` for a folder of several runs.

    Examples
    --------
    >>> fit = bs.resume("run", draws=4000)
    """
    from bader_stream.api import running

    folder = _run_folder(request.path)
    with speaking(request.quiet):
        _finish_replacement(folder)
        saved_arguments = _saved_arguments(folder)
        if folders.holds_request(folder):
            return _start_again(folder, saved_arguments, request)
        index = read_index(folder)
        if not index:
            _require_store(folder)
        with running.writing(folder) as stopper:
            if index:
                running.finish_several(folder, index, lambda subfolder: running.resume_run(subfolder, stopper, request))
            else:
                running.resume_run(folder, stopper, request)
        return _finished(folder, request)


def _finish_replacement(folder: Location) -> None:
    """Complete a change of the folder's runs that was cut short, unless a saved request is left to redo it."""
    from bader_stream.api import replacing, running

    if not folders.holds_replacement(folder):
        return
    with running.writing(folder):
        if not replacing.finish_pending(folder) and not folders.holds_request(folder):
            raise StoreError(
                f"The run in {folder} was stopped before all its counts were stored. Start it again as you did before, "
                f"with {flag('overwrite', True)}."
            )


def _saved_arguments(folder: Location) -> dict[str, Any]:
    """The arguments of `fit` that a run saves until its counts are stored.

    A formula can run Python, so one that is found in a run's folder is refused.
    """
    arguments = folders.document(folder / folders.REQUEST)
    if any(arguments.get(option.name) is not None for option in fields(DesignOptions)):
        raise StoreError(f"{folder / folders.REQUEST} has a design, which no run writes there. Remove it.")
    return arguments


def _start_again(folder: Location, saved_arguments: dict[str, Any], request: ResumeRequest) -> "FitOrFits":
    log.info("The run was stopped before its counts were stored; reading them again.")
    arguments = saved_arguments | values_of(request, Resources)
    if request.draws:
        arguments["draws"] = request.draws
    return fit(**arguments, out=str(folder), overwrite=True, quiet=request.quiet)


def _require_store(folder: Location) -> None:
    """Refuse a folder that holds no readable run, before its lock is taken."""
    from bader_stream.store.run_store import RunStore

    if (folder / folders.WORK).is_dir() and not (folder / folders.STORE).exists():
        raise StoreError(f"The run in {folder} was stopped before it began. Start it again as you did before.")
    RunStore(folder / folders.STORE)


def _finished(folder: Location, resources: Resources) -> "Fit | Fits":
    """Open the run that has just ended, and log its warnings. Its queries keep the run's limits and client."""
    from bader_stream.posterior.executor import Executor

    result = load(folder, Executor(resources.threads, resources.memory_bytes, resources.client))
    # The command's summary has the warnings too, so a terminal would show each twice.
    summary_is_shown = in_shell() and log.isEnabledFor(logging.INFO) and sys.stdout.isatty()
    if not summary_is_shown:
        for name, run in fits_by_name(result).items():
            _log_warnings(name, run)
    return result


def _log_warnings(name: str, run: "Fit") -> None:
    prefix = f"{name}: " if name else ""
    for warning in run.warnings:
        # Those about the input were given when it was read.
        if warning not in run.store.metadata.warnings:
            log.warning(prefix + warning)


def fits_by_name(result: "Fit | Fits") -> Mapping[str, "Fit"]:
    """Each run under the name of its subfolder. A lone run has the empty name."""
    if isinstance(result, Mapping):
        return result
    return {"": result}


def _run_folder(path: PathLike | Location) -> Location:
    """Users may give the store in place of the folder that holds it."""
    folder = as_location(path)
    if folder.name == folders.STORE and not folders.holds_run(folder):
        return folder.parent
    return folder


def open(path: PathLike, *, threads: int | None = None, client: Any = None) -> "FitOrFits":
    """Open a stored run, finished or not. No draws are read, and only committed ones are shown.

    Parameters
    ----------
    path : str or path
        The run's folder, or its URL.
    threads : int, optional
        The most threads that queries use. By default, the cores that this process may use.
    client : distributed.Client, optional
        Its workers read the draws for queries, for as long as it is open.

    Returns
    -------
    Fit or Fits
        The run, or a `Fits` for a folder of several runs.

    Examples
    --------
    >>> fit = bs.open("run", threads=4)
    """
    from bader_stream.posterior.executor import Executor

    executor = Executor(threads).with_client(client)
    # Xarray takes most of a second to import. Paying that here keeps the first query as quick as the next.
    importlib.import_module("bader_stream.posterior.draws")
    return load(path, executor)


def load(path: PathLike | Location, executor: "Executor | None" = None) -> "Fit | Fits":
    """`open`, for callers that will not need xarray."""
    from bader_stream.api.fit import Fit
    from bader_stream.api.fits import Fits
    from bader_stream.posterior.executor import ALL_CORES

    executor = executor or ALL_CORES
    folder = _run_folder(path).absolute()
    try:
        return Fit(folder, executor)
    except (StoreError, MissingOrForbidden):
        index = read_index(folder)
        if index:
            return Fits(folder, index, executor)
        if folders.holds_replacement(folder):
            raise StoreError(
                f"New runs are being put into {folder}, so it has no results yet. "
                f"If that was stopped, finish it: {resume_call(folder)}"
            ) from None
        raise
