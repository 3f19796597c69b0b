"""Find genes by ID or by name."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import chain, compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bader_stream.base.accessions import without_version
from bader_stream.base.alike import alike, all_alike
from bader_stream.base.errors import InputError
from bader_stream.base.garbage import collection_paused
from bader_stream.base.missing import Holds, is_missing
from bader_stream.base.spans import spans
from bader_stream.base.wording import did_you_mean, flag, listed, quoted
from bader_stream.store.run_store import RunStore


class Labels(NamedTuple):
    """For a batch of input rows: their IDs, then any other columns of names, and which of the rows are fitted."""

    columns: list[list[str]]
    fitted: NDArray[np.bool_]


def stored_labels(store: RunStore) -> Iterator[Labels]:
    for rows in spans(0, store.metadata.genes, store.array("observed_data/gene").chunks[0]):
        columns = [store.read(f"observed_data/{name}", rows).tolist() for name in store.metadata.labels]
        yield Labels(columns, store.read("observed_data/fitted", rows))


class Match(NamedTuple):
    row: int
    gene: int | None
    """The index among the fitted genes; None if the row is not fitted."""
    by_id: bool


ReadLabels = Callable[[], Iterable[Labels]]
KeysOf = Callable[[list[str]], list[str]]


def _without_versions(ids: list[str]) -> list[str]:
    """Empty for an ID that has no version."""
    return ["" if short == name else short for name, short in zip(ids, map(without_version, ids), strict=True)]


def _scan(labels: Iterable[Labels], wanted_keys: set[str], keys_of: KeysOf) -> Iterator[tuple[str, str, Match]]:
    """Each label whose key is wanted: the key, the label as it is spelled, and its row."""
    first_row = first_gene = 0
    for columns, fitted in labels:
        genes = np.where(fitted, first_gene + np.cumsum(fitted) - 1, None).tolist()  # type: ignore[call-overload]
        ids = columns[0]
        searched = list(columns)
        if "." in "".join(ids):
            searched.append(_without_versions(ids))
        for index, column in enumerate(searched):
            keys = keys_of(column)
            is_wanted = map(wanted_keys.__contains__, keys)
            for row in compress(range(len(keys)), is_wanted):
                yield keys[row], column[row], Match(first_row + row, genes[row], index == 0)
        first_row += len(fitted)
        first_gene += int(np.sum(fitted))


def _all_alike_in_any_case(texts: list[str]) -> list[str]:
    return list(map(str.casefold, all_alike(texts)))


def _differ_in_case(spellings: Collection[str]) -> bool:
    """For labels with one key: whether more than Unicode forms and spaces sets them apart."""
    return len(spellings) > 1 and len(set(map(alike, spellings))) > 1


def _chosen_spellings(name: str, forms: tuple[str, str], spellings: Collection[str], reserved: set[str]) -> list[str]:
    """Which of the `spellings` under its key `name` stands for: its `forms`, or else another case of it.

    `forms` is the name normalised, with and without its version. `reserved` labels answer only in their exact case.
    """
    same_case = [spelling for spelling in spellings if alike(spelling) in forms]
    if same_case:
        return same_case
    # A word for "nothing", such as NA or NaN, is no other case of the fly's genes na and nan.
    if is_missing(name, Holds.GENES):
        return []
    other_cases = set(map(alike, spellings))
    if len(other_cases) == 1 and other_cases.isdisjoint(reserved):
        return list(spellings)
    return []


def _by_key(labels: ReadLabels, keys: Iterable[str], keys_of: KeysOf) -> dict[str, dict[str, list[Match]]]:
    """For each of the keys that some label has, the rows of each spelling."""
    by_key: dict[str, dict[str, list[Match]]] = defaultdict(dict)
    for key, spelling, match in _scan(labels(), set(keys) - {""}, keys_of):
        by_key[key].setdefault(spelling, []).append(match)
    return by_key


def _reserved(labels: ReadLabels, wanted: Collection[str]) -> set[str]:
    """Where genes differ only in case, as the fly's dl and Dl do, a gene that was asked for by name has no other."""
    normalised = all_alike(list(wanted))
    keys = map(str.casefold, chain(normalised, map(without_version, normalised)))
    case_matters = any(map(_differ_in_case, _by_key(labels, keys, _all_alike_in_any_case).values()))
    return set(normalised) if case_matters else set()


