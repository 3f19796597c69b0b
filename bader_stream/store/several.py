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
    (folder / folders.RECORD).remove()
    (folder / folders.LOCK).remove()
    (folder / folders.WORK).remove_if_empty()
    folder.remove_if_empty()


def _remove_listed_runs(folder: Location, kept: list[str]) -> None:
    index = read_index(folder)
    if index is None:
        return
    for earlier in index.runs:
        if not any(earlier == new or (folder / earlier).is_same_folder(folder / new) for new in kept):
            _remove_run_folder(folder / earlier)


def remove_index(folder: Location) -> None:
    """Remove any earlier index with its runs, to make way for one run."""
    if folders.holds_index(folder):
        _remove_listed_runs(folder, kept=[])
        written.remove_all(folder)
        (folder / folders.RUNS).remove()


def replace_index(folder: Location, index: Index) -> None:
    """The new runs are in their folders. Any earlier run that they have not replaced is removed."""
    check_replaceable(folder, index.report)
    _remove_listed_runs(folder, kept=list(index.runs))
    _remove_run(folder)
    with (folder / folders.RUNS).replacing(commit=True) as file:
        file.write(json.dumps({"program": folders.PROGRAM} | asdict(index), indent=1).encode())
