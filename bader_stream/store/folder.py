"""The folder of a run: which names in it are the run's own, and how an earlier run is cleared away."""

import json
import os
import shutil
from pathlib import Path

from bader_stream.errors import InputError, listed

STORE, RESULTS = "posterior.zarr", "results.tsv"
# The store comes last: while it stands, the folder is known to hold a run.
OWN_NAMES = (RESULTS, STORE)


def holds_run(folder: Path) -> bool:
    try:
        return json.loads((folder / STORE / "zarr.json").read_bytes())["attributes"]["program"] == "bader-stream"
    except (OSError, ValueError, KeyError, TypeError):
        return False


def check_free(folder: Path, overwrite: bool) -> None:
    """Refuse a folder where a run would replace something unasked, or something that no run wrote."""
    if not os.path.lexists(folder):
        return
    if not folder.is_dir():
        raise InputError(f"--out {folder} exists and is not a folder. Choose another name.")
    if not overwrite and any(folder.iterdir()):
        raise InputError(
            f"--out {folder} exists and is not empty. Choose another folder, or add --overwrite, "
            "which replaces an earlier run's files and leaves all others."
        )
    in_the_way = [name for name in OWN_NAMES if os.path.lexists(folder / name)]
    if in_the_way and not holds_run(folder):
        raise InputError(
            f"{folder} holds {listed(in_the_way)}, which no bader-stream run wrote. "
            "Move that away, or choose another --out."
        )


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def clear(folder: Path) -> None:
    """Remove an earlier run's files, and no others."""
    for name in OWN_NAMES:
        remove(folder / name)


def nearest_existing(folder: Path) -> Path:
    """The folder itself, or the closest one above it that exists."""
    folder = folder.absolute()
    return next(path for path in (folder, *folder.parents) if path.is_dir())
