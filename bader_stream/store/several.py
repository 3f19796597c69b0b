"""A folder that holds several runs, each in a subfolder."""

import json
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path

from bader_stream.base.errors import StoreError
from bader_stream.base.files import replacing
from bader_stream.base.storage.path import Location
from bader_stream.store import folder as folders
from bader_stream.store import written
from bader_stream.store.folder_names import folded


@dataclass(frozen=True)
class Index:
    """The content of `runs.json`."""

    runs: dict[str, str]
    """Each folder's name, and its title."""
    left_out: dict[str, str] = field(default_factory=dict)
    """Titles that could not be fitted, and why."""
    report: bool = True


def read_index(folder: Location) -> Index | None:
    """None also if the file of that name is the user's."""
    document = folders.document(folder / folders.RUNS)
    if document.get("program") != folders.PROGRAM:
        return None
    runs = document.get("runs")
    if not isinstance(runs, dict) or not all(re.fullmatch(r"\w[\w.-]*", name) for name in runs):
        raise StoreError(f"{folder / folders.RUNS} is damaged. Open the runs in its folders one by one.")
    return Index(runs, document.get("left_out", {}), document.get("report", True))


def check_replaceable(folder: Location, report: bool) -> None:
    """Refuse if the index, or the page that links the runs, would replace a user's file."""
    if (folder / folders.RUNS).exists() and not folders.holds_index(folder):
        raise folders.in_the_way(folder, [folders.RUNS])
    if report:
        written.check_replaceable(folder, [folders.REPORT])


def _remove_run(folder: Location) -> None:
    """Only what a run wrote. Its files go first: without a record, the store shows that they are ours."""
    written.remove_all(folder)
    folders.remove_store_and_state(folder)


def _remove_run_folder(folder: Location) -> None:
    """The folder stays if the user has files in it."""
    if not (folders.holds_run(folder) or folders.holds_record(folder)):
        return
    with folders.locked(folder):
        _remove_run(folder)
    folders.remove(folder / folders.RECORD)
    folders.remove(folder / folders.LOCK)
    folders.remove_if_empty(folder / folders.WORK)
    folders.remove_if_empty(folder)


def _is_same_folder(parent: Location, earlier: str, new: str) -> bool:
    """Where case or Unicode form does not count, two names lead to one folder, which is listed under one of them."""
    if earlier == new:
        return True
    if not isinstance(parent, Path) or not (parent / earlier).is_dir():
        return False
    if (parent / earlier).samefile(parent / new):
        return True
    # Some network disks give each spelling an inode of its own.
    if folded(earlier) != folded(new):
        return False
    listed = {path.name for path in parent.iterdir()}
    return earlier not in listed or new not in listed


def _remove_listed_runs(folder: Location, kept: list[str]) -> None:
    index = read_index(folder)
    if index is None:
        return
    for earlier in index.runs:
        if not any(_is_same_folder(folder, earlier, new) for new in kept):
            _remove_run_folder(folder / earlier)


def remove_index(folder: Location) -> None:
    """Remove any earlier index with its runs, to make way for one run."""
    if folders.holds_index(folder):
        _remove_listed_runs(folder, kept=[])
        written.remove_all(folder)
        folders.remove(folder / folders.RUNS)


def replace_index(folder: Location, index: Index) -> None:
    """The new runs are in their folders. Any earlier run that they have not replaced is removed."""
    check_replaceable(folder, index.report)
    _remove_listed_runs(folder, kept=list(index.runs))
    _remove_run(folder)
    with replacing(folder / folders.RUNS, commit=True) as file:
        file.write(json.dumps({"program": folders.PROGRAM} | asdict(index), indent=1).encode())
