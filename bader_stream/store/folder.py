"""The folder of a run: which names in it are the run's, and who may write them."""

import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from bader_stream.base.console import warn_once
from bader_stream.base.errors import InputError, StoreError
from bader_stream.base.files import PARTIAL, final_name
from bader_stream.base.storage import lease
from bader_stream.base.storage.path import Location, Remote, at_once, delete
from bader_stream.base.system import locks
from bader_stream.base.system.disk import is_litter, sync_folder, when_closed
from bader_stream.base.wording import flag

PROGRAM = "bader-stream"
STORE = "posterior.zarr"
RESULTS = "results.tsv"
WORK = "checkpoints"
ENRICHMENT = "enrichment.tsv"
REPORT = "report.html"
OUTPUTS = (RESULTS, ENRICHMENT, REPORT)
GENES = "genes.tsv"
"""Only a usage run writes it. Beside any other it is the user's, as 10x's file of that name may be."""
RUNS = "runs.json"
"""Lists the folders of a command that made several runs."""
GENE_SETS = f"{WORK}/gene-sets.json"
LOCK = f"{WORK}/bader-stream.lock"
REQUEST = f"{WORK}/request.json"
"""The arguments of a run whose counts are not yet in its store."""
RECORD = f"{WORK}/written.json"
"""Says which files a run wrote: see `written`."""
INCOMING = f"{WORK}/incoming.zarr"
"""A new store, until it is whole."""
_OUTGOING = f"{WORK}/outgoing.zarr"
"""An earlier store, while it is being removed."""
_TOKEN = f"{WORK}/writer"
"""Names the set of workers that may write: see `new_token`."""
CHAINS = "chains.json"
_CHECKPOINT = re.compile(r"iteration-\d+")
_CHECKPOINT_FILE = re.compile(rf"{re.escape(CHAINS)}|genes-\d+")
EMPTY_ROOT = {"zarr_format": 3, "node_type": "group", "attributes": {"program": PROGRAM}}
"""Marks a remote store as ours while its objects are being replaced."""


def document(path: Location) -> dict[str, Any]:
    """The JSON object in a file. Empty if the file is missing, or no JSON object."""
    try:
        found = json.loads(path.read_bytes())
    except (OSError, json.JSONDecodeError, UnicodeDecodeError):
        return {}
    return found if isinstance(found, dict) else {}


def _is_store(path: Location) -> bool:
    attributes = document(path / "zarr.json").get("attributes")
    return isinstance(attributes, dict) and attributes.get("program") == PROGRAM


def holds_run(folder: Location) -> bool:
    return _is_store(folder / STORE)


def holds_index(folder: Location) -> bool:
    return document(folder / RUNS).get("program") == PROGRAM


def holds_record(folder: Location) -> bool:
    return document(folder / RECORD).get("program") == PROGRAM


def holds_request(folder: Location) -> bool:
    return {"counts", "reference", "min_total"} <= document(folder / REQUEST).keys()


def _names_in(folder: Location) -> set[str]:
    return {path.name for path in folder.iterdir() if not is_litter(path.name)}


def _owns_work(folder: Location) -> bool:
    """Whether a run made the folder WORK, a name that other programs use too. The lock need not leave a file."""
    if not (folder / WORK).is_dir():
        return False
    paths = {f"{WORK}/{name}" for name in _names_in(folder / WORK) if not name.endswith(PARTIAL)}
    if not paths or LOCK in paths or holds_request(folder) or holds_record(folder):
        return True
    if _is_store(folder / INCOMING) or _is_store(folder / _OUTGOING):
        return True
    checkpoints = [path for path in paths if _CHECKPOINT.fullmatch(path.removeprefix(f"{WORK}/"))]
    return holds_run(folder) and bool(checkpoints or paths & {GENE_SETS, INCOMING, _OUTGOING, _TOKEN})


def in_the_way(folder: Location, names: list[str], edited: bool = False) -> InputError:
    """The refusal to replace a user's files."""
    why = "which is not as bader-stream wrote it" if edited else "which no bader-stream run wrote"
    return InputError(f"{folder} holds {' and '.join(sorted(names))}, {why}. Move that away, or rename it.")


