"""A folder that holds several runs, each in a subfolder."""

import json
import re
from dataclasses import asdict, dataclass, field

from bader_stream.base.errors import StoreError
from bader_stream.storage.location import Location
from bader_stream.store import folder as folders
from bader_stream.store import written


@dataclass(frozen=True)
class Index:
    """The content of `runs.json`."""

    runs: dict[str, str]
    """Each folder's name, and its title."""
    left_out: dict[str, str] = field(default_factory=dict)
    """Titles that could not be fitted, and why."""
    report: bool = True


def run_folder(folder: Location, name: str) -> Location:
    """A single run has the name "", and is in the folder itself."""
    return folder / name if name else folder


def is_folder_name(name: str) -> bool:
    """Whether a name that was read from a file can be a run's subfolder."""
    return bool(re.fullmatch(r"\w[\w.-]*", name))


def read_index(folder: Location) -> Index | None:
    """None also if the file of that name is the user's."""
    document = folders.document(folder / folders.RUNS)
    if document.get("program") != folders.PROGRAM:
        return None
    runs = document.get("runs")
    if not isinstance(runs, dict) or not all(map(is_folder_name, runs)):
        raise StoreError(f"{folder / folders.RUNS} is damaged. Open the runs in its folders one by one.")
    return Index(runs, document.get("left_out", {}), document.get("report", True))


def check_replaceable(folder: Location, report: bool) -> None:
    """Refuse if the index, or the page that links the runs, would replace a user's file."""
    if (folder / folders.RUNS).exists() and not folders.holds_index(folder):
        raise folders.in_the_way(folder, [folders.RUNS])
    if report:
        written.check_replaceable(folder, [folders.REPORT])


def write_index(folder: Location, index: Index) -> None:
    check_replaceable(folder, report=False)
    with (folder / folders.RUNS).replacing(commit=True) as file:
        file.write(json.dumps({"program": folders.PROGRAM} | asdict(index), indent=1).encode())
    folder.sync(commit=True)


def clear_run(folder: Location) -> None:
    """Remove only what a run wrote. Its files go first: without a record, the store shows that they are ours."""
    written.remove_all(folder)
    folders.remove_store_and_state(folder)


def _was_written(folder: Location) -> bool:
    return folders.holds_run(folder) or folders.holds_record(folder)


def check_removable(folder: Location, names: list[str]) -> None:
    """Refuse now what `remove_runs` would refuse half way: a file that is held open, or another writer."""
    written.check_removable(folder)
    for subfolder in filter(_was_written, (folder / name for name in names)):
        folders.check_record(subfolder)
        with folders.locked(subfolder):
            written.check_removable(subfolder)


def _remove_emptied(folder: Location) -> None:
    """Remove a folder whose run has been cleared. It stays if the user has files in it."""
    if folders.holds_record(folder):
        (folder / folders.RECORD).remove()
    if (folder / folders.LOCK).is_file():
        (folder / folders.LOCK).remove()
    (folder / folders.WORK).remove_if_empty()
    folder.remove_if_empty()


def remove_runs(folder: Location, names: list[str], reused: list[str]) -> None:
    """Remove the folder's index or its own run, and then the runs in the subfolders `names`.

    The subfolders go too, unless they are to be `reused`.
    """
    clear_run(folder)
    if folders.holds_index(folder):
        (folder / folders.RUNS).remove()
        folder.sync(commit=True)
    remove_subfolders(folder, names, reused)


def remove_subfolders(folder: Location, names: list[str], reused: list[str]) -> None:
    """See `remove_runs`."""
    for name in names:
        subfolder = folder / name
        if _was_written(subfolder):
            with folders.locked(subfolder):
                clear_run(subfolder)
                folders.remove_request(subfolder)
        if not any(name == new or subfolder.is_same_folder(folder / new) for new in reused if new):
            _remove_emptied(subfolder)
