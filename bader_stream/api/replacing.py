"""Replace a folder's runs by new ones, or add to them, all or nothing.

1. The new stores are staged, apart from the earlier runs. A refusal or a crash leaves those as they are.
2. One file, the `Replacement`, is committed. From here on, `resume` completes the change.
3. The earlier index goes, and then every earlier run. Only then do the new stores take their places, and last their
   index. So no index ever lists runs of both sets, and the folder never holds both.

Each step of 3 is safe to repeat. Stores for a bucket are staged in a temporary folder, which a crash loses.

In adding, step 3 removes nothing. The new stores take their places, a single run moves to a subfolder, and the index
lists them all.
"""

import json
import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, dataclass
from pathlib import Path

from bader_stream.api import outputs
from bader_stream.api.ingest import create_store
from bader_stream.base.errors import StoreError
from bader_stream.base.wording import flag
from bader_stream.experiment.assembly import Experiment
from bader_stream.options.settings import Settings
from bader_stream.reading.gene_sets.grid import GeneSets
from bader_stream.storage.local import Local
from bader_stream.storage.location import Location
from bader_stream.store import folder as folders
from bader_stream.store import several, written
from bader_stream.store.records import identity_of
from bader_stream.store.several import Index

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Replacement:
    """The content of `folders.REPLACEMENT`."""

    earlier: list[str]
    """The subfolders whose runs go."""
    identities: dict[str, str]
    """Of the new runs by their subfolders, in the order in which they were staged. A single run has the name ""."""
    index: Index | None
    adds: bool = False
    """Whether the folder's runs stay."""
    moved: str = ""
    """In adding, the subfolder to which the folder's single run goes."""


class Stage:
    """New stores, on a disk of this machine, that wait to take their places in `folder`."""

    def __init__(self, folder: Location, place: Path) -> None:
        self.folder = folder
        self.place = Local(place)
        self.identities: dict[str, str] = {}
        """As in `Replacement`."""

    def _store(self, name: str) -> Local:
        return self.place / str(list(self.identities).index(name))

    def _gene_sets(self, name: str) -> Local:
        return self.place / f"{self._store(name).name}.json"

    def add(self, name: str, experiment: Experiment, settings: Settings, report: bool, sets: GeneSets | None) -> None:
        store = create_store(self.place.path / str(len(self.identities)), experiment, settings, report)
        self.identities[name] = store.root.identity
        self._gene_sets(name).write_bytes(json.dumps(sets).encode())
        self.place.sync()

    def is_installed(self, name: str) -> bool:
        return identity_of(several.run_folder(self.folder, name) / folders.STORE) == self.identities[name]

    def is_whole(self) -> bool:
        """Whether every new store is here or in its place."""
        missing = (name for name, identity in self.identities.items() if identity_of(self._store(name)) != identity)
        return all(map(self.is_installed, missing))

    def install(self, name: str) -> None:
        """Put a staged run in its folder, which must hold no other run. The store comes last, so it shows success."""
        target = several.run_folder(self.folder, name)
        with folders.locked(target) if name else nullcontext():
            several.clear_run(target)
            outputs.remember_gene_sets(target, json.loads(self._gene_sets(name).read_bytes()))
            folders.install_store(target, self._store(name).path)


@contextmanager
def staging(folder: Location) -> Iterator[Stage]:
    """An empty stage. The caller holds the folder's lock. What is staged outlasts the context only once committed."""
    if not folder.on_disk:
        with tempfile.TemporaryDirectory(prefix="bader-stream-") as scratch:
            yield Stage(folder, Path(scratch))
        return
    place = folder.on_disk / folders.INCOMING
    Local(place).remove()
    try:
        place.mkdir()
        Local(place / "zarr.json").write_bytes(json.dumps(folders.EMPTY_ROOT).encode())
        yield Stage(folder, place)
    finally:
        if not folders.holds_replacement(folder):
            Local(place).remove()