def _is_token(path: Location) -> bool:
    """A writer that was killed may have left it empty."""
    return path.is_file() and bool(re.fullmatch(rb"([0-9a-f]{16})?", path.read_bytes()))


def check_record(folder: Location) -> None:
    """Refuse if a user's file stands where the record goes."""
    if (folder / WORK).is_file():
        raise in_the_way(folder, [WORK])
    if (folder / RECORD).is_file() and not holds_record(folder):
        raise in_the_way(folder, [RECORD])


def check_work(folder: Location) -> None:
    """Refuse if a user's file in WORK has a name that sampling needs."""
    check_record(folder)
    names = _names_in(folder / WORK) if (folder / WORK).is_dir() else set()
    foreign = [f"{WORK}/{name}" for name in names if _CHECKPOINT.fullmatch(name) and (folder / WORK / name).is_file()]
    if (folder / _TOKEN).is_file() and not _is_token(folder / _TOKEN):
        foreign.append(_TOKEN)
    if foreign:
        raise in_the_way(folder, foreign)


def _exists(folder: Location) -> bool:
    if isinstance(folder, Remote):
        return folder.is_dir() or folder.is_file()
    return os.path.lexists(folder)


def check_free(folder: Location, overwrite: bool) -> None:
    """Refuse a folder that is in use, unless asked to overwrite, or whose STORE or WORK no run made.

    Which other files are in the way depends on the run: see `written.check_replaceable`.
    """
    if isinstance(folder, Remote):
        folder.check_writable()
    if not _exists(folder):
        return
    if not folder.is_dir():
        raise InputError(f"{flag('out', folder)} exists and is not a folder. Choose another name.")
    names = _names_in(folder)
    if _owns_work(folder):
        names.discard(WORK)
    if names and not overwrite:
        raise InputError(
            f"{flag('out', folder)} exists and is not empty. Choose another folder, or add {flag('overwrite', True)}, "
            "which replaces an earlier run's files and leaves all others."
        )
    if holds_run(folder):
        names.discard(STORE)
    foreign = names & {WORK, STORE}
    if foreign:
        raise in_the_way(folder, list(foreign))
    if (folder / REQUEST).is_file() and not holds_request(folder):
        raise in_the_way(folder, [REQUEST])
    check_work(folder)


def remove(path: Location) -> None:
    if isinstance(path, Remote):
        lease.confirm(path)
        delete(list(path.files()) or [path])
    elif path.is_dir() and not path.is_symlink():
        when_closed(path, lambda: shutil.rmtree(path))
    else:
        when_closed(path, lambda: path.unlink(missing_ok=True))


def remove_if_empty(folder: Location) -> None:
    """A link to a folder is the user's. In a bucket, an empty folder is gone already."""
    if isinstance(folder, Path) and folder.is_dir() and not folder.is_symlink() and not _names_in(folder):
        remove(folder)


def remove_checkpoints(folder: Location, but: Location | None = None) -> None:
    """Whatever else lies in their folders stays."""
    candidates: list[Location] = [*(folder / WORK).glob("iteration-*")]
    for checkpoint in candidates:
        if checkpoint == but or not _CHECKPOINT.fullmatch(checkpoint.name) or not checkpoint.is_dir():
            continue
        names = _names_in(checkpoint)
        ours = {name for name in names if _CHECKPOINT_FILE.fullmatch(final_name(name))}
        if ours == names:
            remove(checkpoint)
        else:
            for name in ours:
                remove(checkpoint / name)


def _empty_remote_store(folder: Remote) -> None:
    """Its root stays, and marks it as ours."""
    root = folder / STORE / "zarr.json"
    lease.commit(root, json.dumps(EMPTY_ROOT).encode())
    delete([path for path in (folder / STORE).files() if path != root])


def _set_store_aside(folder: Path) -> None:
    """A store that is half removed could not be recognised under the name STORE."""
    remove(folder / _OUTGOING)
    if os.path.lexists(folder / STORE):
        when_closed(folder / STORE, lambda: (folder / STORE).rename(folder / _OUTGOING))


