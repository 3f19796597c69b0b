"""Names for the folders of several runs, which are safe and distinct on every system."""

import itertools
import re
import unicodedata

from bader_stream.base.system.disk import folded
from bader_stream.store import folder as folders

# A judgement: long enough to tell titles apart, and under half of the 260 that Windows allows a whole path.
_MOST_CHARACTERS = 120
# Linux counts a name's bytes in UTF-8. HFS+ counts its UTF-16 units, once accents and syllables are decomposed.
_LONGEST_NAME = 255
# Windows takes these for devices, whatever follows a dot.
_DEVICE = re.compile(r"(?i)con|prn|aux|nul|(com|lpt)[\d¹²³]")
_RESERVED = (folders.WORK, folders.STORE, folders.RUNS, folders.GENES, *folders.OUTPUTS, "Thumbs.db", "desktop.ini")


def _fits(name: str) -> bool:
    utf16_units = len(unicodedata.normalize("NFD", name).encode("utf-16-le")) // 2
    return max(len(name.encode()), utf16_units) <= _LONGEST_NAME


def _with_suffix(stem: str, suffix: str) -> str:
    while not _fits(stem + suffix):
        stem = stem[:-1]
    # Windows drops a trailing dot.
    return (stem + suffix).rstrip(".")


def folder_name(title: str, taken: list[str]) -> str:
    """As near to `title` as can be, and apart from those `taken` and from a run's files."""
    safe = re.sub(r"[^\w.-]+", "_", title).strip("._-")
    stem = safe[:_MOST_CHARACTERS] or "run"
    if _DEVICE.fullmatch(stem.partition(".")[0]):
        stem = stem.replace(".", "_", 1)
    used = {folded(name) for name in (*taken, *_RESERVED)}
    suffixes = itertools.chain([""], (f"_{number}" for number in itertools.count(2)))
    candidates = (_with_suffix(stem, suffix) for suffix in suffixes)
    return next(name for name in candidates if folded(name) not in used and not _DEVICE.fullmatch(name))
