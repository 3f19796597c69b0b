"""Fit, and open what was fitted."""

import atexit
import logging
import os
import shutil
import tempfile
from collections import Counter
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bader_stream.console import speaking
from bader_stream.inputs.experiment import read_experiment
from bader_stream.inputs.options import InputOptions
from bader_stream.settings import Resources, Settings
from bader_stream.store import folder as folders

if TYPE_CHECKING:
    from bader_stream.posterior.fit import Fit

log = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]


def _take(options: dict[str, Any], kind: type) -> dict[str, Any]:
    """Remove from `options` those that are fields of `kind`."""
    return {field.name: options.pop(field.name) for field in fields(kind) if field.name in options}


def fit(
    counts: Any,
    samples: Any = None,
    *,
    reference: str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    quiet: bool = False,
    **options: Any,
) -> "Fit":
    """Sample the posterior, and write the run to the folder `out`.

    `counts` has genes in rows and libraries in columns. `samples` is the sample sheet, as a path or a DataFrame.
    `options` are those of `bader-stream run`, with underscores for hyphens: `model="paper"`, `min_total=10`.
    Without `out`, the run goes to a temporary folder that lasts until Python exits.
    """
    reading = InputOptions(reference=reference, **_take(options, InputOptions))
    resources = Resources(**_take(options, Resources))
    settings = Settings.checked(**options)
    if out is None:
        out = tempfile.mkdtemp(prefix="bader-stream-")
        atexit.register(shutil.rmtree, out, ignore_errors=True)
    folder = Path(out).expanduser()
    folders.check_free(folder, overwrite)

    with speaking(quiet):
        with read_experiment(counts, samples, reading, folders.nearest_existing(folder)) as experiment:
            # These take most of a second to import, so faults in the input are reported first.
            from bader_stream.engine.plan import make_plan
            from bader_stream.engine.sampling import Sampling
            from bader_stream.posterior.table import count_calls, result_blocks
            from bader_stream.store.files import replacing
            from bader_stream.store.ingest import create_store
            from bader_stream.tsv import write_rows

            plan = make_plan(experiment.spool.fitted, len(experiment.size_factors), settings, resources)
            folder.mkdir(parents=True, exist_ok=True)
            folders.clear(folder)
            store = create_store(folder / folders.STORE, experiment, settings)
        Sampling(store, plan).run()
        calls: Counter[str] = Counter()
        with replacing(folder / folders.RESULTS) as file:
            for index, block in enumerate(result_blocks(store)):
                write_rows(file, block, header=index == 0)
                calls.update(count_calls(block))
        store.commit(calls=dict(calls), finished=True)
        store.consolidate()
        result = open(folder)
        for warning in result.warnings:
            log.warning(warning)
    return result


def check(
    counts: Any, samples: Any = None, *, reference: str | None = None, quiet: bool = False, **options: Any
) -> dict[str, Any]:
    """Read the input as `fit` would, without sampling, and say how it was read. It takes the options of `fit`."""
    reading = InputOptions(reference=reference, **_take(options, InputOptions))
    with speaking(quiet), read_experiment(counts, samples, reading, None) as experiment:
        return experiment.description()


def open(path: PathLike) -> "Fit":
    """Open the run in a folder. No draws are read."""
    from bader_stream.posterior.fit import Fit

    folder = Path(path).expanduser().absolute()
    return Fit(folder.parent if folder.name == folders.STORE and not folders.holds_run(folder) else folder)
