"""The IDs whose `.1` is a version by their database's definition. In other IDs it may be part of the name."""

import re

ACCESSION = r"ENS[A-Z]*\d+|[ANWXY][MRP]_\d+|uc\d{3}[a-z]{3}"
"""Ensembl's IDs, RefSeq's transcripts and proteins, and UCSC's transcripts."""

VERSIONED = rf"^({ACCESSION})\.\d+(_PAR_Y)?$"
"""Its two groups are the ID without the version. GENCODE marks a gene's copy on Y, which stays another gene."""

_VERSIONED = re.compile(VERSIONED)


def without_version(name: str) -> str:
    """Any name that is no such accession comes back whole."""
    if "." not in name:
        return name
    match = _VERSIONED.match(name)
    if match is None:
        return name
    return match[1] + (match[2] or "")
