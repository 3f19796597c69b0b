"""Find one table's IDs in another, which may spell them with other versions, prefixes or descriptions.

1. Exact matches come first.
2. An accession of Ensembl, RefSeq or UCSC matches whatever its version.
3. Other IDs lose a suffix or a prefix only where the two tables as a whole show that it is no part of the name. In
   the worm F10D7.3 and F10D7.9 are two genes, and in Arabidopsis AT1G01010.1 and AT1G01010.2 are two transcripts.
"""

import itertools

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.base.accessions import ACCESSION, VERSIONED

# What Ensembl and NCBI put before an ID in a GFF3.
_PREFIX = r"(?:(?:gene|transcript|CDS):|(?:gene|rna|cds)-)"
# GENCODE's FASTA headers go on after a bar.
_WRAPPED_ACCESSION = rf"^{_PREFIX}?((?:{ACCESSION})(?:\.\d+)?(?:_PAR_Y)?)(?:\|.*)?$"


def exact_rows(ids: pa.Array, keys: pa.Array) -> NDArray[np.int64]:
    """Each ID's first row among `keys`, or −1."""
    not_found = arrow.from_numbers(np.array([-1]))[0]
    rows = pc.index_in(ids, keys).cast(pa.int64())
    return arrow.to_numbers(pc.coalesce(rows, not_found)).copy()


def codes_of(texts: pa.Array) -> tuple[NDArray[np.int32], pa.Array]:
    """Each text's index among the distinct ones, and those."""
    encoded = pc.dictionary_encode(texts)
    return arrow.to_numbers(encoded.indices), encoded.dictionary


def count_distinct(texts: pa.Array) -> int:
    return len(pc.unique(texts))


def _replaced(ids: pa.Array, pattern: str, replacement: str = "") -> pa.Array:
    return pc.replace_substring_regex(ids, pattern, replacement, max_replacements=1)


def _disagreeing(keys: pa.Array, values: NDArray) -> NDArray[np.bool_]:
    """Marks the first row of each key that has more than one value."""
    first = exact_rows(keys, keys)
    marked = np.zeros(len(keys), bool)
    marked[first[values != values[first]]] = True
    return marked


def _unambiguous_rows(ids: pa.Array, keys: pa.Array, values: NDArray) -> NDArray[np.int64]:
    rows = exact_rows(ids, keys)
    return np.where(_disagreeing(keys, values)[rows], -1, rows)


def _rows_by_accession(ids: pa.Array, keys: pa.Array, values: NDArray) -> NDArray[np.int64]:
    """A key of the same version comes before one of another."""
    ids = _replaced(ids, _WRAPPED_ACCESSION, r"\1")
    keys = _replaced(keys, _WRAPPED_ACCESSION, r"\1")
    same_version = _unambiguous_rows(ids, keys, values)
    unversioned_ids = _replaced(ids, VERSIONED, r"\1\2")
    unversioned_keys = _replaced(keys, VERSIONED, r"\1\2")
    any_version = _unambiguous_rows(unversioned_ids, unversioned_keys, values)
    return np.where(same_version >= 0, same_version, any_version)


def _spellings(ids: pa.Array) -> list[pa.Array]:
    """The IDs as they are written, and then ever shorter."""
    spellings = [ids]
    for pattern in (f"^{_PREFIX}", r"\|.*", r"\.\d+$"):
        shorter = _replaced(spellings[-1], pattern)
        if not shorter.equals(spellings[-1]):
            spellings.append(shorter)
    return spellings


def _rows_by_respelling(ids: pa.Array, keys: pa.Array, values: NDArray, matched: int) -> NDArray[np.int64]:
    """The rows under the one spelling of each table that matches most IDs; all −1 if no spelling is borne out.

    It must match most of the smaller table, and most of its matches must be beyond the `matched` that need no
    respelling. It may not make one key of two with different values. Where both tables are shortened, it may not
    merge any IDs at all: an ending that tells two IDs apart is no version.
    """
    distinct_ids = count_distinct(ids)
    distinct_keys = count_distinct(keys)
    # A key that is repeated as it is written says nothing about the spelling.
    key_values = values[exact_rows(keys, keys)]
    best = np.full(len(ids), -1)
    to_beat = max(2 * matched, min(distinct_ids, distinct_keys) // 2)
    for short_ids, short_keys in itertools.product(_spellings(ids), _spellings(keys)):
        rows = exact_rows(short_ids, short_keys)
        found = int(np.sum(rows >= 0))
        if found <= to_beat or _disagreeing(short_keys, key_values).any():
            continue
        both_shortened = short_ids is not ids and short_keys is not keys
        merges = count_distinct(short_ids) < distinct_ids or count_distinct(short_keys) < distinct_keys
        if both_shortened and merges:
            continue
        best = np.where(_disagreeing(short_keys, values)[rows], -1, rows)
        to_beat = found
    return best


def _without_shared_rows(rows: NDArray[np.int64], ids: pa.Array, is_exact: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Where different IDs have come to one row, only an exact match keeps it."""
    distinct_rows = rows[np.unique(exact_rows(ids, ids))]
    matched_rows, ids_per_row = np.unique(distinct_rows, return_counts=True)
    is_shared = np.isin(rows, matched_rows[ids_per_row > 1])
    return np.where(is_shared & ~is_exact, -1, rows)


def match_ids(ids: pa.Array, keys: pa.Array, values: NDArray | None = None) -> NDArray[np.int64]:
    """Each ID's row among `keys`, or −1. Give all of a table's IDs at once, since they are judged as a whole.

    `values` has a code for what each key stands for, such as its gene. Keys with one value may then stand in for each
    other. Without it, every key is a thing apart, and no two different IDs get the same row.
    """
    rows = exact_rows(ids, keys)
    is_exact = rows >= 0
    if is_exact.all() or not len(keys):
        return rows
    key_values = exact_rows(keys, keys) if values is None else values
    lacking = np.flatnonzero(~is_exact)
    rows[lacking] = _rows_by_accession(arrow.take(ids, lacking), keys, key_values)
    matched = int(np.sum(rows >= 0))
    if 2 * matched < len(ids):
        rows = np.where(rows >= 0, rows, _rows_by_respelling(ids, keys, key_values, matched))
    if values is None:
        return _without_shared_rows(rows, ids, is_exact)
    return rows
