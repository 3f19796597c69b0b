"""Shared by the tests of a run's folder: the smallest fits, and what a folder holds."""

import numpy as np
import pandas as pd
import xarray as xr

import bader_stream as bs

SETS = {"first": [f"g{number}" for number in range(10)]}


def contents(folder):
    """Every file's bytes but the lock's, which may or may not outlast a command."""
    files = [path for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock"]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def small_fit(out, tissues=None, **options):
    """Overwrites `out` with one run, or with one for each of `tissues`."""
    rows = [(tissue, condition) for tissue in tissues or ["any"] for condition in "AABB"]
    sheet = pd.DataFrame(rows, columns=["tissue", "condition"])
    sheet.insert(0, "sample", [f"s{number}" for number in range(len(rows))])
    values = np.random.default_rng(0).poisson(100, (20, len(rows)))
    counts = pd.DataFrame(values, [f"g{number}" for number in range(20)], list(sheet["sample"]))
    defaults = {"reference": "A", "warmup": 10, "draws": 5, "chains": 1, "report": False, "quiet": True}
    defaults |= {"condition": "condition", "by": "tissue" if tissues else None, "overwrite": True}
    return bs.fit(counts, sheet, out=str(out), **defaults | options)


def stored_draws(folder):
    """The committed draws, read with no code of ours."""
    with xr.open_datatree(folder / "posterior.zarr", engine="zarr", consolidated=False) as tree:
        return tree["posterior"].to_dataset().isel(draw=slice(tree.attrs["committed_draws"])).load()


def assert_begins_with(fit, stored):
    """A `Fit` shows the store's `coefficient_1` and so on as one array."""
    shown = fit.draws.isel(draw=slice(stored.sizes["draw"]))
    for name, before in stored.items():
        if name.startswith("coefficient_"):
            now = shown.coefficients.isel(coefficient=int(name.removeprefix("coefficient_")) - 1)
        else:
            now = shown[name]
        assert np.isfinite(before).all() and now.values.tobytes() == before.values.tobytes(), name


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("{}")
