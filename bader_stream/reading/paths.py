"""Paths as users give them."""

import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

from bader_stream.reading.tables.table import Context
from bader_stream.storage.location import Location
from bader_stream.storage.remote import Remote
from bader_stream.storage.urls import as_location


def is_path(thing: Any) -> bool:
    return isinstance(thing, str | os.PathLike | Location)


def _temporary_folder(context: Context) -> Path:
    """A new scratch folder, which is removed when the context's files are closed."""
    return Path(context.open_files.enter_context(tempfile.TemporaryDirectory(dir=context.scratch)))


def local(given: Any, context: Context) -> Path:
    """The path that a user names, or a temporary copy of what a URL holds."""
    location = as_location(given)
    if not isinstance(location, Remote):
        return Path(str(location))
    folder = _temporary_folder(context)
    context.unpacked[folder] = Remote(location.root)
    return location.download(folder)


def rereadable(path: Path, context: Context) -> Path:
    """The path itself, or a copy if it is a pipe such as <(zcat counts.gz), which can be read only once."""
    if path.exists() and not (path.is_file() or path.is_dir()):
        copy = _temporary_folder(context) / path.name
        with path.open("rb") as source, copy.open("wb") as target:
            shutil.copyfileobj(source, target)
        return copy
    return path
