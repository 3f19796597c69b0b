"""The folders that hold a run's whole state at one iteration. One counts once the store's root names it."""

import json
import zlib
from typing import Any

from bader_stream.base.errors import InputError
from bader_stream.storage.location import Location
from bader_stream.store.folder import CHAINS, WORK, remove_checkpoints

LAYOUT = 4
"""Raise this whenever the bytes of a checkpoint change their meaning."""


class DamagedCheckpoint(Exception):
    pass


def folder_of(run: Location, iteration: int) -> Location:
    return run / WORK / f"iteration-{iteration}"


def write_chains(folder: Location, states: list[dict[str, Any]]) -> None:
    text = json.dumps(states)
    with (folder / CHAINS).replacing() as file:
        file.write(json.dumps({"layout": LAYOUT, "checksum": zlib.crc32(text.encode()), "chains": states}).encode())
    folder.sync()
    folder.parent.sync()


def read_chains(folder: Location) -> list[dict[str, Any]]:
    try:
        saved = json.loads((folder / CHAINS).read_bytes())
        if saved["layout"] != LAYOUT:
            raise DamagedCheckpoint(f"{folder} was written by another version of bader-stream")
        if saved["checksum"] == zlib.crc32(json.dumps(saved["chains"]).encode()):
            return saved["chains"]
    except InputError:
        raise
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        pass
    raise DamagedCheckpoint(f"{folder / CHAINS} is missing or damaged")


def remove_all_but(run: Location, iteration: int) -> None:
    remove_checkpoints(run, but=folder_of(run, iteration))