def _search_alike(labels: ReadLabels, names: list[str], wanted: set[str], lenient: bool) -> dict[str, list[Match]]:
    """For `names`, which are those of `wanted` that no label spells exactly."""
    normalised = all_alike(names)
    unversioned = [without_version(name) for name in normalised] if lenient else normalised
    key_of = str.casefold if lenient else str
    keys_of = _all_alike_in_any_case if lenient else all_alike
    by_key = _by_key(labels, map(key_of, chain(normalised, unversioned)), keys_of)
    reserved = _reserved(labels, wanted) if lenient and by_key else set()
    found = {}
    for name, full, short in zip(names, normalised, unversioned, strict=True):
        by_spelling = by_key.get(key_of(full)) or by_key.get(key_of(short))
        if not by_spelling:
            continue
        chosen = _chosen_spellings(name, (full, short), by_spelling, reserved)
        if chosen:
            found[name] = [match for spelling in chosen for match in by_spelling[spelling]]
    return found


@collection_paused()
def search(labels: ReadLabels, wanted: Collection[str], lenient: bool = False) -> dict[str, list[Match]]:
    """Every row that has each name, or else one that looks like it. An accession also answers without its version.

    With `lenient`, a name that is still not found may differ in its version, and in case if that leaves no doubt.
    """
    names = set(wanted) - {""}
    found: dict[str, list[Match]] = {}
    for name, _, match in _scan(labels(), names, list):
        found.setdefault(name, []).append(match)
    if len(found) < len(names):
        found |= _search_alike(labels, list(names.difference(found)), names, lenient)
    return found


def finder(labels: ReadLabels) -> Callable[[Collection[str]], dict[str, int]]:
    """For reading gene sets: which of some texts are genes, each with its first row."""

    @collection_paused()
    def first_rows(texts: Collection[str]) -> dict[str, int]:
        found = search(labels, texts, lenient=True)
        return {name: matches[0].row for name, matches in found.items()}

    return first_rows


def _look_alikes(store: RunStore, name: str) -> Iterator[str]:
    """The names that differ from `name` in case and by one slip at most. Scoring millions of others would be slow."""
    patterns = []
    for index in range(len(name) + 1):
        before = re.escape(name[:index])
        patterns.append(before + ".?" + re.escape(name[index:]))  # A letter is added.
        patterns.append(before + ".?" + re.escape(name[index + 1 :]))  # A letter is changed or dropped.
    for index in range(len(name) - 1):
        swapped = name[:index] + name[index + 1] + name[index] + name[index + 2 :]
        patterns.append(re.escape(swapped))
    is_near = re.compile("|".join(patterns), re.IGNORECASE).fullmatch
    for labels in stored_labels(store):
        for column in labels.columns:
            yield from filter(is_near, column)


def _preferring_ids(matches: list[Match]) -> list[Match]:
    by_id = [match for match in matches if match.by_id]
    return by_id or list(dict.fromkeys(matches))


def find_rows(store: RunStore, names: list[str]) -> list[list[Match]]:
    """For each name, the row with that ID, or else all rows with that name."""
    found = search(lambda: stored_labels(store), names)
    missing = [name for name in names if name not in found]
    if missing:
        example = quoted(store.read("observed_data/gene", slice(1))[0])
        hint = did_you_mean(missing[0], _look_alikes(store, missing[0]))
        raise InputError(f"The run has no gene called {listed(missing)}.{hint} Its IDs are like {example}.")
    return [_preferring_ids(found[name]) for name in names]


def find_fitted(store: RunStore, genes: str | Iterable[str]) -> list[Match]:
    """Exactly one fitted gene for each name."""
    names = [genes] if isinstance(genes, str) else [str(gene) for gene in genes]
    if not names:
        raise InputError("Name at least one gene.")
    found = find_rows(store, names)
    for name, matches in zip(names, found, strict=True):
        if len(matches) > 1:
            ids = (store.read("observed_data/gene", slice(match.row, match.row + 1))[0] for match in matches[:12])
            raise InputError(f"{len(matches)} genes are called {quoted(name)}. Give one of their IDs: {listed(ids)}.")
        if matches[0].gene is None:
            raise InputError(
                f"{quoted(name)} has too few reads to be fitted, so it has no draws. See {flag('min_total')}."
            )
    return [matches[0] for matches in found]
