"""Maps from transcripts to genes, and from IDs to symbols. The counts' own IDs show which column is which."""

import logging
import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bader_stream.base import arrow
from bader_stream.base.errors import InputError
from bader_stream.base.wording import flag, listed, quoted
from bader_stream.reading.long_tables import LongTable, read_long_table
from bader_stream.reading.tables.columns import FEATURE_TITLES, GENE_TITLES, PARENT, is_gene_name, plain
from bader_stream.reading.tables.table import Context

log = logging.getLogger(__name__)

_MOST_COLUMNS = 12
_SAMPLE = 20_000


def places(ids: pa.Array, among: pa.Array) -> NDArray[np.int64]:
    """Where each first stands; −1 if nowhere."""
    return arrow.to_numbers(
        pc.coalesce(pc.index_in(ids, among).cast(pa.int64()), arrow.from_numbers(np.array([-1]))[0])
    ).copy()


def codes_of(texts: pa.Array) -> tuple[NDArray[np.int32], pa.Array]:
    """Each text's place among the different ones, and those."""
    encoded = pc.dictionary_encode(texts)
    return arrow.to_numbers(encoded.indices), encoded.dictionary


def _bare(ids: pa.Array) -> pa.Array:
    """Without what follows GENCODE's first bar, and without a version."""
    return pc.replace_substring_regex(ids, r"(\.\d+)?(\|.*)?$", "", max_replacements=1)


def look_up(ids: pa.Array, keys: pa.Array, values: NDArray) -> NDArray[np.int64]:
    """Each ID's row among `keys`, or −1. Versions are set aside only where that leaves one of `values`."""
    rows = places(ids, keys)
    if len(lacking := np.flatnonzero(rows < 0)):
        bare = _bare(keys)
        first, doubtful = places(bare, bare), np.zeros(len(keys) + 1, bool)
        doubtful[first[values != values[first]]] = True
        found = places(_bare(arrow.take(ids, lacking)), bare)
        rows[lacking] = np.where(doubtful[found], -1, found)
    return rows


def _key_column(table: LongTable, ids: pa.Array, option: str) -> int:
    sample = _bare(arrow.take(ids, np.arange(0, len(ids), -(-len(ids) // _SAMPLE))))
    hits = [int(np.sum(places(sample, _bare(column)) >= 0)) for column in table.columns]
    if not any(hits):
        raise InputError(
            f"None of the IDs in the counts, such as {quoted(ids[0].as_py())}, is in {table.source}, which has "
            f"{listed(column[-1].as_py() for column in table.columns[:3])}. Give {flag(option)} the annotation that "
            "the reads were counted with."
        )
    return int(np.argmax(hits))


def _titled(table: LongTable, fits: Any, but: int) -> list[int]:
    return [i for i, title in enumerate(table.titles) if i != but and fits(title)]


class GeneMap(NamedTuple):
    source: str
    transcripts: pa.Array
    codes: NDArray[np.int32]
    """For each transcript, its place among `genes`."""
    genes: pa.Array
    symbols: pa.Array | None
    """For each gene."""

    def genes_of(self, ids: pa.Array) -> NDArray[np.int64]:
        """−1 for an ID that it lacks."""
        rows = look_up(ids, self.transcripts, self.codes)
        return np.where(rows < 0, -1, self.codes[rows])


def read_gene_map(given: Any, ids: pa.Array, context: Context) -> GeneMap:
    table = read_long_table(given, "the map of transcripts", context, _MOST_COLUMNS)
    key = _key_column(table, ids, "tx2gene")
    if GENE_TITLES.fullmatch(plain(table.titles[key])):
        raise InputError(
            f"The counts have the IDs of {quoted(table.titles[key])} in {table.source}, so they are genes already. "
            f"Leave out {flag('tx2gene')}."
        )
    genes, names = (
        _titled(table, lambda title: GENE_TITLES.fullmatch(plain(title)), key),
        _titled(table, is_gene_name, key),
    )
    others = _titled(table, lambda title: not FEATURE_TITLES.fullmatch(plain(title)), key)
    header = bool(genes or names or FEATURE_TITLES.fullmatch(plain(table.titles[key])))
    if not header and len(others) == 2 and not key:
        # As nf-core writes it.
        genes, names = others[:1], others[1:]
    if not (candidates := genes or names or others * (len(others) == 1)):
        raise InputError(
            f"{table.source} does not show which column holds the genes. Call it gene_id, or keep only two columns."
        )
    transcripts, parents = table.columns[key], table.columns[candidates[0]]
    filled = np.all([places(own, arrow.from_texts(["", "NA"])) < 0 for own in (transcripts, parents)], axis=0)
    rows = np.flatnonzero(filled & (np.arange(len(filled)) >= header))
    transcripts, (codes, unique) = arrow.take(transcripts, rows), codes_of(arrow.take(parents, rows))
    for row in np.flatnonzero(codes != codes[first := places(transcripts, transcripts)])[:1]:
        both = listed(unique[int(codes[own])].as_py() for own in (first[row], row))
        raise InputError(
            f"{table.source} puts {quoted(transcripts[int(row)].as_py())} in two genes, {both}. Keep one of its rows."
        )
    symbols = (
        arrow.take(table.columns[names[0]], rows[np.unique(codes, return_index=True)[1]]) if genes and names else None
    )
    return GeneMap(
        table.source, transcripts, codes, unique, symbols if symbols and arrow.joined_bytes(symbols) else None
    )


def symbols_for(given: Any, labels: dict[str, pa.Array], context: Context) -> pa.Array:
    """Each row's symbol, by its ID or its gene's. Where the map has none, a row keeps what it had."""
    table = read_long_table(given, "the map of names", context, _MOST_COLUMNS)
    ids = labels[next(label for label in (PARENT, "input_id", "gene") if label in labels)]
    key = _key_column(table, ids, "gene_names")
    named = _titled(table, lambda title: is_gene_name(title) or re.fullmatch("(?i)symbol|name", title), key)
    others = _titled(table, lambda _: True, key)
    # 10x's features and nf-core's map have no header, and the symbol follows the gene's ID.
    bare = not any(own.fullmatch(plain(title)) for own in (GENE_TITLES, FEATURE_TITLES) for title in table.titles)
    if not (candidates := named or others * (len(others) == 1) or [key + 1] * (bare and len(others) == 2 and key < 2)):
        raise InputError(
            f"{table.source} does not show which column holds the symbols. Call it gene_name, or keep only two columns."
        )
    filled = np.flatnonzero(places(table.columns[candidates[0]], arrow.from_texts(["", "NA"])) < 0)
    if not len(filled):
        raise InputError(f"{table.source} has no symbols. Give a table of IDs and symbols, or a GTF with gene_name.")
    keys, symbols = (arrow.take(table.columns[own], filled) for own in (key, candidates[0]))
    rows = look_up(ids, keys, codes_of(symbols)[0])
    found = float(np.mean(rows >= 0))
    log.log(
        logging.INFO if found > 0.5 else logging.WARNING, f"{table.source} has a symbol for {found:.0%} of the rows."
    )
    before = labels.get("gene_name") or arrow.from_texts([""] * len(ids))
    return arrow.take(pa.concat_arrays([symbols, before]), np.where(rows < 0, len(symbols) + np.arange(len(ids)), rows))
