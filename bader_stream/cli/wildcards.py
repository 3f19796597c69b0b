"""Patterns that reach us unexpanded: Windows' shells leave that to the program, and others do for quoted ones."""

import glob
import os
from pathlib import Path

from bader_stream.base.errors import InputError
from bader_stream.base.system.disk import is_litter
from bader_stream.base.wording import quoted
from bader_stream.storage.urls import is_url


def expanded(words: list[str]) -> list[str]:
    """Only * and ? are wild, and a file of that very name comes first."""
    paths = []
    for word in words:
        has_wildcard = "*" in word or "?" in word
        if not has_wildcard or os.path.lexists(word) or is_url(word):
            paths.append(word)
            continue
        pattern = str(Path(word).expanduser()).replace("[", "[[]")
        # Unlike Path.glob, this takes absolute patterns and passes over hidden files, as a shell does.
        found = sorted(path for path in glob.glob(pattern) if not is_litter(Path(path).name))  # noqa: PTH207
        if not found:
            raise InputError(f"No file matches {quoted(word, 200)}.")
        paths += found
    return paths