def remove_store_and_state(folder: Location) -> None:
    """The store, and all that a run keeps in WORK to go on with."""
    if holds_request(folder):
        remove(folder / REQUEST)
    if _is_token(folder / _TOKEN):
        remove(folder / _TOKEN)
    if holds_run(folder):
        if isinstance(folder, Remote):
            _empty_remote_store(folder)
            remove(folder / STORE)
        else:
            _set_store_aside(folder)
    remove_checkpoints(folder)
    remove_leftovers(folder)


def bytes_in(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


@contextmanager
def new_store(folder: Location) -> Iterator[Path]:
    """Gives a local path at which to make a store, which then replaces any earlier one."""
    if isinstance(folder, Path):
        yield folder / INCOMING
        _rename_into_place(folder)
    else:
        with tempfile.TemporaryDirectory(prefix="bader-stream-") as scratch:
            yield Path(scratch, STORE)
            _upload_into_place(Path(scratch, STORE), folder)


def _upload_into_place(new: Path, folder: Remote) -> None:
    """Nothing can be renamed there. So the root is emptied first, and written last."""

    def upload(path: Path) -> None:
        lease.confirm(folder)
        (folder / STORE / path.relative_to(new).as_posix()).write_bytes(path)

    _empty_remote_store(folder)
    at_once(upload, [path for path in new.rglob("*") if path.is_file() and path != new / "zarr.json"])
    lease.commit(folder / STORE / "zarr.json", (new / "zarr.json").read_bytes())
    (folder / REQUEST).unlink()


def _rename_into_place(folder: Path) -> None:
    _set_store_aside(folder)
    when_closed(folder / INCOMING, lambda: (folder / INCOMING).rename(folder / STORE))
    sync_folder(folder, commit=True)
    (folder / REQUEST).unlink(missing_ok=True)
    remove(folder / _OUTGOING)
    sync_folder(folder / WORK)


def remove_leftovers(folder: Location) -> None:
    """Remove what a writer that was killed left half done."""
    if isinstance(folder, Remote):
        return
    partial_in_store = (folder / STORE).rglob(f".*{PARTIAL}")
    for path in (*partial_in_store, folder / INCOMING, folder / _OUTGOING):
        remove(path)
    ours = {folder / name for name in (*OUTPUTS, GENES, RUNS, GENE_SETS, REQUEST, RECORD)}
    for path in (*folder.glob(f".*{PARTIAL}"), *(folder / WORK).glob(f".*{PARTIAL}")):
        if path.with_name(final_name(path.name)) in ours:
            remove(path)


def _acquire_lock(folder: Location) -> AbstractContextManager[object] | None:
    if isinstance(folder, Remote):
        return lease.Lease(folder, folder / LOCK)
    return locks.acquire(folder / LOCK, seconds=0)


@contextmanager
def locked(folder: Location) -> Iterator[None]:
    """Be the run's only writer. The lock ends when its process dies, however that happens."""
    (folder / WORK).mkdir(parents=True, exist_ok=True)
    try:
        lock = _acquire_lock(folder)
    except TimeoutError:
        raise InputError(f"Another process is writing to {folder}. Wait for it to end, or stop it.") from None
    if lock is None:
        warn_once(
            f"The file system of {folder} has no locks, so nothing stops a second command from writing there at the "
            "same time, which would damage the run. Start only one."
        )
    with lock or nullcontext():
        yield


def new_token(folder: Location) -> str:
    """Name a new set of workers as the writers. One that was given up for lost may still be alive."""
    token = os.urandom(8).hex()
    (folder / _TOKEN).write_bytes(token.encode())
    return token


def holds_token(folder: Location, token: str) -> bool:
    try:
        return (folder / _TOKEN).read_bytes() == token.encode()
    except OSError:
        return False


def check_token(folder: Location, token: str) -> None:
    if not holds_token(folder, token):
        raise StoreError(f"Other workers have taken over {folder}.")


def local_disk(folder: Location) -> Path:
    """Where a run's temporary files go: in its folder, or the closest above it that exists; else with the system's."""
    if isinstance(folder, Remote):
        return Path(tempfile.gettempdir())
    folder = folder.absolute()
    return next(path for path in (folder, *folder.parents) if path.is_dir())
