"""Users' names, cut to the room that a plot has without losing what tells them apart."""

import itertools
import re

from bader_stream.posterior.table import Columns

_SEPARATORS = r"[\s_.\-/:]+"


def _printable(name: str) -> str:
    return "".join(character if character.isprintable() else " " for character in name)


def shortened(name: str, longest: int = 24) -> str:
    name = _printable(name)
    return name if len(name) <= longest else name[: longest - 1] + "…"


def shortened_within(name: str, longest: int = 24) -> str:
    """Keeps both ends, since an exon's or a replicate's number comes last."""
    name = _printable(name)
    if len(name) <= longest:
        return name
    end = longest // 2
    return f"{name[: longest - end - 1]}…{name[-end:]}"


def _without_shared_words(names: list[str]) -> list[str]:
    words = [re.split(_SEPARATORS, name) for name in names]
    by_position = zip(*words, strict=False)
    shared = {column[0] for column in by_position if len(set(column)) == 1}
    from_the_end = zip(*map(reversed, words), strict=False)
    shared |= {column[0] for column in from_the_end if len(set(column)) == 1}
    return [" ".join(word for word in name if word not in shared) for name in words]


def _shared_length(names: list[str]) -> int:
    """The length of the prefix that all the names share."""
    by_position = zip(*names, strict=False)
    return len(list(itertools.takewhile(lambda characters: len(set(characters)) == 1, by_position)))


def _without_shared_ends(names: list[str]) -> list[str]:
    start = _shared_length(names)
    rests = [name[start:] for name in names]
    end = _shared_length([rest[::-1] for rest in rests])
    return ["…" * bool(start) + rest[: len(rest) - end] for rest in rests]


def distinct_labels(names: list[str], longest: int = 16) -> list[str]:
    """If any name is too long, what all of them share goes first."""
    if max(map(len, names)) <= longest:
        return [_printable(name) for name in names]
    ways = [_without_shared_words(names), _without_shared_ends(names), names]
    candidates = [[shortened_within(name, longest) for name in way] for way in ways]
    return max(candidates, key=lambda labels: len(set(labels) - {""}))


def gene_labels(table: Columns) -> list[str]:
    """Symbols where there are any. Features that share one also get their IDs."""
    labels = []
    for gene_id, symbol in zip(table["gene_id"], table.get("gene_name", table["gene_id"]), strict=True):
        label = symbol or gene_id
        if "parent_gene" in table and label != gene_id:
            label = f"{symbol} {gene_id}"
        labels.append(shortened_within(label))
    return labels
