"""The folder of a run: which names in it are the run's own, and who may write them."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bader_stream.base.errors import InputError, StoreError
from bader_stream.base.files import PARTIAL, sync_folder
from bader_stream.base.wording import flag, listed

PROGRAM = "bader-stream"
STORE, RESULTS, WORK = "posterior.zarr", "results.tsv", "checkpoints"
ENRICHMENT, REPORT = "enrichment.tsv", "report.html"
OUTPUTS = (RESULTS, ENRICHMENT, REPORT)
GENE_SETS = f"{WORK}/gene-sets.json"
LOCK = f"{WORK}/bader-stream.lock"
REQUEST = f"{WORK}/request.json"
"""The arguments of a run whose counts are not yet in its store."""
INCOMING = f"{WORK}/incoming.zarr"
_TOKEN = f"{WORK}/writer"


def holds_run(folder: Path) -> bool:
    try:
        return json.loads((folder / STORE / "zarr.json").read_bytes())["attributes"]["program"] == PROGRAM
    except (OSError, ValueError, KeyError, TypeError):
        return False


def check_free(folder: Path, overwrite: bool) -> None:
    """Refuse a folder where a run would replace something unasked, or something that no run wrote."""
    if not os.path.lexists(folder):
        return
    if not folder.is_dir():
        raise InputError(f"{flag('out', folder)} exists and is not a folder. Choose another name.")
    names = {path.name for path in folder.iterdir()}
    if (folder / LOCK).exists() or (WORK in names and (folder / WORK).is_dir() and not any((folder / WORK).iterdir())):
        names.remove(WORK)
    if names and not overwrite:
        raise InputError(
            f"{flag('out', folder)} exists and is not empty. Choose another folder, or add {flag('overwrite', True)}, "
            "which replaces an earlier run's files and leaves all others."
        )
    in_the_way = names & ({WORK} if holds_run(folder) else {WORK, STORE, *OUTPUTS})
    if in_the_way:
        raise InputError(
            f"{folder} holds {listed(sorted(in_the_way))}, which no bader-stream run wrote. "
            f"Move that away, or choose another {flag('out')}."
        )


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def bytes_in(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def install_incoming(folder: Path) -> None:
    """Replace any earlier run by the new store. Its files go first: while its store stands, they are known as ours."""
    for name in OUTPUTS:
        remove(folder / name)
    old = folder / WORK / "outgoing.zarr"
    remove(old)
    if os.path.lexists(folder / STORE):
        (folder / STORE).rename(old)
    (folder / INCOMING).rename(folder / STORE)
    sync_folder(folder)
    (folder / REQUEST).unlink(missing_ok=True)
    remove(old)
    sync_folder(folder / WORK)


def remove_leftovers(folder: Path) -> None:
    """Remove what a writer that was killed left half done."""
    for path in (*(folder / STORE).rglob(f".*{PARTIAL}"), *(folder / WORK).glob("*.zarr")):
        remove(path)
    for name in OUTPUTS:
        for path in folder.glob(f".{name}.*{PARTIAL}"):
            remove(path)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the run's only writer. The system releases the lock when its holder dies, however that happens."""
    from filelock import FileLock, Timeout

    (folder / WORK).mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / LOCK).acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another process is writing to {folder}. Wait for it to end, or stop it.") from None
    with lock:
        yield


def new_token(folder: Path) -> str:
    """Name a new set of workers as the writers. One that was given up for lost may still be alive."""
    token = os.urandom(8).hex()
    (folder / _TOKEN).write_text(token)
    return token


def holds_token(folder: Path, token: str) -> bool:
    try:
        return (folder / _TOKEN).read_text() == token
    except OSError:
        return False


def check_token(folder: Path, token: str) -> None:
    if not holds_token(folder, token):
        raise StoreError(f"Other workers have taken over {folder}.")


def nearest_existing(folder: Path) -> Path:
    """The folder itself, or the closest one above it that exists."""
    folder = folder.absolute()
    return next(path for path in (folder, *folder.parents) if path.is_dir())
