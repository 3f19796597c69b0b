"""Check, fit, resume and open."""

import atexit
import importlib
import json
import logging
import os
import shutil
import tempfile
from contextlib import ExitStack
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bader_stream.console import speaking
from bader_stream.engine.plan import Plan, Size, make_plan
from bader_stream.errors import InputError, StoreError
from bader_stream.inputs.options import InputOptions
from bader_stream.model.blocks import block_columns, encode
from bader_stream.model.priors import PAIRED_RHO
from bader_stream.settings import Resources, Settings, parse_fix, whole_number
from bader_stream.store import folder as folders

if TYPE_CHECKING:
    import xarray as xr

    from bader_stream.posterior.fit import Fit

log = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]


def _sorted_options(options: dict[str, Any]) -> tuple[InputOptions, Settings, Resources]:
    rest = dict(options)

    def take(kind: type) -> Any:
        return kind(**{field.name: rest.pop(field.name) for field in fields(kind) if field.name in rest})

    reading, resources = take(InputOptions), take(Resources)
    settings = Settings.checked(**rest)
    if reading.block and settings.sampler == "paper":
        raise InputError("The paper's sampler has no --block. Leave out --sampler paper.")
    return reading, settings, resources


def _plan(about: dict[str, Any], settings: Settings, resources: Resources) -> Plan:
    """Its settings are the run's: the given ones, with ρ fixed if the design cannot inform it."""
    blocks = encode(block_columns(about))
    if blocks and blocks.paired and settings.dispersion == "trended" and "rho" not in settings.fix:
        log.info(
            "Blocks this small cannot show how alike the two groups' dispersions are, so their correlation is fixed "
            f"at {PAIRED_RHO}. --fix rho=X chooses another."
        )
        settings = replace(settings, fix=settings.fix | {"rho": PAIRED_RHO})
    return make_plan(Size.of(about), settings, resources)


