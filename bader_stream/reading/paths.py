"""Paths as users give them."""

import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

from bader_stream.reading.tables.table import Context


def is_path(thing: Any) -> bool:
    return isinstance(thing, str | os.PathLike)


def rereadable(path: Path, context: Context) -> Path:
    """The path itself, or a copy if it is a pipe such as <(zcat counts.gz), which can be read only once."""
    if path.exists() and not (path.is_file() or path.is_dir()):
        copy = Path(context.open_files.enter_context(tempfile.TemporaryDirectory(dir=context.scratch)), path.name)
        with path.open("rb") as source, copy.open("wb") as target:
            shutil.copyfileobj(source, target)
        return copy
    return path
