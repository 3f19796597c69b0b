"""A folder that holds several runs, each in a folder of its own."""

import json
import re
from dataclasses import asdict, dataclass, field

from bader_stream.base.errors import StoreError
from bader_stream.base.files import replacing
from bader_stream.base.remote.path import Place
from bader_stream.store import folder as folders


@dataclass(frozen=True)
class Index:
    runs: dict[str, str]
    """Each folder's name, and its title."""
    left_out: dict[str, str] = field(default_factory=dict)
    """Titles that could not be fitted, and why."""
    report: bool = True


def folder_name(wish: str, taken: list[str]) -> str:
    """Safe on every system, also where case does not count."""
    name = re.sub(r"[^\w.-]+", "_", wish).strip("._-")[:120] or "run"
    own = [*taken, folders.WORK, folders.STORE, *folders.OUTPUTS]
    candidates = (name + f"_{number}" * (number > 1) for number in range(1, len(own) + 3))
    reserved = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)")
    return next(
        one for one in candidates if one.casefold() not in map(str.casefold, own) and not reserved.fullmatch(one)
    )


def read_index(folder: Place) -> Index | None:
    if not (plain := folders.document(folder / folders.RUNS)):
        return None
    runs = plain.get("runs")
    if not isinstance(runs, dict) or not all(re.fullmatch(r"\w[\w.-]*", name) for name in runs):
        raise StoreError(f"{folder / folders.RUNS} is damaged. Open the runs in its folders one by one.")
    return Index(runs, plain.get("left_out", {}), plain.get("report", True))


def write_index(folder: Place, index: Index) -> None:
    with replacing(folder / folders.RUNS, commit=True) as file:
        file.write(json.dumps({"program": folders.PROGRAM} | asdict(index), indent=1).encode())


def _remove_run(folder: Place) -> None:
    """Only what a run wrote."""
    if folders.holds_run(folder):
        folders.clear_genes(folder, wanted=False)
        for name in (*folders.OUTPUTS, folders.STORE):
            folders.remove(folder / name)
        work: list[Place] = [*(folder / folders.WORK).glob("*")]
        for path in work:
            if path != folder / folders.LOCK:
                folders.remove(path)


def remove_earlier(folder: Place, kept: list[str]) -> None:
    """Of what stood here, the runs that the new ones have not replaced. An empty name is the folder's own run."""
    if index := read_index(folder):
        for name in index.runs.keys() - set(kept):
            if folders.holds_run(folder / name):
                with folders.locked(folder / name):
                    _remove_run(folder / name)
                folders.remove(folder / name / folders.WORK)
                if not any(True for _ in (folder / name).iterdir()):
                    folders.remove(folder / name)
        folders.remove(folder / folders.REPORT)
        folders.remove(folder / folders.RUNS)
    if "" not in kept:
        _remove_run(folder)
