"""Check, fit, resume and open."""

import atexit
import importlib
import logging
import shutil
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, cast

from bader_stream.base.console import speaking
from bader_stream.base.errors import StoreError
from bader_stream.base.remote.path import Location, as_location
from bader_stream.base.wording import in_shell
from bader_stream.options.declared import PathLike, Resources
from bader_stream.options.inputs import DesignOptions
from bader_stream.options.keywords import takes
from bader_stream.options.requests import CheckRequest, FitRequest, OneGroupRequest, ResumeRequest, values_of
from bader_stream.options.settings import Settings, parse_fix
from bader_stream.store import folder as folders
from bader_stream.store.several import read_index

if TYPE_CHECKING:
    import xarray as xr

    from bader_stream.api.fit import Fit

log = logging.getLogger(__name__)


@takes(CheckRequest)
def check(request: CheckRequest) -> dict[str, Any]:
    """Read the input as `fit` would, without sampling. Returns how it was read, and the plan.

    With a design, also its `design_columns` and `questions`; with `by`, its `fits` and those `not_fitted`. The rest is
    then that of the first fit.
    """
    from bader_stream.api.starting import parts, plan_for

    settings = Settings.of(request)
    left_out: dict[str, str] = {}
    with speaking(request.quiet):
        abouts, matrices = zip(
            *((own.metadata, own.comparison.matrix) for *_, own in parts(request, None, left_out)), strict=True
        )
        first, matrix = abouts[0], matrices[0]
        if matrix and not first.question:
            first = replace(first, reference=first.libraries[0].group, blocks=[])
        found = first.as_dict() | {"plan": plan_for(first, settings, request).as_dict()}
    if matrix:
        questions = [own.question for own in abouts if own.question and own.subset == first.subset]
        found |= {"design": matrix.formula, "design_columns": matrix.names}
        found["questions"] = [{"name": own.name, "words": own.words} for own in questions]
    return found | ({"fits": [own.title for own in abouts], "not_fitted": left_out} if request.by else {})


@takes(FitRequest)
def fit(request: FitRequest) -> "Fit":
    """Sample the posterior, and write the run to the folder `out`. Without one, the run lasts until Python exits.

    The options are those of `bader-stream run`. With several questions, the result is a `Fits`.
    """
    from bader_stream.api import starting

    out = request.out
    Settings.of(request)
    if out is None:
        out = tempfile.mkdtemp(prefix="bader-stream-")
        atexit.register(shutil.rmtree, out, ignore_errors=True)
    folders.check_free(folder := as_location(out), request.overwrite)
    with speaking(request.quiet):
        starting.run(request, folder)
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
        first = folders.document(folder / folders.REQUEST)
        if any(first.get(option.name) is not None for option in fields(DesignOptions)):
            raise StoreError(f"{folder / folders.REQUEST} has a design, which no run writes there. Remove it.")
        if folders.holds_request(folder):
            log.info("The run was stopped before its counts were stored; reading them again.")
            if draws:
                first["draws"] = draws
            return fit(**first | values_of(request, Resources), out=str(folder), overwrite=True, quiet=request.quiet)
        if not (index := read_index(folder)):
            if (folder / folders.WORK).is_dir() and not (folder / folders.STORE).exists():
                raise StoreError(f"The run in {folder} was stopped before it began. Start it again as you did before.")
            RunStore(folder / folders.STORE)
        with running.writing(folder) as stopper:
            if index:
                running.finish_several(folder, index, lambda own: running.go_on(own, stopper, request))
            else:
                running.go_on(folder, stopper, request)
        return _finished(folder)


def _finished(folder: Location) -> "Fit":
    result = load(folder)
    # The command's summary has them too, so a terminal would show each twice.
    in_summary = in_shell() and log.isEnabledFor(logging.INFO) and sys.stdout.isatty()
    each: dict[str, Fit] = dict(result) if isinstance(result, Mapping) else {"": result}
    for name, own in () if in_summary else each.items():
        for warning in own.warnings:
            # Those about the input were given when it was read.
            if warning not in own.store.metadata.warnings:
                log.warning(f"{name}: {warning}" if name else warning)
    return result


def _run_folder(path: PathLike | Location) -> Location:
    folder = as_location(path)
    return folder.parent if folder.name == folders.STORE and not folders.holds_run(folder) else folder


def open(path: PathLike) -> "Fit":
    """Open the run in a folder or at a URL, finished or not. No draws are read, and only committed ones are shown."""
    # Xarray takes most of a second to import. Paying that here keeps the first query as quick as the next.
    importlib.import_module("bader_stream.posterior.draws")
    return load(path)


def load(path: PathLike | Location) -> "Fit":
    """`open`, for callers that will not need xarray."""
    from bader_stream.api.fit import Fit
    from bader_stream.api.fits import Fits

    folder = _run_folder(path).absolute()
    try:
        return Fit(folder)
    except StoreError:
        if index := read_index(folder):
            # Programs that ask one question, as all did before there could be several, keep their types.
            return cast("Fit", Fits(folder, index))
        raise
