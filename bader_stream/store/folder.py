"""The folder of a run: which names in it are the run's, and who may write them."""

import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from bader_stream.base.console import warn_once
from bader_stream.base.errors import InputError, StoreError
from bader_stream.base.files import PARTIAL, final_name
from bader_stream.base.wording import flag
from bader_stream.storage.local import Local
from bader_stream.storage.location import FolderSwap, Location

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
"""New stores, until they take their places."""
REPLACEMENT = f"{WORK}/replacement.json"
"""Says which runs replace which, while that is under way: see `api.replacing`."""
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


def holds_replacement(folder: Location) -> bool:
    return document(folder / REPLACEMENT).get("program") == PROGRAM


def holds_fits(folder: Location) -> bool:
    """Whether it has one run or several, or is about to."""
    return holds_run(folder) or holds_index(folder) or holds_replacement(folder)


def holds_request(folder: Location) -> bool:
    return {"counts", "reference", "min_total"} <= document(folder / REQUEST).keys()


def _owns_work(folder: Location) -> bool:
    """Whether a run made the folder WORK, a name that other programs use too. The lock need not leave a file."""
    if not (folder / WORK).is_dir():
        return False
    paths = {f"{WORK}/{name}" for name in (folder / WORK).names() if not name.endswith(PARTIAL)}
    if not paths or LOCK in paths or holds_request(folder) or holds_record(folder) or holds_replacement(folder):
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
    names = (folder / WORK).names()
    foreign = [f"{WORK}/{name}" for name in names if _CHECKPOINT.fullmatch(name) and (folder / WORK / name).is_file()]
    if (folder / _TOKEN).is_file() and not _is_token(folder / _TOKEN):
        foreign.append(_TOKEN)
    if foreign:
        raise in_the_way(folder, foreign)


def check_free(folder: Location, overwrite: bool) -> None:
    """Refuse a folder that is in use, unless asked to overwrite, or whose STORE or WORK no run made.

    Which other files are in the way depends on the run: see `written.check_replaceable`.
    """
    folder.check_writable()
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{flag('out', folder)} exists and is not a folder. Choose another name.")
    names = folder.names()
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
    if (folder / REPLACEMENT).is_file() and not holds_replacement(folder):
        raise in_the_way(folder, [REPLACEMENT])
    check_work(folder)


def remove_checkpoints(folder: Location, but: Location | None = None) -> None:
    """Whatever else lies in their folders stays."""
    candidates = [folder / WORK / name for name in (folder / WORK).names() if _CHECKPOINT.fullmatch(name)]
    for checkpoint in candidates:
        if checkpoint == but or not checkpoint.is_dir():
            continue
        names = checkpoint.names()
        ours = {name for name in names if _CHECKPOINT_FILE.fullmatch(final_name(name))}
        if ours == names:
            checkpoint.remove()
        else:
            for name in ours:
                (checkpoint / name).remove()


def _store_swap(folder: Location) -> FolderSwap:
    return FolderSwap(folder / INCOMING, folder / _OUTGOING, "zarr.json", json.dumps(EMPTY_ROOT).encode())


def remove_request(folder: Location) -> None:
    if holds_request(folder):
        (folder / REQUEST).remove()


def remove_store_and_state(folder: Location) -> None:
    """The store, and all that its sampling keeps in WORK to go on with."""
    if _is_token(folder / _TOKEN):
        (folder / _TOKEN).remove()
    if holds_run(folder):
        (folder / STORE).remove_folder(_store_swap(folder))
    remove_checkpoints(folder)
    remove_leftovers(folder)


def bytes_in(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def _files_below(folder: Location) -> Iterator[str]:
    """Their paths from the folder."""
    for name in sorted(folder.names()):
        if (folder / name).is_dir():
            yield from (f"{name}/{below}" for below in _files_below(folder / name))
        else:
            yield name


def copy_file(source: Location, target: Location) -> None:
    target.parent.make_folder()
    with source.open() as original, target.replacing() as copy:
        shutil.copyfileobj(original, copy)
    target.parent.sync()


def copy_folder(source: Location, target: Location, but: str = "") -> None:
    names = [name for name in _files_below(source) if name != but]
    source.for_each(lambda name: copy_file(source / name, target / name), names)


def install_store(folder: Location, staged: Path) -> None:
    """Make `staged` the folder's store. On a disk, a crash leaves it whole in one of the two places."""
    swap = _store_swap(folder)
    if folder.on_disk and folder.on_disk.stat().st_dev == staged.stat().st_dev:
        swap = swap._replace(incoming=Local(staged))
    with (folder / STORE).replacing_folder(swap) as path:
        if not folder.on_disk:
            shutil.move(staged, path)
        elif path != staged:
            copy_folder(Local(staged), Local(path))


def move_store_and_state(folder: Location, target: Location) -> None:
    """Give `target` the run's checkpoints, and last its store. In a bucket, the caller removes the original."""
    for name in filter(_CHECKPOINT.fullmatch, (folder / WORK).names()):
        for file in filter(_CHECKPOINT_FILE.fullmatch, (folder / WORK / name).names()):
            copy_file(folder / WORK / name / file, target / WORK / name / file)
    if folder.on_disk:
        install_store(target, folder.on_disk / STORE)
        return
    (target / STORE / "zarr.json").write_bytes(json.dumps(EMPTY_ROOT).encode())
    copy_folder(folder / STORE, target / STORE, but="zarr.json")
    copy_file(folder / STORE / "zarr.json", target / STORE / "zarr.json")


def remove_leftovers(folder: Location) -> None:
    """Remove what a writer that was killed left half done."""
    for path in (*(folder / STORE).unfinished_files(below=True), folder / _OUTGOING):
        path.remove()
    if folder.on_disk and not holds_replacement(folder):
        (folder / INCOMING).remove()
    ours = {folder / name for name in (*OUTPUTS, GENES, RUNS, GENE_SETS, REQUEST, RECORD, REPLACEMENT)}
    for path in (*folder.unfinished_files(below=False), *(folder / WORK).unfinished_files(below=False)):
        if path.parent / final_name(path.name) in ours:
            path.remove()


@contextmanager
def locked(folder: Location) -> Iterator[None]:
    """Be the run's only writer. The lock ends when its process dies, however that happens."""
    (folder / WORK).make_folder()
    try:
        lock = folder.lock(LOCK)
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