def _request(arguments: dict[str, Any]) -> dict[str, Any] | None:
    """The arguments with absolute paths, if they can be written down: not for a table in memory, or a pipe."""

    def plain(name: str, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [plain(name, item) for item in value]
        if name in _PATH_ARGUMENTS and value is not None:
            path = Path(value).expanduser().absolute()
            if not (path.is_file() or path.is_dir()):
                raise TypeError
            return str(path)
        return value

    limits = {field.name for field in fields(Resources)}
    try:
        return json.loads(json.dumps({name: plain(name, v) for name, v in arguments.items() if name not in limits}))
    except TypeError:
        return None


_PATH_ARGUMENTS = ("counts", "samples", "control_genes", "gene_sets")


def check(
    counts: Any, samples: Any = None, *, reference: str | None = None, quiet: bool = False, **options: Any
) -> dict[str, Any]:
    """Read the input as `fit` would, without sampling. Returns how it was read, and the plan."""
    from bader_stream.inputs.experiment import read_experiment

    reading, settings, resources = _sorted_options({"reference": reference, **options})
    with speaking(quiet), read_experiment(counts, samples, reading, None) as experiment:
        about = experiment.description()
        return about | {"plan": _plan(about, settings, resources).as_dict()}


def fit(
    counts: Any,
    samples: Any = None,
    *,
    reference: str | None = None,
    out: PathLike | None = None,
    gene_sets: Any = None,
    report: bool = True,
    overwrite: bool = False,
    quiet: bool = False,
    **options: Any,
) -> "Fit":
    """Sample the posterior, and write the run to the folder `out`.

    `counts` has genes in rows and libraries in columns. `samples` is the sample sheet, as a path or a DataFrame.
    `options` are those of `bader-stream run`, with underscores for hyphens: `model="paper"`, `min_total=10`.
    `client` takes a `distributed.Client`. Without `out`, the run goes to a folder that lasts until Python exits.
    """
    from bader_stream.inputs.experiment import read_experiment
    from bader_stream.inputs.gene_sets import read_gene_sets

    report = not options.pop("no_report", not report)
    options["reference"] = reference
    reading, settings, resources = _sorted_options(options)
    if gene_sets is not None and not settings.variables:
        raise InputError("--gene-sets needs the draws of the fold changes, which --keep none drops. Leave one out.")
    if out is None:
        out = tempfile.mkdtemp(prefix="bader-stream-")
        atexit.register(shutil.rmtree, out, ignore_errors=True)
    folder = Path(out).expanduser()
    folders.check_free(folder, overwrite)

    with speaking(quiet), ExitStack() as stack:
        sets = None if gene_sets is None else read_gene_sets(gene_sets, reading.encoding)
        with read_experiment(counts, samples, reading, folders.nearest_existing(folder)) as experiment:
            plan = _plan(experiment.description(), settings, resources)
            # This takes most of a second to import, so faults in the input are reported first.
            from bader_stream import running

            if sets:
                running.check_gene_sets(sets, experiment)
            running.announce(plan, folder)
            stopper = stack.enter_context(running.writing(folder))
            folders.check_free(folder, overwrite)
            request = _request(
                {"counts": counts, "samples": samples, "gene_sets": gene_sets, "report": report, **options}
            )
            store = running.start(folder, experiment, plan.settings, report, sets, request)
        running.complete(store, plan, stopper)
        return _finished(folder)


def fit_one_group(counts: Any, **options: Any) -> "xr.Dataset":
    """Fit libraries that are all replicates of each other, as in the paper's section 3.1.

    Returns lazy draws of `mu`, `alpha`, `psi0` and `tau`. It takes `fit`'s options for the chains and for reading.
    """
    # With no library in B, γ follows its prior and touches nothing else, so that prior may be anything.
    fix = {"pi": 0.01, "sigma_gamma": 0.1} | parse_fix(options.pop("fix", None))
    draws = fit(counts, one_group=True, keep="all", report=False, fix=fix, **options).draws
    return draws[["mu_a", "alpha_a", "psi0", "tau"]].rename(mu_a="mu", alpha_a="alpha").drop_attrs()


def resume(path: PathLike, *, draws: int | None = None, quiet: bool = False, **limits: Any) -> "Fit":
    """Finish an interrupted run, or extend one to `draws` in each chain.

    `limits` are `threads`, `chunk_genes`, `memory`, `workers`, `scheduler`, `client` and `checkpoint_every`.
    They may differ from the first run's, and never change the draws.
    """
    from bader_stream import running
    from bader_stream.store.run_store import RunStore

    folder, resources = _run_folder(path), Resources(**limits)
    length = {} if draws is None else {"draws": whole_number("draws", draws, 1)}
    with speaking(quiet):
        if (folder / folders.REQUEST).exists():
            log.info("The run was stopped before its counts were stored; reading them again.")
            request = json.loads((folder / folders.REQUEST).read_bytes())
            return fit(**(request | length | limits), out=folder, overwrite=True, quiet=quiet)
        if (folder / folders.WORK).is_dir() and not (folder / folders.STORE).exists():
            raise StoreError(f"The run in {folder} was stopped before it began. Start it again as you did before.")
        RunStore(folder / folders.STORE)
        with running.writing(folder) as stopper:
            store = RunStore(folder / folders.STORE)
            settings = running.with_draws(store, **length) if length else store.settings
            if (
                store.attrs["finished"]
                and settings.draws == store.settings.draws
                and (folder / folders.RESULTS).exists()
            ):
                log.info(f"The run is finished, with {settings.draws:,} draws in each chain. --draws extends it.")
            else:
                plan = make_plan(Size.of(store.attrs["input"]), settings, resources)
                folders.remove_leftovers(folder)
                running.announce(plan, folder)
                log.info(f"Going on from iteration {store.attrs['checkpoint']:,}.")
                running.complete(store, plan, stopper)
        return _finished(folder)


def _finished(folder: Path) -> "Fit":
    result = load(folder)
    for warning in result.warnings:
        log.warning(warning)
    return result


def _run_folder(path: PathLike) -> Path:
    folder = Path(path).expanduser()
    return folder.parent if folder.name == folders.STORE and not folders.holds_run(folder) else folder


def open(path: PathLike) -> "Fit":
    """Open the run in a folder, finished or not. No draws are read, and only committed ones are shown."""
    # Xarray takes most of a second to import. Paying that here keeps the first query as quick as the next.
    importlib.import_module("bader_stream.posterior.draws")
    return load(path)


def load(path: PathLike) -> "Fit":
    """`open`, for callers that will not need xarray."""
    from bader_stream.posterior.fit import Fit

    return Fit(_run_folder(path).absolute())