def _pending(folder: Location) -> Replacement | None:
    path = folder / folders.REPLACEMENT
    document = folders.document(path)
    if document.get("program") != folders.PROGRAM:
        return None
    try:
        index = Index(**document["index"]) if document["index"] else None
        earlier = list(document["earlier"])
        found = Replacement(earlier, dict(document["identities"]), index, document["adds"], document["moved"])
        if all(several.is_folder_name(name) for name in (*earlier, *found.identities, found.moved) if name):
            return found
    except (KeyError, TypeError, ValueError):
        pass
    raise StoreError(f"{path} is damaged. Remove it, and start the run again with {flag('overwrite', True)}.")


def _move_single_run(folder: Location, target: Location) -> None:
    """Its files move first: without a record, the store shows that they are ours."""
    if identity_of(target / folders.STORE) is None:
        with folders.locked(target):
            folders.remove_leftovers(target)
            written.move_all(folder, target)
            folders.move_store_and_state(folder, target)
    folders.remove_store_and_state(folder)


def _forget_replacement(folder: Location) -> None:
    (folder / folders.REPLACEMENT).remove()
    (folder / folders.WORK).sync()
    folders.remove_leftovers(folder)


def _carry_out(stage: Stage, replacement: Replacement) -> None:
    folder = stage.folder
    waiting = [name for name in replacement.identities if not stage.is_installed(name)]
    # Once a new run is in its place, all earlier ones are gone.
    if len(waiting) == len(replacement.identities) and not replacement.adds:
        several.remove_runs(folder, replacement.earlier, reused=waiting)
    for name in waiting:
        stage.install(name)
    if replacement.moved:
        _move_single_run(folder, folder / replacement.moved)
    if replacement.index:
        several.write_index(folder, replacement.index)
    folders.remove_request(folder)
    _forget_replacement(folder)


def prepare(stage: Stage, index: Index | None) -> Replacement:
    """Make the last checks before the earlier runs go. `index` lists the staged runs, unless there is only one."""
    folder = stage.folder
    abandoned = _pending(folder)
    listed = several.read_index(folder)
    names = [*(listed.runs if listed else ()), *(abandoned.earlier if abandoned else ()), *stage.identities]
    earlier = [name for name in dict.fromkeys(names) if name]
    several.check_removable(folder, earlier)
    return Replacement(earlier, stage.identities, index)


def prepare_to_add(stage: Stage, index: Index, moved: str) -> Replacement:
    """Make the last checks before the staged runs join the folder's. `index` lists them all."""
    several.check_replaceable(stage.folder, index.report)
    written.check_removable(stage.folder)
    return Replacement([], stage.identities, index, adds=True, moved=moved)


def commit(stage: Stage, replacement: Replacement) -> None:
    """Record the replacement, and carry it out."""
    folder = stage.folder
    if replacement.index:
        # Only a single run saves its request, so this is an earlier command's, which `resume` must not start again.
        folders.remove_request(folder)
    with (folder / folders.REPLACEMENT).replacing(commit=True) as file:
        file.write(json.dumps({"program": folders.PROGRAM} | asdict(replacement), indent=1).encode())
    (folder / folders.WORK).sync(commit=True)
    _carry_out(stage, replacement)


def finish_pending(folder: Location) -> bool:
    """Complete any replacement that was cut short. The caller holds the folder's lock.

    Returns False if its stores are lost. An addition whose stores are lost is undone, and leaves the folder as it was.
    """
    replacement = _pending(folder)
    if replacement is None:
        return True
    with nullcontext(Stage(folder, folder.on_disk / folders.INCOMING)) if folder.on_disk else staging(folder) as stage:
        stage.identities = replacement.identities
        if stage.is_whole():
            _carry_out(stage, replacement)
            return True
    if replacement.adds:
        several.remove_subfolders(folder, list(replacement.identities), reused=[])
        _forget_replacement(folder)
        log.warning(f"The fits that were being added to {folder} were never stored. Add them again.")
    return replacement.adds
