"""Find genes by ID or by name."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.accessions import without_version
from bader_stream.base.alike import alike, all_alike
from bader_stream.base.errors import InputError
from bader_stream.base.spans import spans
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.store.run_store import RunStore


class Labels(NamedTuple):
    """For a run of input rows: their IDs, then any other columns of names, and which of the rows are fitted."""

    columns: list[list[str]]
    fitted: NDArray[np.bool_]


def stored_labels(store: RunStore) -> Iterator[Labels]:
    for rows in spans(0, store.metadata.genes, store.array("observed_data/gene").chunks[0]):
        columns = [store.read(f"observed_data/{name}", rows).tolist() for name in store.metadata.labels]
        yield Labels(columns, store.read("observed_data/fitted", rows))


class Match(NamedTuple):
    row: int
    gene: int | None
    """The place among the fitted genes."""
    by_id: bool


def _without_versions(ids: list[str]) -> list[str]:
    """Empty for an ID that has no version."""
    return ["" if short == name else short for name, short in zip(ids, map(without_version, ids), strict=True)]


def _scan(labels: Iterable[Labels], keys: set[str], any_case: bool) -> Iterator[tuple[str, str, Match]]:
    """Each label whose key is wanted: the key, the label as it is spelled, and its row."""
    first_row = first_gene = 0
    for columns, fitted in labels:
        places = first_gene + np.cumsum(fitted) - 1
        if "." in "".join(columns[0]):
            columns = [*columns, _without_versions(columns[0])]
        for index, column in enumerate(columns):
            own = all_alike(column)
            own = list(map(str.casefold, own)) if any_case else own
            for row in () if keys.isdisjoint(own) else compress(range(len(own)), map(keys.__contains__, own)):
                yield (
                    own[row],
                    column[row],
                    Match(first_row + row, int(places[row]) if fitted[row] else None, not index),
                )
        first_row, first_gene = first_row + len(fitted), int(places[-1]) + 1


def search(labels: Iterable[Labels], wanted: Collection[str], lenient: bool = False) -> dict[str, list[Match]]:
    """Every row that has each name, or else one that looks like it. An accession also answers without its version.

    With `lenient`, a name that is still not found may differ in its version, and in case if that leaves no doubt.
    """
    names = list(wanted)
    looks = all_alike(names)
    bare = [without_version(look) for look in looks] if lenient else looks
    key = str.casefold if lenient else str
    spellings: dict[str, dict[str, list[Match]]] = defaultdict(dict)
    for own, spelling, match in _scan(labels, {*map(key, looks), *map(key, bare)} - {""}, lenient):
        spellings[own].setdefault(spelling, []).append(match)
    # Where genes differ only in case, as the fly's dl and Dl do, a gene that was asked for by name has no other.
    case_matters = lenient and any(len(own) > 1 and len(set(map(alike, own))) > 1 for own in spellings.values())
    taken = set(looks) if case_matters else set()
    found = {}
    for name, look, short in zip(names, looks, bare, strict=True):
        if not (rivals := spellings.get(key(look)) or spellings.get(key(short))):
            continue
        if name in rivals:
            found[name] = rivals[name]
            continue
        chosen = [other for other in rivals if alike(other) in (look, short)]
        if not chosen and name != "NA" and len(others := set(map(alike, rivals))) == 1 and not others & taken:
            chosen = list(rivals)
        if chosen:
            found[name] = [match for other in chosen for match in rivals[other]]
    return found


def finder(labels: Callable[[], Iterable[Labels]]) -> Callable[[Collection[str]], dict[str, int]]:
    """For reading gene sets: which of some texts are genes, each with its first row."""
    return lambda texts: {name: matches[0].row for name, matches in search(labels(), texts, lenient=True).items()}


def _look_alikes(store: RunStore, name: str) -> Iterator[str]:
    """The names that differ from `name` in case and by one slip at most. Scoring millions of others would be slow."""
    marked = [re.escape(name[:i]) + ".?" + re.escape(name[i + gap :]) for i in range(len(name) + 1) for gap in (0, 1)]
    swapped = [re.escape(name[:i] + name[i + 1] + name[i] + name[i + 2 :]) for i in range(len(name) - 1)]
    near = re.compile("|".join(marked + swapped), re.IGNORECASE).fullmatch
    return (other for labels in stored_labels(store) for column in labels.columns for other in filter(near, column))


def find_rows(store: RunStore, names: list[str]) -> list[list[Match]]:
    """For each name, the row with that ID, or else all rows with that name."""
    found = search(stored_labels(store), set(names) - {""})
    if missing := [name for name in names if name not in found]:
        example = quoted(store.read("observed_data/gene", slice(1))[0])
        hint = did_you_mean(missing[0], _look_alikes(store, missing[0]))
        raise InputError(f"The run has no gene called {listed(missing)}.{hint} Its IDs are like {example}.")
    return [[m for m in found[name] if m.by_id] or list(dict.fromkeys(found[name])) for name in names]


def find_fitted(store: RunStore, genes: str | Iterable[str]) -> list[Match]:
    """Exactly one fitted gene for each name."""
    names = [genes] if isinstance(genes, str) else [str(gene) for gene in genes]
    if not names:
        raise InputError("Name at least one gene.")
    matches = find_rows(store, names)
    for name, own in zip(names, matches, strict=True):
        if len(own) > 1:
            ids = (store.read("observed_data/gene", slice(match.row, match.row + 1))[0] for match in own[:12])
            raise InputError(f"{len(own)} genes are called {quoted(name)}. Give one of their IDs: {listed(ids)}.")
        if own[0].gene is None:
            raise InputError(
                f"{quoted(name)} has too few reads to be fitted, so it has no draws. See {flag('min_total')}."
            )
    return [own[0] for own in matches]
